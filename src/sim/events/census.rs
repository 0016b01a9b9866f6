//! What only the simulator can know: who is really online, and so which lookups and contacts are
//! good.

use super::observed::TableCensus;
use super::session::Slot;
use super::shard::Shard;
use super::shared::Shared;
use super::wheel::STEP;
use crate::id::{Distance, Id};
use crate::kad::diversity::{Tally, sub_prefix_bits};
use crate::kad::population::NodeIndex;
use crate::kad::{Region, Trace};
use crate::node::table::{Handle, Table};
use crate::sim::scenario::Group;
use crate::time::Time;

/// About as many tables are examined at the end of each window.
const SAMPLED_TABLES: u32 = 2000;

impl<H: Handle> Shard<H> {
    /// Counts the nodes online, and a sample of tables, at the end of a window.
    pub fn close_window(&mut self, shared: &Shared, window: usize) {
        let span = &shared.windows[window].span;
        let stride = (shared.scenario.size / SAMPLED_TABLES).max(1) as usize;
        let mut groups = std::mem::take(&mut self.observed[window]);
        for (node, slot) in (self.number..).step_by(shared.inboxes.len()).zip(&self.slots) {
            let Slot::Online(session) = slot else { continue };
            let observed = &mut groups[session.group as usize];
            observed.online += 1;
            observed.node_time += span.end - session.joined.max(span.start);
            if node % stride == window % stride {
                // The step at the window's end has not run yet.
                self.count_table(
                    shared,
                    span.end - STEP,
                    session.node.table(),
                    &mut observed.tables,
                );
            }
        }
        self.observed[window] = groups;
    }

    fn count_table(&self, shared: &Shared, now: Time, table: &Table<H>, census: &mut TableCensus) {
        let layout = &shared.scenario.design.layout;
        let top = layout.final_leaf(Distance::new(u128::MAX));
        let top_leaves = (0..=top.index).map(|index| Region { index, ..top });
        let first = top_leaves.filter(|&leaf| !layout.may_split(leaf)).map(Region::nearest).min();
        let mut top_distances = Vec::new();
        census.tables += 1;
        for (entry, distance) in table.entries().zip(table.distances()) {
            let node = shared.directory.node_at(entry.contact().ip);
            let (is_top, is_attacker) = (Some(distance) >= first, self.attackers.has(node));
            census.contacts += 1;
            census.stale += u64::from(!is_attacker && shared.schedule.session(node, now).is_none());
            census.top_contacts += u64::from(is_top);
            census.attackers += u64::from(is_attacker);
            census.top_attackers += u64::from(is_top && is_attacker);
            top_distances.extend(is_top.then_some(distance));
        }
        top_distances.sort_unstable();
        for bucket in top_distances
            .chunk_by(|a, b| a.bits(0, top.level.into()) == b.bits(0, top.level.into()))
        {
            let bits = sub_prefix_bits(layout.capacity(top));
            census.top_buckets += 1;
            census.top_degrees += u64::from(Tally::of(top, bits, bucket).degree());
        }
    }

    /// Counts a lookup that has just ended in the window in which it began.
    pub(super) fn count_lookup(
        &mut self,
        shared: &Shared,
        (requester, group): (NodeIndex, Group),
        trace: &Trace,
    ) {
        let Some(window) = shared.window_at(trace.started()) else { return };
        let Shared { population, directory, schedule, .. } = shared;
        let route = trace.route();
        let reached = route.as_ref().and_then(|route| route.path.last());
        let has_arrived = reached.is_some_and(|reached| {
            let distance = reached.distance(trace.target());
            let was_missed = |id: Id| {
                let node = directory.node_of(id);
                id.distance(trace.target()) < distance
                    && node != requester
                    && schedule.session(node, self.now).is_some_and(|it| it <= trace.started())
            };
            let near = population.sharing(trace.target(), distance.shared_bits());
            // A lookup that ends at an attacker has failed, however near its ID is.
            let is_honest = !population.sharing(*reached, 128).is_empty();
            is_honest && !near.map(|position| population.id(position)).any(was_missed)
        });
        let observed = &mut self.observed[window][group as usize];
        let hops = route.as_ref().map(|route| route.hops());
        observed.hops.add(hops);
        if has_arrived {
            observed.arrived.add(hops);
        }
        if shared.windows[window].is_measured {
            observed.latencies_ms.extend(route.map(|route| route.latency_ms() as f32));
        }
    }
}
