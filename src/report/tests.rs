use std::fs;

use super::document::Block;
use super::*;
use crate::store::{Source, fixture};

const HOSTILE: &str = "=1+1<script>\u{1b}[2J\u{202e}";

fn report() -> Report {
    let mut section = Section::new(HOSTILE);
    section.paragraph(HOSTILE);
    section.warning(HOSTILE);
    let mut table = Table::new(["Name", "Size"]);
    table.row(["日本語", "1"]);
    table.row(["a", "12345"]);
    section.table(table);
    let points = vec![Point::at(1.0, 0.0), Point::at(100.0, -0.5), Point::at(0.0, f64::NAN)];
    let axes =
        [Axis::new(HOSTILE, 1.0..1000.0, Scale::Log), Axis::new("y", -1.0..1.0, Scale::Percent)];
    let series = Series { label: HOSTILE.into(), stroke: Stroke::Main, style: Style(9), points };
    section.plot(Plot::new("plot", HOSTILE, axes, vec![series]));
    section.about(HOSTILE);
    Report {
        title: HOSTILE.into(),
        sources: [Source::Generated, Source::Live].into(),
        provenance: vec![(HOSTILE.into(), fixture::info().provenance)],
        sections: vec![section],
    }
}

fn renderings() -> [String; 4] {
    let dir = tempfile::tempdir().unwrap();
    report().write(dir.path()).unwrap();
    let read = |name| fs::read_to_string(dir.path().join(name)).unwrap();
    [report().to_string(), read("report.html"), read("plot.svg"), read("plot.csv")]
}

#[test]
fn every_rendering_names_its_sources_and_no_address() {
    for text in renderings() {
        assert!(text.contains("mixed sources: live KAD network + generated network"), "{text}");
        assert!(!text.contains("192.0.2.1"));
    }
}

#[test]
fn each_plot_and_each_series_names_its_own_source() {
    let (mut report, dir) = (report(), tempfile::tempdir().unwrap());
    report.sections[0].source = Some(Source::Generated);
    let Some(Block::Plot(plot)) = report.sections[0].blocks.last_mut() else { panic!() };
    let series = &mut plot.panels[0].series;
    series.push(Series { label: "uniform".into(), stroke: Stroke::Model, ..series[0].clone() });
    report.write(dir.path()).unwrap();
    let [svg, csv] =
        ["plot.svg", "plot.csv"].map(|name| fs::read_to_string(dir.path().join(name)).unwrap());
    assert!(svg.contains("Data: generated network (not live KAD); analytical model"));
    for row in csv.lines().skip(1) {
        let source = if row.starts_with("uniform") { Source::Model } else { Source::Generated };
        assert!(row.ends_with(source.label()), "{row}");
    }
}

#[test]
fn its_files_are_told_from_a_users_own() {
    assert!(
        renderings()[1..]
            .iter()
            .all(|text| Report::wrote(&text.as_bytes()[..text.len().min(4096)]))
    );
    for own in ["<!DOCTYPE html><title>Notes</title>", "<svg></svg>", "x,y\n1,2\n"] {
        assert!(!Report::wrote(own.as_bytes()), "{own}");
    }
}

#[test]
fn hostile_text_stays_text() {
    assert!(!renderings().concat().contains(['\u{1b}', '\u{202e}']));
    let [_, html, svg, csv] = renderings();
    assert!(!html.contains("<script") && !svg.contains("<script"));
    assert!(csv.contains("\n'=1+1") && csv.contains(",100,-0.5,"), "{csv}");
}

#[test]
fn columns_align_by_width_on_screen() {
    let text = report().to_string();
    assert!(text.contains("  日本語      1\n  a       12345\n"), "{text}");
}

#[test]
fn a_table_shows_no_empty_column() {
    let shown = |rows: &[[&str; 4]]| {
        let mut table = Table::new(["", "Note", "Paper", "Ours"]).text_columns(2);
        rows.iter().for_each(|&row| table.row(row));
        let mut section = Section::new("");
        section.table(table);
        section.blocks.pop().map(|block| match block {
            Block::Table(table) => table.to_string(),
            _ => panic!(),
        })
    };
    let rows = [["a", "", "–", "1"], ["b", "", "–", "–"]];
    assert_eq!(shown(&rows).unwrap(), "     Ours\n  a     1\n  b     –\n");
    assert_eq!(shown(&rows[1..]), None);
}
