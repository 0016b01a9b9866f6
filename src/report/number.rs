//! Numbers as reports show them.

/// Stands where there is nothing to compute a value from.
pub const MISSING: &str = "–";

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

/// `1.25e-4`
pub fn scientific(value: f64) -> String {
    format!("{value:.2e}")
}

/// The value as `show` gives it, if there is one.
pub fn or_missing<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| MISSING.to_owned(), show)
}
