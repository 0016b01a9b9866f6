use super::drawing::{Anchor, Drawing, PAGE, Rectangle, Shape, Text};
use super::layout::{COLUMN_WIDTH, draw};
use super::*;
use crate::kad::{DIVERSE, PROXIMITY, STANDARD, SchemeName};

/// The column of LaTeX's `article` class, in points.
const NARROW_COLUMN: f64 = 229.5 * 72.0 / 72.27;

fn plot(curves: &[&[f64]]) -> Plot {
    let series = |(at, values): (usize, &&[f64])| {
        Series::counted(format!("curve {at}"), Stroke::Main, Style(at), values)
    };
    let axes = [
        Axis::new("Hops", 0.7..4.3, Scale::Integer),
        Axis::new("Lookups with ≤ h hops", 0.0..1.0, Scale::Percent),
    ];
    let plot =
        Plot::new("plot", "The title", axes, curves.iter().enumerate().map(series).collect());
    Plot { subject: "KAD, 10,000 nodes; ".repeat(5), ..plot }
}

fn on_paper(plot: &Plot) -> Drawing {
    draw(plot, "generated network (not live KAD)", Medium::Paper)
}

fn texts(drawing: &Drawing) -> impl Iterator<Item = &Text> {
    drawing
        .shapes
        .iter()
        .filter_map(|it| if let Shape::Text(text) = it { Some(text) } else { None })
}

#[test]
fn on_paper_there_is_no_title_and_all_text_fits_the_column_at_seven_points() {
    let drawing = on_paper(&plot(&[&[0.0, 0.2, 0.9, 1.0]]));
    let all: Vec<_> = texts(&drawing).map(|it| it.text.as_str()).collect();
    assert!(all.contains(&"Data: generated network (not live KAD)"), "{all:?}");
    assert!(all.contains(&"curve 0") && !all.contains(&"The title"), "{all:?}");
    for Text { text, at: (x, y), size, anchor, .. } in texts(&drawing) {
        assert!(size * NARROW_COLUMN / COLUMN_WIDTH >= 7.0, "{text}");
        let width = font::width(text) * size;
        let (before, after) = match anchor {
            Anchor::Start => (0.0, width),
            Anchor::Middle => (width / 2.0, width / 2.0),
            Anchor::End => (width, 0.0),
            Anchor::Upwards => (0.8 * size, 0.0),
        };
        assert!(x - before >= 0.0 && x + after <= drawing.width && *y < drawing.height, "{text}");
    }
}

#[test]
fn the_legend_covers_no_curve_and_takes_more_room_only_if_it_must() {
    let rising: &[f64] = &[0.0, 0.2, 0.9, 1.0];
    let sparse = on_paper(&plot(&[rising]));
    let crowded = on_paper(&plot(&[rising, &[1.0; 4], &[0.0; 4], &[0.5; 4], &[0.7; 4], &[0.3; 4]]));
    assert!(crowded.height > sparse.height);
    for drawing in [sparse, crowded] {
        let is_legend = |shape: &Shape| matches!(shape, Shape::Area { colour: PAGE, .. });
        let at = drawing.shapes.iter().position(is_legend).unwrap();
        let Shape::Area { corners, .. } = &drawing.shapes[at] else { panic!() };
        let ((left, top), (right, bottom)) = (corners[0], corners[2]);
        assert!(right <= drawing.width);
        for shape in &drawing.shapes[..at] {
            let Shape::Line { points, .. } = shape else { continue };
            let covered = |&point: &_| Rectangle { left, top, right, bottom }.contains(point);
            // Lines of two points are the grid's.
            assert!(points.len() == 2 || !points.iter().any(covered));
        }
    }
}

#[test]
fn error_bars_sit_on_their_points() {
    let mut plot = plot(&[&[0.5], &[0.5]]);
    for series in &mut plot.panels[0].series {
        series.points[0].range = Some(Interval { low: 0.4, high: 0.6 });
    }
    let drawing = draw(&plot, "", Medium::Screen);
    let lines = drawing.shapes.iter().filter_map(|shape| match shape {
        Shape::Line { points, colour, .. } if *colour != drawing::GRID => Some(points),
        _ => None,
    });
    let point = lines.clone().find(|points| points.len() == 1).unwrap()[0];
    let is_bar = |it: &&Vec<(f64, f64)>| it.len() == 2 && it[0].0 == it[1].0;
    let bars: Vec<_> = lines.filter(is_bar).collect();
    assert_eq!(bars.len(), 2);
    for bar in bars {
        assert!(bar[0].0 == point.0 && (bar[0].1.midpoint(bar[1].1) - point.1).abs() < 1e-9);
    }
}

#[test]
fn a_scheme_keeps_its_style_whatever_it_is_shown_with() {
    let [mine, yours] = ["mine", "yours"].map(|name| name.parse::<SchemeName>().unwrap());
    let all = [STANDARD, DIVERSE, PROXIMITY, mine, yours];
    let styles = all.map(|scheme| Style::of_scheme(scheme, all).0);
    assert!(styles.is_sorted_by(|a, b| a < b), "{styles:?}");
    assert_eq!(Style::of_scheme(PROXIMITY, [PROXIMITY]).0, styles[2]);
    assert_eq!(Style::of_scheme(mine, [DIVERSE, mine]).0, styles[3]);
}

#[test]
fn a_pdf_embeds_its_font_and_is_told_from_a_paper_that_includes_it() {
    let pdf = plot(&[&[0.5, 1.0]]).to_pdf("日本語").unwrap();
    let text = String::from_utf8_lossy(&pdf);
    assert!(text.contains("/FontFile2") && text.contains("/MediaBox [0 0 240 "));
    // The subset holds ≤, and stands in for what the font lacks.
    assert!(text.contains("<2264>") && text.contains("<FFFD>") && pdf.len() < 50_000);
    assert!(is_our_pdf(&pdf));
    assert!(!is_our_pdf(&[b"%PDF-1.5\n", &[b' '; 100][..], &pdf].concat()));
}
