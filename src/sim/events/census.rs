//! What only the simulator can know: who is really online, and so which lookups and contacts are
//! good.

use super::engine::EventSimulator;
use super::observed::{TableCensus, Window};
use crate::id::Distance;
use crate::kad::Trace;
use crate::kad::diversity::{Tally, sub_prefix_bits};
use crate::kad::population::NodeIndex;
use crate::node::table::{Entry, Table};
use crate::sim::network::Network;
use crate::time::Time;

/// About as many tables are examined at the end of each window.
const SAMPLED_TABLES: u32 = 2000;

impl EventSimulator {
    /// Counts the nodes online, and a sample of tables, at the end of the last window.
    pub fn close_window(&mut self) {
        self.network.nodes().for_each(|index| self.count_time_online(index));
        let Some(mut window) = self.windows.pop() else { return };
        window.online = self.online.len() as u32;
        let stride = (self.scenario.size / SAMPLED_TABLES).max(1) as usize;
        for slot in self.slots.iter().skip(self.windows.len() % stride).step_by(stride) {
            if let Some(node) = &slot.node {
                self.count_table(node.table(), &mut window.groups[slot.group as usize].tables);
            }
        }
        self.windows.push(window);
    }

    /// Call it when a node leaves, or a window closes.
    pub(super) fn count_time_online(&mut self, index: NodeIndex) {
        let slot = &self.slots[index as usize];
        if let Some(window) = self.windows.last_mut()
            && self.now <= window.span.end
            && slot.node.is_some()
        {
            let time = self.now - slot.joined.max(window.span.start);
            window.groups[slot.group as usize].node_seconds += time.as_secs_f64();
        }
    }

    fn count_table(&self, table: &Table, census: &mut TableCensus) {
        let is_online = |index: NodeIndex| self.slots[index as usize].node.is_some();
        let is_stale = |entry: &&Entry| {
            !self.index_of(entry).is_some_and(is_online) && !self.is_attacker(entry)
        };
        census.tables += 1;
        census.contacts += table.len() as u64;
        census.stale += table.entries().filter(is_stale).count() as u64;

        let layout = &self.scenario.design.layout;
        let top = layout.final_leaf(Distance::new(u128::MAX));
        for (entry, distance) in table.entries().zip(table.distances()) {
            let (is_top, is_attacker) =
                (layout.final_leaf(distance).level == top.level, self.is_attacker(entry));
            census.top_contacts += u64::from(is_top);
            census.attackers += u64::from(is_attacker);
            census.top_attackers += u64::from(is_top && is_attacker);
        }
        let mut distances: Vec<_> = table.distances().collect();
        distances.retain(|&distance| layout.final_leaf(distance).level == top.level);
        distances.sort_unstable();
        for bucket in distances.chunk_by(|&a, &b| layout.final_leaf(a).contains(b)) {
            let bits = sub_prefix_bits(layout.capacity(top));
            census.top_buckets += 1;
            census.top_degrees += u64::from(Tally::of(top, bits, bucket).degree());
        }
    }

    pub(super) fn index_of(&self, entry: &Entry) -> Option<NodeIndex> {
        self.network.node_at(entry.contact.address())
    }

    pub(super) fn is_attacker(&self, entry: &Entry) -> bool {
        self.attackers.at(&self.network, entry.contact.address()).is_some()
    }

    /// Counts a finished lookup in the window in which it began.
    pub(super) fn count_lookup(&mut self, requester: NodeIndex, trace: &Trace) {
        let began_in = |window: &Window| window.span.contains(&trace.started());
        let Some(window) = self.windows.iter().rposition(began_in) else { return };
        let route = trace.route();
        let reached = route.as_ref().and_then(|route| route.path.last());
        let has_arrived = reached.is_some_and(|reached| {
            let distance = reached.distance(trace.target());
            let population = self.network.population();
            // A lookup that ends at an attacker has failed, however near its ID is.
            let is_honest =
                self.attackers.count == 0 || !population.sharing(*reached, 128).is_empty();
            is_honest
                && !population.sharing(trace.target(), distance.shared_bits()).any(|index| {
                    index != requester
                        && population.id(index).distance(trace.target()) < distance
                        && self.is_online_since(index, trace.started())
                })
        });
        let observed =
            &mut self.windows[window].groups[self.slots[requester as usize].group as usize];
        let hops = route.as_ref().map(|route| route.hops());
        observed.hops.add(hops);
        if has_arrived {
            observed.arrived.add(hops);
        }
        observed.latencies_ms.extend(route.map(|route| route.latency_ms() as f32));
    }

    fn is_online_since(&self, index: NodeIndex, time: Time) -> bool {
        let slot = &self.slots[index as usize];
        slot.node.is_some() && slot.joined <= time
    }

    pub fn freeze(mut self) -> Network {
        let tables = std::mem::take(&mut self.slots).into_iter().map(|slot| {
            let node = slot.node?;
            let listed = node.table().entries().filter(|entry| entry.is_handed_out());
            Some(listed.filter_map(|entry| self.index_of(entry)).collect())
        });
        let tables = tables.collect();
        let ids = self.network.nodes().map(|node| self.network.population().id(node));
        Network::stored(crate::kad::population::Population::of(ids.collect()), tables, self.seed)
    }
}
