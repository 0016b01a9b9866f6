//! Text files as people save them: in any encoding and with any line ends.

use std::path::Path;
use std::{io, iter};

use chardetng::EncodingDetector;
use encoding_rs::{UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

use super::disk;

const BOM: char = '\u{feff}';
/// DOS editors end a file with this character.
const END_OF_FILE: char = '\x1a';
/// How many bytes a guess at the encoding is based on.
const SAMPLE: usize = 256 << 10;

/// The decoded contents of a text file.
#[derive(Debug)]
pub(crate) struct TextFile {
    text: String,
    /// The name of the encoding, if it had to be guessed. Tell the user where the exact
    /// characters matter.
    pub guessed_encoding: Option<&'static str>,
}

/// Why a file could not be read as text. The caller adds its name.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("cannot unpack it: {0}")]
    Gzip(io::Error),
    #[error("this is a {0} archive or document, not plain text; unpack or export it first")]
    Archive(&'static str),
    #[error("this is a web page, not plain text; the download probably failed")]
    WebPage,
    #[error("at byte {0}: this is binary data, not text")]
    Binary(usize),
    #[error("the file is marked as {0}, but is damaged or cut short")]
    Malformed(&'static str),
}

impl TextFile {
    /// Reads a text file, which may be gzipped, of at most `limit` bytes packed and unpacked.
    pub fn read(path: &Path, limit: u64) -> Result<Self, Error> {
        Self::from_bytes(read_gunzipped(path, limit)?)
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self, Error> {
        if let Some(kind) = disk::archive_kind(&bytes) {
            return Err(Error::Archive(kind));
        }
        if disk::is_web_page(&bytes) {
            return Err(Error::WebPage);
        }
        Self::decode(bytes)
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The lines that are not blank, trimmed, with their numbers from 1.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        let mut rest = self.text.as_str();
        let lines = iter::from_fn(move || {
            let end = rest.find(is_line_end).unwrap_or(rest.len());
            let (line, tail) = (!rest.is_empty()).then(|| rest.split_at(end))?;
            rest = tail.strip_prefix("\r\n").or(tail.strip_prefix(is_line_end)).unwrap_or(tail);
            // Joining files leaves the marks of their beginnings and ends in the middle.
            Some(line.trim_matches(|c: char| c.is_whitespace() || c == BOM || c == END_OF_FILE))
        });
        (1..).zip(lines).filter(|(_, line)| !line.is_empty())
    }

    fn decode(bytes: Vec<u8>) -> Result<Self, Error> {
        let known = |text| Self { text, guessed_encoding: None };
        let guessed = |text, name| Self { text, guessed_encoding: Some(name) };

        if let Some(wide) = Wide::ALL.into_iter().find(|wide| bytes.starts_with(wide.bom())) {
            return wide.decode(&bytes).map(known).ok_or(Error::Malformed(wide.name()));
        }
        if let Some((wide, text)) = guess_wide(&bytes) {
            return Ok(guessed(text, wide.name()));
        }
        if let Some(offset) = bytes.iter().position(|&byte| byte == 0) {
            return Err(Error::Binary(offset));
        }
        let bytes = match String::from_utf8(bytes) {
            Ok(text) => return Ok(known(text)),
            Err(error) => error.into_bytes(),
        };
        if bytes.starts_with(b"\xef\xbb\xbf") {
            return Err(Error::Malformed("UTF-8"));
        }
        let encoding = guess_code_page(&bytes);
        Ok(guessed(encoding.decode_without_bom_handling(&bytes).0.into_owned(), encoding.name()))
    }
}

/// Reads a file, which may be gzipped, of at most `limit` bytes packed and unpacked.
pub(super) fn read_gunzipped(path: &Path, limit: u64) -> Result<Vec<u8>, Error> {
    let bytes = disk::read_file(path, limit)?;
    if !bytes.starts_with(disk::GZIP) {
        return Ok(bytes);
    }
    disk::read_all(MultiGzDecoder::new(&bytes[..]), limit).map_err(Error::Gzip)
}

fn is_line_end(c: char) -> bool {
    matches!(c, '\n' | '\r' | '\u{2028}' | '\u{2029}')
}

/// The encodings with more than one byte to every character.
#[derive(Clone, Copy)]
enum Wide {
    Utf32Le,
    Utf32Be,
    Utf16Le,
    Utf16Be,
}

impl Wide {
    /// UTF-32 comes first, as its little-endian mark begins like that of UTF-16.
    const ALL: [Self; 4] = [Self::Utf32Le, Self::Utf32Be, Self::Utf16Le, Self::Utf16Be];

    fn name(self) -> &'static str {
        match self {
            Self::Utf32Le => "UTF-32LE",
            Self::Utf32Be => "UTF-32BE",
            Self::Utf16Le => "UTF-16LE",
            Self::Utf16Be => "UTF-16BE",
        }
    }

    fn bom(self) -> &'static [u8] {
        match self {
            Self::Utf32Le => b"\xff\xfe\0\0",
            Self::Utf32Be => b"\0\0\xfe\xff",
            Self::Utf16Le => b"\xff\xfe",
            Self::Utf16Be => b"\xfe\xff",
        }
    }

    fn decode(self, bytes: &[u8]) -> Option<String> {
        let utf32 = |number: fn([u8; 4]) -> u32| match bytes.as_chunks() {
            (units, []) => units.iter().map(|&unit| char::from_u32(number(unit))).collect(),
            _ => None,
        };
        let utf16 = |encoding: &'static encoding_rs::Encoding| {
            encoding.decode_without_bom_handling_and_without_replacement(bytes).map(String::from)
        };
        match self {
            Self::Utf32Le => utf32(u32::from_le_bytes),
            Self::Utf32Be => utf32(u32::from_be_bytes),
            Self::Utf16Le => utf16(UTF_16LE),
            Self::Utf16Be => utf16(UTF_16BE),
        }
    }
}

