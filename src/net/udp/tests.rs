//! The driver on loopback, against sockets of the test's own.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};

use nix::libc;

use super::{UdpDriver, errors};
use crate::machine::{Driver, DropReason, Machine};
use crate::net::{AddressFilter, LOOPBACK, PacketFilter};
use crate::time::Time;

const ANY_PORT: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0);

/// Sends what it is given, last first, and counts what it is told.
#[derive(Default)]
struct Recording {
    to_send: Vec<(SocketAddrV4, Vec<u8>)>,
    received: u64,
    overflows: u64,
    unsent: Vec<usize>,
}

impl Machine for Recording {
    fn handle_datagram(&mut self, _: Time, _: SocketAddrV4, _: &[u8]) {
        self.received += 1;
    }

    fn handle_timeout(&mut self, _: Time) {}

    fn handle_overflow(&mut self, _: Time) {
        self.overflows += 1;
    }

    fn handle_unsent(&mut self, _: SocketAddrV4, datagram: &[u8]) {
        self.unsent.push(datagram.len());
    }

    fn poll_transmit(&mut self, _: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4> {
        let (to, bytes) = self.to_send.pop()?;
        *datagram = bytes;
        Some(to)
    }

    fn poll_timeout(&self) -> Option<Time> {
        Some(Time::ZERO)
    }
}

fn driver() -> UdpDriver {
    UdpDriver::bind(ANY_PORT, PacketFilter::new(AddressFilter::new(vec![LOOPBACK], vec![]), None))
        .unwrap()
}

fn peer() -> (UdpSocket, SocketAddrV4) {
    let socket = UdpSocket::bind(ANY_PORT).unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_secs(10))).unwrap();
    let Ok(SocketAddr::V4(address)) = socket.local_addr() else { unreachable!() };
    (socket, address)
}

fn turn_until(driver: &mut UdpDriver, machine: &mut Recording, is_done: fn(&Recording) -> bool) {
    for _ in 0..10_000 {
        driver.turn(machine).unwrap();
        if is_done(machine) {
            return;
        }
    }
    panic!("it never happened");
}

#[test]
fn an_overflow_of_the_socket_is_counted_and_told() {
    let (mut driver, mut machine, (peer, _)) = (driver(), Recording::default(), peer());
    socket2::SockRef::from(&driver.socket).set_recv_buffer_size(16 << 10).unwrap();
    let send = |to| peer.send_to(&[0; 800], to).unwrap();
    (0..200).for_each(|_| _ = send(driver.filter.own_address));
    turn_until(&mut driver, &mut machine, |machine| machine.received > 0);
    // The kernel's count comes with the next datagram that fits.
    send(driver.filter.own_address);
    turn_until(&mut driver, &mut machine, |machine| machine.overflows > 0);
    assert_eq!(machine.received + driver.drops().get(DropReason::SocketOverflow), 201);
}

#[test]
fn icmp_errors_cost_no_datagram_in_either_direction() {
    let (mut driver, mut machine) = (driver(), Recording::default());
    // A connected socket keeps its port, and everyone else is told that the port is closed.
    let ((closed, closed_address), (open, open_address)) = (peer(), peer());
    closed.connect(closed_address).unwrap();
    for _ in 0..20 {
        machine.to_send.extend([(closed_address, vec![1]), (open_address, vec![2])]);
    }
    driver.turn(&mut machine).unwrap();
    for _ in 0..20 {
        let (_, from) = open.recv_from(&mut [0; 8]).unwrap();
        open.send_to(&[3], from).unwrap();
    }
    turn_until(&mut driver, &mut machine, |machine| machine.received == 20);
    assert!(driver.drops().get(DropReason::IcmpError) > 0 && machine.unsent.is_empty());
}

#[test]
fn a_datagram_that_the_system_refuses_is_told_and_the_rest_go_out() {
    let (mut driver, mut machine, (peer, address)) = (driver(), Recording::default(), peer());
    machine.to_send = [1, 70_000, 2].map(|length| (address, vec![0; length])).into();
    driver.turn(&mut machine).unwrap();
    assert_eq!([(); 2].map(|()| peer.recv(&mut [0; 8]).unwrap()), [2, 1]);
    assert_eq!((machine.unsent, driver.drops().get(DropReason::SendFailed)), (vec![70_000], 1));
}

#[test]
fn icmp_errors_do_not_pile_up_in_the_room_for_replies() {
    let (mut driver, mut machine) = (driver(), Recording::default());
    socket2::SockRef::from(&driver.socket).set_recv_buffer_size(16 << 10).unwrap();
    let ((closed, closed_address), (open, _)) = (peer(), peer());
    closed.connect(closed_address).unwrap();
    machine.to_send = vec![(closed_address, vec![1]); 500];
    turn_until(&mut driver, &mut machine, |machine| machine.to_send.is_empty());
    open.send_to(&[0; 800], driver.filter.own_address).unwrap();
    turn_until(&mut driver, &mut machine, |machine| machine.received == 1);
    assert_eq!((driver.drops().get(DropReason::IcmpError), machine.overflows), (500, 0));
}

#[test]
fn errors_about_one_peer_are_told_from_a_full_queue_and_a_broken_socket() {
    let meaning = |code| {
        let error = std::io::Error::from_raw_os_error(code);
        (errors::is_about_a_peer(&error), errors::is_full_queue(&error))
    };
    let windows_ttl_expired = 10052;
    for code in [windows_ttl_expired, libc::ECONNREFUSED, libc::EPROTO, libc::EHOSTDOWN] {
        assert_eq!(meaning(code), (true, false), "{code}");
    }
    assert_eq!([libc::ENOBUFS, libc::EAGAIN].map(meaning), [(false, true); 2]);
    assert_eq!(meaning(libc::EBADF), (false, false));
}
