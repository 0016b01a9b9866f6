//! Draws a plot.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Axis, Plot, Scale, Series, Stroke, number, printable};
use crate::analyze::stats::Interval;

const SIZE: (u32, u32) = (900, 500);
const LEGEND_WIDTH: u32 = 260;
/// Pixels between the error bars of neighbouring series.
const DODGE: i32 = 4;

// style.css finds these three by their values, to swap them on a dark page.
const INK: RGBColor = RGBColor(0x1f, 0x29, 0x33);
const MUTED: RGBColor = RGBColor(0x61, 0x6e, 0x7c);
const GRID: RGBColor = RGBColor(0xe4, 0xe7, 0xeb);

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const PALETTE: [RGBColor; 6] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
];

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Pixel = (i32, i32);

/// The plot as an SVG document that names the `source` of its data.
pub fn render(plot: &Plot, source: &str) -> Result<String> {
    let mut svg = String::new();
    draw(&SVGBackend::with_string(&mut svg, SIZE).into_drawing_area(), plot, source)?;
    Ok(svg)
}

fn draw(canvas: &Canvas, plot: &Plot, source: &str) -> Result<()> {
    canvas.fill(&WHITE)?;
    canvas.draw_text(&printable(&plot.title), &font(22, &INK), (20, 26))?;
    canvas.draw_text(&format!("Data: {}", plot.sources(source)), &font(15, &MUTED), (20, 50))?;
    let mut chart = ChartBuilder::on(canvas)
        .margin(16)
        .margin_top(80)
        .margin_right(LEGEND_WIDTH)
        .x_label_area_size(46)
        .y_label_area_size(66)
        .build_cartesian_2d(plot.x.clone(), plot.y.clone())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .axis_style(MUTED)
        .label_style(("sans-serif", 15, &MUTED))
        .axis_desc_style(("sans-serif", 16, &INK))
        .x_desc(printable(&plot.x.label))
        .y_desc(printable(&plot.y.label))
        .x_label_formatter(&|&value| tick_label(plot.x.scale, value))
        .y_label_formatter(&|&value| tick_label(plot.y.scale, value))
        .draw()?;

    let (bands, lines): (Vec<_>, Vec<_>) =
        plot.series.iter().partition(|series| series.stroke == Stroke::Band);
    // Error bars at one x would hide each other, so they stand a little apart.
    let has_bars = |series: &Series| {
        series.stroke != Stroke::Band && series.points.iter().any(|point| point.range.is_some())
    };
    let with_bars = plot.series.iter().filter(|series| has_bars(series)).count() as i32;
    let mut offsets = (0..with_bars).map(|rank| (2 * rank + 1 - with_bars) * DODGE / 2);
    for series in bands.into_iter().chain(lines) {
        let offset = has_bars(series).then(|| offsets.next()).flatten().unwrap_or(0);
        let locate = |x, y| chart.backend_coord(&(x, y));
        let beside = |x, y| {
            let (across, down) = locate(x, y);
            (across + offset, down)
        };
        let points = series.points.iter().filter(|point| plot.x.shows(point.x));
        for point in points.clone() {
            if let Some(Interval { low, high }) = point.range {
                draw_range(canvas, series, beside(point.x, low), beside(point.x, high))?;
            }
        }
        let pixels: Vec<_> = points
            .map(|point| Some(locate(point.x, point.y.filter(|&y| plot.y.shows(y))?)))
            .collect();
        for part in pixels.split(|pixel| pixel.is_none() && series.stroke == Stroke::Line) {
            let line: Vec<_> = part.iter().flatten().copied().collect();
            draw_line(canvas, series, &line, &line)?;
        }
    }
    draw_legend(canvas, &plot.series)?;
    Ok(canvas.present()?)
}

fn draw_legend(canvas: &Canvas, all: &[Series]) -> Result<()> {
    let left = (SIZE.0 - LEGEND_WIDTH) as i32 + 24;
    for (series, y) in all.iter().zip((90..).step_by(24)) {
        if series.stroke == Stroke::Band {
            draw_range(canvas, series, (left + 14, y + 7), (left + 14, y - 7))?;
        }
        draw_line(canvas, series, &[(left, y), (left + 28, y)], &[(left + 14, y)])?;
        canvas.draw_text(&printable(&series.label), &font(15, &INK), (left + 36, y))?;
    }
    Ok(())
}

