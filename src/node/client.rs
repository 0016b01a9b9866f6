//! A node on the wire: decodes and encodes for it, keeps count of its traffic, and adds what only
//! a real network calls for: a careful bootstrap, and a check of its own reachability.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::sync::Arc;

use rand::Rng;
use tracing::{debug, trace};

use super::answering::{BOOTSTRAP_CONTACTS, Handled};
use super::bootstrap::{Bootstrap, JoinProgress, JoinState};
use super::bootstrap_list::BootstrapPeer;
use super::core::{Config, Identity, Node};
use super::reachability::{Reachability, ReachabilityCheck};
use crate::kad::envelope::Envelope;
use crate::kad::flood::Limit;
use crate::machine::{Driver, DropReason, Drops, Machine};
use crate::random::{self, Secrets};
use crate::time::Time;
use crate::wire::{Contact, Hello, Message};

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
    bootstrap: Bootstrap,
    reachability: ReachabilityCheck,
    /// Varies the obfuscation of each datagram.
    salts: Secrets,
}

impl Client {
    /// A client with a fresh identity. Its ID follows the seed. Its secrets do so only on the
    /// virtual clock, and otherwise come from the operating system.
    pub fn on(driver: &dyn Driver, config: Arc<Config>, seed: u64) -> Self {
        let id = Identity::random(&mut random::named(seed, "client ID")).id;
        let secret = secrets(driver, seed, "verify-key secret").random();
        Self::with_identity(driver, config, Identity { id, secret }, seed)
    }

    /// Like [`Client::on`], with an identity that was saved.
    pub fn with_identity(
        driver: &dyn Driver,
        config: Arc<Config>,
        identity: Identity,
        seed: u64,
    ) -> Self {
        let mut client = Self::new(driver.now(), config, identity, seed);
        client.node.secrets = secrets(driver, seed, "challenges");
        client.salts = secrets(driver, seed, "salts");
        client
    }

    /// A client whose challenges follow the seed. Never put it on a socket.
    pub fn new(now: Time, config: Arc<Config>, identity: Identity, seed: u64) -> Self {
        Self {
            node: Node::new(now, config, identity, seed),
            identity,
            sent: Traffic::new(),
            received: Traffic::new(),
            drops: Drops::default(),
            alarm: None,
            bootstrap: Bootstrap::default(),
            reachability: ReachabilityCheck::default(),
            salts: Secrets::Seeded(random::named(seed, "salts")),
        }
    }

    /// Starts to join through these peers. It asks them again whenever it is cut off.
    pub fn bootstrap(&mut self, now: Time, peers: Vec<BootstrapPeer>) {
        self.bootstrap = Bootstrap::new(now, peers, &mut self.node);
    }

    pub fn join_state(&self) -> JoinState {
        self.bootstrap.state()
    }

    pub fn join_progress(&self) -> JoinProgress {
        self.bootstrap.progress()
    }

    pub fn reachability(&self) -> Reachability {
        self.reachability.verdict()
    }

    /// The UDP port that peers see, once two agree.
    pub fn external_port(&self) -> Option<u16> {
        self.reachability.external_port()
    }

    fn act_on_reachability(&mut self, before: Reachability) {
        let reachability = self.reachability();
        if reachability != before {
            debug!(?reachability, "the verdict on our UDP port has changed");
            self.node.is_firewalled = reachability == Reachability::Firewalled;
        }
    }

    /// Hands a message to the node, and learns from it if the node takes it.
    fn handle(&mut self, now: Time, from: SocketAddrV4, mut envelope: Envelope) -> Handled {
        let Self { node, bootstrap, reachability, .. } = self;
        let ip = *from.ip();
        let sender =
            |id, tcp_port, version| Contact { id, ip, udp_port: from.port(), tcp_port, version };
        match envelope.message {
            Message::BootstrapRes { id, tcp_port, version, ref mut contacts }
                if bootstrap.is_in_use() =>
            {
                // They enter the table only by answering.
                let mut listed = std::mem::take(contacts);
                listed.truncate(BOOTSTRAP_CONTACTS);
                // This reply postpones a stored contact's next hello by an hour, so send it now.
                let was_stored = node.table.get(id).is_some();
                node.handle(now, from, envelope)?;
                let should_greet =
                    was_stored || node.table.get(id).is_some_and(|e| !e.is_verified());
                let sender = sender(id, tcp_port, version);
                bootstrap.handle_bootstrap_reply(now, sender, &listed, should_greet, node);
            }
            Message::Res { ref contacts, .. } => {
                let listed = contacts.clone();
                node.handle(now, from, envelope)?;
                bootstrap.handle_contacts(ip, &listed, node);
            }
            Message::HelloRes(Hello { id, tcp_port, version, .. }) => {
                node.handle(now, from, envelope)?;
                bootstrap.handle_hello_reply(now, sender(id, tcp_port, version), node);
                reachability.handle_hello_reply(now);
            }
            Message::Pong { udp_port } => {
                node.handle(now, from, envelope)?;
                reachability.handle_pong(ip, udp_port);
            }
            _ => {
                // The request tracker also knows whom an earlier identity on this socket has just
                // asked.
                let is_stranger = Limit::of(envelope.message.opcode()).is_some()
                    && reachability.is_stranger(now, ip)
                    && !node.outbox.requests.is_open(now, ip);
                node.handle(now, from, envelope)?;
                if is_stranger {
                    reachability.handle_stranger(now, ip);
                }
            }
        }
        Ok(())
    }
}

fn secrets(driver: &dyn Driver, seed: u64, name: &str) -> Secrets {
    if driver.is_virtual() {
        Secrets::Seeded(random::named(seed, name))
    } else {
        Secrets::from_system()
    }
}

impl Machine for Client {
    fn handle_datagram(&mut self, now: Time, from: SocketAddrV4, datagram: &[u8]) {
        let before = self.reachability();
        let opened = Envelope::open(datagram, *from.ip(), self.identity.id, self.identity.secret);
        let handled =
            opened.map_err(|error| DropReason::Malformed(error.reason())).and_then(|envelope| {
                *self.received.entry(envelope.message.opcode().name()).or_default() += 1;
                self.handle(now, from, envelope)
            });
        if let Err(reason) = handled {
            trace!(%from, reason = reason.name(), "dropped a datagram");
            self.drops.count(reason);
        }
        self.act_on_reachability(before);
    }

    fn handle_timeout(&mut self, now: Time) {
        self.node.tick(now);
        self.bootstrap.tick(now, &mut self.node);
        if self.join_state() == JoinState::Joined {
            let before = self.reachability();
            self.reachability.tick(now, &mut self.node);
            self.act_on_reachability(before);
        }
    }

    fn poll_transmit(&mut self, now: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4> {
        let (to, envelope) = self.node.poll_outgoing()?;
        *self.sent.entry(envelope.message.opcode().name()).or_default() += 1;
        if matches!(envelope.message, Message::Req { .. } | Message::HelloReq(_)) {
            self.bootstrap.note_request(now);
        }
        self.reachability.note_sent(now, *to.ip());
        envelope.write(datagram, &mut self.salts);
        Some(to)
    }

    fn poll_timeout(&self) -> Option<Time> {
        [self.alarm, self.bootstrap.next_tick(), Some(self.node.next_tick())]
            .into_iter()
            .flatten()
            .min()
    }
}
