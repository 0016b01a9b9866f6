//! Lays out a plot, for a screen or for one column of a paper.

use super::axis::Tick;
use super::drawing::{Anchor, Drawing, GRID, INK, MUTED, Position, Rectangle};
use super::legend::Legend;
use super::style::Pen;
use super::{Axis, Panel, Plot, Series, Stroke, font};
use crate::analyze::stats::Interval;

/// In points. LaTeX's columns have 229 to 252.
pub const COLUMN_WIDTH: f64 = 240.0;
/// Still 7 pt in the narrowest of those columns.
const SMALL_PRINT: f64 = 7.4;
/// A browser may choose a font that is so much wider than the one measured here.
const BROWSER_FONT: f64 = 1.12;
/// Longer series get only a few markers.
const MAX_MARKERS: usize = 14;

// These are in ems.
const LINE_HEIGHT: f64 = 1.2;
const LOW_PANEL: f64 = 8.5;
const BETWEEN_PANELS: f64 = 0.7;
/// Between the ends of a y axis and the frame, so that markers there stay inside.
const INSET: f64 = 0.6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    /// With a title, and the legend at the side.
    Screen,
    /// The caption gives the title, and the legend is inside.
    Paper,
}

impl Medium {
    /// How much wider than in our own font a text may come out.
    fn widening(self) -> f64 {
        if self == Self::Screen { BROWSER_FONT } else { 1.0 }
    }
}

/// `source` is that of the plot's own data.
pub fn draw(plot: &Plot, source: &str, medium: Medium) -> Drawing {
    // The right margin, the main panel's height and this legend's size are in ems.
    let side_legend = Legend::of(plot, 1.0, 1.6);
    let legend_margin = (BROWSER_FONT * side_legend.width()).clamp(18.0, 30.0);
    let (width, em, right_margin, main_panel) = match medium {
        Medium::Screen => (900.0, 15.0, legend_margin, 24.0),
        Medium::Paper => (COLUMN_WIDTH, 8.0, 0.3, 16.5),
    };
    let drawing = Drawing { width, sources: plot.sources(source), ..Drawing::default() };
    let mut page = Page { drawing, medium, em, margin: 0.0, bottom: 0.3 * em };
    if medium == Medium::Screen {
        (page.margin, page.bottom) = (em, em);
        page.paragraph(&plot.title, 1.45 * em, true);
        page.notes(plot, em);
        page.bottom += em;
    }

    let height = |panel: &Panel| if panel.name.is_some() { LOW_PANEL } else { main_panel };
    let y_axes: Vec<_> =
        plot.panels.iter().map(|it| YAxis::of(&it.y, height(it), medium)).collect();
    let widest = |of: fn(&YAxis) -> f64| y_axes.iter().map(of).fold(0.0, f64::max);
    let label_width = widest(|axis| axis.label.len() as f64 * LINE_HEIGHT);
    let left = page.margin + (label_width + widest(|axis| widest_label(&axis.ticks)) + 0.8) * em;
    let right = width - right_margin * em;
    let x_ticks = x_ticks(&plot.x, (right - left) / em);

    for (position, (panel, y_axis)) in plot.panels.iter().zip(&y_axes).enumerate() {
        let top = page.bottom + if position > 0 { BETWEEN_PANELS * em } else { 0.0 };
        let frame = Rectangle { left, top, right, bottom: top + height(panel) * em };
        let mut area = DataArea { frame, x: &plot.x, panel, em };
        let legend = (position == 0).then(|| area.place_legend(plot, medium));
        area.draw_grid(&mut page.drawing, &x_ticks, &y_axis.ticks);
        area.draw_series(&mut page.drawing);
        legend.into_iter().for_each(|(legend, at)| legend.draw(&mut page.drawing, at));
        page.drawing.line(Rectangle { top, ..area.frame }.outline(), MUTED, 0.06 * em);
        page.y_labels(&area, y_axis, label_width);
        page.bottom = area.frame.bottom;
    }
    page.x_labels(&plot.x, &x_ticks, left, right);
    match medium {
        Medium::Screen => page.bottom = page.bottom.max((side_legend.height() + 7.0) * em) + em,
        Medium::Paper => page.notes(plot, SMALL_PRINT),
    }
    Drawing { height: page.bottom.ceil(), ..page.drawing }
}