/// Recognises UTF-16 or UTF-32 that has no byte order mark.
fn guess_wide(bytes: &[u8]) -> Option<(Wide, String)> {
    let is_binary = |c: char| c.is_control() && !c.is_whitespace() && c != END_OF_FILE;
    let sample = &bytes[..bytes.len().min(SAMPLE)];
    let count = |test: &dyn Fn(u8) -> bool| sample.iter().filter(|&&byte| test(byte)).count();
    // Wide text has a zero byte beside every line end, and most alphabets have a control
    // character for their high byte. A stray one in narrow text meets neither test.
    let zeros_fit_lines = 2 * count(&|byte| byte == 0) > count(&|byte| byte == b'\n');
    let many_controls = 4 * count(&|byte| byte.is_ascii() && is_binary(byte.into())) > sample.len();
    if !zeros_fit_lines && !many_controls {
        return None;
    }
    // The wrong byte order loses the line ends and turns most alphabets into ideographs.
    let plausibility = |text: &str| {
        let line_ends = text.chars().filter(|&c| is_line_end(c)).count();
        (line_ends, text.chars().filter(|&c| c < '\u{1000}').count())
    };
    Wide::ALL
        .into_iter()
        .rev() // The last of equals wins.
        .filter_map(|wide| Some((wide, wide.decode(bytes)?)))
        .filter(|(_, text)| !text.contains(is_binary))
        .max_by_key(|(_, text)| plausibility(text))
}

fn guess_code_page(bytes: &[u8]) -> &'static encoding_rs::Encoding {
    // The detector is slow, and ASCII lines tell it nothing.
    let lines = bytes.split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
    let sample: Vec<u8> =
        lines.filter(|line| !line.is_ascii()).flatten().copied().take(SAMPLE).collect();
    let mut detector = EncodingDetector::new();
    detector.feed(&sample, sample.len() < SAMPLE);
    detector.guess(None, false)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::Compression;
    use flate2::write::GzEncoder;

    use super::*;

    fn read(bytes: &[u8]) -> Result<TextFile, Error> {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(bytes).unwrap();
        TextFile::read(file.path(), 1 << 20)
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    fn lines(file: &TextFile) -> Vec<&str> {
        file.lines().map(|(_, line)| line).collect()
    }

    fn wide_forms(text: &str) -> [(&'static str, Vec<u8>); 4] {
        [
            ("UTF-16LE", text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            ("UTF-16BE", text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            ("UTF-32LE", text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect()),
            ("UTF-32BE", text.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect()),
        ]
    }

    #[test]
    fn wide_encodings_read_alike_with_or_without_a_mark() {
        for text in ["light\r\nhouse", "café 🎵\n", "маяк", "一个灯塔\n上海\n", "a"] {
            let expected: Vec<_> = text.lines().collect();
            for (name, bytes) in wide_forms(text) {
                let file = read(&bytes).unwrap();
                assert_eq!((lines(&file), file.guessed_encoding), (expected.clone(), Some(name)));
            }
            for (_, bytes) in wide_forms(&format!("{BOM}{text}")) {
                let file = read(&bytes).unwrap();
                assert_eq!((lines(&file), file.guessed_encoding), (expected.clone(), None));
            }
        }
    }

    #[test]
    fn a_code_page_is_guessed_and_named() {
        for (encoding, text) in [
            (encoding_rs::WINDOWS_1252, "Les misérables à Noël"),
            (encoding_rs::WINDOWS_1251, "Война и мир, том первый"),
            (encoding_rs::GBK, "中华人民共和国的历史"),
            (encoding_rs::SHIFT_JIS, "となりのトトロの音楽"),
        ] {
            let file = read(&encoding.encode(&format!("plain\n{text}\n")).0).unwrap();
            assert_eq!(lines(&file), ["plain", text]);
            assert_eq!(file.guessed_encoding, Some(encoding.name()));
        }
    }

    #[test]
    fn lines_keep_their_numbers_whatever_ends_them() {
        let file = read("\u{feff}a\r\n\r\n b\rc\u{2028}\u{feff}é\t\n\x1a".as_bytes()).unwrap();
        assert_eq!(file.lines().collect::<Vec<_>>(), [(1, "a"), (3, "b"), (4, "c"), (5, "é")]);
        assert_eq!(file.guessed_encoding, None);
    }

    #[test]
    fn every_member_of_a_gzip_file_is_read() {
        assert_eq!(lines(&read(&[gzip(b"a\n"), gzip(b"b\n")].concat()).unwrap()), ["a", "b"]);
    }

    #[test]
    fn what_is_not_whole_text_is_refused() {
        let too_long = vec![b'a'; (1 << 20) + 1];
        for (bytes, cause) in [
            (&too_long[..], "larger than the limit of 1 MiB"),
            (&gzip(&too_long), "cannot unpack it: larger than the limit of 1 MiB"),
            (&gzip(b"a\nb\n")[..14], "cannot unpack it"),
            (b"PK\x03\x04", "zip archive"),
            (b"\n<!DOCTYPE html>", "web page"),
            (b"a\nb\nc\nd\0", "at byte 7: this is binary data"),
            (b"\xff\xfea\0b", "marked as UTF-16LE"),
            (b"\xef\xbb\xbfcaf\xe9", "marked as UTF-8"),
        ] {
            let message = read(bytes).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
