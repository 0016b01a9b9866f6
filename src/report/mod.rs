//! Renders the results of `analyze`: on a terminal, and as HTML, SVG, PDF and CSV.

pub mod number;
pub mod replay;
pub mod reproduction;

mod compare;
mod diversity;
mod geography;
mod graph;
mod hops;
mod ids;
mod lookups;
mod measurement;
mod model;
mod monitor;
mod simulation;

mod comparison;
mod document;
mod html;
mod plot;
mod terminal;

#[cfg(test)]
mod tests;

pub use document::{Report, Section, Table};
pub use plot::{Axis, Panel, Plot, Point, Scale, Series, Stroke, Style};

pub use crate::files::escape::{printable, printable_json};
