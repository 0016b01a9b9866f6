//! A report as plain text.

use std::fmt::{self, Display, Formatter};

use comfy_table::CellAlignment::{Left, Right};
use comfy_table::presets::NOTHING;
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
        let rows = std::iter::once(&self.header).chain(&self.rows);
        let mut table = comfy_table::Table::new();
        table.load_style(NOTHING).add_rows(rows.map(|row| row.iter().map(|cell| printable(cell))));
        for column in table.column_iter_mut() {
            let alignment = if column.index < self.text_columns { Left } else { Right };
            column.set_padding((2, 0)).set_cell_alignment(alignment);
        }
        writeln!(f, "{}", table.trim_fmt())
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
