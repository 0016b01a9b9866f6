//! One reply, cut into the buckets of its sender's table and checked for what no eMule would send.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::record::Anomaly;
use crate::id::Id;
use crate::kad::{Layout, Region};
use crate::wire::Contact;

/// The most contacts that a request can ask for.
pub const REPLY_SIZE: usize = 31; // KademliaUDPListener.cpp

/// Neighbours in a reply that belong in one bucket.
pub struct Run {
    pub bucket: Region,
    pub places: Range<usize>,
}

/// The reply's runs, in order. One that is not a row of buckets in XOR order proves nothing.
pub fn runs(
    owner: Id,
    target: Id,
    reply: &[Contact],
) -> Result<ArrayVec<Run, REPLY_SIZE>, Anomaly> {
    let ascending = reply.is_sorted_by(|a, b| a.id.distance(target) < b.id.distance(target));
    if !ascending || reply.len() > REPLY_SIZE {
        return Err(Anomaly::Disordered);
    }
    let (mut runs, mut start) = (ArrayVec::new(), 0);
    while let Some(first) = reply.get(start) {
        let bucket = Layout::KAD.final_leaf(owner.distance(first.id));
        let is_beside = |other: &&Contact| other.id.distance(first.id).get() <= bucket.free_bits();
        let length = reply[start..].iter().take_while(is_beside).count();
        if length > Layout::KAD.capacity(bucket) {
            return Err(Anomaly::Overfull);
        }
        runs.push(Run { bucket, places: start..start + length });
        start += length;
    }
    Ok(runs)
}

pub fn address_anomaly(owner: &Contact, reply: &[Contact]) -> Option<Anomaly> {
    let is_bogus = |contact: &Contact| {
        contact.udp_port == 0
            || contact.ip.is_unspecified()
            || contact.ip.octets()[0] >= 224
            || contact.ip.is_loopback() && !owner.ip.is_loopback()
    };
    if reply.iter().any(is_bogus) {
        return Some(Anomaly::BogusAddress);
    }
    repeats_an_address(reply).then_some(Anomaly::RepeatedAddress)
}

fn repeats_an_address(reply: &[Contact]) -> bool {
    // A bit for each of 4,096 hashes spares nearly all comparisons.
    let mut seen = [0_u64; 64];
    reply.iter().enumerate().any(|(place, contact)| {
        let hash = contact.ip.to_bits().wrapping_mul(0x9E37_79B1) >> 20;
        let (word, bit) = (&mut seen[hash as usize / 64], 1 << (hash % 64));
        let may_repeat = *word & bit != 0;
        *word |= bit;
        may_repeat && reply[..place].iter().any(|other| other.address() == contact.address())
    })
}
