//! A search expression, made ready to be tried on many files.

use std::cell::OnceCell;

use crate::machine::DropReason;
use crate::wire::keyword::{lower_case, tokens};
use crate::wire::{Expression, Relation, Tag, TagName, TagValue, Tags, Text};

/// Each term is tried on up to 50,000 files.
const MAX_TERMS: usize = 128;
/// Not a stored tag: it stands for the end of the file's name.
const EXTENSION: TagName = TagName::new(0x04);

pub enum Filter {
    And(Box<Self>, Box<Self>),
    Or(Box<Self>, Box<Self>),
    AndNot(Box<Self>, Box<Self>),
    Words(Vec<String>),
    Extension(String),
    Equals(TagName, String),
    Compare(TagName, Relation, u64),
}

impl Filter {
    pub fn new(expression: &Expression) -> Result<Self, DropReason> {
        let filter = Self::prepare(expression);
        if filter.terms() > MAX_TERMS { Err(DropReason::ExpressionTooLong) } else { Ok(filter) }
    }

    pub fn admits(&self, tags: &Tags) -> bool {
        let name = tags.text(TagName::FILE_NAME).map(lowered).unwrap_or_default();
        self.holds(&Listing { name, tags, texts: OnceCell::new() })
    }

    fn prepare(expression: &Expression) -> Self {
        let part = |expression| Box::new(Self::prepare(expression));
        match expression {
            Expression::And(left, right) => Self::And(part(left), part(right)),
            Expression::Or(left, right) => Self::Or(part(left), part(right)),
            Expression::AndNot(left, right) => Self::AndNot(part(left), part(right)),
            Expression::String(text) => {
                Self::Words(tokens(&lowered(text)).map(String::from).collect())
            }
            Expression::TagEquals { name, value } if *name == EXTENSION => {
                Self::Extension(lowered(value))
            }
            Expression::TagEquals { name, value } => Self::Equals(name.clone(), lowered(value)),
            Expression::Compare32 { name, relation, value } => {
                Self::Compare(name.clone(), *relation, (*value).into())
            }
            Expression::Compare64 { name, relation, value } => {
                Self::Compare(name.clone(), *relation, *value)
            }
        }
    }

    pub fn terms(&self) -> usize {
        match self {
            Self::And(left, right) | Self::Or(left, right) | Self::AndNot(left, right) => {
                left.terms() + right.terms()
            }
            Self::Words(words) => words.len().max(1),
            _ => 1,
        }
    }

    fn holds(&self, file: &Listing) -> bool {
        let Listing { name, tags, .. } = file;
        match self {
            Self::And(left, right) => left.holds(file) && right.holds(file),
            Self::Or(left, right) => left.holds(file) || right.holds(file),
            Self::AndNot(left, right) => left.holds(file) && !right.holds(file),
            Self::Words(words) => !words.is_empty() && words.iter().all(|word| name.contains(word)),
            Self::Extension(wanted) => name.rsplit_once('.').is_some_and(|(_, end)| end == wanted),
            Self::Equals(tag, wanted) => file.text(tag) == Some(wanted),
            Self::Compare(tag, relation, bound) => {
                tags.integer(tag.clone()).is_some_and(|value| compare(value, *relation, *bound))
            }
        }
    }
}

/// A file that is being matched. Its texts are lower-cased once, however many terms read them.
struct Listing<'a> {
    name: String,
    tags: &'a Tags,
    texts: OnceCell<Vec<(&'a TagName, String)>>,
}

impl<'a> Listing<'a> {
    fn text(&self, name: &TagName) -> Option<&String> {
        let lower = |tag: &'a Tag| match &tag.value {
            TagValue::String(text) => Some((&tag.name, lowered(text))),
            _ => None,
        };
        let texts =
            self.texts.get_or_init(|| self.tags.as_slice().iter().filter_map(lower).collect());
        texts.iter().find(|(other, _)| *other == name).map(|(_, text)| text)
    }
}

fn compare(value: u64, relation: Relation, bound: u64) -> bool {
    match relation {
        Relation::Equal => value == bound,
        Relation::Greater => value > bound,
        Relation::Less => value < bound,
        Relation::AtLeast => value >= bound,
        Relation::AtMost => value <= bound,
        Relation::NotEqual => value != bound,
    }
}

fn lowered(text: &Text) -> String {
    lower_case(&text.decode())
}
