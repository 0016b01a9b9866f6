//! A nodes.dat, through the parser and the analysis of a saved table.

use std::fs;

use super::{as_file, assert_no_nan, recorded};
use crate::analyze::diversity::Analysis;
use crate::files::nodes_dat::NodesFile;

/// Returns whether the input could be analysed.
pub fn check(input: &[u8]) -> bool {
    let file = match NodesFile::parse(input) {
        Ok(file) => file,
        Err(error) => {
            assert!(error.to_string().starts_with("at byte"));
            return false;
        }
    };
    assert_eq!(NodesFile::parse(&file.to_bytes()).unwrap().records, file.records);
    let Ok(analysis) = Analysis::of(&[as_file(input).path().into()]) else { return false };
    assert_no_nan(&analysis.report());
    true
}

/// The tables that aMule saved, and a contact in each of the other versions.
pub fn seeds() -> Vec<Vec<u8>> {
    let names = ["nodes-100.64.1.1.dat", "nodes-100.64.36.1.dat", "nodes-capped-200.dat"];
    let mut seeds = names.map(|name| fs::read(recorded(name)).unwrap()).to_vec();
    let record = seeds[0][12..46].to_vec();
    let versions: [(&[u32], _); 4] =
        [(&[1], 25), (&[0, 1, 1], 25), (&[0, 3, 0, 1], 34), (&[0, 3, 1, 1], 25)];
    for (header, length) in versions {
        let header = header.iter().flat_map(|word| word.to_le_bytes());
        seeds.push(header.chain(record[..length].iter().copied()).collect());
    }
    seeds
}

#[test]
fn the_seeds_pass_and_reach_the_analysis() {
    let seeds = seeds();
    assert!(seeds.iter().all(|seed| NodesFile::parse(seed).is_ok()));
    assert!(seeds.iter().filter(|seed| check(seed)).count() > 0);
}
