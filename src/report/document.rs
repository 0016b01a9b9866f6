//! A result laid out for reading, whatever it measures.

use std::collections::BTreeSet;

use super::Plot;
use super::number::MISSING;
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
        let provenance = vec![("This run".into(), provenance)];
        Self { title: title.into(), sources, provenance, sections }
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
    /// The source of this section's plots, if the report mixes sources.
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

    /// Puts the number of the paper's figure into the heading and the names of the plots.
    pub fn into_figure(mut self, number: u8) -> Self {
        self.heading = format!("Fig. {number}: {}", self.heading.to_lowercase());
        for block in &mut self.blocks {
            if let Block::Plot(plot) = block {
                plot.name = format!("fig{number}-{}", plot.name);
            }
        }
        self
    }

    /// Names the system, scheme and size in the plots that are there and do not yet name them.
    pub fn about(&mut self, subject: &str) {
        for block in &mut self.blocks {
            if let Block::Plot(plot) = block
                && plot.subject.is_empty()
            {
                plot.subject = subject.into();
            }
        }
    }

    pub fn paragraph(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Paragraph(text.into()));
    }

    pub fn warning(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Warning(text.into()));
    }

    /// Leaves out the columns without a value, and a table that has no others.
    pub fn table(&mut self, table: Table) {
        self.blocks.extend(table.without_empty_columns().map(Block::Table));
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

    /// Adds a row that has `label` in its first column.
    pub fn labelled_row(
        &mut self,
        label: impl Into<String>,
        cells: impl IntoIterator<Item = String>,
    ) {
        self.row([label.into()].into_iter().chain(cells));
    }

    fn without_empty_columns(mut self) -> Option<Self> {
        for column in (1..self.header.len()).rev() {
            if self.rows.iter().all(|row| ["", MISSING].contains(&row[column].as_str())) {
                self.rows
                    .iter_mut()
                    .chain([&mut self.header])
                    .for_each(|row| _ = row.remove(column));
                self.text_columns -= usize::from(column < self.text_columns);
            }
        }
        (self.header.len() > 1).then_some(self)
    }
}