/// The most ticks whose labels keep apart on an axis of so many ems.
fn x_ticks(axis: &Axis, ems: f64) -> Vec<Tick> {
    let has_room = |ticks: &Vec<Tick>| match &ticks[..] {
        [a, b, ..] => (axis.along(b.value) - axis.along(a.value)) * ems > widest_label(ticks) + 1.0,
        _ => true,
    };
    (1..=11).rev().map(|steps| axis.ticks(steps)).find(has_room).unwrap_or_default()
}

fn widest_label(ticks: &[Tick]) -> f64 {
    ticks.iter().map(|tick| font::width(&tick.label)).fold(0.0, f64::max)
}

struct YAxis {
    label: Vec<String>,
    ticks: Vec<Tick>,
}

impl YAxis {
    fn of(axis: &Axis, ems: f64, medium: Medium) -> Self {
        let ticks = axis.ticks((ems / 1.7).min(9.0) as u32);
        Self { label: font::wrap(&axis.label, ems / medium.widening()), ticks }
    }
}

/// A drawing that grows downwards.
struct Page {
    drawing: Drawing,
    medium: Medium,
    em: f64,
    margin: f64,
    bottom: f64,
}

impl Page {
    fn paragraph(&mut self, text: &str, size: f64, is_title: bool) {
        let room = (self.drawing.width - self.margin) / size / self.medium.widening();
        for line in font::wrap(text, room) {
            let (at, colour) =
                ((self.margin, self.bottom + size), if is_title { INK } else { MUTED });
            self.drawing.text(&line, at, Anchor::Start, (size, colour));
            self.bottom += 1.27 * size;
        }
    }

    fn notes(&mut self, plot: &Plot, size: f64) {
        self.paragraph(&plot.subject, size, false);
        self.paragraph(&self.drawing.sources.clone(), size, false);
    }

    fn y_labels(&mut self, area: &DataArea, axis: &YAxis, label_width: f64) {
        let (em, frame) = (self.em, area.frame);
        for tick in &axis.ticks {
            let at = (frame.left - 0.35 * em, area.down(tick.value) + 0.35 * em);
            self.drawing.text(&tick.label, at, Anchor::End, (em, INK));
        }
        for (after, line) in axis.label.iter().rev().enumerate() {
            let x = self.margin + (label_width - 0.3 - after as f64 * LINE_HEIGHT) * em;
            let at = (x, frame.top.midpoint(frame.bottom));
            self.drawing.text(line, at, Anchor::Upwards, (em, INK));
        }
    }

    fn x_labels(&mut self, axis: &Axis, ticks: &[Tick], left: f64, right: f64) {
        let em = self.em;
        self.bottom += LINE_HEIGHT * em;
        for tick in ticks {
            let rightmost = self.drawing.width - font::width(&tick.label) * em / 2.0;
            let x = (left + axis.along(tick.value) * (right - left)).min(rightmost);
            self.drawing.text(&tick.label, (x, self.bottom), Anchor::Middle, (em, INK));
        }
        for line in font::wrap(&axis.label, (right - left) / em) {
            self.bottom += 1.3 * em;
            let at = (left.midpoint(right), self.bottom);
            self.drawing.text(&line, at, Anchor::Middle, (em, INK));
        }
        self.bottom += 0.6 * em;
    }
}

/// The part of a panel that its axes span.
struct DataArea<'a> {
    frame: Rectangle,
    x: &'a Axis,
    panel: &'a Panel,
    em: f64,
}

