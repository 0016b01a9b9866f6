//! Numbers as reports show them.

pub use crate::analyze::wording::{count, counted, percent};

/// Stands where there is nothing to compute a value from.
pub const MISSING: &str = "–";

/// `1.25e-4`
pub fn scientific(value: f64) -> String {
    format!("{value:.2e}")
}

/// The value as `show` gives it, if there is one.
pub fn or_missing<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| MISSING.to_owned(), show)
}

/// With a fixed number of decimal places.
pub fn decimals(value: Option<f64>, places: usize) -> String {
    or_missing(value, |value| format!("{value:.places$}"))
}

/// A change that is already in percent: `+1.25%`.
pub fn signed_percent(percent: Option<f64>) -> String {
    or_missing(percent, |percent| format!("{percent:+.2}%"))
}
