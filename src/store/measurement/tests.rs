use std::fs;

use super::*;
use crate::id::Id;
use crate::routing::Scheme::{Diverse, Standard};
use crate::store::fixture::{lookup, settings};

const START: Record = Record::Start { id: Id::new(u128::MAX) };

fn hops(count: u32) -> Record {
    Record::Lookup(lookup(Some(count)))
}

#[test]
fn a_log_cut_anywhere_resumes_and_counts_nothing_twice() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join(FILE_NAME);
    let mut log = MeasurementLog::create(dir.path(), &settings()).unwrap();
    let header = log.length as usize;
    log.append(Standard, 1, &[START, hops(3)]).unwrap();
    log.append(Diverse, 1, &[START, hops(2), Record::End]).unwrap();
    log.append(Standard, 1, &[Record::End]).unwrap();
    drop(log);
    let whole = fs::read(&path).unwrap();
    for cut in (header - 1..=whole.len()).step_by(7).chain([whole.len() - 1, whole.len()]) {
        fs::write(&path, &whole[..cut]).unwrap();
        let (mut log, before) = MeasurementLog::reopen(dir.path()).unwrap();
        assert_eq!(before.is_finished(Standard, 1), cut >= whole.len() - 1);
        for (scheme, count) in [(Standard, 3), (Diverse, 2)] {
            if !before.is_finished(scheme, 1) {
                log.append(scheme, 1, &[START, hops(count), Record::End]).unwrap();
            }
            let after = Measurement::read(dir.path()).unwrap();
            assert_eq!(after.runs[&(scheme, 1)].lookups, [lookup(Some(count))], "cut at {cut}");
        }
    }
}

#[test]
fn a_log_has_one_writer_and_is_never_overwritten() {
    let dir = tempfile::tempdir().unwrap();
    let log = MeasurementLog::create(dir.path(), &settings()).unwrap();
    assert!(MeasurementLog::reopen(dir.path()).unwrap_err().to_string().contains("is writing"));
    drop(log);
    let error = MeasurementLog::create(dir.path(), &settings()).unwrap_err();
    assert!(error.to_string().contains("--resume"));
    assert_eq!(Measurement::read(dir.path()).unwrap().settings, settings());
    MeasurementLog::create(&dir.path().join("new"), &settings()).unwrap().discard();
    assert!(!dir.path().join("new").exists());
}

#[test]
fn damage_is_named_by_its_line() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join(FILE_NAME);
    MeasurementLog::create(dir.path(), &settings()).unwrap();
    let header = fs::read_to_string(&path).unwrap();
    let end = |run| format!("{header}{{\"scheme\":\"diverse\",\"run\":{run},\"type\":\"end\"}}\n");
    for (text, expected) in [
        (String::new(), "empty"),
        ("<html>\n".into(), "line 1: not the header"),
        (header.replace("\"version\":1,", "\"version\":2,"), "line 1: format version 2"),
        (format!("{header}\n{{\"sch\n"), "line 3: not a record"),
        (end(1), "line 2: run 1 of diverse has not started"),
        (end(9), "line 2: the header plans no run 9"),
    ] {
        fs::write(&path, text).unwrap();
        let error = format!("{:#}", Measurement::read(dir.path()).unwrap_err());
        assert!(error.contains(expected) && error.contains(FILE_NAME), "{error}");
    }
}
