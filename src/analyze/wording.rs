//! Numbers as they read in warnings. These are sentences, but part of the JSON results.

/// A count with its thousands set apart: `1,505,658`.
pub fn count(value: u64) -> String {
    indicatif::HumanCount(value).to_string()
}

/// A count with its noun: `1 table`, `2 tables`.
pub fn counted(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(value), if value == 1 { "" } else { "s" })
}

/// A share of 1 as a percentage: `57.1%`.
pub fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}
