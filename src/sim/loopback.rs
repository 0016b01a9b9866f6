//! Serves a generated network on the loopback interface, one address for each node.
//!
//! A single socket does it: the kernel says which address each request was for, and sends the
//! reply from there. That needs all of 127.0.0.0/8 to be local, which holds on Linux alone.

use std::io;
use std::net::{SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

use super::responder::Responder;
use crate::time::Time;

/// How often a server without traffic looks whether it should stop.
const POLL: Duration = Duration::from_millis(100);

pub struct LoopbackServer {
    socket: UdpSocket,
    port: u16,
}

impl LoopbackServer {
    /// Port 0 takes any free port.
    pub fn bind(port: u16) -> io::Result<Self> {
        let socket = platform::bind(port)?;
        socket.set_read_timeout(Some(POLL))?;
        let port = socket.local_addr()?.port();
        Ok(Self { socket, port })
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
        self.serve_with(should_stop, |from, to, request, reply| {
            responder.respond(Time::ZERO + started.elapsed(), from, to, request, reply)
        })
    }

    /// `respond` gets the sender, the addressee and the request, and says if it wrote a reply.
    fn serve_with(
        &self,
        should_stop: impl Fn() -> bool,
        mut respond: impl FnMut(SocketAddrV4, SocketAddrV4, &[u8], &mut Vec<u8>) -> bool,
    ) -> io::Result<()> {
        let (mut request, mut reply) = (vec![0; 16384], Vec::new());
        while !should_stop() {
            let Some((length, from, to)) = platform::receive(&self.socket, &mut request)? else {
                continue;
            };
            let is_local = from.ip().is_loopback() && to.is_loopback();
            if is_local
                && respond(from, SocketAddrV4::new(to, self.port), &request[..length], &mut reply)
            {
                // A reply that cannot be sent is a lost datagram like any other.
                let _ = platform::send(&self.socket, &reply, to, from);
            }
        }
        Ok(())
    }
}

#[cfg(target_os = "linux")]
mod platform {
    use std::io::{self, IoSlice, IoSliceMut};
    use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
    use std::os::fd::AsRawFd;

    use nix::errno::Errno;
    use nix::libc::{in_addr, in_pktinfo};
    use nix::sys::socket::{
        self, ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, sockopt,
    };

    pub fn bind(port: u16) -> io::Result<UdpSocket> {
        let socket = crate::net::roomy_socket()?;
        socket.bind_device(Some(b"lo"))?;
        socket::setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, port).into())?;
        Ok(socket.into())
    }

    /// A datagram's length, sender and destination; `None` if none came in time.
    pub fn receive(
        socket: &UdpSocket,
        buffer: &mut [u8],
    ) -> io::Result<Option<(usize, SocketAddrV4, Ipv4Addr)>> {
        let mut control = nix::cmsg_space!(in_pktinfo);
        let mut slices = [IoSliceMut::new(buffer)];
        let message = match socket::recvmsg::<SockaddrIn>(
            socket.as_raw_fd(),
            &mut slices,
            Some(&mut control),
            MsgFlags::empty(),
        ) {
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(None),
            message => message?,
        };
        let to = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::Ipv4PacketInfo(info) => {
                Some(Ipv4Addr::from(info.ipi_addr.s_addr.to_ne_bytes()))
            }
            _ => None,
        });
        Ok(message.address.zip(to).map(|(from, to)| (message.bytes, from.into(), to)))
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

    pub fn receive(
        _: &UdpSocket,
        _: &mut [u8],
    ) -> io::Result<Option<(usize, SocketAddrV4, Ipv4Addr)>> {
        Err(unsupported())
    }

    pub fn send(_: &UdpSocket, _: &[u8], _: Ipv4Addr, _: SocketAddrV4) -> io::Result<usize> {
        Err(unsupported())
    }
}