impl DataArea<'_> {
    fn across(&self, x: f64) -> f64 {
        self.frame.left + self.x.along(x) * (self.frame.right - self.frame.left)
    }

    /// An error bar that leaves the axis ends there.
    fn down(&self, y: f64) -> f64 {
        let (top, bottom) = (self.frame.top + INSET * self.em, self.frame.bottom - INSET * self.em);
        let along = self.panel.y.along(y);
        bottom - if along.is_nan() { 0.0 } else { along.clamp(0.0, 1.0) } * (bottom - top)
    }

    /// On paper, where the data leave no room, it moves them down to put the legend above.
    fn place_legend(&mut self, plot: &Plot, medium: Medium) -> (Legend, Position) {
        let Self { frame, em, .. } = *self;
        if medium == Medium::Screen {
            return (Legend::of(plot, em, 1.6 * em), (frame.right + 0.6 * em, frame.top));
        }
        let (mut legend, mut data) = (Legend::of(plot, em, LINE_HEIGHT * em), Drawing::default());
        self.draw_series(&mut data);
        if let Some(at) = legend.free_place(frame, &data.shapes) {
            return (legend, at);
        }
        legend.spread_over(frame.right - frame.left);
        self.frame.top += legend.height();
        self.frame.bottom += legend.height();
        (legend, (frame.left, frame.top))
    }

    fn draw_grid(&self, drawing: &mut Drawing, x_ticks: &[Tick], y_ticks: &[Tick]) {
        let Rectangle { left, top, right, bottom } = self.frame;
        let upright =
            x_ticks.iter().map(|it| self.across(it.value)).map(|x| [(x, top), (x, bottom)]);
        let level = y_ticks.iter().map(|it| self.down(it.value)).map(|y| [(left, y), (right, y)]);
        upright.chain(level).for_each(|line| drawing.line(line, GRID, 0.06 * self.em));
    }

    fn draw_series(&self, drawing: &mut Drawing) {
        let mut all: Vec<_> = self.panel.series.iter().enumerate().collect();
        all.sort_by_key(|(_, series)| series.stroke != Stroke::Band);
        for (rank, series) in all {
            let pen = Pen { stroke: series.stroke, style: series.style, em: self.em };
            let points = series.points.iter().filter(|point| self.x.shows(point.x));
            for point in points.clone() {
                if let Some(Interval { low, high }) = point.range {
                    let heights = Interval { low: self.down(low), high: self.down(high) };
                    pen.range(drawing, self.across(point.x), heights);
                }
            }
            let shown = |y: Option<f64>| y.filter(|&y| self.panel.y.shows(y));
            let places: Vec<_> =
                points.map(|it| Some((self.across(it.x), self.down(shown(it.y)?)))).collect();
            if series.stroke == Stroke::Stems {
                self.draw_stems(drawing, &pen, rank, places.into_iter().flatten());
                continue;
            }
            for part in places.split(Option::is_none) {
                let line: Vec<_> = part.iter().flatten().copied().collect();
                pen.line(drawing, &line);
                let markers = self.markers(series, rank, &line);
                markers.into_iter().for_each(|at| pen.marker(drawing, at));
            }
        }
    }

    fn draw_stems(
        &self,
        drawing: &mut Drawing,
        pen: &Pen,
        rank: usize,
        tops: impl Iterator<Item = Position>,
    ) {
        let count = self.panel.series.len() as f64;
        let spacing = ((self.across(2.0) - self.across(1.0)) / (count + 1.0)).min(self.em);
        for (x, y) in tops {
            let x = x + (rank as f64 - (count - 1.0) / 2.0) * spacing;
            pen.line(drawing, &[(x, self.down(0.0)), (x, y)]);
            pen.marker(drawing, (x, y));
        }
    }

    /// On a long line they are spaced, and shifted by its `rank` so that equal lines both show.
    fn markers(&self, series: &Series, rank: usize, line: &[Position]) -> Vec<Position> {
        if series.points.len() <= MAX_MARKERS || series.stroke == Stroke::Markers || line.len() == 1
        {
            return line.into();
        }
        let spacing = (self.frame.right - self.frame.left) / 6.0;
        let shift = (rank as f64 + 0.5) / self.panel.series.len() as f64;
        let slot = |(x, _): Position| ((x - self.frame.left) / spacing - shift).floor();
        line.windows(2).filter(|pair| slot(pair[1]) > slot(pair[0])).map(|pair| pair[1]).collect()
    }
}
