//! How a series looks. Markers and dashes tell series apart where there is no colour.

use std::f64::consts::TAU;

use super::drawing::{Colour, Drawing, MUTED, Position, Rectangle, Shape};
use crate::analyze::stats::Interval;
use crate::kad::{BALANCED, DIVERSE, FULLER, PROXIMITY, STANDARD, SchemeName};
use crate::store::Source;

/// The first six are Okabe and Ito's, which colour-blind readers can tell apart.
const COLOURS: [u32; 8] =
    [0x0072b2, 0x009e73, 0xd55e00, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x8c6d31, 0x7f7f7f];
/// Regular polygons: their corners, the turn of the first from the top, and their radius.
const MARKERS: [(u32, f64, f64); 8] = [
    (20, 0.0, 1.0),
    (4, 0.125, 1.25),
    (3, 0.0, 1.35),
    (4, 0.0, 1.3),
    (3, 0.5, 1.35),
    (3, 0.25, 1.35),
    (3, 0.75, 1.35),
    (5, 0.0, 1.15),
];
/// In line widths. There are five, so that dashes and markers repeat together only after 40 series.
const DASHES: [&[f64]; 5] =
    [&[], &[7.0, 2.0], &[6.0, 1.8, 1.2, 1.8], &[3.0, 2.0], &[11.0, 2.0, 3.0, 2.0]];
const DOTS: &[f64] = &[1.0, 2.0];

const SCHEMES: [SchemeName; 5] = [STANDARD, DIVERSE, BALANCED, PROXIMITY, FULLER];

/// A colour, a marker and a pattern of dashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Style(pub usize);

impl Style {
    /// The first that no built-in scheme has.
    pub const FREE: Self = Self(SCHEMES.len());

    /// A built-in scheme has the same in every plot. The others follow in the order of `all`.
    pub fn of_scheme(scheme: SchemeName, all: impl IntoIterator<Item = SchemeName>) -> Self {
        let others = all.into_iter().filter(|other| !SCHEMES.contains(other));
        Self(SCHEMES.into_iter().chain(others).take_while(|&other| other != scheme).count())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stroke {
    /// A line with open markers, for the plot's own data.
    Main,
    /// A dotted line with small solid markers, for a second figure of the same thing.
    Second,
    /// The same, for what was computed and not measured.
    Model,
    /// The same, for what the paper published.
    Paper,
    /// Markers alone, for points that form no curve.
    Markers,
    /// A marker on a stem from zero, for a series of another panel. Those at one x stand side by
    /// side, so that equal values all show.
    Stems,
    /// A thin grey line, which marks a time or lies behind markers.
    Guide,
    /// Broad grey bars, for figures that the paper gives only as ranges.
    Band,
}

impl Stroke {
    /// Where such a series comes from, unless it is from the report's own data.
    pub(super) fn source(self) -> Option<&'static str> {
        match self {
            Self::Main | Self::Second | Self::Markers | Self::Stems | Self::Guide => None,
            Self::Model => Some(Source::Model.label()),
            Self::Paper | Self::Band => Some("arXiv 1408.3079"),
        }
    }

    fn is_dotted(self) -> bool {
        matches!(self, Self::Second | Self::Model | Self::Paper)
    }
}

/// Draws the parts of one series, in the plot and in the legend.
pub(super) struct Pen {
    pub stroke: Stroke,
    pub style: Style,
    /// The size of the text, to which everything is scaled.
    pub em: f64,
}

impl Pen {
    pub fn line(&self, drawing: &mut Drawing, points: &[Position]) {
        let pattern = match self.stroke {
            Stroke::Markers | Stroke::Band => return,
            Stroke::Guide => return drawing.line(points, MUTED, 0.07 * self.em),
            Stroke::Stems => &[],
            Stroke::Main => DASHES[self.style.0 % DASHES.len()],
            Stroke::Second | Stroke::Model | Stroke::Paper => DOTS,
        };
        let width = 0.115 * self.em;
        let dashes = pattern.iter().map(|length| length * width).collect();
        let (points, colour) = (points.into(), self.colour());
        drawing.shapes.push(Shape::Line { points, colour, width, dashes });
    }

    /// An open marker hides neither its error bar nor another series at the same point.
    pub fn marker(&self, drawing: &mut Drawing, (x, y): Position) {
        let (corners, turn, radius) = MARKERS[self.style.0 % MARKERS.len()];
        let radius = radius * self.em * if self.stroke.is_dotted() { 0.25 } else { 0.32 };
        let corner = |number: u32| {
            let angle = TAU * (turn + f64::from(number % corners) / f64::from(corners));
            (x + radius * angle.sin(), y - radius * angle.cos())
        };
        let outline: Vec<_> = (0..=corners).map(corner).collect();
        match self.stroke {
            Stroke::Guide | Stroke::Band => {}
            Stroke::Main | Stroke::Markers | Stroke::Stems => {
                drawing.line(outline, self.colour(), 0.1 * self.em)
            }
            _ => drawing.area(outline, self.colour(), 1.0),
        }
    }

    /// An error bar or a band, between two heights.
    pub fn range(&self, drawing: &mut Drawing, x: f64, Interval { low, high }: Interval) {
        if self.stroke == Stroke::Band {
            let (left, right) = (x - 0.7 * self.em, x + 0.7 * self.em);
            let band = Rectangle { left, top: high, right, bottom: low };
            return drawing.area(band.outline(), MUTED, 0.3);
        }
        let cap = |y| [(x - 0.18 * self.em, y), (x + 0.18 * self.em, y)];
        for line in [cap(low), [(x, low), (x, high)], cap(high)] {
            drawing.line(line, self.colour(), 0.06 * self.em);
        }
    }

    fn colour(&self) -> Colour {
        Colour(COLOURS[self.style.0 % COLOURS.len()])
    }
}
