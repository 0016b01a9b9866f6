//! Theorem 1 and Fig. 4.

use rand::Rng;

use super::{SCHEMES, brute_force};
use crate::id::Distance;
use crate::kad::System;
use crate::model::{empty_bucket_bound, expected_bit_gain};
use crate::random::stream;

#[test]
fn bit_gains_are_the_sums_of_theorem_one() {
    let sums =
        [(8, [3.4211, 4.0]), (10, [3.7256, 4.1637]), (16, [4.3774, 5.0]), (128, [7.3384, 8.0])];
    for (capacity, sums) in sums {
        for (scheme, sum) in SCHEMES.into_iter().zip(sums) {
            let gain = expected_bit_gain(scheme, capacity).unwrap();
            assert!((gain - sum).abs() < 5e-5, "{scheme:?} {capacity}: {gain}");
        }
    }
}

#[test]
fn bit_gains_are_those_of_drawn_buckets() {
    let (capacity, trials, random) = (7, 10_000, &mut stream(5, &[]));
    for scheme in SCHEMES {
        let mut gain = || {
            let nodes = brute_force::nodes(200, 1.0, random);
            (-brute_force::bucket(&nodes, 1.0, scheme, capacity, random)[0].log2()).floor()
        };
        let drawn = (0..trials).map(|_| gain()).sum::<f64>() / f64::from(trials);
        let expected = expected_bit_gain(scheme, capacity).unwrap();
        // Four standard errors.
        assert!((drawn - expected).abs() < 0.07, "{scheme:?}: {expected}, drawn {drawn}");
    }
}

#[test]
fn the_empty_bucket_bounds_are_as_the_paper_describes_them() {
    let curve = |system: System| -> Vec<f64> {
        let sizes = (0..192).map(|step| (1000.0 * 2_f64.powf(f64::from(step) / 16.0)) as u64);
        sizes.map(|size| empty_bucket_bound(&system.layout(), size)).collect()
    };
    let [mdht, imdht, kad] = System::ALL.map(curve);
    let greatest = |curve: &[f64]| curve.iter().copied().fold(0.0, f64::max);
    assert!((1e-6..1e-5).contains(&greatest(&mdht)), "{}", greatest(&mdht));
    assert!(mdht.iter().zip(&imdht).all(|(a, b)| (a / b - 1.0).abs() < 1e-6));
    assert!((1e-4..1.5e-4).contains(&greatest(&kad)), "{}", greatest(&kad));
}

#[test]
fn the_empty_bucket_bound_is_met_by_drawn_networks_at_the_worst_place() {
    // Buckets of one make the error common enough to count.
    let (size, trials, random) = (50, 20_000, &mut stream(6, &[]));
    let layout = System::Kad.layout().with_bucket_sizes(&[1]);
    let leaf = |distance: u64| layout.final_leaf(Distance::new(u128::from(distance) << 64));
    let mut errors_at = |target: u64| {
        let erring = (0..trials).filter(|_| {
            let nodes: Vec<u64> = (1..size).map(|_| random.random()).collect();
            let responsible = *nodes.iter().min_by_key(|&node| node ^ target).unwrap();
            let beside = nodes.iter().filter(|&&node| leaf(node) == leaf(responsible));
            responsible ^ target < target && leaf(responsible) != leaf(target) && beside.count() > 1
        });
        erring.count() as f64 / f64::from(trials)
    };
    let worst = [0xf0, 0x50, 0x48, 0x38, 0x28, 0x24].map(|top| errors_at(top << 56));
    let worst = worst.into_iter().fold(0.0, f64::max);
    let bound = empty_bucket_bound(&layout, size);
    assert!((worst / bound - 1.0).abs() < 0.05, "{bound}, drawn {worst}");
}
