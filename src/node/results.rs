//! The answers to a keyword search, merged by file hash.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::Serialize;

use crate::id::Id;
use crate::wire::keyword::Query;
use crate::wire::{Entry, TagName, Text};

/// What an honest node sends at most. The limit keeps one node from crowding out the others.
const MAX_PER_NODE: usize = 300; // Indexed.cpp
const MAX_NODES: usize = 100;
const MAX_NAME_BYTES: usize = 2048;
/// Clients take a higher count for a forgery, and read it as zero.
const MAX_SOURCES: u64 = 65_500; // Search.cpp

#[derive(Debug)]
pub struct Results {
    query: Query,
    /// By hash and size, so that a false size does not displace the true one.
    answers: BTreeMap<Ipv4Addr, BTreeMap<(Id, u64), Answer>>,
}

/// What one node said about one file.
#[derive(Debug)]
struct Answer {
    name: String,
    size: u64,
    sources: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct File {
    pub hash: Id,
    /// What most nodes gave with this size. It may hold control characters.
    pub name: String,
    /// What most nodes gave.
    pub size: u64,
    /// The highest number of complete copies that a node claimed.
    pub sources: u64,
    /// How many nodes listed the file with this size.
    pub nodes: usize,
}

impl Results {
    pub fn new(query: Query) -> Self {
        Self { query, answers: BTreeMap::new() }
    }

    /// Keeps the entries that have a size, and a name that matches the query.
    pub fn add(&mut self, from: Ipv4Addr, entries: Vec<Entry>) {
        if self.answers.len() >= MAX_NODES && !self.answers.contains_key(&from) {
            return;
        }
        for entry in entries {
            let Some(answer) = self.read(&entry) else { continue };
            let answers = self.answers.entry(from).or_default();
            if answers.len() < MAX_PER_NODE {
                answers.entry((entry.id, answer.size)).or_insert(answer);
            }
        }
    }

    /// The files, those with most sources first and then by name.
    pub fn files(&self) -> Vec<File> {
        let mut by_hash = BTreeMap::<_, Vec<_>>::new();
        for (&(hash, _), answer) in self.answers.values().flatten() {
            by_hash.entry(hash).or_default().push(answer);
        }
        let mut files: Vec<_> =
            by_hash.into_iter().filter_map(|(hash, answers)| merge(hash, &answers)).collect();
        files.sort_by(|a, b| b.sources.cmp(&a.sources).then_with(|| a.name.cmp(&b.name)));
        files
    }

    fn read(&self, Entry { tags, .. }: &Entry) -> Option<Answer> {
        let size = tags.integer(TagName::FILE_SIZE).filter(|&size| size > 0)?;
        let sent = (tags.text(TagName::FILE_NAME))
            .filter(|name| name.as_bytes().len() <= MAX_NAME_BYTES)
            .map(Text::decode)?;
        let name = (undo_double_encoding(&sent).into_iter().chain([sent.into_owned()]))
            .find(|name| self.query.matches(name))?;
        let sources = tags.integer(TagName::SOURCES).filter(|&count| count <= MAX_SOURCES);
        Some(Answer { name, size, sources: sources.unwrap_or(0) })
    }
}

fn merge(hash: Id, answers: &[&Answer]) -> Option<File> {
    let size = commonest(answers.iter().map(|answer| answer.size))?;
    let agreeing = || answers.iter().filter(|answer| answer.size == size);
    let name = commonest(agreeing().map(|answer| &answer.name))?.clone();
    let sources = agreeing().map(|answer| answer.sources).max()?;
    Some(File { hash, name, size, sources, nodes: agreeing().count() })
}

/// Of equally common values, the least.
fn commonest<T: Ord>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut votes = BTreeMap::<_, usize>::new();
    values.for_each(|value| *votes.entry(value).or_default() += 1);
    votes.into_iter().min_by_key(|&(_, count)| Reverse(count)).map(|(value, _)| value)
}

