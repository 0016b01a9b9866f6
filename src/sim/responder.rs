//! Answers real datagrams on behalf of every node of a generated network.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;

use rand::Rng;

use super::network::Network;
use super::population::Member;
use crate::machine::Drops;
use crate::node::envelope::{Envelope, Seal};
use crate::node::flood::FloodGuard;
use crate::random::{self, Random};
use crate::time::Time;
use crate::wire::obfuscation::verify_key;
use crate::wire::{Hello, Message, Tags};

const BOOTSTRAP_CONTACTS: usize = 20;

pub struct Responder {
    network: Arc<Network>,
    flood: FloodGuard<(Member, Ipv4Addr)>,
    /// The chance that a datagram is lost, each way.
    loss: f64,
    seed: u64,
    random: Random,
    pub answered: u64,
    pub drops: Drops,
}

impl Responder {
    pub fn new(network: Arc<Network>, loss: f64, seed: u64) -> Self {
        let flood = FloodGuard::new(4 * network.members().len() + 1024);
        let random = random::stream(seed, &[4]);
        Self { network, flood, loss, seed, random, answered: 0, drops: Drops::default() }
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
    ) -> Result<Envelope, &'static str> {
        self.risk_loss()?;
        let network = &self.network;
        let member = network
            .member_at(to)
            .filter(|&member| network.answers_at(member, now))
            .ok_or("nobody_there")?;
        let own = network.contact(member);
        let secret = random::derive(self.seed, &[5, member.into()]) as u32;
        let request =
            Envelope::open(datagram, *from.ip(), own.id, secret).map_err(|error| error.reason())?;
        self.flood.admit(now, (member, *from.ip()), request.message.opcode())?;
        let own_key = || verify_key(secret, *from.ip());
        let seal = match &request.message {
            Message::HelloReq(hello) => Seal::for_hello_reply(request.seal, hello, own_key),
            _ => Seal::for_reply(request.seal, own_key),
        };
        let message = match request.message {
            Message::Req { receiver, .. } if receiver != own.id => return Err("wrong_receiver"),
            Message::Req { count, target, .. } => Message::Res {
                target,
                contacts: network.nearest(now, member, target, count.into()),
            },
            Message::BootstrapReq => Message::BootstrapRes {
                id: own.id,
                tcp_port: own.tcp_port,
                version: own.version,
                contacts: network.nearest(now, member, own.id, BOOTSTRAP_CONTACTS),
            },
            Message::HelloReq(_) => Message::HelloRes(Hello {
                id: own.id,
                tcp_port: own.tcp_port,
                version: own.version,
                tags: Tags::default(),
            }),
            Message::Ping => Message::Pong { udp_port: from.port() },
            _ => return Err("unanswered_kind"),
        };
        self.risk_loss()?;
        Ok(Envelope { message, seal })
    }

    fn risk_loss(&mut self) -> Result<(), &'static str> {
        if self.loss > 0.0 && self.random.random_bool(self.loss) { Err("lost") } else { Ok(()) }
    }
}
