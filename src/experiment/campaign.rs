//! The runs of a measurement, on sockets or in a generated network.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use rand::RngCore;
use rayon::prelude::*;

use super::in_step::{Clocks, InStep};
use super::session::Session;
use crate::kad::SchemeName;
use crate::machine::{Driver, DropReason, Reachable};
use crate::net::{Interrupt, PacketFilter};
use crate::node::measure::{Exclusion, Plan, Record, Run, Status};
use crate::node::{BootstrapPeer, Client, Config, JoinProgress, RequestTracker};
use crate::random;
use crate::selection::Scheme;
use crate::sim::{Internet, Network, VirtualDriver};
use crate::time::Time;

/// The run before may have used up a bootstrap peer's flood limit.
const GRACE_AFTER_A_RUN: Duration = Duration::from_secs(40);
/// How often a run may be begun, if outages keep breaking it off.
const MAX_ATTEMPTS: u64 = 3;
const DAY: Duration = Duration::from_secs(86400);

/// A scheme and the number of its run, from 1.
pub type Slot = (SchemeName, u32);

/// An address that runs use one after another.
struct Lane<'a> {
    /// From 1, if it is a real one.
    number: Option<u32>,
    driver: &'a mut (dyn Driver + Send),
    /// Peers count requests by IP, so their flood budgets stay with the address.
    requests: Option<RequestTracker>,
}

pub struct Campaign<'a> {
    /// Those that the slots name.
    pub schemes: &'a [Arc<dyn Scheme>],
    pub plan: Plan,
    pub seed: u64,
    pub reachable: Reachable,
    pub interrupt: &'a Interrupt,
    /// Takes each run's records as they come.
    pub log: &'a (dyn Fn(Slot, &[Record]) -> Result<()> + Sync),
    /// Is told again and again how far a run has got with joining.
    pub show_joining: &'a (dyn Fn(Slot, &JoinProgress) + Sync),
}