/// aMule reads a published name as Latin-1 and sends that as UTF-8, so `é` comes back as `Ã©`.
/// In true Latin-1 text the letters almost never happen to form valid UTF-8.
fn undo_double_encoding(name: &str) -> Option<String> {
    let bytes: Option<Vec<u8>> = name.chars().map(|c| u8::try_from(c).ok()).collect();
    String::from_utf8(bytes?).ok().filter(|undone| !undone.contains(char::is_control))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Tag, TagValue};

    fn entry(hash: u128, name: &str, size: u64, sources: u64) -> Entry {
        let tags = [
            Tag::text(TagName::FILE_NAME, name),
            Tag::integer(TagName::FILE_SIZE, size),
            Tag::integer(TagName::SOURCES, sources),
        ];
        Entry { id: Id::new(hash), tags: tags.into_iter().collect() }
    }

    fn merged(query: &str, answers: impl IntoIterator<Item = (u32, Entry)>) -> Vec<File> {
        let mut results = Results::new(Query::parse(query).unwrap());
        for (node, entry) in answers {
            results.add(Ipv4Addr::from_bits(node), vec![entry]);
        }
        results.files()
    }

    #[test]
    fn each_node_has_one_vote_on_a_file() {
        let (odd, usual) = (entry(1, "a sea.avi", 9, 70_000), entry(1, "Sea.ogg", 5, 3));
        let answers = [(1, &odd), (1, &odd), (1, &odd), (2, &usual), (3, &usual)];
        let file = File { hash: Id::new(1), name: "Sea.ogg".into(), size: 5, sources: 3, nodes: 2 };
        assert_eq!(merged("sea", answers.map(|(node, entry)| (node, entry.clone()))), [file]);
    }

    #[test]
    fn the_size_is_voted_on_apart_from_the_name() {
        let forged = entry(1, "A sea", 9, 500);
        let answers = [
            (1, forged.clone()),
            (1, entry(1, "Sea 1", 5, 2)),
            (2, entry(1, "Sea 2", 5, 3)),
            (3, entry(1, "Sea 3", 5, 1)),
            (4, forged),
        ];
        let file = File { hash: Id::new(1), name: "Sea 1".into(), size: 5, sources: 3, nodes: 3 };
        assert_eq!(merged("sea", answers), [file]);
    }

    #[test]
    fn a_name_may_be_latin_1_or_have_a_byte_order_mark() {
        for sent in [&b"caf\xE9.ogg"[..], "\u{feff}café.ogg".as_bytes()] {
            let name = Tag { name: TagName::FILE_NAME, value: TagValue::String(sent.into()) };
            let tags = [name, Tag::integer(TagName::FILE_SIZE, 5)].into_iter().collect();
            assert_eq!(merged("café", [(1, Entry { id: Id::new(1), tags })])[0].name, "café.ogg");
        }
    }

    #[test]
    fn incomplete_and_unrelated_entries_are_discarded() {
        let bare = Entry { id: Id::new(1), tags: Default::default() };
        let entries = [bare, entry(2, "red sea", 0, 1), entry(3, "black sea", 5, 1)];
        assert_eq!(merged("red sea", entries.map(|entry| (1, entry))), []);
    }

    #[test]
    fn double_encoding_is_undone_unless_that_loses_the_match() {
        for (query, sent, shown) in [
            ("café", "CafÃ©.ogg", "Café.ogg"),
            ("ogg", "Ð¼Ð°Ñ\u{8f}Ðº.ogg", "маяк.ogg"),
            ("café", "Café.ogg", "Café.ogg"),
            ("ogg", "CafÃ© 海.ogg", "CafÃ© 海.ogg"),
            ("cafÃ©", "CafÃ©.ogg", "CafÃ©.ogg"),
        ] {
            assert_eq!(merged(query, [(1, entry(1, sent, 5, 1))])[0].name, shown);
        }
    }

    #[test]
    fn a_flood_from_one_node_leaves_room_for_the_next() {
        let flood = (0..1000).map(|hash| (1, entry(hash, "sea", 5, 1)));
        assert_eq!(merged("sea", flood.chain([(2, entry(1000, "sea", 5, 1))])).len(), 301);
    }
}
