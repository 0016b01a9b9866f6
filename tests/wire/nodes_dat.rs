//! nodes.dat, as aMule wrote it and in the versions that it no longer writes.

use std::fs;
use std::net::Ipv4Addr;

use kadscope::files::nodes_dat::{MAX_SIZE, NodesFile};
use kadscope::id::Id;
use kadscope::wire::Contact;
use serde_json::json;

use crate::{capture_json, capture_path, hex};

pub const CONTACT: Contact = Contact {
    id: Id::new(0xa448017a_af21d852_5fc10ae8_7aa6729d),
    ip: Ipv4Addr::new(192, 0, 2, 1),
    udp_port: 4672,
    tcp_port: 4662,
    version: 8,
};

/// Hex in which `@` stands for [`CONTACT`], and `+` for the key fields of version 2.
fn file(text: &str) -> Vec<u8> {
    let contact = "7a0148a4 52d821af e80ac15f 9d72a67a 010200c0 4012 3612 08";
    hex(&text.replace('@', contact).replace('+', "44332211 c6336407 01"))
}

#[test]
fn amules_files_have_their_stated_contents_and_are_written_back_unchanged() {
    let expected = capture_json("expected.json");
    for stem in ["100.64.1.1", "100.64.2.1", "100.64.36.1", "capped-200"] {
        let name = format!("nodes-{stem}.dat");
        let file = NodesFile::read(&capture_path(&name)).unwrap();
        let NodesFile { version, bootstrap_edition, records, .. } = &file;
        assert_eq!(
            json!({"version": version, "bootstrap_edition": bootstrap_edition, "contacts": records}),
            expected[&name]
        );
        assert_eq!(file.to_bytes(), fs::read(capture_path(&name)).unwrap());
    }
}

#[test]
fn every_version_is_read() {
    for (bytes, version, bootstrap_edition, contact, has_keys) in [
        ("02000000 @@", 0, false, Contact { version: 0, ..CONTACT }, false),
        ("00000000 01000000 02000000 @@", 1, false, CONTACT, false),
        ("00000000 02000000 02000000 @+@+", 2, false, CONTACT, true),
        ("00000000 03000000 00000000 02000000 @+@+", 3, false, CONTACT, true),
        ("00000000 03000000 01000000 02000000 @@", 3, true, CONTACT, false),
    ] {
        let file = NodesFile::parse(&file(bytes)).unwrap();
        assert_eq!((file.version, file.bootstrap_edition), (version, bootstrap_edition));
        assert_eq!(Vec::from_iter(file.contacts()), [contact; 2]);
        let last = file.records[1];
        let keys =
            if has_keys { (0x1122_3344, [198, 51, 100, 7], true) } else { Default::default() };
        assert_eq!((last.udp_key, last.udp_key_ip.octets(), last.verified), keys);
    }
}

#[test]
fn a_bad_file_is_refused_with_its_name_the_offset_and_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("nodes.dat");
    let refusal = || NodesFile::read(&path).unwrap_err().to_string();
    for (bytes, offset, cause) in [
        (Vec::new(), 0, "empty"),
        (b"\r\n<!DOCTYPE html><html>".to_vec(), 0, "web page"),
        (b"404: Not Found".to_vec(), 0, "this is text"),
        (file("1f8b0800 @"), 0, "gzip archive"),
        (file("504b0304 @"), 0, "zip archive"),
        (file("03000000 @@"), 0, "does not fit version 0"),
        (file("00000000 02000000 01"), 9, "inside its header"),
        (file("00000000 03000000 01000000"), 12, "inside its header"),
        (file("00000000 04000000 00000000"), 4, "version 4"),
        (file("00000000 03000000 02000000 00000000"), 8, "edition 2"),
        (file("00000000 02000000 02000000 @+@"), 46, "cut short inside contact 2 of 2"),
        (file("00000000 02000000 ffffffff @+"), 46, "promises 4294967295 contacts"),
        (file("00000000 02000000 01000000 @+@+"), 46, "34 more bytes"),
    ] {
        fs::write(&path, bytes).unwrap();
        let message = refusal();
        let place = format!("{}: at byte {offset}: ", path.display());
        assert!(message.starts_with(&place) && message.contains(cause), "{message}");
    }
    fs::File::create(&path).unwrap().set_len(MAX_SIZE + 1).unwrap();
    assert_eq!(refusal(), format!("{}: larger than the limit of 256 MiB", path.display()));
}

#[test]
fn writing_replaces_the_file_and_leaves_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("nodes.dat");
    NodesFile::from_contacts([CONTACT; 3]).write(&path).unwrap();
    NodesFile::from_contacts([CONTACT]).write(&path).unwrap();
    assert_eq!(fs::read(&path).unwrap(), file("00000000 02000000 01000000 @ 00000000 00000000 00"));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}
