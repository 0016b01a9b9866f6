//! Finds the keywords in a list that a spreadsheet saved.

use csv::{ReaderBuilder, StringRecord};

const DELIMITERS: [char; 3] = ['\t', ';', ','];
const HEADINGS: [&str; 8] =
    ["keyword", "keywords", "word", "words", "query", "term", "text", "target"];

type Entries = Vec<(usize, String)>;

/// The entry of each numbered line, and a warning if the layout took a guess.
pub fn entries(lines: &[(usize, &str)]) -> (Entries, Option<String>) {
    // Spreadsheets pad rows with empty cells, and Excel may announce its delimiter.
    let is_padding = |c: char| DELIMITERS.contains(&c) || c.is_whitespace();
    let lines: Vec<_> = (lines.iter().copied())
        .filter(|(_, line)| !line.chars().all(|c| is_padding(c) || c == '"'))
        .filter(|(_, line)| line.strip_prefix("sep=").is_none_or(|rest| rest.len() > 1))
        .collect();
    if let Some(rows) = DELIMITERS.into_iter().find_map(|delimiter| table(&lines, delimiter)) {
        return column(&rows);
    }
    let entries: Entries = lines
        .iter()
        .map(|&(number, line)| (number, unquote(line.trim_matches(is_padding))))
        .collect();
    // A heading over a single column is a word like any other; only its author can tell.
    let warning = entries.first().filter(|(_, text)| is_heading(text)).map(|(number, text)| {
        format!("line {number} (\"{text}\") is looked up too; if it is a heading, put # before it")
    });
    (entries, warning)
}

/// The lines as rows, if most have the delimiter and they look like a table: they have a known
/// heading, or at least two and more than half of them have several filled cells.
fn table(lines: &[(usize, &str)], delimiter: char) -> Option<Vec<(usize, StringRecord)>> {
    let is_most = |count: usize| 2 * count > lines.len();
    if !is_most(lines.iter().filter(|(_, line)| line.contains(delimiter)).count()) {
        return None;
    }
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter as u8).has_headers(false).trim(csv::Trim::All).buffer_capacity(256);
    // Line by line, so that a stray quotation mark cannot swallow the rest of the list.
    let row = |line: &str| builder.from_reader(line.as_bytes()).into_records().next()?.ok();
    let rows: Vec<_> =
        lines.iter().map(|&(number, line)| Some((number, row(line)?))).collect::<Option<_>>()?;
    let wide = rows.iter().filter(|(_, row)| is_wide(row)).count();
    (heading(&rows).is_some() || wide >= 2 && is_most(wide)).then_some(rows)
}

/// The row and column of a known heading. A title or a row of groups may stand above it.
fn heading(rows: &[(usize, StringRecord)]) -> Option<(usize, usize)> {
    let top = rows.iter().enumerate().take(3).filter(|(_, (_, row))| is_wide(row));
    top.take(2).find_map(|(position, (_, row))| {
        let column = |name: &&str| row.iter().position(|cell| cell.eq_ignore_ascii_case(name));
        Some((position, HEADINGS.iter().find_map(column)?))
    })
}

/// The column under a known heading, or else the first that is mostly not numbers.
fn column(rows: &[(usize, StringRecord)]) -> (Entries, Option<String>) {
    let has_words = |&column: &usize| {
        let cells = rows.iter().filter_map(|(_, row)| row.get(column));
        2 * cells.filter(|cell| cell.contains(char::is_alphabetic)).count() > rows.len()
    };
    let (rows, column, extent) = match heading(rows) {
        Some((top, column)) => {
            (&rows[top + 1..], column, format!("below the heading in line {}", rows[top].0))
        }
        None => {
            let width = rows.iter().map(|(_, row)| row.len()).min().unwrap_or(0);
            let extent = "from the top; to choose another, give it the heading \"keyword\"";
            (rows, (0..width).find(has_words).unwrap_or(0), extent.into())
        }
    };
    let entries: Entries =
        rows.iter().map(|(number, row)| (*number, row.get(column).unwrap_or("").into())).collect();
    let mut warning = format!("this is a table; reading column {} {extent}", column + 1);
    if let Some((number, text)) = entries.last()
        && ["total", "totals", "sum"].iter().any(|label| text.eq_ignore_ascii_case(label))
    {
        warning +=
            &format!(". Line {number} (\"{text}\") is looked up too; remove it if it is a sum");
    }
    (entries, Some(warning))
}

fn is_wide(row: &StringRecord) -> bool {
    row.iter().filter(|cell| !cell.is_empty()).nth(1).is_some()
}

fn is_heading(text: &str) -> bool {
    HEADINGS.iter().any(|heading| text.eq_ignore_ascii_case(heading))
}

fn unquote(text: &str) -> String {
    match text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) => inner.trim().replace("\"\"", "\""),
        None => text.into(),
    }
}
