//! A plot's legend, and where it covers no data.

use super::drawing::{Anchor, Drawing, INK, PAGE, Position, Rectangle, Shape};
use super::style::Pen;
use super::{Plot, Stroke, font};
use crate::analyze::stats::Interval;
use crate::report::printable;

// These are in ems.
const SAMPLE_LENGTH: f64 = 2.8;
const GAP: f64 = 0.45;

pub struct Legend {
    entries: Vec<(String, Pen)>,
    columns: usize,
    em: f64,
    row_height: f64,
}

impl Legend {
    /// In one column. A series that several panels show is listed once.
    pub fn of(plot: &Plot, em: f64, row_height: f64) -> Self {
        let mut entries: Vec<(String, Pen)> = Vec::new();
        for series in plot.series().filter(|series| series.stroke != Stroke::Stems) {
            let (stroke, style) = (series.stroke, series.style);
            if !entries.iter().any(|(_, pen)| (pen.stroke, pen.style) == (stroke, style)) {
                entries.push((printable(&series.label), Pen { stroke, style, em }));
            }
        }
        Self { entries, columns: 1, em, row_height }
    }

    /// Takes as many columns as fit.
    pub fn spread_over(&mut self, width: f64) {
        self.columns = self.entries.len().max(1);
        while self.columns > 1 && self.width() > width {
            self.columns -= 1;
        }
    }

    pub fn width(&self) -> f64 {
        self.columns().map(|column| self.width_of(column)).sum::<f64>() + GAP * self.em
    }

    pub fn height(&self) -> f64 {
        self.rows() as f64 * self.row_height + GAP * self.em
    }

    /// The top left of a place along the edges of `frame` that none of the `data` touches.
    pub fn free_place(&self, frame: Rectangle, data: &[Shape]) -> Option<Position> {
        let margin = 0.2 * self.em;
        let spare_width = frame.right - frame.left - self.width() - 2.0 * margin;
        let spare_height = frame.bottom - frame.top - self.height() - 2.0 * margin;
        if spare_width < 0.0 || spare_height < 0.0 {
            return None;
        }
        let outlines = data.iter().flat_map(|shape| match shape {
            Shape::Line { points, .. } | Shape::Area { corners: points, .. } => points.windows(2),
            Shape::Text(_) => [].windows(2),
        });
        let inked: Vec<_> = outlines.flat_map(|ends| steps(ends[0], ends[1], margin)).collect();
        let places = [1.0, 0.0, 0.9, 0.5].into_iter().flat_map(|down| {
            [1.0, 0.0, 0.5].map(|across| {
                (
                    frame.left + margin + across * spare_width,
                    frame.top + margin + down * spare_height,
                )
            })
        });
        places.into_iter().find(|&at| !inked.iter().any(|&point| self.bounds(at).contains(point)))
    }

    pub fn draw(&self, drawing: &mut Drawing, at: Position) {
        drawing.area(self.bounds(at).outline(), PAGE, 1.0);
        let (em, mut left) = (self.em, at.0 + GAP * self.em);
        for column in self.columns() {
            for (row, (label, pen)) in column.iter().enumerate() {
                let y = at.1 + GAP * em / 2.0 + (row as f64 + 0.5) * self.row_height;
                let (middle, right) = (left + SAMPLE_LENGTH * em / 2.0, left + SAMPLE_LENGTH * em);
                if pen.stroke == Stroke::Band {
                    pen.range(drawing, middle, Interval { low: y + 0.4 * em, high: y - 0.4 * em });
                }
                pen.line(drawing, &[(left, y), (right, y)]);
                pen.marker(drawing, (middle, y));
                drawing.text(label, (right + GAP * em, y + 0.35 * em), Anchor::Start, (em, INK));
            }
            left += self.width_of(column);
        }
    }

    fn bounds(&self, (left, top): Position) -> Rectangle {
        Rectangle { left, top, right: left + self.width(), bottom: top + self.height() }
    }

    fn rows(&self) -> usize {
        self.entries.len().div_ceil(self.columns).max(1)
    }

    fn columns(&self) -> impl Iterator<Item = &[(String, Pen)]> {
        self.entries.chunks(self.rows())
    }

    fn width_of(&self, column: &[(String, Pen)]) -> f64 {
        let widest = column.iter().map(|(label, _)| font::width(label)).fold(0.0, f64::max);
        (SAMPLE_LENGTH + widest + 2.0 * GAP) * self.em
    }
}

/// Points on a straight line, at most `spacing` apart.
fn steps(from: Position, to: Position, spacing: f64) -> impl Iterator<Item = Position> {
    let count = ((to.0 - from.0).hypot(to.1 - from.1) / spacing).ceil().max(1.0);
    (0..=count as u32).map(move |step| {
        let share = f64::from(step) / count;
        (from.0 + share * (to.0 - from.0), from.1 + share * (to.1 - from.1))
    })
}
