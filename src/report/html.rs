//! A report as files: one HTML page that loads nothing, and each plot as SVG, PDF and CSV.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::document::Block;
use super::plot::is_our_pdf;
use super::{Plot, Report, Table, number, printable};
use crate::files::write_atomically;
use crate::store::Source;

fn render(report: &Report) -> String {
    let source = report.source_label();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { (printable(&report.title)) " · " (source) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header {
                    h1 { (printable(&report.title)) }
                    p.source { "Data: " (source) }
                }
                @for section in &report.sections {
                    section {
                        h2 { (printable(&section.heading)) }
                        @for block in &section.blocks { (render_block(block, &report.source_of(section))) }
                    }
                }
                footer {
                    h2 { "Provenance" }
                    (render_table(&provenance(report)))
                }
            }
        }
    };
    page.into_string()
}

fn render_block(block: &Block, source: &str) -> Markup {
    match block {
        Block::Paragraph(text) => html! { p { (printable(text)) } },
        Block::Warning(text) => html! { p.warning { strong { "Warning. " } (printable(text)) } },
        Block::Table(table) => render_table(table),
        Block::Plot(plot) => html! {
            figure role="img" aria-label=(printable(&plot.title)) {
                (PreEscaped(plot.to_svg(source)))
            }
        },
    }
}

fn render_table(table: &Table) -> Markup {
    let is_number = |column| column >= table.text_columns;
    html! {
        div.scroll { table {
            thead { tr {
                @for (column, cell) in table.header.iter().enumerate() {
                    th.number[is_number(column)] scope="col" { (printable(cell)) }
                }
            } }
            tbody { @for row in &table.rows { tr {
                @for (column, cell) in row.iter().enumerate() {
                    td.number[is_number(column)] { (printable(cell)) }
                }
            } } }
        } }
    }
}

fn provenance(report: &Report) -> Table {
    let mut table =
        Table::new(["Run", "Data", "Time", "kadscope", "Seed", "Command"]).text_columns(6);
    for (name, run) in &report.provenance {
        let run = run.masked();
        table.row([
            name.clone(),
            run.source.label().to_owned(),
            run.time,
            run.version,
            number::or_missing(run.seed, |seed| seed.to_string()),
            run.arguments.join(" "),
        ]);
    }
    table
}

impl Report {
    /// Writes `report.html`, and each plot as SVG, PDF and CSV. Returns the path of the first.
    pub fn write(&self, dir: &Path) -> Result<PathBuf> {
        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        let save = |name: String, content: &[u8]| {
            let path = dir.join(name);
            write_atomically(&path, content)
                .with_context(|| format!("cannot write {}", path.display()))
                .map(|()| path)
        };
        for (plot, source) in self.plots() {
            save(format!("{}.svg", plot.name), plot.to_svg(&source).as_bytes())?;
            save(format!("{}.pdf", plot.name), &plot.to_pdf(&source)?)?;
            save(format!("{}.csv", plot.name), &plot.to_csv(&source)?)?;
        }
        save("report.html".into(), render(self).as_bytes())
    }

    /// The names of the files that [`Report::write`] writes beside `report.html`.
    pub fn plot_files(&self) -> impl Iterator<Item = String> {
        self.plots()
            .flat_map(|(plot, _)| ["svg", "pdf", "csv"].map(|kind| format!("{}.{kind}", plot.name)))
    }

    /// Whether a file that starts like this is one of a report's.
    pub fn wrote(head: &[u8]) -> bool {
        let is_pdf = is_our_pdf(head);
        let head = String::from_utf8_lossy(head);
        let names_source = || Source::ALL.iter().any(|source| head.contains(source.label()));
        is_pdf
            || head.starts_with("series,x,y,low,high,source")
            || ["<!DOCTYPE html>", "<svg"].iter().any(|tag| head.starts_with(tag)) && names_source()
    }

    /// Each plot with the source of its data.
    fn plots(&self) -> impl Iterator<Item = (&Plot, String)> {
        self.sections.iter().flat_map(move |section| {
            section.blocks.iter().filter_map(move |block| match block {
                Block::Plot(plot) => Some((plot, self.source_of(section))),
                _ => None,
            })
        })
    }
}
