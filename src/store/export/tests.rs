//! The exports of a crawl small enough to work out on paper.

use ::parquet::file::reader::{FileReader, SerializedFileReader};
use serde_json::json;
use tempfile::{TempDir, tempdir};

use super::*;
use crate::crawl::{Anomaly, Event, Outcome, Visit};
use crate::files::geoip::tests as geoip;
use crate::store::fixture::{contact, info, visit, write};

/// Peer 0 lists peers 1 and 2 in bucket 5, peer 3 in bucket 15, and peer 4 deeper down.
fn small_crawl() -> TempDir {
    let first_bytes = [0x00, 0x50, 0x52, 0xf0, 0x01];
    let mut events: Vec<_> = (0..)
        .zip(first_bytes)
        .map(|(peer, byte)| Event::Found(peer, contact(peer, byte)))
        .collect();
    let liar = Visit { anomaly: Some(Anomaly::Disordered), ..visit(1, Outcome::Partial, vec![0]) };
    events.extend([visit(0, Outcome::Partial, vec![1, 2, 3, 4]), liar].map(Event::Visited));
    let dir = tempdir().unwrap();
    write(dir.path(), &info(), &events);
    dir
}

fn lines(dir: &TempDir, rows: Rows, format: Format, addresses: Addresses) -> Vec<String> {
    let mut out = Vec::new();
    let crawl = &CrawlReader::open(dir.path()).unwrap();
    Export { crawl, rows, format, addresses, geoip: None }.write(&mut out).unwrap();
    String::from_utf8(out).unwrap().lines().map(Into::into).collect()
}

fn parquet_edges(crawl: &CrawlReader) -> Export<'_> {
    Export {
        crawl,
        rows: Rows::Edges,
        format: Format::Parquet,
        addresses: Addresses::Raw,
        geoip: None,
    }
}

#[test]
fn nodes_include_those_never_asked() {
    let lines = lines(&small_crawl(), Rows::Nodes, Format::Csv, Addresses::Raw);
    assert_eq!(lines.len(), 6);
    assert_eq!(
        lines[1][32..],
        *",10.0.0.0,4672,4662,9,partial,12.5,2026-01-01T00:00:00.000Z,3,,4,0,reachable,0,1.0,generated"
    );
    assert_eq!(lines[5][32..], *",10.0.0.4,4672,4662,8,unasked,,,0,,,4,untested,1,1.0,generated");
}

#[test]
fn pseudonyms_are_stable_within_a_crawl_and_differ_between_crawls_of_one_seed() {
    let nodes = |dir| lines(dir, Rows::Nodes, Format::Csv, Addresses::Pseudonyms);
    let (first, second) = (small_crawl(), small_crawl());
    assert_eq!(nodes(&first), nodes(&first));
    assert_ne!(nodes(&first), nodes(&second));
    assert!(!nodes(&first).concat().contains("10.0.0."));
}

#[test]
fn edges_say_which_bucket_and_whether_it_is_whole() {
    let edges: Vec<_> = lines(&small_crawl(), Rows::Edges, Format::Jsonl, Addresses::Raw)
        .iter()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap())
        .map(|edge| json!([edge["contact_peer"], edge["bucket"], edge["whole"]]))
        .collect();
    let expected =
        json!([[1, 5, true], [2, 5, true], [3, 15, false], [4, null, null], [0, 5, false]]);
    assert_eq!(json!(edges), expected);
}

#[test]
fn an_anomalous_peer_has_no_whole_bucket() {
    let lines = lines(&small_crawl(), Rows::Buckets, Format::Csv, Addresses::Raw);
    assert_eq!(lines.len(), 1 + 2 * 11);
    assert_eq!(lines[1][32..], *",5,2,2,true,0,true,generated");
    assert_eq!(lines[12][32..], *",5,1,1,false,1,false,generated");
}

#[test]
fn parquet_is_cut_into_bounded_groups() {
    let mut events: Vec<_> = (0..400).map(|peer| Event::Found(peer, contact(peer, 0))).collect();
    let tables = (0..400).map(|peer| visit(peer, Outcome::Complete, (0..400).collect()));
    events.extend(tables.map(Event::Visited));
    let dir = tempdir().unwrap();
    write(dir.path(), &info(), &events);
    let mut file = tempfile::tempfile().unwrap();
    let crawl = CrawlReader::open(dir.path()).unwrap();
    parquet_edges(&crawl).write(&mut file).unwrap();

    let reader = SerializedFileReader::new(file).unwrap();
    let groups = reader.metadata().row_groups().iter().map(|group| group.num_rows() as usize);
    let full = super::parquet::ROWS_PER_GROUP;
    assert_eq!(groups.collect::<Vec<_>>(), [full, 160_000 - full]);
    let last = reader.get_row_iter(None).unwrap().last().unwrap().unwrap().to_string();
    assert!(last.contains("018f\", owner_peer: 399, contact_peer: 399, bucket: null"), "{last}");
}

#[test]
fn an_export_replaces_an_older_one_but_never_a_crawl() {
    let dir = small_crawl();
    let crawl = CrawlReader::open(dir.path()).unwrap();
    let (export, path) = (parquet_edges(&crawl), dir.path().join("edges.parquet"));
    fs::write(&path, "old").unwrap();
    save(&path, |file| export.write(file)).unwrap();
    assert!(fs::read(&path).unwrap().ends_with(b"PAR1"));
    let database = dir.path().join(crate::store::schema::FILE_NAME);
    assert!(save(&database, |file| export.write(file)).is_err());
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 2);
}

#[test]
fn a_name_from_a_database_stays_text_in_every_format() {
    const NAME: &str = "=A1,\"x\"\n\u{202e}";
    let record = json!({"country_code": "SE", "asn": 7, "as_name": NAME});
    let (geoip, dir) = (geoip::read(&[&geoip::mmdb_with(&record)]).unwrap(), small_crawl());
    let crawl = &CrawlReader::open(dir.path()).unwrap();
    let export = |format| {
        let (rows, addresses, mut out) = (Rows::Nodes, Addresses::Pseudonyms, Vec::new());
        Export { crawl, rows, format, addresses, geoip: Some(&geoip) }.write(&mut out).unwrap();
        out
    };
    let csv = export(Format::Csv);
    let mut csv = csv::Reader::from_reader(&csv[..]);
    let last_four = |row: &csv::StringRecord| json!(row.iter().skip(15).collect::<Vec<_>>());
    assert_eq!(last_four(csv.headers().unwrap()), json!(["country", "asn", "as_name", "source"]));
    let row = csv.records().next().unwrap().unwrap();
    assert_eq!(last_four(&row), json!(["SE", "7", r#"'=A1,"x"\n\u{202e}"#, "generated"]));
    assert!(row[1].starts_with("ip-"));

    let lines = String::from_utf8(export(Format::Jsonl)).unwrap();
    let row: serde_json::Value = serde_json::from_str(lines.lines().next().unwrap()).unwrap();
    assert!(row["as_name"] == NAME && !lines.contains('\u{202e}'), "{lines}");

    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&export(Format::Parquet)).unwrap();
    let reader = SerializedFileReader::new(file).unwrap();
    let row = reader.get_row_iter(None).unwrap().next().unwrap().unwrap().to_string();
    assert!(row.contains(&format!("country: \"SE\", asn: 7, as_name: \"{NAME}\"")), "{row}");
}
