//! Lists of keywords to look up, as people type them.

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, bail};
use csv::{ReaderBuilder, StringRecord};
use serde::Serialize;

use super::text::TextFile;
use crate::id::Id;
use crate::wire::keyword::{Query, tokens};

/// Over a million words.
const MAX_SIZE: u64 = 16 << 20;
/// Longer than any file name, so a longer line is no query.
const MAX_LINE_BYTES: usize = 1024;
/// How many lines one warning names.
const MAX_NAMED_LINES: usize = 20;
/// The hash of one of these words lies in each 500th of the ID space.
const BUILTIN: &str = include_str!("builtin.txt");

#[derive(Debug)]
pub(crate) struct KeywordList {
    /// In the file's order, no two with the same target.
    pub keywords: Vec<Keyword>,
    /// Whatever may have been read otherwise than it was meant. Each names the file.
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Keyword {
    /// The entry as written.
    pub text: String,
    /// The word that was hashed; `None` if the entry is an ID.
    pub word: Option<String>,
    pub target: Id,
}

impl KeywordList {
    pub fn builtin() -> Self {
        let keywords = BUILTIN.split_whitespace().filter_map(Keyword::parse).collect();
        Self { keywords, warnings: Vec::new() }
    }

    /// Fails if the file is not text, or has nothing to look up.
    pub fn read(path: &Path) -> Result<Self> {
        let file = TextFile::read(path, MAX_SIZE).with_context(|| path.display().to_string())?;
        let Self { keywords, warnings } = Self::parse(&file);
        let warnings: Vec<_> =
            warnings.iter().map(|warning| format!("{}: {warning}", path.display())).collect();
        if keywords.is_empty() {
            let causes: String = warnings.iter().flat_map(|warning| ["\n", warning]).collect();
            bail!("{} has no keyword{causes}", path.display());
        }
        Ok(Self { keywords, warnings })
    }

    fn parse(file: &TextFile) -> Self {
        let lines: Vec<_> = file.lines().filter(|(_, line)| !is_comment(line)).collect();
        let (entries, layout) = entries_of(&lines);
        let mut warnings = Vec::from_iter(layout);
        if let Some(encoding) = file.guessed_encoding
            && let Some((number, text)) = entries.iter().find(|(_, text)| !text.is_ascii())
        {
            warnings.push(format!(
                "the encoding is not marked; read as {encoding}, line {number} is \"{}\". \
                 If that is wrong, save the file as UTF-8",
                excerpt(text)
            ));
        }

        let mut keywords = Vec::new();
        let mut seen = HashMap::new();
        let mut remarks = Remarks::default();
        for (number, text) in &entries {
            let text = without_comment(text);
            if text.len() > MAX_LINE_BYTES {
                remarks.add("skipped, as longer than 1,024 bytes", *number, text);
            } else if let Some(keyword) = Keyword::parse(text) {
                if *seen.entry(keyword.target).or_insert(number) != number {
                    remarks.add("skipped, as an earlier line has the same target", *number, text);
                    continue;
                }
                keyword.doubts().for_each(|doubt| remarks.add(doubt, *number, text));
                keywords.push(keyword);
            } else {
                remarks.add("skipped, as no word has the 3 bytes that KAD needs", *number, text);
            }
        }
        warnings.extend(remarks.into_warnings());
        Self { keywords, warnings }
    }
}

impl Keyword {
    fn parse(text: &str) -> Option<Self> {
        if let Ok(target) = text.parse() {
            return Some(Self { text: text.into(), word: None, target });
        }
        let query = Query::parse(&plain_spaces(text))?;
        Some(Self { text: text.into(), word: Some(query.word().into()), target: query.target() })
    }

    /// `None` if the entry is an ID.
    pub fn query(&self) -> Option<Query> {
        self.word.as_ref().and_then(|_| Query::parse(&plain_spaces(&self.text)))
    }

    /// The ways in which the target may differ from what the author had in mind.
    fn doubts(&self) -> impl Iterator<Item = &'static str> {
        let word = self.word.as_deref().unwrap_or_default();
        let digits = word.trim_start_matches("0x");
        let checks = [
            (
                tokens(&plain_spaces(&self.text)).nth(1).is_some(),
                "only the longest word of a phrase is looked up",
            ),
            (
                word.contains(is_combining),
                "a decomposed accent is hashed as it stands, unlike the usual single character",
            ),
            (word.contains(is_invisible), "an invisible or damaged character is part of the hash"),
            (
                digits.len() >= 24 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()),
                "hashed as a word, as a target is exactly 32 hex digits alone on its line",
            ),
        ];
        checks.into_iter().filter_map(|(applies, doubt)| applies.then_some(doubt))
    }
}

/// The lines that each remark applies to, so that a long list gets a short report.
#[derive(Default)]
struct Remarks(Vec<(&'static str, String, Vec<usize>)>);

impl Remarks {
    fn add(&mut self, remark: &'static str, number: usize, text: &str) {
        match self.0.iter_mut().find(|(known, ..)| *known == remark) {
            Some((.., numbers)) => numbers.push(number),
            None => self.0.push((remark, excerpt(text), vec![number])),
        }
    }

    fn into_warnings(self) -> impl Iterator<Item = String> {
        self.0.into_iter().map(|(remark, first, numbers)| {
            let mut places = format!("line {} (\"{first}\")", numbers[0]);
            places.extend(
                numbers.iter().take(MAX_NAMED_LINES).skip(1).map(|n| format!(", line {n}")),
            );
            if numbers.len() > MAX_NAMED_LINES {
                places += &format!(" and {} more", numbers.len() - MAX_NAMED_LINES);
            }
            format!("{places}: {remark}")
        })
    }
}

/// A spreadsheet quotes a comment that has a comma in it. Backticks may surround a pasted list.
fn is_comment(line: &str) -> bool {
    let line = line.trim_start_matches('"');
    ["#", "//", "```"].iter().any(|mark| line.starts_with(mark))
}

/// A `#` that touches the word before it, as in `c#m`, is part of that word.
fn without_comment(text: &str) -> &str {
    let mut before = text.match_indices('#').map(|(position, _)| &text[..position]);
    before.find(|before| before.ends_with(char::is_whitespace)).unwrap_or(text).trim_end()
}

/// KAD splits at U+0020 alone, but whoever typed a tab or a no-break space saw two words.
fn plain_spaces(text: &str) -> String {
    text.replace(char::is_whitespace, " ")
}

/// Combining accents, kana voicing marks and the loose vowels and finals of Hangul.
fn is_combining(c: char) -> bool {
    matches!(c, '\u{300}'..='\u{36f}' | '\u{3099}' | '\u{309a}' | '\u{1160}'..='\u{11ff}')
}

fn is_invisible(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}')
        || matches!(c, '\u{2060}'..='\u{2069}' | '\u{feff}' | char::REPLACEMENT_CHARACTER)
}

fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

const DELIMITERS: [char; 3] = ['\t', ';', ','];
const HEADINGS: [&str; 8] =
    ["keyword", "keywords", "word", "words", "query", "term", "text", "target"];

type Entries = Vec<(usize, String)>;

/// The entry of each numbered line, and a warning if the layout took a guess.
fn entries_of(lines: &[(usize, &str)]) -> (Entries, Option<String>) {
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
