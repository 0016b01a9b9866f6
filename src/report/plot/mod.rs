//! What a plot shows, and its three files: SVG for a screen, PDF for a paper, and CSV.
//!
//! Plots are laid out here. The plotters crate has only whole-pixel coordinates and no PDF.

mod axis;
mod drawing;
mod font;
mod layout;
mod legend;
mod pdf;
mod style;
mod svg;

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use anyhow::Result;

pub use self::axis::{Axis, Scale};
use self::layout::Medium;
pub use self::pdf::is_our_pdf;
pub use self::style::{Stroke, Style};
use crate::analyze::stats::Interval;
use crate::files::escape::escape_formula;

#[derive(Clone, Debug)]
pub struct Plot {
    /// The name of its files, without the extension.
    pub name: String,
    pub title: String,
    /// The system, scheme and size, as far as the legend does not give them.
    pub subject: String,
    pub x: Axis,
    /// From the top down. They share the x axis and the legend.
    pub panels: Vec<Panel>,
}

#[derive(Clone, Debug)]
pub struct Panel {
    /// Precedes the labels of its series in the CSV. A plot's main panel has none, and is higher.
    pub name: Option<String>,
    pub y: Axis,
    pub series: Vec<Series>,
}

impl Panel {
    /// A low panel whose axis holds zero and all values.
    pub fn around_zero(name: impl Into<String>, label: &str, series: Vec<Series>) -> Self {
        let ends = |point: &Point| [point.range.map(|it| it.low), point.range.map(|it| it.high)];
        let points = series.iter().flat_map(|series| &series.points);
        let values = points.flat_map(|point| ends(point).into_iter().chain([point.y])).flatten();
        let (low, high) =
            values.fold((0.0_f64, 0.0_f64), |(low, high), y| (low.min(y), high.max(y)));
        let range = if high > low { low..high } else { -1.0..1.0 };
        Self { name: Some(name.into()), y: Axis::new(label, range, Scale::Linear), series }
    }
}

#[derive(Clone, Debug)]
pub struct Series {
    pub label: String,
    pub stroke: Stroke,
    /// A measurement shares it with its reference.
    pub style: Style,
    /// The line breaks at a point without a value.
    pub points: Vec<Point>,
}

impl Series {
    /// A point for each value, at x = 1, 2, 3…
    pub fn counted(label: impl Into<String>, stroke: Stroke, style: Style, values: &[f64]) -> Self {
        let points = (1..).zip(values).map(|(x, &y)| Point::at(f64::from(x), y)).collect();
        Self { label: label.into(), stroke, style, points }
    }
}

/// A value, a range, or a value with its error bar.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub x: f64,
    pub y: Option<f64>,
    pub range: Option<Interval>,
}

impl Point {
    pub fn at(x: f64, y: f64) -> Self {
        Self { x, y: Some(y), range: None }
    }

    pub fn between(x: f64, range: Interval) -> Self {
        Self { x, y: None, range: Some(range) }
    }
}

impl Plot {
    /// With one panel, and the subject of the section that it is put in.
    pub fn new(
        name: impl Into<String>,
        title: impl Into<String>,
        [x, y]: [Axis; 2],
        series: Vec<Series>,
    ) -> Self {
        let panels = vec![Panel { name: None, y, series }];
        Self { name: name.into(), title: title.into(), subject: String::new(), x, panels }
    }

    pub(super) fn to_svg(&self, source: &str) -> String {
        svg::render(&layout::draw(self, source, Medium::Screen))
    }

    pub(super) fn to_pdf(&self, source: &str) -> Result<Vec<u8>> {
        pdf::render(&layout::draw(self, source, Medium::Paper))
    }

    /// A row per point, each naming its own source.
    pub(super) fn to_csv(&self, source: &str) -> Result<Vec<u8>> {
        let number = |value: Option<f64>| value.map(|value| value.to_string()).unwrap_or_default();
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(["series", "x", "y", "low", "high", "source"])?;
        for panel in &self.panels {
            let prefix = panel.name.as_ref().map(|name| format!("{name} ")).unwrap_or_default();
            for series in &panel.series {
                for point in &series.points {
                    csv.write_record([
                        escape_formula(&format!("{prefix}{}", series.label)),
                        number(Some(point.x)),
                        number(point.y),
                        number(point.range.map(|range| range.low)),
                        number(point.range.map(|range| range.high)),
                        escape_formula(series.stroke.source().unwrap_or(source)),
                    ])?;
                }
            }
        }
        Ok(csv.into_inner()?)
    }

    fn series(&self) -> impl Iterator<Item = &Series> {
        self.panels.iter().flat_map(|panel| &panel.series)
    }

    /// The `source` of the data, then those of the series that it is compared with.
    fn sources(&self, source: &str) -> String {
        let others: BTreeSet<_> = self.series().filter_map(|it| it.stroke.source()).collect();
        let others = others.into_iter().filter(|&other| other != source);
        others.fold(format!("Data: {source}"), |all, other| all + "; " + other)
    }
}
