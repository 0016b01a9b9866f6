//! A result laid out for reading, whatever it measures.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{Plot, html, svg};
use crate::files::write_atomically;
use crate::store::{Provenance, Source};

/// A document. `Display` gives its form for the terminal, which leaves the plots out.
#[derive(Clone, Debug)]
pub struct Report {
    pub title: String,
    /// Every kind of data that went in. Each rendering names them.
    pub sources: BTreeSet<Source>,
    /// The runs behind the result, each under a name.
    pub provenance: Vec<(String, Provenance)>,
    pub sections: Vec<Section>,
}

impl Report {
    /// The report of a single run.
    pub fn of(title: impl Into<String>, provenance: Provenance, sections: Vec<Section>) -> Self {
        let sources = [provenance.source].into();
        Self {
            title: title.into(),
            sources,
            provenance: vec![("This run".into(), provenance)],
            sections,
        }
    }

    /// Writes `report.html`, and each plot as SVG and CSV. Returns the path of the first.
    pub fn write(&self, dir: &Path) -> Result<PathBuf> {
        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        let save = |name: String, content: &[u8]| {
            let path = dir.join(name);
            write_atomically(&path, content)
                .with_context(|| format!("cannot write {}", path.display()))
                .map(|()| path)
        };
        for (plot, source) in self.plots() {
            save(format!("{}.svg", plot.name), svg::render(plot, &source)?.as_bytes())?;
            save(format!("{}.csv", plot.name), &plot.to_csv(&source)?)?;
        }
        save("report.html".into(), html::render(self)?.as_bytes())
    }

    /// The names of the files that [`Report::write`] writes beside `report.html`.
    pub fn plot_files(&self) -> impl Iterator<Item = String> {
        self.plots()
            .flat_map(|(plot, _)| ["svg", "csv"].map(|kind| format!("{}.{kind}", plot.name)))
    }

    /// Whether a file that starts like this is one of a report's.
    pub fn wrote(head: &[u8]) -> bool {
        let head = String::from_utf8_lossy(head);
        let names_source = || Source::ALL.iter().any(|source| head.contains(source.label()));
        head.starts_with("series,x,y,low,high,source")
            || ["<!DOCTYPE html>", "<svg"].iter().any(|tag| head.starts_with(tag)) && names_source()
    }

    /// Each with the source of its data.
    fn plots(&self) -> impl Iterator<Item = (&Plot, String)> {
        self.sections.iter().flat_map(move |section| {
            section.blocks.iter().filter_map(move |block| match block {
                Block::Plot(plot) => Some((plot, self.source_of(section))),
                _ => None,
            })
        })
    }

    pub(super) fn source_of(&self, section: &Section) -> String {
        section.source.map_or_else(|| self.source_label(), |source| source.label().into())
    }

    pub(super) fn source_label(&self) -> String {
        let labels: Vec<_> = self.sources.iter().map(|source| source.label()).collect();
        match labels[..] {
            [only] => only.to_owned(),
            _ => format!("{}: {}", Source::Mixed.label(), labels.join(" + ")),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Section {
    pub(super) heading: String,
    /// Of its plots, where the report mixes sources.
    pub source: Option<Source>,
    pub(super) blocks: Vec<Block>,
}

#[derive(Clone, Debug)]
pub(super) enum Block {
    Paragraph(String),
    Warning(String),
    Table(Table),
    Plot(Plot),
}

impl Section {
    pub fn new(heading: impl Into<String>) -> Self {
        Self { heading: heading.into(), source: None, blocks: Vec::new() }
    }

    /// Heads it, and names its plots, after a figure of the paper.
    pub fn into_figure(mut self, number: u8) -> Self {
        self.heading = format!("Fig. {number}: {}", self.heading.to_lowercase());
        for block in &mut self.blocks {
            if let Block::Plot(plot) = block {
                plot.name = format!("fig{number}-{}", plot.name);
            }
        }
        self
    }

    pub fn paragraph(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Paragraph(text.into()));
    }

    pub fn warning(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Warning(text.into()));
    }

    pub fn table(&mut self, table: Table) {
        self.blocks.push(Block::Table(table));
    }

    pub fn plot(&mut self, plot: Plot) {
        self.blocks.push(Block::Plot(plot));
    }
}

/// Rows of text. The first column is aligned left and the others, as numbers, right.
#[derive(Clone, Debug)]
pub struct Table {
    pub(super) header: Vec<String>,
    pub(super) rows: Vec<Vec<String>>,
    pub(super) text_columns: usize,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let header = header.into_iter().map(Into::into).collect();
        Self { header, rows: Vec::new(), text_columns: 1 }
    }

    /// Aligns the first `count` columns left.
    pub fn text_columns(self, count: usize) -> Self {
        Self { text_columns: count, ..self }
    }

    /// Adds a row, with as many cells as the header.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Into<String>>) {
        let cells: Vec<_> = cells.into_iter().map(Into::into).collect();
        debug_assert_eq!(cells.len(), self.header.len());
        self.rows.push(cells);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::{Axis, Point, Scale, Series, Stroke};
    use crate::store::fixture;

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
        section.plot(Plot {
            name: "plot".into(),
            title: HOSTILE.into(),
            x: Axis::new(HOSTILE, 1.0..1000.0, Scale::Log),
            y: Axis::new("y", -1.0..1.0, Scale::Percent),
            series: vec![Series {
                label: HOSTILE.into(),
                stroke: Stroke::Solid,
                colour: 9,
                points,
            }],
        });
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
        plot.series.push(Series {
            label: "uniform".into(),
            stroke: Stroke::Model,
            ..plot.series[0].clone()
        });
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
}
