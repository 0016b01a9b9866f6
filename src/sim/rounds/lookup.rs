//! The strict parallel lookup that the paper's model assumes.
//!
//! Each round asks the α nearest contacts not yet asked, and each of them returns its β nearest.
//! The hop count is 1 if the requester's table holds the responsible node, 2 if a reply of the
//! first round lists it, and so on.

use crate::id::Id;
use crate::kad::Parallelism;
use crate::sim::population::NodeIndex;
use crate::sim::tables::{Found, Tables};
use crate::time::Time;

/// The buffers of a lookup, kept for the next.
#[derive(Default)]
pub struct Rounds {
    unasked: Vec<Found>,
    asked: Vec<NodeIndex>,
    own: Vec<Found>,
    reply: Vec<Found>,
    bucket: Vec<NodeIndex>,
}

impl Rounds {
    /// `None` if there is nobody left to ask, which full buckets rule out.
    pub fn count(
        &mut self,
        tables: &Tables,
        Parallelism { alpha, beta }: Parallelism,
        requester: NodeIndex,
        target: Id,
        responsible: NodeIndex,
    ) -> Option<u32> {
        let Self { unasked, asked, own, reply, bucket } = self;

        let alpha = usize::from(alpha);
        let mut wanted = alpha;
        tables.nearest(Time::ZERO, requester, target, wanted, bucket, own);
        unasked.clone_from(own);
        asked.clear();
        asked.push(requester);
        if own.first()?.1 == responsible {
            return Some(1);
        }
        for hops in 2.. {
            // The rest of the own table is drawn only if one of it could be among the next α.
            while own.len() == wanted
                && unasked.get(alpha - 1).is_none_or(|last| Some(last) > own.last())
            {
                wanted *= 2;
                tables.nearest(Time::ZERO, requester, target, wanted, bucket, own);
                learn(own, asked, unasked);
            }
            unasked.first()?;
            let round = asked.len();
            asked.extend(unasked.drain(..alpha.min(unasked.len())).map(|(_, member)| member));
            for &member in &asked[round..] {
                tables.nearest(Time::ZERO, member, target, beta.into(), bucket, reply);
                if reply.first().is_some_and(|&(_, nearest)| nearest == responsible) {
                    return Some(hops);
                }
                learn(reply, asked, unasked);
            }
        }
        None
    }
}

fn learn(contacts: &[Found], asked: &[NodeIndex], unasked: &mut Vec<Found>) {
    for contact in contacts.iter().filter(|(_, member)| !asked.contains(member)) {
        if let Err(position) = unasked.binary_search(contact) {
            unasked.insert(position, *contact);
        }
    }
}
