//! Hop counts worked out from a capture's messages alone, with none of the product's counting.
//!
//! A contact from the own table has depth 1; one listed by a node of depth d has depth d + 1, the
//! least such. A lookup's hop count is the depth of the nearest node that answered.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use super::{KAD_LAB, json, json_lines, parse};

/// How many contacts a keyword lookup asks for.
const KEYWORD_COUNT: u64 = 2;

/// A lookup's target and hop count.
pub type Hops = (u128, Option<u64>);

#[derive(Default)]
struct Lookup<'a> {
    /// The number of its first message.
    began: usize,
    /// The ID that was asked at each address.
    asked: BTreeMap<&'a str, u128>,
    from_table: BTreeSet<u128>,
    /// Whom each node that answered listed.
    replies: BTreeMap<u128, Vec<u128>>,
}

impl Lookup<'_> {
    fn hops(&self, target: u128) -> Option<u64> {
        let nearest = self.replies.keys().min_by_key(|&id| id ^ target)?;
        let mut reached = self.from_table.clone();
        for depth in 1..=self.asked.len() as u64 {
            if reached.contains(nearest) {
                return Some(depth);
            }
            let listed = reached.iter().filter_map(|id| self.replies.get(id)).flatten();
            reached = listed.chain(&reached).copied().collect();
        }
        panic!("no chain of replies leads to {nearest:032x}");
    }
}

fn id(value: &Value) -> u128 {
    u128::from_str_radix(value.as_str().unwrap(), 16).unwrap()
}

/// Every keyword lookup in a capture in which no address looks up a target twice.
fn count_hops(capture: &Path) -> Vec<Hops> {
    let messages: Vec<Value> =
        json_lines(Command::new(KAD_LAB).args(["replay", "--messages", "--json"]).arg(capture));
    // Pairs of a client's address and an ID, with the message from which on it is in the table.
    let mut contacts = BTreeMap::new();
    let mut lookups = BTreeMap::<_, Lookup>::new();
    for (number, message) in messages.iter().enumerate() {
        let [src, dst] = ["src", "dst"].map(|end| message[end].as_str().unwrap());
        let body = &message["body"];
        match body["type"].as_str().unwrap() {
            // A client greets only its own contacts.
            "hello_res" => _ = contacts.entry((dst, id(&body["id"]))).or_insert(number),
            "req" if body["count"] == KEYWORD_COUNT => {
                let lookup = lookups.entry((src, id(&body["target"])));
                let lookup = lookup.or_insert(Lookup { began: number, ..Lookup::default() });
                let receiver = id(&body["receiver"]);
                if lookup.asked.insert(dst, receiver).is_some() {
                    continue;
                }
                if lookup.replies.is_empty() {
                    contacts.entry((src, receiver)).or_insert(number);
                }
                let is_listed = lookup.replies.values().any(|listed| listed.contains(&receiver));
                // A lookup starts from the table as it was then, not as its own replies left it.
                let was_contact =
                    contacts.get(&(src, receiver)).is_some_and(|&at| at < lookup.began);
                if !is_listed || was_contact {
                    lookup.from_table.insert(receiver);
                }
            }
            "res" => {
                if let Some(lookup) = lookups.get_mut(&(dst, id(&body["target"])))
                    && let Some(&sender) = lookup.asked.get(src)
                {
                    let listed = body["contacts"].as_array().unwrap().iter();
                    lookup.replies.entry(sender).or_default().extend(listed.map(|c| id(&c["id"])));
                }
            }
            _ => {}
        }
    }
    lookups.iter().map(|(&(_, target), lookup)| (target, lookup.hops(target))).collect()
}

/// The lookups in the log of a measurement of one run, and those for the same targets as counted
/// here from its capture; both sorted. `replay --lookups` must agree with the count.
pub fn hop_counts_logged_and_rebuilt(out: &Path, capture: &Path) -> (Vec<Hops>, Vec<Hops>) {
    let hops = |lookup: &Value| (id(&lookup["target"]), lookup["hops"].as_u64());
    let log = std::fs::read_to_string(out.join("measurement.jsonl")).unwrap();
    let lines = log.lines().map(parse::<Value>).filter(|line| line["type"] == "lookup");
    let logged: Vec<_> = lines.map(|line| hops(&line)).collect();
    let replay: Value =
        json(Command::new(KAD_LAB).args(["replay", "--lookups", "--json"]).arg(capture));
    let replayed = replay["lookups"].as_array().unwrap().iter().map(hops).collect();

    let targets: BTreeSet<_> = logged.iter().map(|&(target, _)| target).collect();
    let [logged, counted, replayed] = [logged, count_hops(capture), replayed].map(|mut lookups| {
        lookups.retain(|(target, _)| targets.contains(target));
        lookups.sort();
        lookups
    });
    assert_eq!(replayed, counted, "replay --lookups differs from the count made here");
    (logged, counted)
}
