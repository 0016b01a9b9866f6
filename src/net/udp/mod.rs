//! Runs a machine on a real UDP socket.

use std::io;
use std::net::{SocketAddr, SocketAddrV4};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::runtime::Runtime;

use super::gate::Gate;
use super::inbox::Inbox;
use crate::machine::{Driver, Drops, Machine};
use crate::time::Time;

const LONGEST_TURN: Duration = Duration::from_millis(100);
/// Sending and receiving take turns in runs of this length, so neither starves the other.
const RUN: usize = 64;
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
    gate: Gate,
    inbox: Inbox,
    outgoing: Vec<u8>,
    buffer_bytes: usize,
    /// The wall clock is read once, so that setting it cannot disturb a timer.
    origin: (Time, Instant),
}

impl UdpDriver {
    pub fn bind(address: SocketAddrV4, mut gate: Gate) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let socket = roomy_socket()?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        gate.own_address = socket.local_addr()?.as_socket_ipv4().unwrap_or(address);
        let buffer_bytes = socket.recv_buffer_size()?;
        let inbox = Inbox::new(&socket)?;
        let socket = runtime.block_on(async { UdpSocket::from_std(socket.into()) })?;
        let origin = (Time::wall_clock(), Instant::now());
        Ok(Self { socket, runtime, gate, inbox, outgoing: Vec::new(), buffer_bytes, origin })
    }

    /// How many full replies may safely be on their way at once.
    pub fn window(&self) -> usize {
        self.buffer_bytes / BYTES_PER_REPLY / 2
    }

    /// Returns whether there may be more to send.
    fn send_run(&mut self, machine: &mut dyn Machine) -> bool {
        for _ in 0..RUN {
            let now = self.now();
            let Some(to) = self.gate.pull(now, machine, &mut self.outgoing) else { return false };
            // An ICMP error about an earlier datagram can fail one send, whatever its destination.
            let sent = match self.send(to.into()) {
                Err(error) if is_about_a_peer(&error) => self.send(to.into()),
                sent => sent,
            };
            // No route, a firewall or a full queue: none of them is the end of the socket.
            if sent.is_err() {
                self.gate.drops.count("send_failed");
                machine.handle_unsent(to, &self.outgoing);
            }
        }
        true
    }

    fn send(&self, to: SocketAddr) -> io::Result<usize> {
        match self.socket.try_send_to(&self.outgoing, to) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                self.runtime.block_on(async {
                    tokio::time::timeout(LONGEST_TURN, self.socket.send_to(&self.outgoing, to))
                        .await?
                })
            }
            sent => sent,
        }
    }

    /// Returns whether anything had arrived.
    fn receive_run(&mut self, machine: &mut dyn Machine) -> io::Result<bool> {
        let now = self.now();
        let Self { socket, inbox, gate, .. } = self;
        let deliver = |from, datagram: &[u8]| gate.push(now, machine, from, datagram);
        match inbox.drain(socket, deliver) {
            Ok(0) => {}
            Ok(overflowed) => {
                gate.drops.add("socket_overflow", overflowed);
                machine.handle_overflow(now);
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            Err(error) if is_about_a_peer(&error) => gate.drops.count("icmp_error"),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    fn wait(&mut self, longest: Duration) {
        // Only a failed `try_io` makes tokio forget that the socket was readable.
        let peek = || socket2::SockRef::from(&self.socket).peek_sender();
        self.runtime.block_on(async {
            let _ =
                tokio::time::timeout(longest, self.socket.async_io(Interest::READABLE, peek)).await;
        });
    }
}

/// Some systems report an ICMP message about an earlier datagram as a failed receive.
fn is_about_a_peer(error: &io::Error) -> bool {
    use io::ErrorKind::{ConnectionRefused, ConnectionReset, HostUnreachable, NetworkUnreachable};
    matches!(
        error.kind(),
        ConnectionRefused | ConnectionReset | HostUnreachable | NetworkUnreachable
    )
}

impl Driver for UdpDriver {
    fn now(&self) -> Time {
        self.origin.0 + self.origin.1.elapsed()
    }

    fn turn(&mut self, machine: &mut dyn Machine) -> io::Result<()> {
        let more_to_send = self.send_run(machine);
        let mut received = self.receive_run(machine)?;
        if !received && !more_to_send {
            let now = self.now();
            self.wait(self.gate.wake_time(now, machine, now + LONGEST_TURN) - now);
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
        self.gate.flush()
    }

    fn drops(&self) -> &Drops {
        &self.gate.drops
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests;
