//! A report as one HTML file that loads nothing.

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::document::Block;
use super::{Report, Table, number, printable, svg};

pub fn render(report: &Report) -> Result<String> {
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
                        @for block in &section.blocks { (render_block(block, &report.source_of(section))?) }
                    }
                }
                footer {
                    h2 { "Provenance" }
                    (render_table(&provenance(report)))
                }
            }
        }
    };
    Ok(page.into_string())
}

fn render_block(block: &Block, source: &str) -> Result<Markup> {
    Ok(match block {
        Block::Paragraph(text) => html! { p { (printable(text)) } },
        Block::Warning(text) => html! { p.warning { strong { "Warning. " } (printable(text)) } },
        Block::Table(table) => render_table(table),
        Block::Plot(plot) => html! {
            figure role="img" aria-label=(printable(&plot.title)) {
                (PreEscaped(svg::render(plot, source)?))
            }
        },
    })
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
