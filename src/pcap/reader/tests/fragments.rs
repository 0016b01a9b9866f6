//! Fragments that arrive in any order, twice, or never.

use rand::seq::SliceRandom;

use super::*;

/// Two fragments of a datagram that is filled with one byte.
fn halves(id: u16, fill: u8) -> (Udp, [Packet; 2]) {
    let udp = Udp { payload: vec![fill; 24], ..REAL[0].clone() };
    let halves = udp.fragments(id, 16, 16).try_into().unwrap();
    (udp, halves)
}

fn outcome(packets: &[Packet]) -> (Vec<Udp>, u64) {
    let (datagrams, summary) = collect(&raw_pcap(packets));
    assert_eq!(summary.udp_datagrams, datagrams.len() as u64 + summary.incomplete);
    (datagrams, summary.incomplete)
}

#[test]
fn shuffled_overlapping_and_repeated_fragments_give_the_same_datagrams() {
    let mut random = crate::random::stream(1, &[]);
    for (step, size) in [(8, 8), (24, 24), (16, 24)] {
        let mut packets = Vec::new();
        for (id, udp) in (0..).zip(REAL.iter()) {
            let mut fragments = udp.fragments(id, step, size);
            if fragments.len() > 1 {
                fragments.push(fragments[usize::from(id) % fragments.len()].clone());
            }
            fragments.shuffle(&mut random);
            packets.extend(fragments);
        }
        let (_, link, header) = &links()[0];
        let file = Little.pcap(MICRO, *link, &framed(header, &packets));
        assert_holds_real_traffic(&format!("fragments-{step}-{size}"), &file);
    }
}

#[test]
fn interleaved_datagrams_stay_apart() {
    let ((a, [a0, a1]), (b, [b0, b1])) = (halves(1, 0xaa), halves(2, 0xbb));
    let c = Udp { src: a.dst, dst: a.src, ..b.clone() };
    let [c0, c1] = c.fragments(1, 16, 16).try_into().unwrap();
    assert_eq!(outcome(&[a0, b1, c0, b0, c1, a1]), (vec![b, c, a], 0));
}

#[test]
fn a_missing_or_snapped_fragment_makes_one_incomplete_datagram() {
    let udp = Udp { payload: vec![1; 40], ..REAL[0].clone() };
    for index in 0..3 {
        let mut fragments = udp.fragments(1, 16, 16);
        fragments[index].1.pop();
        assert_eq!(outcome(&fragments), (vec![], 1));
        fragments.remove(index);
        assert_eq!(outcome(&fragments), (vec![], 1));
    }
}

#[test]
fn a_reused_identification_starts_another_datagram() {
    let ((a, [a0, a1]), (b, [b0, b1])) = (halves(1, 0xaa), halves(1, 0xbb));
    assert_eq!(outcome(&[a0.clone(), b0.clone(), b1.clone()]), (vec![b.clone()], 1));
    assert_eq!(outcome(&[a0.clone(), a1.clone(), a1, b0, b1.clone()]), (vec![a, b], 0));
    assert_eq!(outcome(&[a0, (b1.0 + 30_000_001, b1.1)]), (vec![], 2));
}

#[test]
fn a_datagram_captured_twice_is_given_twice() {
    let (udp, halves) = halves(1, 0xaa);
    assert_eq!(outcome(&[halves.clone(), halves].concat()), (vec![udp.clone(), udp], 0));
}

#[test]
fn the_oldest_datagrams_give_way_to_many_or_large_ones() {
    let (udp, [first, second]) = halves(0, 0xaa);
    for (length, tolerated, too_many) in [(24, 4000, 4200), (60_000, 130, 150)] {
        let other = Udp { payload: vec![1; length], ..udp.clone() };
        let between = |count| {
            let tails = (1..=count).map(|id| other.fragments(id, length, length).remove(1));
            let packets = [vec![first.clone()], tails.collect(), vec![second.clone()]];
            outcome(&packets.concat())
        };
        assert_eq!(between(tolerated), (vec![udp.clone()], tolerated.into()));
        assert_eq!(between(too_many), (vec![], u64::from(too_many) + 2));
    }
}
