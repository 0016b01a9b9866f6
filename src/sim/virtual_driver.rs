//! Runs a machine on a virtual clock, with datagrams delivered in memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::responder::Responder;
use crate::machine::{Driver, Drops, Machine};
use crate::net::PacketFilter;
use crate::time::Time;

/// Where the machine appears to be.
pub const OWN_ADDRESS: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 4672);

/// The replies that a crawl may await at once; there is no socket buffer to protect.
pub const IN_MEMORY_WINDOW: usize = 4096;

const MAX_WAIT: Duration = Duration::from_secs(1);
/// Time must pass even for a machine that keeps asking to be woken now.
const MIN_WAIT: Duration = Duration::from_micros(100);

/// Everything beyond the machine's socket.
pub trait World {
    /// Takes a datagram that the machine sends, and queues whatever comes back.
    fn receive(&mut self, now: Time, to: SocketAddrV4, datagram: &[u8], queue: &mut DeliveryQueue);
}

/// Ordered by arrival, then by a serial number; then the sender and the bytes.
type InTransit = (Time, u64, SocketAddrV4, Vec<u8>);

/// Datagrams on their way to the machine.
#[derive(Debug, Default)]
pub struct DeliveryQueue {
    heap: BinaryHeap<Reverse<InTransit>>,
    sent: u64,
}

impl DeliveryQueue {
    pub fn send(&mut self, arrival: Time, from: SocketAddrV4, datagram: Vec<u8>) {
        self.sent += 1;
        self.heap.push(Reverse((arrival, self.sent, from, datagram)));
    }

    fn next_arrival(&self) -> Option<Time> {
        self.heap.peek().map(|Reverse((arrival, ..))| *arrival)
    }
}

/// A generated network, a millisecond away.
impl World for Responder {
    fn receive(&mut self, now: Time, to: SocketAddrV4, datagram: &[u8], queue: &mut DeliveryQueue) {
        self.serve(now, OWN_ADDRESS, to, datagram, |delay, reply| {
            queue.send(now + delay + Duration::from_millis(1), to, reply.to_vec());
        });
    }
}

pub struct VirtualDriver<W> {
    pub world: W,
    filter: PacketFilter,
    queue: DeliveryQueue,
    now: Time,
    outgoing: Vec<u8>,
}

impl<W: World> VirtualDriver<W> {
    pub fn new(world: W, filter: PacketFilter, start: Time) -> Self {
        Self { world, filter, queue: DeliveryQueue::default(), now: start, outgoing: Vec::new() }
    }
}

impl<W: World> Driver for VirtualDriver<W> {
    fn now(&self) -> Time {
        self.now
    }

    fn turn(&mut self, machine: &mut dyn Machine) -> io::Result<()> {
        while let Some(to) = self.filter.pull(self.now, machine, &mut self.outgoing) {
            self.filter.note_sent(self.now, to, &self.outgoing);
            self.world.receive(self.now, to, &self.outgoing, &mut self.queue);
        }
        let wake = self.filter.wake_time(self.now, machine, self.now + MAX_WAIT);
        let wake = wake.max(self.now + MIN_WAIT);
        self.now = self.queue.next_arrival().map_or(wake, |arrival| arrival.clamp(self.now, wake));
        while self.queue.next_arrival().is_some_and(|arrival| arrival <= self.now)
            && let Some(Reverse((_, _, from, datagram))) = self.queue.heap.pop()
        {
            self.filter.push(self.now, machine, from, &datagram);
        }
        machine.handle_timeout(self.now);
        self.filter.flush()
    }

    fn drops(&self) -> &Drops {
        &self.filter.drops
    }

    fn is_virtual(&self) -> bool {
        true
    }
}
