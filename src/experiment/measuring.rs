//! The runs of a measurement, on sockets or in a generated network.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use rand::RngCore;
use rayon::prelude::*;

use super::session::Session;
use crate::machine::{Driver, Reachable};
use crate::net::{Gate, Interrupt};
use crate::node::measure::{Plan, Record, Run};
use crate::node::{Client, Config, Door, Identity, Ledger};
use crate::random;
use crate::routing::Scheme;
use crate::sim::{Internet, Network, VirtualDriver};
use crate::time::Time;

/// The run before may have used up a door's flood limit.
const GRACE_AFTER_A_RUN: Duration = Duration::from_secs(40);
const DAY: Duration = Duration::from_secs(86400);

/// A scheme and the number of its run, from 1.
pub type Slot = (Scheme, u32);

/// A driver, and the runs that it does one after another.
pub type Lane<'a> = (&'a mut (dyn Driver + Send), Vec<Slot>);

pub struct Campaign<'a> {
    pub plan: Plan,
    pub seed: u64,
    pub reachable: Reachable,
    pub interrupt: &'a Interrupt,
    /// Takes each run's records as they come.
    pub log: &'a (dyn Fn(Slot, &[Record]) -> Result<()> + Sync),
}

impl Campaign<'_> {
    /// The runs of these schemes. Each round reverses the order, so that none always goes first.
    pub fn slots(schemes: &[Scheme], runs: u32) -> Vec<Slot> {
        let round = |run| {
            let mut slots: Vec<_> = schemes.iter().map(|&scheme| (scheme, run)).collect();
            if run % 2 == 0 {
                slots.reverse();
            }
            slots
        };
        (1..=runs).flat_map(round).collect()
    }

    /// Works through each driver's slots in order, with the drivers side by side.
    pub fn run_on(&self, lanes: Vec<Lane>, doors: &[Door]) -> Result<()> {
        let run_lane = |(driver, slots): Lane| {
            let mut ledger = None;
            let result =
                slots.into_iter().try_for_each(|slot| self.run(slot, driver, doors, &mut ledger));
            // Runs without their counterparts would compare different hours.
            result.inspect_err(|_| self.interrupt.raise())
        };
        thread::scope(|scope| {
            let threads: Vec<_> =
                lanes.into_iter().map(|lane| scope.spawn(|| run_lane(lane))).collect();
            threads.into_iter().try_for_each(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    /// Runs the slots on all cores, each on its own virtual clock.
    pub fn run_generated(&self, network: &Arc<Network>, gate: &Gate, slots: &[Slot]) -> Result<()> {
        let run = |&(scheme, run): &Slot| {
            let mut gate = gate.clone();
            gate.own_address.set_ip([127, 0, 0, 1 + scheme as u8].into());
            let (mut driver, doors) = demo_driver(network, gate, self.seed, run);
            self.run((scheme, run), &mut driver, &doors, &mut None)
        };
        // A capture must not jump between the clocks of two runs.
        if gate.is_recording() {
            slots.iter().try_for_each(run)
        } else {
            slots.iter().par_bridge().try_for_each(run)
        }
    }

    fn run(
        &self,
        slot: Slot,
        driver: &mut dyn Driver,
        doors: &[Door],
        ledger: &mut Option<Ledger>,
    ) -> Result<()> {
        if self.interrupt.is_raised() {
            return Ok(());
        }
        let (scheme, number) = slot;
        let mut random = random::stream(self.seed, &[9, scheme as u64, number.into()]);
        let config = Arc::new(Config::kad(scheme, self.reachable.clone()));
        let mut client =
            Client::new(driver.now(), config, Identity::random(&mut random), random.next_u64());
        let grace = if ledger.is_some() { GRACE_AFTER_A_RUN } else { Duration::ZERO };
        *client.node.ledger() = ledger.take().unwrap_or_default();
        let mut session = Session { client, driver, interrupt: self.interrupt };
        if !session.join(doors.to_vec(), grace)? {
            return Ok(());
        }

        (self.log)(slot, &[Record::Start { id: session.client.identity.id }])?;
        let mut now = session.driver.now();
        let mut run = Run::new(now, self.plan.clone(), random);
        loop {
            let records = run.advance(now, &mut session.client);
            if !records.is_empty() {
                (self.log)(slot, &records)?;
            }
            if run.is_over() {
                *ledger = Some(std::mem::take(session.client.node.ledger()));
                return Ok(());
            }
            match session.turn()? {
                Some(later) => now = later,
                None => {
                    return (self.log)(slot, &[Record::Sample(run.sample(now, &session.client))]);
                }
            }
        }
    }
}

/// A way into a generated network on the given day, and the nodes to bootstrap from.
pub fn demo_driver(
    network: &Arc<Network>,
    gate: Gate,
    seed: u64,
    day: u32,
) -> (VirtualDriver<Internet>, Vec<Door>) {
    let start = Time::ZERO + DAY * day;
    let door = |contact| Door::of(contact, gate.is_recording());
    let mut doors: Vec<_> = network.seeds().into_iter().map(door).collect();
    let turn = day as usize % doors.len();
    doors.rotate_left(turn);
    (VirtualDriver::new(Internet::new(network.clone(), seed), gate, start), doors)
}
