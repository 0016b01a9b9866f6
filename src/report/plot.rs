//! What a plot shows, and its data as CSV.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::Result;

use crate::analyze::stats::Interval;
use crate::files::escape::escape_formula;
use crate::store::Source;

#[derive(Clone, Debug)]
pub struct Plot {
    /// The name of its files, without the extension.
    pub name: String,
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub label: String,
    pub range: Range<f64>,
    pub scale: Scale,
}

impl Axis {
    pub fn new(label: impl Into<String>, range: Range<f64>, scale: Scale) -> Self {
        Self { label: label.into(), range, scale }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Linear,
    /// Linear, with ticks at integers only.
    Integer,
    /// Linear, with shares of 1 shown as percentages.
    Percent,
    /// Ticks at powers of ten. The range must be positive.
    Log,
    /// Linear, with shares of the ID space shown as the hex digits that IDs there start with.
    IdPrefix,
}

#[derive(Clone, Debug)]
pub struct Series {
    pub label: String,
    pub stroke: Stroke,
    /// Series with the same number share a colour, as a measurement and its reference do.
    pub colour: usize,
    pub points: Vec<Point>,
}

impl Series {
    /// One point for each share of a CDF that starts at 1.
    pub fn cdf(label: String, stroke: Stroke, colour: usize, cdf: &[f64]) -> Self {
        let points = (1..).zip(cdf).map(|(x, &share)| Point::at(f64::from(x), share)).collect();
        Self { label, stroke, colour, points }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stroke {
    /// A line with markers, for what was measured.
    Solid,
    /// A line alone, for a measurement of many points. It breaks at a point without a value.
    Line,
    /// Markers alone, for measured points that form no curve.
    Markers,
    /// A dashed line, for a second measured figure.
    Dashed,
    /// A dashed line, for what was computed and not measured.
    Model,
    /// A dashed line, for what the paper published.
    Paper,
    /// Broad bars, for figures that the paper gives only as ranges.
    Band,
}

impl Stroke {
    /// Where such a series comes from, unless it is from the report's own data.
    fn source(self) -> Option<&'static str> {
        match self {
            Self::Solid | Self::Line | Self::Markers | Self::Dashed => None,
            Self::Model => Some(Source::Model.label()),
            Self::Paper | Self::Band => Some("arXiv 1408.3079"),
        }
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
    /// The `source` of the data, then those of the series that it is compared with.
    pub(super) fn sources(&self, source: &str) -> String {
        let others: BTreeSet<_> = self.series.iter().filter_map(|it| it.stroke.source()).collect();
        others
            .into_iter()
            .filter(|&other| other != source)
            .fold(source.into(), |all, other| all + "; " + other)
    }

    /// A row per point, each naming its own source.
    pub(super) fn to_csv(&self, source: &str) -> Result<Vec<u8>> {
        let number = |value: Option<f64>| value.map(|value| value.to_string()).unwrap_or_default();
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(["series", "x", "y", "low", "high", "source"])?;
        for series in &self.series {
            for point in &series.points {
                csv.write_record([
                    escape_formula(&series.label),
                    number(Some(point.x)),
                    number(point.y),
                    number(point.range.map(|range| range.low)),
                    number(point.range.map(|range| range.high)),
                    escape_formula(series.stroke.source().unwrap_or(source)),
                ])?;
            }
        }
        Ok(csv.into_inner()?)
    }
}
