//! In a large network each event finds its node out of the cache. The events of one step are
//! known beforehand, so their nodes are fetched together, one pointer deep at a time.
//!
//! Among 20,000 nodes a message takes 26% longer without any prefetching, 8% without that of the
//! bucket, 6% without that of the two maps, and 9% without the queue that a shard's nodes share.

use super::directory::Directory;
use super::session::{Session, Slot};
use super::shared::Packet;
use crate::node::table::Handle;
use crate::prefetch::prefetch;
use crate::wire::{Message, Opcode};

/// So many events are prefetched together; their memory fits the second-level cache.
pub const BATCH: usize = 32;

pub fn prefetch_packets<'a, H: Handle>(
    directory: Directory,
    packets: impl Iterator<Item = (&'a Slot<H>, &'a Packet)> + Clone,
) {
    let sessions = packets.filter_map(|(slot, packet)| Some((session(slot)?, packet)));
    for (session, packet) in sessions.clone() {
        prefetch(session);
        match &packet.envelope.message {
            Message::HelloReq(hello) | Message::HelloRes(hello) => prefetch(hello.tags.as_slice()),
            Message::Res { contacts, .. } => prefetch(contacts.as_slice()),
            _ => {}
        }
    }
    for (session, packet) in sessions {
        let id = match &packet.envelope.message {
            Message::HelloReq(hello) | Message::HelloRes(hello) => hello.id,
            Message::HelloResAck { id, .. } => *id,
            Message::Req { target, .. } | Message::Res { target, .. } => *target,
            _ => continue,
        };
        prefetch(session.node.table().bucket_of(id));
        let (from, opcode) = (directory.contact(packet.from).ip, packet.envelope.message.opcode());
        let (counters, accounts) = session.node.memory_for(from, opcode);
        prefetch(counters);
        if opcode != Opcode::Req {
            prefetch(accounts);
        }
    }
}

pub fn prefetch_alarms<'a, H: Handle>(slots: impl Iterator<Item = &'a Slot<H>>) {
    slots.filter_map(session).for_each(prefetch);
}

#[inline]
fn session<H: Handle>(slot: &Slot<H>) -> Option<&Session<H>> {
    if let Slot::Online(session) = slot { Some(session) } else { None }
}
