//! Reads datagrams from a socket, in batches where the system can.

use std::io;
use std::net::SocketAddrV4;

/// The largest datagram that any client takes. A longer one arrives cut, and fails to decode.
pub const LARGEST_DATAGRAM: usize = 16384;

#[cfg(target_os = "linux")]
pub use batched::Inbox;
#[cfg(not(target_os = "linux"))]
pub use single::Inbox;

#[cfg(target_os = "linux")]
mod batched {
    use std::io::IoSliceMut;
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{
        self, ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrIn, sockopt,
    };

    use super::{LARGEST_DATAGRAM, SocketAddrV4, io};

    const BATCH: usize = 64;

    pub struct Inbox {
        buffers: Vec<u8>,
        /// The kernel's running count of datagrams that found the buffer full.
        overflowed: u32,
    }

    impl Inbox {
        pub fn new(socket: &socket2::Socket) -> io::Result<Self> {
            socket::setsockopt(socket, sockopt::RxqOvfl, &1)?;
            Ok(Self { buffers: vec![0; BATCH * LARGEST_DATAGRAM], overflowed: 0 })
        }

        /// Delivers one batch without waiting. Returns how many datagrams the socket has lost
        /// since the last.
        pub fn drain(
            &mut self,
            socket: &tokio::net::UdpSocket,
            mut deliver: impl FnMut(SocketAddrV4, &[u8]),
        ) -> io::Result<u64> {
            // The kernel shrinks a header's room for control messages to what it last held,
            // so headers cannot be used twice.
            let mut headers =
                MultiHeaders::<SockaddrIn>::preallocate(BATCH, Some(nix::cmsg_space!(u32)));
            let mut slices: Vec<_> = self
                .buffers
                .chunks_mut(LARGEST_DATAGRAM)
                .map(|chunk| [IoSliceMut::new(chunk)])
                .collect();
            let before = self.overflowed;
            let flags = MsgFlags::MSG_DONTWAIT;
            for message in
                socket::recvmmsg(socket.as_raw_fd(), &mut headers, &mut slices, flags, None)?
            {
                for control in message.cmsgs().into_iter().flatten() {
                    if let ControlMessageOwned::RxqOvfl(total) = control {
                        self.overflowed = total;
                    }
                }
                if let Some(from) = message.address {
                    deliver(from.into(), message.iovs().next().unwrap_or_default());
                }
            }
            Ok(self.overflowed.wrapping_sub(before).into())
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod single {
    use std::net::SocketAddr;

    use super::{LARGEST_DATAGRAM, SocketAddrV4, io};

    pub struct Inbox(Vec<u8>);

    impl Inbox {
        pub fn new(_: &socket2::Socket) -> io::Result<Self> {
            // Windows fails a receive whose buffer is too small, so this one fits anything.
            Ok(Self(vec![0; 1 << 16]))
        }

        /// Delivers one datagram without waiting. Overflows go unnoticed here.
        pub fn drain(
            &mut self,
            socket: &tokio::net::UdpSocket,
            mut deliver: impl FnMut(SocketAddrV4, &[u8]),
        ) -> io::Result<u64> {
            if let (length, SocketAddr::V4(from)) = socket.try_recv_from(&mut self.0)? {
                deliver(from, &self.0[..length.min(LARGEST_DATAGRAM)]);
            }
            Ok(0)
        }
    }
}
