//! Lists of keywords to look up, as people type them.

mod columns;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, bail};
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
        let (entries, layout) = columns::entries(&lines);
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
