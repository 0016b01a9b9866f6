//! Databases of each layout, MaxMind's own test files, and files that are no database.

use std::fs;

use serde_json::{Value, json};

use super::*;

/// An mmdb that has this record for 0.0.0.0/1, and none for the other half.
pub fn mmdb_with(record: &Value) -> Vec<u8> {
    const NODES: u8 = 1;
    const SEPARATOR: u8 = 16;
    let mut bytes = vec![0, 0, NODES + SEPARATOR, 0, 0, NODES];
    bytes.extend([0; SEPARATOR as usize]);
    encode("", record, &mut bytes);
    bytes.extend(b"\xab\xcd\xefMaxMind.com");
    let metadata = json!({
        "binary_format_major_version": 2, "binary_format_minor_version": 0, "build_epoch": 1,
        "database_type": "Test", "description": {}, "ip_version": 4, "languages": [],
        "node_count": NODES, "record_size": 24,
    });
    encode("", &metadata, &mut bytes);
    bytes
}

/// A value starts with its type in three bits and its size in five.
fn encode(key: &str, value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::String(text) => {
            assert!(text.len() < 29);
            out.push(2 << 5 | text.len() as u8);
            out.extend(text.bytes());
        }
        Value::Number(number) => {
            // The metadata prescribes 64 bits for the time, and 16 for versions and the like.
            out.extend(match key {
                "build_epoch" => &[2, 2][..],
                _ if key.ends_with("version") || key == "record_size" => &[5 << 5 | 2],
                _ => &[6 << 5 | 2],
            });
            out.extend(u16::try_from(number.as_u64().unwrap()).unwrap().to_be_bytes());
        }
        Value::Object(map) => {
            out.push(7 << 5 | map.len() as u8);
            for (key, value) in map {
                // A size of 29 or more goes on in the next byte.
                let extra = key.len().checked_sub(29).map(|extra| extra as u8);
                out.push(2 << 5 | key.len().min(29) as u8);
                out.extend(extra.into_iter().chain(key.bytes()));
                encode(key, value, out);
            }
        }
        _ => out.extend([0, 4]), // An empty array.
    }
}

pub fn read(files: &[&[u8]]) -> Result<GeoIp> {
    let dir = tempfile::tempdir().unwrap();
    let paths: Vec<_> = (0..files.len()).map(|at| dir.path().join(format!("db{at}"))).collect();
    paths.iter().zip(files).for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    GeoIp::read(&paths)
}

fn locate(geoip: &GeoIp, ip: &str) -> Value {
    let (country, system) =
        (geoip.country(ip.parse().unwrap()), geoip.autonomous_system(ip.parse().unwrap()));
    json!([country, system.map(|it| it.number), system.and_then(|it| it.name.as_deref())])
}

#[test]
fn maxminds_test_files_give_their_known_answers_and_no_damage_panics() {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/public/mmdb");
    if !dir.is_dir() {
        assert!(std::env::var_os("CI").is_none(), "{} is absent", dir.display());
        return eprintln!("skipped: {} is absent", dir.display());
    }
    let paths = ["Country", "ASN"].map(|kind| dir.join(format!("GeoLite2-{kind}-Test.mmdb")));
    let geoip = GeoIp::read(&paths).unwrap();
    assert_eq!(locate(&geoip, "81.2.69.142"), json!(["GB", null, null]));
    assert_eq!(locate(&geoip, "89.160.20.112"), json!(["SE", 29518, "Bredband2 AB"]));
    assert_eq!(locate(&geoip, "1.128.0.1"), json!([null, 1221, "Telstra Pty Ltd"]));

    let whole = fs::read(&paths[0]).unwrap();
    let is_refused = |&start: &usize| {
        let mut bytes = whole.clone();
        bytes[start..].iter_mut().take(64).for_each(|byte| *byte = !*byte);
        mmdb::parse(&bytes).is_err()
    };
    assert!((0..whole.len()).step_by(64).filter(is_refused).count() > 0);
}

#[test]
fn each_makers_layout_is_read() {
    let maxmind = json!({"autonomous_system_number": 7, "autonomous_system_organization": "Net"});
    for record in [
        json!({"country": {"iso_code": "SE", "names": {"en": "Sweden"}}, "traits": maxmind}),
        json!({"country": "Sweden", "country_code": "SE", "asn": "AS7", "as_name": "Net"}),
        json!({"country": "se", "asn": "7", "name": "Net", "city": {}}),
    ] {
        let geoip = read(&[&mmdb_with(&record)]).unwrap();
        assert_eq!(locate(&geoip, "127.255.255.255"), json!(["SE", 7, "Net"]), "{record}");
        assert_eq!(locate(&geoip, "128.0.0.0"), json!([null, null, null]));
    }
}

#[test]
fn a_list_includes_both_ends_and_the_first_database_that_knows_answers() {
    let tor = b"# Tor\n16777216,16777471,AU\n16777472,16777727,??\n16777728,16777728,NA\n";
    let saved = "\u{feff}sep=;\r\nfrom;to;country\r\n\r\n\"1.0.2.0\";\"1.0.2.0\";\"na\";\"Namibia\"\r\n\
                 1.0.0.0\t1.0.0.255\tAU\r\n2001::,2001::ffff,JP\r\n";
    for list in [&tor[..], saved.as_bytes()] {
        let geoip = read(&[list, &mmdb_with(&json!({"country_code": "SE"}))]).unwrap();
        let ips = ["0.255.255.255", "1.0.0.0", "1.0.0.255", "1.0.1.0", "1.0.2.0", "1.0.2.1"];
        let countries = ips.map(|ip| locate(&geoip, ip)[0].clone());
        assert_eq!(countries, ["SE", "AU", "AU", "SE", "NA", "SE"]);
    }
}

#[test]
fn a_wrong_or_damaged_database_is_refused_with_the_cause() {
    let whole = mmdb_with(&json!({"country_code": "SE"}));
    let looping = [&[0; 6], &whole[6..]].concat();
    for (bytes, cause) in [
        (&whole[..30], "cut short"),
        (&whole[..whole.len() - 9], "damaged mmdb"),
        (&looping, "cycle"),
        (&mmdb_with(&json!({"is_anonymous": 1})), "this Test gives no IPv4 address a country"),
        (&[&[0; 257][..], b"ustar", &whole].concat(), "tar archive"),
        (b"<!DOCTYPE html>", "web page"),
        (b"", "gives no IPv4 address"),
        (b"2001::,2001::ffff,JP\n", "gives no IPv4 address"),
        (b"1,5,AU\n6,9", "line 2: it has fewer than three fields"),
        (b"1,5,AU\n\n1.6E+07,9,CN", "line 3: it does not begin with two IPv4 addresses"),
        (b"9,5,AU", "line 1: the range ends before it starts"),
        (b"1,5,13335", "line 1: its third field is no two-letter country code"),
        (b"5,9,CN\n1,5,AU", "the ranges of lines 1 and 2 overlap"),
    ] {
        let message = format!("{:#}", read(&[bytes]).unwrap_err());
        assert!(message.contains("db0") && message.contains(cause), "{cause}: {message}");
    }
}
