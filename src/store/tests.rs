//! Crawls written, interrupted, damaged and read back.

use std::fs;
use std::path::Path;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tempfile::tempdir;

use super::fixture::{contact, finished, info, visit, write};
use super::schema::FILE_NAME;
use super::*;
use crate::crawl::{Anomaly, Event, Outcome, Visit};

fn events() -> Vec<Event> {
    let mut events: Vec<_> = (0..3).map(|peer| Event::Found(peer, contact(peer, 9))).collect();
    events.push(Event::Visited(visit(0, Outcome::Partial, vec![1])));
    events
}

fn visits(dir: &Path) -> anyhow::Result<Vec<Visit>> {
    let reader = CrawlReader::open(dir)?;
    reader.peers()?;
    let mut visits = Vec::new();
    reader.for_each_visit(|visit| {
        visits.push(visit.clone());
        Ok(())
    })?;
    Ok(visits)
}

fn message<T: std::fmt::Debug>(result: anyhow::Result<T>) -> String {
    format!("{:#}", result.unwrap_err())
}

#[test]
fn a_finished_crawl_is_one_file_that_reads_back() {
    let dir = tempdir().unwrap();
    write(dir.path(), &info(), &events());
    let reader = CrawlReader::open(&dir.path().join(FILE_NAME)).unwrap();
    assert_eq!((reader.info(), reader.totals()), (&info(), &finished()));
    assert_eq!(reader.peers().unwrap(), [contact(0, 9), contact(1, 9), contact(2, 9)]);
    assert_eq!(visits(dir.path()).unwrap(), [visit(0, Outcome::Partial, vec![1])]);
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
}

#[test]
fn a_resumed_visit_replaces_the_earlier_one() {
    let dir = tempdir().unwrap();
    write(dir.path(), &info(), &events());
    let again =
        Visit { anomaly: Some(Anomaly::Endless), ..visit(0, Outcome::Complete, vec![1, 2]) };
    let mut writer = CrawlWriter::reopen(dir.path()).unwrap();
    writer.append(&[Event::Visited(again.clone())], &finished()).unwrap();
    writer.finish(&finished()).unwrap();
    assert_eq!(visits(dir.path()).unwrap(), [again]);
}

#[test]
fn what_a_killed_writer_leaves_reads_as_interrupted() {
    let (dir, copy) = (tempdir().unwrap(), tempdir().unwrap());
    let mut writer = CrawlWriter::create(dir.path(), &info()).unwrap();
    writer.append(&events(), &finished()).unwrap();
    for name in [FILE_NAME, "crawl.sqlite-wal"] {
        fs::copy(dir.path().join(name), copy.path().join(name)).unwrap();
    }
    assert_eq!(CrawlReader::open(copy.path()).unwrap().totals().ending, Ending::Interrupted);
    assert_eq!(visits(copy.path()).unwrap().len(), 1);
    CrawlWriter::reopen(copy.path()).unwrap().finish(&finished()).unwrap();
    assert_eq!(fs::read_dir(copy.path()).unwrap().count(), 1);
}

#[test]
fn a_failed_append_stores_nothing() {
    let dir = tempdir().unwrap();
    let mut writer = CrawlWriter::create(dir.path(), &info()).unwrap();
    let twice = [events(), events()].concat();
    assert!(writer.append(&twice, &finished()).is_err());
    assert_eq!(CrawlReader::open(dir.path()).unwrap().peers().unwrap(), []);
}

#[test]
fn a_folder_takes_one_crawl_and_one_writer() {
    let dir = tempdir().unwrap();
    let writer = CrawlWriter::create(dir.path(), &info()).unwrap();
    assert!(message(CrawlWriter::reopen(dir.path())).contains("another crawl is writing"));
    assert!(message(CrawlWriter::create(dir.path(), &info())).contains("another crawl"));
    writer.finish(&finished()).unwrap();
    assert!(message(CrawlWriter::create(dir.path(), &info())).contains("already holds a crawl"));
}

#[test]
fn discard_removes_only_a_folder_that_it_made() {
    let dir = tempdir().unwrap();
    CrawlWriter::create(&dir.path().join("new"), &info()).unwrap().discard().unwrap();
    CrawlWriter::create(dir.path(), &info()).unwrap().discard().unwrap();
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn a_newer_format_is_refused() {
    let dir = tempdir().unwrap();
    write(dir.path(), &info(), &events());
    let db = rusqlite::Connection::open(dir.path().join(FILE_NAME)).unwrap();
    db.pragma_update(None, "user_version", 2).unwrap();
    assert!(message(CrawlReader::open(dir.path())).contains("crawl format 2"));
    assert!(message(CrawlWriter::reopen(dir.path())).contains("crawl format 2"));
}

#[test]
fn damage_gives_an_error_that_names_the_file() {
    let dir = tempdir().unwrap();
    write(dir.path(), &info(), &events());
    let path = dir.path().join(FILE_NAME);
    let intact = fs::read(&path).unwrap();
    let used: Vec<_> = (0..intact.len()).filter(|&at| intact[at] != 0).collect();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut refused = 0;
    for _ in 0..200 {
        let mut bytes = intact.clone();
        bytes[used[random.random_range(0..used.len())]] = random.random();
        fs::write(&path, bytes).unwrap();
        if let Err(error) = visits(dir.path()) {
            assert!(error.to_string().contains(FILE_NAME), "{error:#}");
            refused += 1;
        }
    }
    assert!(refused > 0);
}