fn draw_line(canvas: &Canvas, series: &Series, line: &[Pixel], markers: &[Pixel]) -> Result<()> {
    let pen = colour(series).stroke_width(2);
    match series.stroke {
        Stroke::Solid | Stroke::Markers => {
            if series.stroke == Stroke::Solid {
                canvas.draw(&PathElement::new(line, pen))?;
            }
            for &marker in markers {
                canvas.draw(&Circle::new(marker, 4, colour(series).filled()))?;
            }
        }
        Stroke::Line => match *line {
            [alone] => canvas.draw(&Circle::new(alone, 2, colour(series).filled()))?,
            _ => canvas.draw(&PathElement::new(line, pen))?,
        },
        Stroke::Dashed | Stroke::Model | Stroke::Paper => {
            canvas.draw(&plotters::element::DashedPathElement::new(line.to_vec(), 6, 5, pen))?;
        }
        Stroke::Band => {}
    }
    Ok(())
}

fn draw_range(canvas: &Canvas, series: &Series, (x, low): Pixel, (_, high): Pixel) -> Result<()> {
    if series.stroke == Stroke::Band {
        let fill = colour(series).mix(0.45).filled();
        return Ok(canvas.draw(&Rectangle::new([(x - 12, high), (x + 12, low)], fill))?);
    }
    let cap = |y| [(x - 2, y), (x + 2, y)];
    for stroke in [cap(low), [(x, low), (x, high)], cap(high)] {
        canvas.draw(&PathElement::new(stroke, colour(series).mix(0.55)))?;
    }
    Ok(())
}

fn colour(series: &Series) -> RGBColor {
    PALETTE[series.colour % PALETTE.len()]
}

fn font(size: u32, colour: &RGBColor) -> TextStyle<'_> {
    TextStyle::from(("sans-serif", size)).color(colour).pos(Pos::new(HPos::Left, VPos::Center))
}

fn tick_label(scale: Scale, value: f64) -> String {
    // Ticks are sums of steps, which leaves noise in their last digits.
    let tidy = |value: f64| (value * 1e9).round() / 1e9 + 0.0;
    match scale {
        Scale::Percent => format!("{}%", tidy(value * 100.0)),
        Scale::IdPrefix => {
            let digits = format!("{:012x}", (value * 48_f64.exp2()) as u64);
            format!("{:0<2}", digits.trim_end_matches('0'))
        }
        Scale::Log if !(1e-3..1e7).contains(&value) => format!("{value:.0e}"),
        _ if value >= 1000.0 && value.fract() == 0.0 => number::count(value as u64),
        _ => tidy(value).to_string(),
    }
}

impl Axis {
    fn shows(&self, value: f64) -> bool {
        (self.range.start..=self.range.end).contains(&value)
    }
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let scaled = |value: f64| if self.scale == Scale::Log { value.log10() } else { value };
        let (start, end) = (scaled(self.range.start), scaled(self.range.end));
        let along = ((scaled(*value) - start) / (end - start)).clamp(0.0, 1.0);
        first + (along * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let linear = |range: Range<f64>| {
            let usable = range.start < range.end && (range.end - range.start).is_finite();
            if usable { RangedCoordf64::from(range).key_points(hint) } else { Vec::new() }
        };
        let integers = |ticks: Vec<f64>| {
            ticks.into_iter().filter(|tick| (tick - tick.round()).abs() < 1e-9).map(f64::round)
        };
        match self.scale {
            Scale::Linear | Scale::Percent => linear(self.range()),
            Scale::Integer => integers(linear(self.range())).collect(),
            Scale::IdPrefix => {
                let Range { start, end } = self.range;
                let step = ((end - start) / 8.0).log2().ceil().exp2();
                let ticks = (0..=8).map(|tick| ((start / step).ceil() + f64::from(tick)) * step);
                ticks.filter(|&tick| tick < end).collect()
            }
            Scale::Log => integers(linear(self.range.start.log10()..self.range.end.log10()))
                .map(|exponent| 10_f64.powf(exponent))
                .collect(),
        }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_axis_spaces_its_decades_evenly() {
        let axis = Axis::new("", 1e-4..1e4, Scale::Log);
        assert_eq!([1e-4, 1.0, 100.0].map(|value| axis.map(&value, (0, 800))), [0, 400, 600]);
        let labels: Vec<_> =
            axis.key_points(11).into_iter().map(|tick| tick_label(Scale::Log, tick)).collect();
        assert_eq!(labels, ["1e-4", "0.001", "0.01", "0.1", "1", "10", "100", "1,000", "10,000"]);
    }
}
