//! A node on the wire: decodes and encodes for it, and keeps count of its traffic.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::sync::Arc;

use super::core::{Config, Identity, Node};
use super::envelope::Envelope;
use crate::machine::{Drops, Machine};
use crate::time::Time;

/// Datagrams by the name of their opcode.
pub type Traffic = BTreeMap<&'static str, u64>;

pub struct Client {
    pub node: Node,
    pub identity: Identity,
    pub sent: Traffic,
    pub received: Traffic,
    pub drops: Drops,
    /// A time at which the owner wants the driver to return.
    pub alarm: Option<Time>,
}

impl Client {
    pub fn new(now: Time, config: Arc<Config>, identity: Identity, seed: u64) -> Self {
        let node = Node::new(now, config, identity, seed);
        Self {
            node,
            identity,
            sent: Traffic::new(),
            received: Traffic::new(),
            drops: Drops::default(),
            alarm: None,
        }
    }
}

impl Machine for Client {
    fn handle_datagram(&mut self, now: Time, from: SocketAddrV4, datagram: &[u8]) {
        let opened = Envelope::open(datagram, *from.ip(), self.identity.id, self.identity.secret);
        let handled = opened.map_err(|error| error.reason()).and_then(|envelope| {
            *self.received.entry(envelope.message.opcode().name()).or_default() += 1;
            self.node.handle(now, from, envelope)
        });
        if let Err(reason) = handled {
            self.drops.count(reason);
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        self.node.tick(now);
    }

    fn poll_transmit(&mut self, _now: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4> {
        let (to, envelope) = self.node.poll_outgoing()?;
        *self.sent.entry(envelope.message.opcode().name()).or_default() += 1;
        envelope.write(datagram, &mut self.node.random);
        Some(to)
    }

    fn poll_timeout(&self) -> Option<Time> {
        self.alarm.into_iter().chain([self.node.next_tick()]).min()
    }
}
