//! A square matrix of measured round trips, in milliseconds.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use md5::{Digest, Md5};

use super::text::TextFile;

const MAX_BYTES: u64 = 64 << 20;
const MAX_HOSTS: usize = 2500;
const MAX_MS: f32 = 60_000.0;
/// A median below this is in seconds, and one above it in microseconds.
const PLAUSIBLE_MEDIAN_MS: [f32; 2] = [2.0, 5000.0];
/// What people write for a pair that was not measured, besides zero.
const GAPS: [&str; 9] = ["", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"];

/// The round trips between hosts: symmetric, and without gaps.
#[derive(Debug, PartialEq)]
pub struct LatencyMatrix {
    hosts: usize,
    /// Row by row. The diagonal holds each host's round trip to its nearest neighbour.
    ms: Vec<f32>,
    median_ms: f32,
    /// Pairs that were measured in neither direction.
    gaps: usize,
}

/// The number of a line, and its cells.
type Row<'a> = (usize, Vec<&'a str>);

impl LatencyMatrix {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || Self::parse(&TextFile::read(path, MAX_BYTES)?);
        read().with_context(|| path.display().to_string())
    }

    pub fn hosts(&self) -> usize {
        self.hosts
    }

    #[inline]
    pub fn ms(&self, from: usize, to: usize) -> f32 {
        self.ms[from * self.hosts + to]
    }

    /// Depends on every round trip, but not on the file's name or notation.
    pub fn describe(&self) -> String {
        let mut digest = Md5::new();
        self.ms.iter().for_each(|ms| digest.update(ms.to_le_bytes()));
        let digest: String = digest.finalize()[..6].iter().map(|b| format!("{b:02x}")).collect();
        let Self { hosts, median_ms, gaps, .. } = self;
        format!(
            "a matrix of {hosts} hosts with a median of {median_ms:.0} ms (unmeasured pairs: \
             {gaps}; checksum {digest})"
        )
    }

    fn parse(file: &TextFile) -> Result<Self> {
        let rows = without_labels(split(file)?);
        let hosts = rows.len();
        ensure!(hosts >= 2, "a matrix of round trips needs at least two rows of numbers");
        ensure!(hosts <= MAX_HOSTS, "more than the limit of {MAX_HOSTS} hosts");
        let mut measured = Vec::new();
        for (line, cells) in &rows {
            for (cell, to) in cells.iter().zip(1..) {
                measured
                    .push(round_trip(cell).with_context(|| format!("line {line}, entry {to}"))?);
            }
            ensure!(
                cells.len() == hosts,
                "line {line}: {} entries, but a square matrix of {hosts} rows needs {hosts}; \
                 write NA for a gap",
                cells.len()
            );
        }
        Self::complete(&rows, &measured)
    }

    /// Joins the two directions of each pair, and fills the gaps and the diagonal.
    fn complete(rows: &[Row], measured: &[Option<f32>]) -> Result<Self> {
        let hosts = rows.len();
        let pair = |a: usize, b: usize| {
            let (there, back) = (measured[a * hosts + b], measured[b * hosts + a]);
            Some((there.or(back)? + back.or(there)?) / 2.0).filter(|_| a != b)
        };
        let mut known: Vec<_> =
            (0..hosts).flat_map(|a| (0..a).filter_map(move |b| pair(a, b))).collect();
        let (pairs, middle) = (hosts * (hosts - 1) / 2, known.len() / 2);
        let gaps = pairs - known.len();
        ensure!(
            2 * gaps <= pairs,
            "{gaps} of the {pairs} pairs have no round trip; half may lack one"
        );
        let median_ms = *known.select_nth_unstable_by(middle, f32::total_cmp).1;
        let [least, most] = PLAUSIBLE_MEDIAN_MS;
        ensure!(
            median_ms >= least,
            "the median is {median_ms}, so these seem to be seconds; multiply them by 1000"
        );
        ensure!(
            median_ms <= most,
            "the median is {median_ms}, so these seem to be microseconds; divide them by 1000"
        );
        let mut ms = Vec::with_capacity(measured.len());
        for (a, (line, _)) in rows.iter().enumerate() {
            let Some(nearest) = (0..hosts).filter_map(|b| pair(a, b)).reduce(f32::min) else {
                bail!("line {line}: this host has no round trip; remove its row and column");
            };
            let filler = |b| if a == b { nearest } else { median_ms };
            ms.extend((0..hosts).map(|b| pair(a, b).unwrap_or(filler(b))));
        }
        Ok(Self { hosts, ms, median_ms, gaps })
    }
}

fn number(cell: &str) -> Option<f32> {
    let parsed = cell.parse().or_else(|_| cell.replace(',', ".").parse());
    parsed.ok().filter(|number: &f32| number.is_finite())
}

