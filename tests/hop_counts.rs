//! The hop counts that `measure` logs, against a count made from its capture by the definition.

mod support;

use std::collections::BTreeSet;

use support::{hop_counts_logged_and_rebuilt, program, stdout};
use tempfile::TempDir;

#[test]
fn logged_hop_counts_follow_from_the_messages() {
    let folder = TempDir::new().unwrap();
    let path = |name| folder.path().join(name);
    let words: String = (1..=40).map(|number| format!("word{number}\n")).collect();
    std::fs::write(path("words"), words).unwrap();
    let options = "--size 3000 --runs 1 --warmup 1m --keywords words --out m --pcap m.pcap";
    stdout(&mut program(&format!("kad-client measure --demo {options}"), &folder));

    let (logged, counted) = hop_counts_logged_and_rebuilt(&path("m"), &path("m.pcap"));
    assert_eq!(logged, counted);
    assert_eq!(logged.len(), 2 * 40);
    let lengths: BTreeSet<_> = logged.iter().filter_map(|&(_, hops)| hops).collect();
    assert!(lengths.len() >= 2, "every lookup took {lengths:?} hops");
}
