//! Prefetches what a node is about to need. In a simulation of thousands, each message finds its
//! node out of the cache, and waiting for memory would take most of the time.

use std::hint::black_box;
use std::net::Ipv4Addr;

use super::core::Node;
use crate::prefetch::{Depth, prefetch};
use crate::time::Time;
use crate::wire::Message;

impl Node {
    #[inline]
    pub fn expect_message(&self, depth: Depth, from: Ipv4Addr, message: &Message) {
        // The ID to be searched, for how many contacts, and whether an account will be booked.
        let (id, count, is_booked) = match message {
            Message::HelloReq(hello) => (hello.id, 1, true),
            Message::HelloRes(hello) => (hello.id, 1, true),
            Message::HelloResAck { id, .. } => (*id, 1, true),
            Message::Req { target, count, .. } => (*target, usize::from(*count), false),
            Message::Res { target, contacts } => (*target, contacts.len(), true),
            _ => return,
        };
        self.table.prefetch_around(depth, id, count);
        match (depth, message) {
            (Depth::Tree, Message::HelloReq(hello) | Message::HelloRes(hello)) => {
                prefetch(hello.tags.as_slice())
            }
            (Depth::Tree, Message::Res { contacts, .. }) => prefetch(contacts.as_slice()),
            (Depth::Bucket, Message::Res { contacts, .. }) => {
                contacts.iter().for_each(|contact| self.table.prefetch_address(contact.ip));
            }
            _ => {}
        }
        if matches!(message, Message::Res { .. }) {
            self.expect_lookups(depth);
        }
        // A hash map tells no address, so it is read.
        match (depth, is_booked) {
            (Depth::Tree, _) => _ = black_box(self.flood.is_counting(from, message.opcode())),
            (Depth::Bucket, true) => _ = black_box(self.outbox.requests.knows(from)),
            _ => {}
        }
    }

    #[inline]
    pub fn expect_tick(&self, depth: Depth, now: Time) {
        self.expect_lookups(depth);
        if now >= self.next_table_check {
            self.table.prefetch_timers(depth, now.second());
        }
    }

    fn expect_lookups(&self, depth: Depth) {
        match depth {
            Depth::Tree => prefetch(self.lookups.as_slice()),
            Depth::Bucket => self.lookups.iter().for_each(|lookup| lookup.prefetch()),
            Depth::Entries => {}
        }
    }
}