fn is_gap(cell: &str) -> bool {
    GAPS.iter().any(|gap| cell.eq_ignore_ascii_case(gap))
}

fn is_name(cell: &str) -> bool {
    number(cell).is_none() && !is_gap(cell)
}

/// `None` for a gap.
fn round_trip(cell: &str) -> Result<Option<f32>> {
    match number(cell) {
        Some(0.0 | -1.0) => Ok(None),
        Some(ms) if ms < 0.0 => bail!("{ms} is negative"),
        Some(ms) if ms > MAX_MS => bail!("{ms} is over a minute; the unit must be milliseconds"),
        None if !is_gap(cell) => {
            bail!("{:?} is not a number", cell.chars().take(40).collect::<String>())
        }
        ms => Ok(ms),
    }
}

fn split(file: &TextFile) -> Result<Vec<Row<'_>>> {
    let is_comment = |line: &str| line.starts_with('#') && !line.starts_with("#N/A");
    let lines = || file.lines().filter(|(_, line)| !is_comment(line));
    // Between spaces, a comma inside a number is a decimal comma.
    let is_spaced = |line: &str| {
        let is_entry = |word: &str| !is_name(word) && word.trim_matches(',') == word;
        let mut words = line.split_whitespace();
        words.next().is_some_and(|first| !first.ends_with(','))
            && words.next().is_some_and(is_entry)
    };
    let separator = [';', '\t', ','].into_iter().find(|&separator| {
        lines().any(|(_, line)| line.contains(separator))
            && (separator != ',' || !lines().last().is_some_and(|(_, line)| is_spaced(line)))
    });
    let mut rows = Vec::new();
    for (number, line) in lines() {
        let mut is_quoted = false;
        let cells = line.split(|c: char| {
            is_quoted ^= c == '"';
            !is_quoted && separator.map_or(c.is_whitespace(), |separator| c == separator)
        });
        let cells = cells.filter(|cell| separator.is_some() || !cell.is_empty());
        let cells: Vec<_> =
            cells.map(|cell| cell.trim().trim_matches('"')).take(MAX_HOSTS + 3).collect();
        ensure!(
            rows.len() <= MAX_HOSTS && cells.len() <= MAX_HOSTS + 2,
            "line {number}: more than the limit of {MAX_HOSTS} hosts"
        );
        // A spreadsheet saves a blank line as a row of separators.
        if cells.iter().any(|cell| !cell.is_empty()) {
            rows.push((number, cells));
        }
    }
    // Some programs end each cell with the separator.
    if rows.iter().all(|(_, cells)| cells.last() == Some(&"")) {
        rows.iter_mut().for_each(|(_, cells)| cells.truncate(cells.len() - 1));
    }
    Ok(rows)
}

