//! Statistics, and the documents that present them: on a terminal, and as HTML, SVG and CSV.

pub mod bounds;
pub mod diversity;
pub mod hops;
pub mod lookups;
pub mod measurement;
pub mod model;
pub mod number;
pub mod replay;
pub mod reproduction;
pub mod simulation;
pub mod stats;

mod document;
mod html;
mod plot;
mod svg;
mod terminal;

pub use document::{Report, Section, Table};
pub use plot::{Axis, Plot, Point, Scale, Series, Stroke};
pub use terminal::{printable, printable_json};