impl Campaign<'_> {
    /// The runs of these schemes. Each round reverses the order, so that none always goes first.
    pub fn slots(schemes: &[SchemeName], runs: u32) -> Vec<Slot> {
        let round = |run| {
            let mut slots: Vec<_> = schemes.iter().map(|&scheme| (scheme, run)).collect();
            if run % 2 == 0 {
                slots.reverse();
            }
            slots
        };
        (1..=runs).flat_map(round).collect()
    }

    /// Does the slots round by round. One driver takes them in turn. With a driver for each
    /// scheme they run side by side, and each scheme moves on to the next driver every round,
    /// so that no address favours one of them.
    pub fn run_on(
        &self,
        drivers: Vec<&mut (dyn Driver + Send)>,
        slots: &[Slot],
        bootstrap_peers: &[BootstrapPeer],
    ) -> Result<()> {
        let count = drivers.len();
        let lane_of = |(scheme, run): Slot| (self.place_of(scheme) + run as usize - 1) % count;
        let mut lanes: Vec<_> = (1..)
            .zip(drivers)
            .map(|(number, driver)| Lane { number: Some(number), driver, requests: None })
            .collect();
        for round in slots.chunk_by(|a, b| a.1 == b.1) {
            self.side_by_side(lanes.iter_mut().enumerate(), |(index, lane)| {
                let mut own = round.iter().filter(|&&slot| lane_of(slot) == index);
                own.try_for_each(|&slot| self.run(slot, lane, bootstrap_peers))
            })?;
        }
        Ok(())
    }

    /// Runs the slots on all cores, each on its own virtual clock.
    pub fn run_generated(
        &self,
        network: &Arc<Network>,
        packet_filter: &PacketFilter,
        slots: &[Slot],
    ) -> Result<()> {
        let connect = |(scheme, run): Slot| {
            let mut packet_filter = packet_filter.clone();
            packet_filter.own_address.set_ip([127, 0, 0, 1 + self.place_of(scheme) as u8].into());
            demo_driver(network, packet_filter, self.seed, run)
        };
        let run = |slot, driver: &mut (dyn Driver + Send), bootstrap_peers: &[BootstrapPeer]| {
            self.run(slot, &mut Lane { number: None, driver, requests: None }, bootstrap_peers)
        };
        let goes_on = || !self.interrupt.is_raised();
        if !packet_filter.is_recording() {
            return slots.iter().take_while(|_| goes_on()).par_bridge().try_for_each(|&slot| {
                let (mut driver, bootstrap_peers) = connect(slot);
                run(slot, &mut driver, &bootstrap_peers)
            });
        }
        // A capture must not jump between the clocks of two runs.
        for round in slots.chunk_by(|a, b| a.1 == b.1).take_while(|_| goes_on()) {
            let clocks = &Clocks::new(round.len());
            self.side_by_side(round.iter().enumerate(), |(index, &slot)| {
                let (driver, bootstrap_peers) = connect(slot);
                run(slot, &mut InStep { driver, clocks, index }, &bootstrap_peers)
            })?;
        }
        Ok(())
    }

    fn place_of(&self, name: SchemeName) -> usize {
        self.schemes.iter().position(|scheme| scheme.name() == name.name()).unwrap_or(0)
    }

    /// Gives each item a thread. One that fails stops the others, since runs without their
    /// counterparts would compare different hours.
    fn side_by_side<T: Send>(
        &self,
        items: impl Iterator<Item = T>,
        work: impl Fn(T) -> Result<()> + Sync,
    ) -> Result<()> {
        let work = &|item| work(item).inspect_err(|_| self.interrupt.raise());
        thread::scope(|scope| {
            let threads: Vec<_> = items.map(|item| scope.spawn(move || work(item))).collect();
            threads.into_iter().try_for_each(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    fn run(&self, slot: Slot, lane: &mut Lane, bootstrap_peers: &[BootstrapPeer]) -> Result<()> {
        for attempt in 0..MAX_ATTEMPTS {
            if self.interrupt.is_raised()
                || self.attempt(slot, attempt, lane, bootstrap_peers)? != Status::Abandoned
            {
                return Ok(());
            }
        }
        bail!(
            "run {} of {} was cut off {MAX_ATTEMPTS} times by a long outage or suspend",
            slot.1,
            slot.0.name()
        )
    }

    /// A run that is still [`Status::Running`] afterwards was interrupted.
    fn attempt(
        &self,
        slot: Slot,
        attempt: u64,
        lane: &mut Lane,
        bootstrap_peers: &[BootstrapPeer],
    ) -> Result<Status> {
        let (scheme, number) = slot;
        // Peers refuse an ID that comes back with another secret, so each attempt has its own.
        let seed = random::named(self.seed, scheme.name()).next_u64();
        let seed = random::derive(seed, &[number.into(), attempt]);
        let config = Arc::new(Config::kad(
            self.schemes[self.place_of(scheme)].clone(),
            self.reachable.clone(),
        ));
        let driver = &mut *lane.driver;
        let mut client = Client::on(driver, config, seed);
        let grace = if lane.requests.is_some() { GRACE_AFTER_A_RUN } else { Duration::ZERO };
        *client.node.requests() = lane.requests.take().unwrap_or_default();
        let mut session = Session { client, driver, interrupt: self.interrupt };
        if !session
            .bootstrap(bootstrap_peers.to_vec(), grace, None, |at| (self.show_joining)(slot, at))?
        {
            return Ok(Status::Running);
        }

        let mut now = session.driver.now();
        let (id, time) = (session.client.identity.id, Some(now.since_epoch().as_secs_f64()));
        (self.log)(slot, &[Record::Start { id, lane: lane.number, time }])?;
        let targets = random::named(seed, "warm-up targets");
        let mut run = Run::new(now, self.plan.clone(), targets, &session.client);
        let mut dropped = local_drops(session.driver);
        loop {
            let records = run.advance(now, &mut session.client);
            if !records.is_empty() {
                (self.log)(slot, &records)?;
            }
            if run.status() != Status::Running {
                lane.requests = Some(std::mem::take(session.client.node.requests()));
                return Ok(run.status());
            }
            let turned = session.turn();
            let Ok(Some(later)) = turned else {
                let logged = (self.log)(slot, &run.stop(now, &mut session.client));
                return turned.and(logged).map(|()| Status::Running);
            };
            now = later;
            if std::mem::replace(&mut dropped, local_drops(session.driver)) != dropped {
                run.exclude_running(Exclusion::LocalDrop);
            }
        }
    }
}

/// Datagrams that got lost on this machine, for which no peer is to blame.
fn local_drops(driver: &dyn Driver) -> u64 {
    [DropReason::SendFailed, DropReason::SocketOverflow]
        .into_iter()
        .map(|reason| driver.drops().get(reason))
        .sum()
}

/// A way into a generated network on the given day, and the nodes to bootstrap from.
pub fn demo_driver(
    network: &Arc<Network>,
    packet_filter: PacketFilter,
    seed: u64,
    day: u32,
) -> (VirtualDriver<Internet>, Vec<BootstrapPeer>) {
    let start = Time::ZERO + DAY * day;
    let peer = |contact| BootstrapPeer::of(contact, packet_filter.is_recording());
    let mut bootstrap_peers: Vec<_> = network.seeds().into_iter().map(peer).collect();
    let turn = day as usize % bootstrap_peers.len();
    bootstrap_peers.rotate_left(turn);
    (
        VirtualDriver::new(Internet::new(network.clone(), seed).in_run(day), packet_filter, start),
        bootstrap_peers,
    )
}