/// Drops a header row and a header column, of names or of numbers.
fn without_labels(mut rows: Vec<Row>) -> Vec<Row> {
    fn first_column<'a>(rows: &[Row<'a>]) -> Vec<&'a str> {
        rows.iter().map(|(_, cells)| cells[0]).collect()
    }
    let counts = |cells: &[&str]| {
        let from = |start: usize| cells.iter().zip(start..).all(|(cell, n)| cell.parse() == Ok(n));
        from(0) || from(1)
    };
    let [(_, top), (_, second), ..] = &rows[..] else { return rows };
    let (others, column) = (rows.len() - 1, first_column(&rows[1..]));
    let has_names = top[1..].iter().any(|cell| is_name(cell))
        && top[1..].iter().all(|cell| number(cell).is_none());
    // A symmetric matrix repeats its first column too, but its corner is like its diagonal.
    let repeats_column = top.ends_with(&column)
        && (top.len() == others || number(top[0]).is_none())
        && (is_name(top[0]) || second.get(1).is_some_and(|cell| !is_gap(cell)));
    if has_names || repeats_column || top.len() == others && counts(top) {
        rows.remove(0);
    }
    let (hosts, column) = (rows.len(), first_column(&rows));
    let is_wider = rows[0].1.len() == hosts + 1;
    if column.iter().all(|cell| is_name(cell)) || is_wider && (repeats_column || counts(&column)) {
        rows.iter_mut().for_each(|(_, cells)| _ = cells.remove(0));
    }
    // Lines come trimmed, so with tabs an empty diagonal has lost its two ends.
    if hosts > 2 && rows[1].1.get(1) == Some(&"") {
        if rows[0].1.len() == hosts - 1 {
            rows[0].1.insert(0, "");
        }
        if rows[hosts - 1].1.len() == hosts - 1 {
            rows[hosts - 1].1.push("");
        }
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(bytes: impl Into<Vec<u8>>) -> Result<LatencyMatrix> {
        LatencyMatrix::parse(&TextFile::from_bytes(bytes.into())?)
    }

    #[test]
    fn a_matrix_reads_alike_however_it_was_saved() {
        let plain = parse("0 10.5 20\n10.5 0 30\n20 30 0").unwrap();
        assert_eq!(plain.ms, [10.5, 10.5, 20.0, 10.5, 10.5, 30.0, 20.0, 30.0, 20.0]);
        for text in [
            "# ms\r\n0\t10.5\t20\r\n\r\n10.5\t0\t30\r\n20\t30\t0\r\n",
            "  0  10,5  20\n10,5   0  30\n 20  30   0",
            "0, 10.5, 20,\n10.5, 0, 30,\n2e1, 30, 0,",
            "0;10,5;20\n;;\n10,5;0;30\n20;30;0",
            "\t10.5\t20\n10.5\t\t30\n20\t30\t",
            ",10.5,20\n10.5,,30\n20,30,",
            "a b c\n0 10.5 20\n10.5 0 30\n20 30 0",
            "a 0 10.5 20\nb 10.5 0 30\nc 20 30 0",
            ",\"Rome, IT\",Oslo,New York\n\"Rome, IT\",0,\"10,5\",20\nOslo,10.5,0,30\nNew York,20,30,0",
            ",0,1,2\n0,0,10.5,20\n1,10.5,0,30\n2,20,30,0",
            "0,1,2\n0,10.5,20\n10.5,0,30\n20,30,0",
            "\t7\t9\t4\n7\t0\t10.5\t20\n9\t10.5\t0\t30\n4\t20\t30\t0",
            "1 0 10.5 20\n2 10.5 0 30\n3 20 30 0",
            // Directions are averaged, one stands for both, and the diagonal is ignored.
            "5 10 NA\n11 5 30\n20 -1 5",
        ] {
            assert_eq!(parse(text).expect(text), plain, "{text}");
        }
        let wide = "\u{feff}0 10.5 20\n10.5 0 30\n20 30 0".encode_utf16();
        assert_eq!(parse(wide.flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap(), plain);
        assert_ne!(parse("0 10.6 20\n10.5 0 30\n20 30 0").unwrap().describe(), plain.describe());
    }

    #[test]
    fn a_pair_that_was_never_measured_gets_the_median() {
        let matrix = parse("0 0 10 20\n0 0 30 40\n10 30 0 50\n20 40 50 0").unwrap();
        assert_eq!((matrix.ms(0, 1), matrix.ms(1, 0), matrix.gaps), (30.0, 30.0, 1));
    }

    #[test]
    fn what_is_no_matrix_of_milliseconds_is_refused_with_line_and_cause() {
        for (text, cause) in [
            ("", "at least two rows"),
            ("0 10 20\n\n10 0\n20 30 0", "line 3: 2 entries"),
            ("0 10 20\n10 0 30", "line 1: 3 entries"),
            ("0 1O 20\n10 0 30\n20 30 0", "line 1, entry 2: \"1O\" is not a number"),
            ("0 10\n-7 0", "line 2, entry 1: -7 is negative"),
            ("0 90000\n10 0", "line 1, entry 2: 90000 is over a minute"),
            ("0 0.2\n0.2 0", "seem to be seconds"),
            ("0 40000\n40000 0", "seem to be microseconds"),
            ("0 0\n0 0", "1 of the 1 pairs"),
            ("0 9 9 0\n9 0 9 0\n9 9 0 0\n0 0 0 0", "line 4: this host has no round trip"),
            (&"9 ".repeat(3000), "line 1: more than the limit of 2500 hosts"),
        ] {
            let message = format!("{:#}", parse(text).unwrap_err());
            assert!(message.contains(cause), "{message}");
        }
    }

    #[test]
    fn planetlab_is_read_and_seattle_is_found_to_be_in_seconds() {
        let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/public/latency");
        if !dir.is_dir() {
            assert!(std::env::var_os("CI").is_none(), "{} is absent", dir.display());
            return eprintln!("skipped: {} is absent", dir.display());
        }
        let matrix = LatencyMatrix::read(&dir.join("PlanetLabData_1")).unwrap();
        assert_eq!((matrix.hosts, matrix.gaps, matrix.ms(0, 2)), (490, 0, 2.553));
        assert!((matrix.median_ms - 135.0).abs() < 3.0, "{}", matrix.median_ms);
        let message = format!("{:#}", LatencyMatrix::read(&dir.join("SeattleData_1")).unwrap_err());
        assert!(message.contains("SeattleData_1: ") && message.contains("seconds"), "{message}");
    }
}
