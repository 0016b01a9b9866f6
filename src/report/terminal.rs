//! A report as plain text.

use std::fmt::{self, Display, Formatter};

use unicode_width::UnicodeWidthStr;

use super::document::Block;
use super::{Report, Table, printable};

const LINE_WIDTH: usize = 80;

impl Display for Report {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write_heading(f, &self.title, "=")?;
        write_wrapped(f, "Data: ", &self.source_label())?;
        for section in &self.sections {
            writeln!(f)?;
            write_heading(f, &section.heading, "-")?;
            let shown = section.blocks.iter().filter(|block| !matches!(block, Block::Plot(_)));
            for (position, block) in shown.enumerate() {
                if position > 0 {
                    writeln!(f)?;
                }
                match block {
                    Block::Paragraph(text) => write_wrapped(f, "", text)?,
                    Block::Warning(text) => write_wrapped(f, "Warning: ", text)?,
                    Block::Table(table) => table.fmt(f)?,
                    Block::Plot(_) => {}
                }
            }
        }
        Ok(())
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let rows: Vec<Vec<_>> = std::iter::once(&self.header)
            .chain(&self.rows)
            .map(|row| row.iter().map(|cell| printable(cell)).collect())
            .collect();
        let mut widths = vec![0; self.header.len()];
        for (column, cell) in rows.iter().flat_map(|row| (0..self.header.len()).zip(row)) {
            widths[column] = widths[column].max(cell.width());
        }
        for row in &rows {
            let mut line = String::new();
            for (column, (cell, width)) in row.iter().zip(&widths).enumerate() {
                let padding = " ".repeat(width - cell.width());
                let is_text = column < self.text_columns;
                line.extend(if is_text { ["  ", cell, &padding] } else { ["  ", &padding, cell] });
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

fn write_heading(f: &mut Formatter, text: &str, rule: &str) -> fmt::Result {
    let text = printable(text);
    writeln!(f, "{text}\n{}", rule.repeat(text.width().min(LINE_WIDTH)))
}

/// Breaks `text` at spaces, and hangs its later lines under the end of `label`.
fn write_wrapped(f: &mut Formatter, label: &str, text: &str) -> fmt::Result {
    f.write_str(label)?;
    let mut column = label.width();
    for (position, word) in printable(text).split(' ').enumerate() {
        if position > 0 && column + 1 + word.width() > LINE_WIDTH {
            column = label.width();
            write!(f, "\n{:column$}", "")?;
        } else if position > 0 {
            column += 1;
            f.write_str(" ")?;
        }
        column += word.width();
        f.write_str(word)?;
    }
    writeln!(f)
}
