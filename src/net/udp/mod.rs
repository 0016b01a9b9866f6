//! Runs a machine on a real UDP socket.

mod clock;
mod errors;

use std::io;
use std::net::SocketAddrV4;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::runtime::Runtime;

use self::clock::Clock;
use super::inbox::Inbox;
use super::packet_filter::PacketFilter;
use crate::machine::{Driver, DropReason, Drops, Machine};
use crate::time::Time;

const MAX_WAIT: Duration = Duration::from_millis(100);
/// Sending and receiving take turns in runs of this length, so neither starves the other.
const RUN: usize = 64;
/// A send that an ICMP error about an earlier datagram made fail is repeated this often.
const MAX_RESENDS: usize = 3;
/// Asked for; the system may grant less.
const BUFFER_BYTES: usize = 4 << 20;
/// What the kernel charges its buffer for a 31-contact reply.
const BYTES_PER_REPLY: usize = 2304;

/// A socket with buffers as large as the system grants, not yet bound.
pub fn roomy_socket() -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    // Some systems refuse a size above their limit instead of capping it; the default works too.
    let _ = socket.set_recv_buffer_size(BUFFER_BYTES);
    let _ = socket.set_send_buffer_size(BUFFER_BYTES);
    Ok(socket)
}

pub struct UdpDriver {
    socket: UdpSocket,
    runtime: Runtime,
    filter: PacketFilter,
    inbox: Inbox,
    outgoing: Vec<u8>,
    buffer_bytes: usize,
    clock: Clock,
}

impl UdpDriver {
    pub fn bind(address: SocketAddrV4, mut filter: PacketFilter) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let socket = roomy_socket()?;
        socket.set_nonblocking(true)?;
        errors::report_all_errors(&socket)?;
        socket.bind(&address.into())?;
        filter.own_address = socket.local_addr()?.as_socket_ipv4().unwrap_or(address);
        let buffer_bytes = socket.recv_buffer_size()?;
        let inbox = Inbox::new(&socket)?;
        let socket = runtime.block_on(async { UdpSocket::from_std(socket.into()) })?;
        let clock = Clock::start()?;
        Ok(Self { socket, runtime, filter, inbox, outgoing: Vec::new(), buffer_bytes, clock })
    }

    /// How many full replies may safely be on their way at once.
    pub fn window(&self) -> usize {
        self.buffer_bytes / BYTES_PER_REPLY / 2
    }

    /// Returns whether there may be more to send.
    fn send_run(&mut self, machine: &mut dyn Machine) -> bool {
        for _ in 0..RUN {
            let now = self.now();
            let Some(to) = self.filter.pull(now, machine, &mut self.outgoing) else { return false };
            // No route, a firewall or a full queue: none of them is the end of the socket.
            if let Err(error) = self.send(to) {
                tracing::debug!(%to, %error, "the system refused to send a datagram");
                self.filter.drops.count(DropReason::SendFailed);
                if errors::is_full_queue(&error) {
                    self.filter.slow_down(now);
                }
                machine.handle_unsent(to, &self.outgoing);
            } else {
                self.filter.note_sent(now, to, &self.outgoing);
            }
        }
        true
    }

    fn send(&mut self, to: SocketAddrV4) -> io::Result<usize> {
        let mut resends = 0;
        loop {
            match SockRef::from(&self.socket).send_to(&self.outgoing, &to.into()) {
                Err(error) if errors::is_about_a_peer(&error) && resends < MAX_RESENDS => {
                    self.drain_icmp_errors();
                    resends += 1;
                }
                sent => return sent,
            }
        }
    }

    fn drain_icmp_errors(&mut self) {
        let drained = errors::drain_icmp_errors(&self.socket);
        if drained > 0 {
            self.filter.drops.add(DropReason::IcmpError, drained);
        }
    }

    /// Returns whether anything had arrived.
    fn receive_run(&mut self, machine: &mut dyn Machine) -> io::Result<bool> {
        let now = self.now();
        let Self { socket, inbox, filter, .. } = self;
        let deliver = |from, datagram: &[u8]| filter.push(now, machine, from, datagram);
        match inbox.drain(socket, deliver) {
            Ok(0) => {}
            Ok(overflowed) => {
                filter.drops.add(DropReason::SocketOverflow, overflowed);
                machine.handle_overflow(now);
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            Err(error) if errors::is_about_a_peer(&error) => self.drain_icmp_errors(),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    fn wait(&mut self, longest: Duration) {
        // Only a failed `try_io` makes tokio forget that the socket was readable.
        let peek = || SockRef::from(&self.socket).peek_sender();
        let peeked = self.runtime.block_on(async {
            tokio::time::timeout(longest, self.socket.async_io(Interest::READABLE, peek)).await
        });
        if matches!(peeked, Ok(Err(error)) if errors::is_about_a_peer(&error)) {
            self.drain_icmp_errors();
        }
    }
}

impl Driver for UdpDriver {
    fn now(&self) -> Time {
        self.clock.now()
    }

    fn turn(&mut self, machine: &mut dyn Machine) -> io::Result<()> {
        let more_to_send = self.send_run(machine);
        let mut received = self.receive_run(machine)?;
        if !received && !more_to_send {
            let now = self.now();
            self.wait(self.filter.wake_time(now, machine, now + MAX_WAIT) - now);
            received = self.receive_run(machine)?;
        }
        // Replies that wait in the socket are not late, so they go before the timers.
        for _ in 0..self.window() / RUN + 1 {
            if !received {
                break;
            }
            received = self.receive_run(machine)?;
        }
        machine.handle_timeout(self.now());
        self.filter.flush()
    }

    fn drops(&self) -> &Drops {
        &self.filter.drops
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests;
