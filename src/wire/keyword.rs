//! From the words of a search to the ID that it looks up.
//!
//! ```
//! use kadscope::wire::keyword::Query;
//!
//! let query = Query::parse("The LIGHTHOUSE-keeper").unwrap();
//! assert_eq!(query.word(), "lighthouse");
//! assert_eq!(query.target().to_string(), "f4e5cadef586d31ca4520ad81a1c1f24");
//! assert!(query.matches("Keeper of the Lighthouse.ogg"));
//! ```

use md4::{Digest, Md4};

use super::Expression;
use crate::id::Id;

/// From eMule's `SearchManager.h`.
const SEPARATORS: &str = " ()[]{}<>,._-!?:;\\/\"";
/// Shorter words are not published, so nothing is stored under their hashes.
/// From eMule's `SearchManager.cpp`.
const MIN_WORD_BYTES: usize = 3;
/// Keeps a request within one unfragmented datagram and within [`Expression::MAX_DEPTH`].
const MAX_TERM_BYTES: usize = 1000;
const MAX_FOREIGN_WORDS: usize = 8;

/// A search for the files whose names contain all of some words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    word: String,
    others: Vec<String>,
}

impl Query {
    /// Lower-cases `text` and splits it as eMule does. `None` if no word has three UTF-8 bytes.
    pub fn parse(text: &str) -> Option<Self> {
        let text = lower_case(text);
        // The last of equals wins, so going backwards finds the earliest.
        let word = tokens(&text).rev().max_by_key(|word| word.len())?;
        let others = tokens(&text).filter(|&other| other != word).map(String::from).collect();
        (word.len() >= MIN_WORD_BYTES).then(|| Self { word: word.into(), others })
    }

    /// The word that is looked up: the longest in bytes, and the earliest of those.
    pub fn word(&self) -> &str {
        &self.word
    }

    /// The MD4 of [`Query::word`].
    pub fn target(&self) -> Id {
        Id::from_hash(Md4::digest(&self.word).into())
    }

    /// The other words, by which storing nodes narrow their answers.
    ///
    /// aMule stores names as if they were Latin-1, so a word outside ASCII is also asked for in
    /// that spelling. Words beyond what fits a datagram are left to [`Query::matches`].
    pub fn expression(&self) -> Option<Expression> {
        let (ascii, foreign): (Vec<_>, Vec<_>) =
            self.others.iter().map(String::as_str).partition(|word| word.is_ascii());
        let mut room = MAX_TERM_BYTES;
        let mut fits = |bytes: usize| room.checked_sub(bytes).map(|left| room = left).is_some();

        let ascii: Vec<_> = ascii.into_iter().filter(|word| fits(word.len() + 1)).collect();
        let ascii = (!ascii.is_empty()).then(|| term(&ascii.join(" ")));
        let foreign = (foreign.into_iter().take(MAX_FOREIGN_WORDS).map(spellings))
            .filter(|forms| fits(forms.iter().map(String::len).sum()))
            .filter_map(|forms| join(forms.iter().map(|form| term(form)), Expression::Or));
        join(ascii.into_iter().chain(foreign), Expression::And)
    }

    /// Whether every word is part of `name`, ignoring case.
    pub fn matches(&self, name: &str) -> bool {
        let name = lower_case(name);
        name.contains(&self.word) && self.others.iter().all(|word| name.contains(word))
    }
}

/// Maps each character to one, whatever its neighbours are, unlike [`str::to_lowercase`].
pub(crate) fn lower_case(text: &str) -> String {
    text.chars().map(|c| only(c.to_lowercase()).unwrap_or(c)).collect()
}

/// The pieces between separators, however short.
pub(crate) fn tokens(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split(|c| SEPARATORS.contains(c)).filter(|token| !token.is_empty())
}

fn only(mut characters: impl ExactSizeIterator<Item = char>) -> Option<char> {
    characters.next().filter(|_| characters.len() == 0)
}

/// The word, and how aMule holds it in lower case, capitalised and in capitals. Beyond ASCII,
/// lower-casing is left to the receiver, since aMule's depends on its locale.
fn spellings(word: &str) -> Vec<String> {
    let upper = |c: char| only(c.to_uppercase()).unwrap_or(c);
    let stored = |capitals: usize| -> String {
        let cased = word.chars().enumerate().map(|(i, c)| if i < capitals { upper(c) } else { c });
        let bytes = cased.collect::<String>().into_bytes();
        bytes.iter().map(|byte| char::from(byte.to_ascii_lowercase())).collect()
    };
    let mut forms = vec![word.to_owned(), stored(0), stored(1), stored(usize::MAX)];
    forms.dedup();
    forms
}

fn term(words: &str) -> Expression {
    Expression::String(words.into())
}

fn join(
    parts: impl Iterator<Item = Expression>,
    operator: fn(Box<Expression>, Box<Expression>) -> Expression,
) -> Option<Expression> {
    parts.reduce(|left, right| operator(left.into(), right.into()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Message, decode, encode};

    fn word(text: &str) -> Option<String> {
        Query::parse(text).map(|query| query.word)
    }

    #[test]
    fn the_target_is_the_md4_of_rfc_1320() {
        let target = Query::parse("ABC").unwrap().target();
        assert_eq!(target.to_string(), "a448017aaf21d8525fc10ae87aa6729d");
    }

    #[test]
    fn the_earliest_of_the_longest_words_is_looked_up() {
        for (text, expected) in [
            ("red (sea)_sky", Some("red")),
            ("rock'n'roll+ c&a", Some("rock'n'roll+")),
            ("house маяк", Some("маяк")),
            ("海", Some("海")),
            ("a.b-cd é", None),
            ("", None),
        ] {
            assert_eq!(word(text).as_deref(), expected);
        }
    }

    #[test]
    fn lower_casing_is_one_to_one_and_keeps_accents() {
        assert_eq!(lower_case("ΟΔΟΣ İZMİR CAFÉ Straße"), "οδοσ İzmİr café straße");
    }

    #[test]
    fn the_other_words_make_the_expression() {
        let expression = |text| Query::parse(text).unwrap().expression();
        assert_eq!(expression("keeper KEEPER"), None);
        assert_eq!(expression("Old lighthouse, 07"), Some(term("old 07")));
        let forms = ["né", "nÃ©", "nÃ\u{89}"].into_iter().map(term);
        assert_eq!(expression("lighthouse Né"), join(forms, Expression::Or));
    }

    #[test]
    fn a_long_query_still_makes_a_request_that_fits() {
        let text: String = (0..500).map(|n| format!("é{n} word{n} ")).collect();
        for text in [text.clone(), text.replace("word", "é")] {
            let query = Query::parse(&text).unwrap();
            let expression = Some(query.expression().unwrap().into());
            let request = Message::SearchKeyReq { target: query.target(), start: 0, expression };
            let mut datagram = Vec::new();
            encode(&request, &mut datagram);
            assert!(datagram.len() <= 1420);
            assert_eq!(decode(&datagram), Ok(request));
        }
    }
}
