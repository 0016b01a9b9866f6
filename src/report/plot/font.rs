//! The font that is built into the programs. It measures all text, and goes into each PDF.

use std::sync::LazyLock;

use ttf_parser::{Face, GlyphId};

use crate::report::printable;

pub const NAME: &str = "DejaVuSansCondensed";

pub static FACE: LazyLock<Face> = LazyLock::new(|| {
    Face::parse(dejavu::sans_condensed::regular(), 0).expect("the built-in font is valid")
});

/// A character that the font lacks gets the glyph of `�`.
pub fn glyph(character: char) -> (GlyphId, char) {
    let find = |character| Some((FACE.glyph_index(character)?, character));
    find(character).or_else(|| find(char::REPLACEMENT_CHARACTER)).unwrap_or((GlyphId(0), '?'))
}

/// In ems.
pub fn advance(glyph: GlyphId) -> f64 {
    f64::from(FACE.glyph_hor_advance(glyph).unwrap_or(0)) / f64::from(FACE.units_per_em())
}

/// In ems.
pub fn width(text: &str) -> f64 {
    text.chars().map(|character| advance(glyph(character).0)).sum()
}

/// The text, made printable, in lines of at most so many ems unless a word is longer.
pub fn wrap(text: &str, ems: f64) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split(' ').filter(|word| !word.is_empty()) {
        match lines.last_mut() {
            Some(line) if width(&format!("{line} {word}")) <= ems => *line += &format!(" {word}"),
            _ => lines.push(word.into()),
        }
    }
    lines
}
