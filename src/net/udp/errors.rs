//! What a failed send or receive means: trouble with one peer, a full queue, or a broken socket.

use std::io::{self, ErrorKind};

pub use platform::{drain_icmp_errors, report_all_errors};

/// Windows: the time to live of an earlier datagram ran out.
const WSAENETRESET: i32 = 10052;

/// An ICMP message about an earlier datagram fails the next call, whatever its destination.
pub fn is_about_a_peer(error: &io::Error) -> bool {
    use ErrorKind::{ConnectionRefused, ConnectionReset, HostUnreachable, NetworkUnreachable};
    matches!(
        error.kind(),
        ConnectionRefused | ConnectionReset | HostUnreachable | NetworkUnreachable
    ) || error
        .raw_os_error()
        .is_some_and(|code| code == WSAENETRESET || platform::OTHER_ICMP_ERRORS.contains(&code))
}

/// Whether the socket's buffer or the interface's queue had no room for a datagram.
pub fn is_full_queue(error: &io::Error) -> bool {
    error.kind() == ErrorKind::WouldBlock || error.raw_os_error() == Some(platform::ENOBUFS)
}

#[cfg(target_os = "linux")]
mod platform {
    use std::os::fd::{AsFd, AsRawFd};

    pub use nix::libc::ENOBUFS;
    use nix::libc::{EHOSTDOWN, EMSGSIZE, ENONET, ENOPROTOOPT, EOPNOTSUPP, EPROTO};
    use nix::sys::socket::{self, MsgFlags, sockopt};

    /// What Linux makes of the rarer ICMP messages.
    pub const OTHER_ICMP_ERRORS: [i32; 6] =
        [EHOSTDOWN, EMSGSIZE, ENONET, ENOPROTOOPT, EOPNOTSUPP, EPROTO];
    /// Bounds one call. Errors that remain fail the next send or receive, and are drained then.
    const MAX_DRAINED: usize = 1024;

    /// Without IP_RECVERR, a send succeeds although the interface's queue dropped the datagram.
    pub fn report_all_errors(socket: &impl AsFd) -> std::io::Result<()> {
        Ok(socket::setsockopt(socket, sockopt::Ipv4RecvErr, &true)?)
    }

    /// IP_RECVERR also queues every ICMP error, in room that replies need. Returns how many.
    pub fn drain_icmp_errors(socket: &impl AsRawFd) -> u64 {
        let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
        let take_one = |_: &usize| socket::recv(socket.as_raw_fd(), &mut [0], flags).is_ok();
        (0..MAX_DRAINED).take_while(take_one).count() as u64
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    /// The second number is that of macOS and the BSDs.
    pub const ENOBUFS: i32 = if cfg!(windows) { 10055 } else { 55 };
    pub const OTHER_ICMP_ERRORS: [i32; 0] = [];

    pub fn report_all_errors<S>(_: &S) -> std::io::Result<()> {
        Ok(())
    }

    /// There is no queue here: the failed call was the whole report.
    pub fn drain_icmp_errors<S>(_: &S) -> u64 {
        1
    }
}
