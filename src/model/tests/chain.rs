//! Complete predictions. `tests/model.rs` compares them with the simulator.

use super::table_one;
use crate::model::chain::follow_paths;
use crate::model::predict;

#[test]
fn predictions_match_an_independent_monte_carlo_of_table_one() {
    // At 10,000 nodes: the mean, ± 0.002, and the CDF.
    let drawn = [
        (2.8915, [0.009, 0.216, 0.884]),
        (2.7686, [0.010, 0.252, 0.970]),
        (2.3104, [0.030, 0.661, 0.999]),
        (2.1467, [0.031, 0.823, 1.000]),
        (1.9853, [0.046, 0.969, 1.000]),
        (1.9557, [0.049, 0.996, 1.000]),
    ];
    for (design, (mean, cdf)) in table_one().zip(drawn) {
        let prediction = predict(&design, 10_000, 0.0).unwrap();
        assert!((prediction.mean_hops - mean).abs() < 0.002, "{design}: {prediction:?}");
        let is_close = prediction.cdf.iter().zip(cdf).all(|(a, b)| (a - b).abs() < 0.002);
        assert!(is_close, "{design}: {prediction:?}");
    }
}

#[test]
fn from_a_hundred_nodes_to_a_billion_the_cdf_is_one_and_the_mean_grows() {
    for design in table_one() {
        let mut before = 1.0;
        for size in [100, 101, 1000, 30_000, 1_000_000_000] {
            let prediction = predict(&design, size, 0.0).unwrap();
            let (cdf, case) = (&prediction.cdf, format!("{design}, {size}: {prediction:?}"));
            assert!(cdf[0] > 0.0 && cdf.is_sorted() && cdf.last() == Some(&1.0), "{case}");
            assert!(prediction.mean_hops > before && prediction.truncation_error < 1e-3, "{case}");
            before = prediction.mean_hops;
        }
    }
}

#[test]
fn a_coarse_cut_loses_no_more_than_it_states() {
    for design in table_one() {
        let [coarse, fine] =
            [1e-6, 1e-10].map(|cut| follow_paths(&design, 20_000, 0.0, cut).unwrap());
        let lost = fine.mean_hops - coarse.mean_hops;
        let stated = coarse.truncation_error;
        assert!(lost > stated / 1000.0 && lost < stated, "{design}: {lost} of {stated}");
    }
}
