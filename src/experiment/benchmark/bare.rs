//! The yardstick: two threads that exchange datagrams of a crawl's sizes, and do nothing else.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::net::roomy_socket;

/// A routing request, and a reply with 31 contacts.
const REQUEST_BYTES: usize = 35;
const REPLY_BYTES: usize = 794;
/// Enough to keep both threads busy, and few enough for the smallest socket buffer.
const IN_FLIGHT: usize = 128;
const READ_TIMEOUT: Duration = Duration::from_millis(100);

#[derive(Debug, Serialize)]
pub struct BareExchange {
    pub seconds: f64,
    pub exchanges: u64,
    pub exchanges_per_second: f64,
}

pub fn bare_exchange(length: Duration) -> io::Result<BareExchange> {
    let (client, server) = (socket()?, socket()?);
    client.connect(server.local_addr()?)?;
    server.connect(client.local_addr()?)?;
    let answer = |is_over: &dyn Fn() -> bool| {
        while !is_over() {
            if receive(&server)? {
                server.send(&[0; REPLY_BYTES])?;
            }
        }
        io::Result::Ok(())
    };
    let (measured, answered) = crate::sim::serve_while(answer, || ask(&client, length));
    answered.and(measured)
}

fn ask(client: &UdpSocket, length: Duration) -> io::Result<BareExchange> {
    let started = Instant::now();
    let (mut exchanges, mut to_send) = (0, IN_FLIGHT);
    while started.elapsed() < length {
        for _ in 0..to_send {
            client.send(&[0; REQUEST_BYTES])?;
        }
        let is_answered = receive(client)?;
        exchanges += u64::from(is_answered);
        to_send = if is_answered { 1 } else { IN_FLIGHT };
    }
    let seconds = started.elapsed().as_secs_f64();
    Ok(BareExchange { seconds, exchanges, exchanges_per_second: exchanges as f64 / seconds })
}

fn socket() -> io::Result<UdpSocket> {
    let socket = roomy_socket()?;
    socket.set_read_timeout(Some(READ_TIMEOUT))?;
    socket.bind(&SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0).into())?;
    Ok(socket.into())
}

/// Returns whether a datagram came in time.
fn receive(socket: &UdpSocket) -> io::Result<bool> {
    use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
    match socket.recv(&mut [0; REPLY_BYTES]) {
        Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => Ok(false),
        received => received.map(|_| true),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::id::Id;
    use crate::store::fixture::contact;
    use crate::wire::{self, Message};

    #[test]
    fn the_datagrams_are_as_long_as_a_crawls() {
        let length = |message| {
            let mut datagram = Vec::new();
            wire::encode(&message, &mut datagram);
            datagram.len()
        };
        let target = Id::new(1);
        assert_eq!(length(Message::Req { count: 31, target, receiver: target }), REQUEST_BYTES);
        assert_eq!(length(Message::Res { target, contacts: vec![contact(0, 0); 31] }), REPLY_BYTES);
    }
}
