//! In a large network each event finds its node out of the cache. The events of one step are
//! known beforehand. So while one runs, the memory of the next few is fetched, a pointer at a time.
//!
//! docs/reference/performance.md says what each part saves.

use super::directory::Directory;
use super::session::{Session, Slot};
use super::shared::Packet;
use crate::node::table::Handle;
use crate::prefetch::prefetch;
use crate::wire::Message;

/// So many events run while one pointer is followed. That is longer than a trip to memory.
const GAP: usize = 2;
/// The work on an event begins so many events before it runs.
pub const LEAD: usize = 3 * GAP;

/// Starts on the event at position `newest`, and follows a pointer for two earlier ones.
/// `event` gives the node at a position, and its packet unless the event is an alarm.
#[inline]
pub fn look_ahead<'a, H: Handle>(
    directory: Directory,
    newest: usize,
    event: impl Fn(usize) -> Option<(&'a Slot<H>, Option<&'a Packet>)>,
) {
    let earlier = |by: usize| match event(newest.checked_sub(by)?)? {
        (Slot::Online(session), packet) => Some((&**session, packet)),
        (Slot::Away(_), _) => None,
    };
    if let Some((slot, _)) = event(newest) {
        prefetch(slot);
    }
    if let Some((session, packet)) = earlier(GAP) {
        prefetch(session);
        if let Some(Message::Res { contacts, .. }) = packet.map(|it| &it.envelope.message) {
            prefetch(contacts.as_slice());
        }
    }
    if let Some((session, Some(packet))) = earlier(2 * GAP) {
        prefetch_for_packet(directory, session, packet);
    }
}

#[inline]
fn prefetch_for_packet<H: Handle>(directory: Directory, session: &Session<H>, packet: &Packet) {
    let (node, message) = (&session.node, &packet.envelope.message);
    let id = match message {
        Message::HelloReq(hello) | Message::HelloRes(hello) => hello.id,
        Message::HelloResAck { id, .. } => *id,
        Message::Req { target, .. } | Message::Res { target, .. } => *target,
        _ => return,
    };
    prefetch(node.table().bucket_of(id));
    let (counters, accounts) = node.memory_for(directory.contact(packet.from).ip, message.opcode());
    prefetch(counters);
    if !matches!(message, Message::Req { .. }) {
        prefetch(accounts);
    }
}
