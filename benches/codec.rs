//! The cost of each layer of the wire format, on the largest reply that a crawl receives.

use std::hint::black_box;
use std::net::Ipv4Addr;

use criterion::Criterion;
use kadscope::id::Id;
use kadscope::wire::obfuscation::{self, Key, VerifyKeys};
use kadscope::wire::{self, Contact, Message};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Contacts on the default ports, so that the reply is worth packing.
fn full_reply() -> Message {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let contacts = (0..Message::MAX_COUNT).map(|_| Contact {
        id: Id::new(rng.random()),
        ip: Ipv4Addr::from_bits(rng.random()),
        udp_port: 4672,
        tcp_port: 4662,
        version: 8,
    });
    Message::Res { target: Id::new(1), contacts: contacts.collect() }
}

fn main() {
    let message = full_reply();
    let mut plain = Vec::new();
    wire::encode(&message, &mut plain);
    let mut packed = plain.clone();
    wire::pack(&mut packed);
    assert!(packed.len() < plain.len());
    let mut sealed = plain.clone();
    obfuscation::seal(&mut sealed, Key::Verify(1), VerifyKeys::default(), [1, 2, 3]);

    let mut criterion = Criterion::default().configure_from_args();
    let mut out = Vec::new();
    criterion
        .bench_function("decode", |b| b.iter(|| wire::decode(black_box(&plain))))
        .bench_function("decode packed", |b| b.iter(|| wire::decode(black_box(&packed))))
        .bench_function("encode", |b| {
            b.iter(|| {
                out.clear();
                wire::encode(black_box(&message), black_box(&mut out));
            });
        })
        .bench_function("open", |b| {
            b.iter(|| obfuscation::open(black_box(&sealed), Key::Verify(1)));
        })
        .bench_function("open with a wrong key", |b| {
            b.iter(|| obfuscation::open(black_box(&sealed), Key::Verify(2)));
        })
        .final_summary();
}
