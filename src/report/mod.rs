//! Renders the results of `analyze`: on a terminal, and as HTML, SVG and CSV.

pub mod number;
pub mod replay;
pub mod reproduction;

mod diversity;
mod hops;
mod lookups;
mod measurement;
mod model;
mod simulation;

mod comparison;
mod document;
mod escape;
mod html;
mod plot;
mod svg;
mod terminal;

#[cfg(test)]
mod tests;

pub use document::{Report, Section, Table};
pub use escape::{printable, printable_json};
pub use plot::{Axis, Plot, Point, Scale, Series, Stroke};
