use std::fs;

use super::*;

fn try_read(bytes: impl AsRef<[u8]>) -> Result<KeywordList> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    KeywordList::read(file.path())
}

/// The words with spaces between them, and all warnings.
fn read(bytes: impl AsRef<[u8]>) -> (String, String) {
    let list = try_read(bytes).unwrap();
    let words: Vec<_> = list.keywords.iter().map(|k| k.word.as_deref().unwrap_or("-")).collect();
    (words.join(" "), list.warnings.join("\n"))
}

#[test]
fn each_500th_of_the_id_space_has_one_builtin_word_and_they_come_in_no_order() {
    let slot = |keyword: &Keyword| ((keyword.target.get() >> 64) * 500) >> 64;
    let mut slots: Vec<_> = KeywordList::builtin().keywords.iter().map(slot).collect();
    let rises = slots.windows(2).filter(|pair| pair[0] < pair[1]).count();
    assert!((225..275).contains(&rises), "{rises}");
    slots.sort_unstable();
    assert_eq!(slots, Vec::from_iter(0..500));
}

#[test]
fn ways_of_typing_one_list_read_alike_without_warnings() {
    for text in [
        "sea\ncafé\nмаяк",
        "\u{feff}# mine\r\n\r\n SEA \r\nCafé # a long remark\r\n// more\r\nМАЯК\u{a0}\r\n",
        "sep=;\n\"# a, b\";;\n\"sea\";;\n;;\ncafé;;\nмаяк;;\n",
        "sea,\ncafé,\nмаяк,\n",
    ] {
        assert_eq!(read(text), ("sea café маяк".into(), String::new()), "{text:?}");
    }
}

#[test]
fn a_table_gives_one_column_and_says_which() {
    for (text, column) in [
        ("sea,20240101\nsky,20240102\n", "column 1 from the top"),
        ("```csv\nA,B\nword,n\nsea,\nsky,\n```", "column 1 below the heading in line 3"),
        ("1001\tsea\tlonger\n1002\tsky\tlonger\n", "column 2 from the top"),
        ("My list\nkind;Keyword\nwater;sea\n\"air; thin\";sky\n", "column 2 below the heading"),
    ] {
        let (words, warnings) = read(text);
        assert_eq!(words, "sea sky");
        assert!(warnings.contains(column), "{warnings}");
    }
}

#[test]
fn hex_digits_are_a_target_as_they_stand() {
    let list = try_read("A448017AAF21D8525FC10AE87AA6729D\nabc\n").unwrap();
    assert_eq!((list.keywords.len(), &list.keywords[0].word), (1, &None));
    assert!(list.warnings[0].contains("line 2 (\"abc\"): skipped, as an earlier line"));
}

#[test]
fn doubtful_lines_are_named() {
    for (text, expected, warning) in [
        (&b"sea\n\nab\n-\n"[..], "sea", "line 3 (\"ab\"), line 4: skipped, as no word"),
        (b"war, and peace\nsea", "peace sea", "line 1 (\"war, and peace\"): only the longest"),
        (b"sea,1\nTotal,1", "sea total", "Line 2 (\"Total\") is looked up too"),
        (b"keyword\nsea", "keyword sea", "if it is a heading"),
        (b"sea\nmis\xe9rables", "sea misérables", "windows-1252, line 2 is \"misérables\""),
        ("cafe\u{301}".as_bytes(), "cafe\u{301}", "decomposed"),
        ("sea\u{200b}".as_bytes(), "sea\u{200b}", "invisible"),
        (b"a448017aaf21d8525fc10ae87aa6729", "a448017aaf21d8525fc10ae87aa6729", "32 hex digits"),
    ] {
        let (words, warnings) = read(text);
        assert_eq!(words, expected);
        assert!(warnings.contains(warning), "{warnings}");
    }
}

#[test]
fn a_list_without_keywords_is_refused_with_the_reasons() {
    let message = try_read("# none\nab\n").unwrap_err().to_string();
    assert!(message.contains("has no keyword") && message.contains("line 2"), "{message}");
}

#[test]
fn a_phrase_is_searched_for_as_it_was_split() {
    let keyword = Keyword::parse("old\u{a0}keeper lighthouse").unwrap();
    assert_eq!(keyword.query(), Query::parse("old keeper lighthouse"));
    assert_eq!(Keyword::parse(&"ab".repeat(16)).unwrap().query(), None);
}
