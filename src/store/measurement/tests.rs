use std::fs;

use super::*;
use crate::id::Id;
use crate::kad::{DIVERSE, STANDARD};
use crate::store::fixture::{lookup, settings};

const START: Record = Record::Start { id: Id::new(u128::MAX), lane: Some(1), time: None };

fn hops(count: u32) -> Record {
    Record::Lookup(lookup(Some(count)))
}

#[test]
fn a_log_cut_anywhere_resumes_and_counts_nothing_twice() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join(FILE_NAME);
    let mut log = MeasurementLog::create(dir.path(), &settings()).unwrap();
    let header = log.length as usize;
    log.append(STANDARD, 1, &[START, hops(3)]).unwrap();
    log.append(DIVERSE, 1, &[START, hops(2), Record::End]).unwrap();
    log.append(STANDARD, 1, &[Record::End]).unwrap();
    drop(log);
    let complete = fs::read(&path).unwrap();
    for cut in (header - 1..=complete.len()).step_by(7).chain([complete.len() - 1, complete.len()])
    {
        fs::write(&path, &complete[..cut]).unwrap();
        let (mut log, before) = MeasurementLog::reopen(dir.path()).unwrap();
        assert_eq!(before.is_finished(STANDARD, 1), cut >= complete.len() - 1);
        for (scheme, count) in [(STANDARD, 3), (DIVERSE, 2)] {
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
        (header.replace("\"version\":2,", "\"version\":3,"), "line 1: format version 3"),
        (format!("{header}\n{{\"sch\n"), "line 3: not a record"),
        (end(1), "line 2: run 1 of diverse has not started"),
        (end(9), "line 2: the header plans no run 9"),
    ] {
        fs::write(&path, text).unwrap();
        let error = format!("{:#}", Measurement::read(dir.path()).unwrap_err());
        assert!(error.contains(expected) && error.contains(FILE_NAME), "{error}");
    }
}

const VERSION_1: &str = r#"{"format":"kadscope-measurement","version":1,"provenance":{"version":"0.1.0","arguments":["kad-client"],"seed":1,"time":"2026-01-01T00:00:00Z","source":"live"},"schemes":["standard","diverse"],"runs":2,"keywords":1,"keywords_digest":"0","interval_seconds":3.0,"warmup_seconds":0.0,"side_by_side":true,"network":null}
{"scheme":"diverse","run":2,"type":"start","id":"000000000000000000000000000000ff"}
{"scheme":"diverse","run":2,"type":"lookup","seconds":0.0,"keyword":"word","target":"00000000000000000000000000000001","hops":1,"path":["00000000000000000000000000000002"],"messages":3,"timeouts":0,"held":0,"latency_ms":8.5}
{"scheme":"diverse","run":2,"type":"sample","seconds":40.0,"warmup":false,"degrees":[3],"contacts":9,"sent":{"KADEMLIA2_REQ":3}}
{"scheme":"diverse","run":2,"type":"end"}
"#;

#[test]
fn a_log_of_version_1_opens_whole_and_resumes_as_version_2() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join(FILE_NAME);
    fs::write(&path, VERSION_1).unwrap();
    let old = Measurement::read(dir.path()).unwrap().runs[&(DIVERSE, 2)].clone();
    assert_eq!((old.lane, old.begun(), old.finished), (Some(2), 1, true));
    assert_eq!((old.lookups[0].latency_ms, old.samples[0].contacts), (Some(8.5), 9));

    let (mut log, stored) = MeasurementLog::reopen(dir.path()).unwrap();
    assert_eq!(stored.settings.revisions, [(STANDARD, 1), (DIVERSE, 1)].into());
    assert_eq!(fs::read_to_string(&path).unwrap(), VERSION_1, "nothing was added yet");
    log.continue_in(Some("another".into()));
    let reason = crate::node::measure::Exclusion::Outage;
    let excluded = Record::Excluded { reason, lookup: lookup(Some(1)) };
    log.append(STANDARD, 1, &[START, hops(2), hops(3), START, excluded]).unwrap();
    let upgraded = VERSION_1.replace("\"version\":1,", "\"version\":2,");
    assert!(fs::read_to_string(&path).unwrap().starts_with(&upgraded));
    let resumed = Measurement::read(dir.path()).unwrap();
    assert_eq!(resumed.runs[&(DIVERSE, 2)], old);
    assert_eq!(resumed.runs[&(STANDARD, 1)].excluded, [(reason, lookup(Some(1)))]);
    assert_eq!(resumed.superseded_lookups, 2);
    assert_eq!(resumed.runs[&(STANDARD, 1)].network.as_deref(), Some("another"));
}

#[test]
fn the_header_holds_the_revision_of_a_scheme_from_outside() {
    #[derive(Clone)]
    struct Mine;

    impl Scheme for Mine {
        fn name(&self) -> &str {
            "mine"
        }

        fn revision(&self) -> u32 {
            7
        }
    }

    let dir = tempfile::tempdir().unwrap();
    let mine = "mine".parse().unwrap();
    let schemes: [Arc<dyn Scheme>; 2] = [selection::named(STANDARD), Arc::new(Mine)];
    let settings = Settings { schemes: vec![STANDARD, mine], ..settings() };
    MeasurementLog::create(dir.path(), &settings.with_revisions_of(&schemes)).unwrap();
    let header = fs::read_to_string(dir.path().join(FILE_NAME)).unwrap();
    assert!(header.contains(r#""revisions":{"standard":1,"mine":7}"#), "{header}");
    assert_eq!(Measurement::read(dir.path()).unwrap().settings.revision(mine), 7);
}
