//! Answers real datagrams on behalf of every node of a generated network.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use rand::Rng;

use super::network::Network;
use super::rough::{Quirk, SharedBudgets};
use crate::id::Id;
use crate::kad::Parallelism;
use crate::kad::envelope::{Envelope, Seal};
use crate::kad::flood::FloodGuard;
use crate::kad::population::NodeIndex;
use crate::machine::{DropReason, Drops};
use crate::node::wants_acknowledgement;
use crate::random::{self, Random};
use crate::time::Time;
use crate::wire::obfuscation::{Key, VerifyKeys, verify_key};
use crate::wire::{Contact, Hello, Message, Tags};

const BOOTSTRAP_CONTACTS: usize = 20; // KademliaUDPListener.cpp

pub struct Responder {
    network: Arc<Network>,
    flood: FloodGuard<(NodeIndex, Ipv4Addr)>,
    shared_budgets: SharedBudgets,
    /// The chance that a datagram is lost, each way.
    loss: f64,
    seed: u64,
    random: Random,
    /// Kept from one reply to the next, to spare an allocation.
    reply: Vec<u8>,
    /// The ID in the latest hello.
    pub(super) greeted_by: Option<Id>,
    pub answered: u64,
    pub drops: Drops,
}

impl Responder {
    pub fn new(network: Arc<Network>, loss: f64, seed: u64) -> Self {
        let flood = FloodGuard::new(4 * network.nodes().len() + 1024);
        let random = random::stream(seed, &[4]);
        let (shared_budgets, drops, reply, greeted_by, answered) = Default::default();
        Self {
            network,
            flood,
            shared_budgets,
            loss,
            seed,
            random,
            reply,
            greeted_by,
            answered,
            drops,
        }
    }

    /// Hands `send` each datagram that the node at `to` sends back, and how long it waits first.
    pub fn serve(
        &mut self,
        now: Time,
        from: SocketAddrV4,
        to: SocketAddrV4,
        datagram: &[u8],
        mut send: impl FnMut(Duration, &[u8]),
    ) {
        let mut reply = std::mem::take(&mut self.reply);
        if self.respond(now, from, to, datagram, &mut reply) {
            match self.network.rough().zip(self.network.node_at(to)) {
                None => send(Duration::ZERO, &reply),
                Some((rough, node)) => {
                    send(rough.delay(node, &mut self.random), &reply);
                    let spam = rough.spam(self.network.contact(node), node, &reply);
                    spam.iter().for_each(|datagram| send(Duration::ZERO, datagram));
                }
            }
        }
        self.reply = reply;
    }

    /// Replaces the contents of `reply` and returns true if the node at `to` answers.
    pub fn respond(
        &mut self,
        now: Time,
        from: SocketAddrV4,
        to: SocketAddrV4,
        datagram: &[u8],
        reply: &mut Vec<u8>,
    ) -> bool {
        match self.answer(now, from, to, datagram) {
            Ok(envelope) => {
                self.answered += 1;
                reply.clear();
                envelope.write(reply, &mut self.random);
                true
            }
            Err(reason) => {
                self.drops.count(reason);
                false
            }
        }
    }

    fn answer(
        &mut self,
        now: Time,
        from: SocketAddrV4,
        to: SocketAddrV4,
        datagram: &[u8],
    ) -> Result<Envelope, DropReason> {
        self.risk_loss()?;
        let network = &self.network;
        let node = network
            .node_at(to)
            .filter(|&node| network.answers_at(node, now))
            .ok_or(DropReason::NobodyThere)?;
        let own = network.contact(node);
        let secret = self.secret(node);
        let request = Envelope::open(datagram, *from.ip(), own.id, secret)
            .map_err(|error| DropReason::Malformed(error.reason()))?;
        let opcode = request.message.opcode();
        if network.quirk(node) != Some(Quirk::Emule070) {
            self.flood.admit(now, (node, *from.ip()), opcode)?;
        } else if !self.shared_budgets.admit(now, node, *from.ip(), opcode) {
            return Err(DropReason::Flood);
        }
        let own_key = || verify_key(secret, *from.ip());
        let seal = match &request.message {
            Message::HelloReq(hello) => Seal::for_hello_reply(request.seal, hello, own_key),
            _ => Seal::for_reply(request.seal, own_key),
        };
        let message = match request.message {
            Message::Req { receiver, .. } if receiver != own.id => {
                return Err(DropReason::WrongReceiver);
            }
            Message::Req { count, target, .. } => Message::Res {
                target,
                contacts: network.handed_out(now, node, target, count.into()),
            },
            Message::BootstrapReq => Message::BootstrapRes {
                id: own.id,
                tcp_port: own.tcp_port,
                version: own.version,
                contacts: network.handed_out(now, node, own.id, BOOTSTRAP_CONTACTS),
            },
            Message::HelloReq(theirs) => {
                self.greeted_by = Some(theirs.id);
                Message::HelloRes(hello_of(own))
            }
            Message::HelloRes(theirs) if wants_acknowledgement(&theirs) => {
                Message::HelloResAck { id: own.id, tags: Tags::default() }
            }
            Message::Ping => Message::Pong { udp_port: from.port() },
            _ => return Err(DropReason::UnansweredKind),
        };
        self.risk_loss()?;
        Ok(Envelope { message, seal })
    }

    /// A node's hello to a client, or its routing request for a target. `None` if it is lost.
    pub(super) fn request(
        &mut self,
        node: NodeIndex,
        (client, address): (Id, SocketAddrV4),
        target: Option<Id>,
    ) -> Option<Vec<u8>> {
        self.risk_loss().ok()?;
        let message = match target {
            Some(target) => {
                Message::Req { count: Parallelism::EMULE.beta, target, receiver: client }
            }
            None => Message::HelloReq(hello_of(self.network.contact(node))),
        };
        let keys = VerifyKeys { receiver: 0, sender: verify_key(self.secret(node), *address.ip()) };
        let mut datagram = Vec::new();
        Envelope { message, seal: Some(Seal { key: Key::NodeId(client), keys }) }
            .write(&mut datagram, &mut self.random);
        Some(datagram)
    }

    fn secret(&self, node: NodeIndex) -> u32 {
        random::derive(self.seed, &[5, node.into()]) as u32
    }

    fn risk_loss(&mut self) -> Result<(), DropReason> {
        if self.loss > 0.0 && self.random.random_bool(self.loss) {
            Err(DropReason::Lost)
        } else {
            Ok(())
        }
    }
}

fn hello_of(Contact { id, tcp_port, version, .. }: Contact) -> Hello {
    Hello { id, tcp_port, version, tags: Tags::default() }
}
