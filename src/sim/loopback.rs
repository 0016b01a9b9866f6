//! Serves a generated network on the loopback interface, one address for each node.
//!
//! A single socket does it: the kernel says which address each request was for, and sends the
//! reply from there. That needs all of 127.0.0.0/8 to be local, which holds on Linux alone.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{SocketAddrV4, UdpSocket};
use std::sync::mpsc::{self, TryRecvError};
use std::time::{Duration, Instant};
use std::{io, thread};

use super::network::Network;
use super::responder::Responder;
use super::rough::Rough;
use crate::time::Time;

/// How often a server without traffic looks whether it should stop.
const POLL: Duration = Duration::from_millis(100);

pub struct LoopbackServer {
    socket: UdpSocket,
    port: u16,
    /// Held and never read, so that a request to a dead port reaches no other program.
    dead_ports: Vec<UdpSocket>,
}

impl LoopbackServer {
    /// Port 0 takes any free port.
    pub fn bind(port: u16) -> io::Result<Self> {
        let socket = platform::bind(port)?;
        socket.set_read_timeout(Some(POLL))?;
        let port = socket.local_addr()?.port();
        Ok(Self { socket, port, dead_ports: Vec::new() })
    }

    /// Moves a network to this server's ports.
    pub fn host(&mut self, network: Network) -> io::Result<Network> {
        let count = if network.rough().is_some() { Rough::DEAD_PORTS } else { 0 };
        self.dead_ports = (0..count).map(|_| platform::bind(0)).collect::<io::Result<_>>()?;
        let ports = self.dead_ports.iter().map(|socket| Ok(socket.local_addr()?.port()));
        Ok(network.on_port(self.port).with_dead_ports(ports.collect::<io::Result<_>>()?))
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// Answers requests until `should_stop` says so.
    pub fn serve(
        &self,
        responder: &mut Responder,
        should_stop: impl Fn() -> bool,
    ) -> io::Result<()> {
        let started = Instant::now();
        let (mut requests, mut delayed) = (platform::Requests::new(), BinaryHeap::new());
        // A reply that cannot be sent is a lost datagram like any other.
        let send = |reply: &[u8], ip, to| drop(platform::send(&self.socket, reply, ip, to));
        while !should_stop() {
            requests.receive(&self.socket, |from, ip, request| {
                let (now, to) = (Time::ZERO + started.elapsed(), SocketAddrV4::new(ip, self.port));
                if from.ip().is_loopback() && ip.is_loopback() {
                    responder.serve(now, from, to, request, |delay, reply| match delay {
                        Duration::ZERO => send(reply, ip, from),
                        _ => delayed.push(Reverse((now + delay, ip, from, reply.to_vec()))),
                    });
                }
            })?;
            while delayed.peek().is_some_and(|next| next.0.0 <= Time::ZERO + started.elapsed())
                && let Some(Reverse((_, ip, to, reply))) = delayed.pop()
            {
                send(&reply, ip, to);
            }
        }
        Ok(())
    }
}

/// Runs `serve` on a thread of its own while `work` runs. Its argument tells it when to stop.
pub fn serve_while<S: Send, W>(
    serve: impl FnOnce(&dyn Fn() -> bool) -> S + Send,
    work: impl FnOnce() -> W,
) -> (W, S) {
    // Unlike a flag, a channel is closed by a panic too.
    let (working, watch) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let server = scope.spawn(move || serve(&|| watch.try_recv() != Err(TryRecvError::Empty)));
        let result = work();
        drop(working);
        (result, server.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

#[cfg(target_os = "linux")]
mod platform {
    use std::io::{self, IoSlice, IoSliceMut};
    use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
    use std::os::fd::AsRawFd;

    use nix::errno::Errno;
    use nix::libc::{in_addr, in_pktinfo};
    use nix::sys::socket::{
        self, ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrIn, sockopt,
    };

    use crate::net::LARGEST_DATAGRAM;

    pub fn bind(port: u16) -> io::Result<UdpSocket> {
        let socket = crate::net::roomy_socket()?;
        socket.bind_device(Some(b"lo"))?;
        socket::setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, port).into())?;
        Ok(socket.into())
    }

    pub struct Requests {
        buffers: Vec<u8>,
        headers: MultiHeaders<SockaddrIn>,
    }

    impl Requests {
        const BATCH: usize = 64;

        pub fn new() -> Self {
            Self {
                buffers: vec![0; Self::BATCH * LARGEST_DATAGRAM],
                headers: MultiHeaders::preallocate(Self::BATCH, Some(nix::cmsg_space!(in_pktinfo))),
            }
        }

        /// Hands over the sender, destination and bytes of each datagram that comes in time.
        pub fn receive(
            &mut self,
            socket: &UdpSocket,
            mut each: impl FnMut(SocketAddrV4, Ipv4Addr, &[u8]),
        ) -> io::Result<()> {
            let chunks = self.buffers.chunks_mut(LARGEST_DATAGRAM);
            let mut slices: Vec<_> = chunks.map(|chunk| [IoSliceMut::new(chunk)]).collect();
            let (socket, flags) = (socket.as_raw_fd(), MsgFlags::MSG_WAITFORONE);
            let batch = match socket::recvmmsg(socket, &mut self.headers, &mut slices, flags, None)
            {
                Err(Errno::EAGAIN | Errno::EINTR) => return Ok(()),
                batch => batch?,
            };
            for message in batch {
                if let Some(ControlMessageOwned::Ipv4PacketInfo(info)) = message.cmsgs()?.next()
                    && let Some(from) = message.address
                {
                    let to = Ipv4Addr::from(info.ipi_addr.s_addr.to_ne_bytes());
                    each(from.into(), to, message.iovs().next().unwrap_or_default());
                }
            }
            Ok(())
        }
    }

    pub fn send(
        socket: &UdpSocket,
        datagram: &[u8],
        from: Ipv4Addr,
        to: SocketAddrV4,
    ) -> io::Result<usize> {
        let source = in_addr { s_addr: u32::from_ne_bytes(from.octets()) };
        let info = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst: source, ipi_addr: source };
        let control = [ControlMessage::Ipv4PacketInfo(&info)];
        let to = SockaddrIn::from(to);
        Ok(socket::sendmsg(
            socket.as_raw_fd(),
            &[IoSlice::new(datagram)],
            &control,
            MsgFlags::empty(),
            Some(&to),
        )?)
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    use std::io;
    use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};

    fn unsupported() -> io::Error {
        io::Error::new(io::ErrorKind::Unsupported, "this system offers only one loopback address")
    }

    pub fn bind(_: u16) -> io::Result<UdpSocket> {
        Err(unsupported())
    }

    pub struct Requests;

    impl Requests {
        pub fn new() -> Self {
            Self
        }

        pub fn receive(
            &mut self,
            _: &UdpSocket,
            _: impl FnMut(SocketAddrV4, Ipv4Addr, &[u8]),
        ) -> io::Result<()> {
            Err(unsupported())
        }
    }

    pub fn send(_: &UdpSocket, _: &[u8], _: Ipv4Addr, _: SocketAddrV4) -> io::Result<usize> {
        Err(unsupported())
    }
}
