use std::net::Ipv4Addr;

use super::*;
use crate::machine::DropReason;
use crate::wire::keyword::Query;
use crate::wire::{Expression, Relation, Tag, TagName, Tags, encode};

const KEY: Id = Id::new(7);
const PUBLISH_INFO: TagName = TagName::new(0x33);
const SOURCE_IP: TagName = TagName::new(0xFE);

#[derive(Default)]
struct Storer {
    index: Index,
    now: Time,
}

impl Storer {
    /// Each peer has a /24 of its own.
    fn send(&mut self, peer: u32, request: Message) -> Result<Vec<Message>, DropReason> {
        let from = SocketAddrV4::new(Ipv4Addr::from_bits(0x6440_0001 + (peer << 8)), 4672);
        self.index.handle(self.now, Id::new(0), from, request)
    }

    fn load(&mut self, peer: u32, request: Message) -> u8 {
        match self.send(peer, request).unwrap()[..] {
            [Message::PublishRes { load, .. }] => load,
            ref other => panic!("{other:?}"),
        }
    }

    fn publish(&mut self, peer: u32, entries: impl IntoIterator<Item = Entry>) -> u8 {
        self.load(peer, Message::PublishKeyReq { target: KEY, entries: Vec::from_iter(entries) })
    }

    fn found(&mut self, request: Message) -> Vec<Entry> {
        let entries = |reply| {
            let mut datagram = Vec::new();
            encode(&reply, &mut datagram);
            assert!(datagram.len() <= 1420);
            let Message::SearchRes { entries, .. } = reply else { panic!("{reply:?}") };
            entries
        };
        self.send(0, request).unwrap().into_iter().flat_map(entries).collect()
    }

    fn search(&mut self, start: u16, expression: Option<Expression>) -> Vec<Entry> {
        let expression = expression.map(Box::new);
        self.found(Message::SearchKeyReq { target: KEY, start, expression })
    }

    fn sources(&mut self, size: u64) -> Vec<Entry> {
        self.found(Message::SearchSourceReq { target: KEY, start: 0, size })
    }
}

fn file(hash: u128, name: &str, size: u64) -> Entry {
    let tags = [Tag::text(TagName::FILE_NAME, name), Tag::integer(TagName::FILE_SIZE, size)];
    Entry { id: Id::new(hash), tags: tags.into_iter().collect() }
}

fn with(entry: Entry, more: impl IntoIterator<Item = Tag>) -> Entry {
    Entry { tags: entry.tags.as_slice().iter().cloned().chain(more).collect(), ..entry }
}

fn source(user: u32, tcp_port: u64) -> Message {
    let tags = [(0xFF, 1), (0xFD, tcp_port), (0x02, 500), (0xFE, 0x0808_0808)];
    let tags = tags.into_iter().map(|(name, n)| Tag::integer(TagName::new(name), n)).collect();
    Message::PublishSourceReq { target: KEY, source: Id::new(user.into()), tags }
}

fn ids(entries: &[Entry]) -> Vec<u128> {
    entries.iter().map(|entry| entry.id.get()).collect()
}

#[test]
fn the_tolerance_zone_ends_after_0x01000000() {
    let publish =
        |top: u128| Message::PublishKeyReq { target: Id::new(top << 96), entries: vec![] };
    let mut storer = Storer::default();
    assert!(storer.send(1, publish(0x0100_0000)).is_ok());
    assert_eq!(storer.send(1, publish(0x0100_0001)), Err(DropReason::OutsideToleranceZone));
}

#[test]
fn unusable_entries_are_acknowledged_but_not_stored() {
    let mut storer = Storer::default();
    storer.publish(1, [file(1, "", 5), file(2, "sea", 0), file(3, &"sea".repeat(500), 5)]);
    assert_eq!(storer.search(0, None), []);
}

#[test]
fn results_are_capped_split_and_can_be_paged() {
    let mut storer = Storer::default();
    assert_eq!(storer.publish(1, (0..1000).map(|n| file(n, "the sea.ogg", 5))), 2);
    assert_eq!(ids(&storer.search(0, None)), Vec::from_iter(0..300));
    assert_eq!(ids(&storer.search(900, None)), Vec::from_iter(900..1000));
}

#[test]
fn trust_is_shared_out_by_subnet_and_the_commonest_name_wins() {
    let mut storer = Storer::default();
    storer.publish(1, (0..20).map(|n| file(n, "spam", 5)));
    storer.publish(2, [file(19, "sea", 5)]);
    storer.publish(3, [file(19, "sea", 5), file(19, "sea", 5)]);
    let found = storer.search(0, None);
    assert_eq!(found[0].tags.text(TagName::FILE_NAME), Some(&"sea".into()));
    assert_eq!(found[0].tags.integer(PUBLISH_INFO), Some(2 << 24 | 3 << 16 | 2050));
    assert_eq!(found[1].tags.integer(PUBLISH_INFO), Some(1 << 24 | 1 << 16 | 50));
}

#[test]
fn names_are_counted_in_any_case_and_the_newest_tags_are_served() {
    let mut storer = Storer::default();
    for (peer, name) in (1..).zip(["spam", "Sea", "spam", "Sea", "sea", "sea", "spam"]) {
        let sources = Tag::integer(TagName::SOURCES, peer.into());
        storer.publish(peer, [with(file(1, name, 5), [sources])]);
    }
    let tags = &storer.search(0, None)[0].tags;
    assert_eq!(tags.text(TagName::FILE_NAME), Some(&"sea".into()));
    assert_eq!(tags.integer(TagName::SOURCES), Some(6));
}

#[test]
fn a_second_name_or_size_is_not_passed_on() {
    let mut storer = Storer::default();
    storer.publish(1, [with(file(1, "sea", 5), file(1, "spam", 9).tags.as_slice().to_vec())]);
    let found = storer.search(0, None);
    assert_eq!(found[0].tags.as_slice().split_last().unwrap().1, file(1, "sea", 5).tags.as_slice());
}

#[test]
fn expressions_select_files() {
    let mut storer = Storer::default();
    storer.publish(1, [file(1, "Red Sea.OGG", 10), file(2, "black sea.avi", 1 << 40)]);
    storer.publish(2, [file(3, "sea CAFÉ.ogg", 30)]);
    let words = |text: &str| Box::new(Expression::String(text.into()));
    let size =
        |relation, value| Expression::Compare64 { name: TagName::FILE_SIZE, relation, value };
    for (expression, expected) in [
        (*words("ED,sea"), &[1][..]),
        (*words(" "), &[]),
        (Expression::Or(words("red"), words("black")), &[1, 2]),
        (Expression::AndNot(words("sea"), words("red")), &[2, 3]),
        (Expression::And(words("ogg"), size(Relation::Greater, 10).into()), &[3]),
        (size(Relation::AtLeast, 1 << 40), &[2]),
        (Expression::TagEquals { name: TagName::new(0x04), value: "Ogg".into() }, &[1, 3]),
        (Expression::TagEquals { name: TagName::FILE_NAME, value: "SEA café.ogg".into() }, &[3]),
        (Query::parse("longest café").unwrap().expression().unwrap(), &[3]),
    ] {
        assert_eq!(ids(&storer.search(0, Some(expression.clone()))), expected, "{expression:?}");
    }
    let expression = Some(words(&"a ".repeat(129)));
    let request = Message::SearchKeyReq { target: KEY, start: 0, expression };
    assert_eq!(storer.send(0, request), Err(DropReason::ExpressionTooLong));
}

#[test]
fn a_source_is_listed_at_its_true_address_once_per_port() {
    let mut storer = Storer::default();
    assert_eq!(storer.send(1, source(1, 0)), Err(DropReason::BadSource));
    storer.load(1, source(1, 4662));
    storer.load(1, source(2, 4662));
    let found = storer.sources(500);
    assert_eq!(ids(&found), [2]);
    assert_eq!(found[0].tags.integer(SOURCE_IP), Some(0x6440_0101));
    assert_eq!(found[0].tags.integer(TagName::UDP_PORT), Some(4672));
    assert_eq!((storer.sources(0).len(), storer.sources(501).len()), (1, 0));
    let from = |start| Message::SearchSourceReq { target: KEY, start, size: 0 };
    assert_eq!([1, 0x8000].map(|start| storer.found(from(start)).len()), [0, 1]);
}

#[test]
fn the_newest_notes_displace_the_oldest() {
    let mut storer = Storer::default();
    let loads = (0..200).map(|n| {
        let tags = Tags::from_iter([Tag::integer(TagName::new(0xF7), 5)]);
        storer.load(n, Message::PublishNotesReq { target: KEY, source: Id::new(n.into()), tags })
    });
    assert_eq!(loads.max(), Some(100));
    let found = storer.found(Message::SearchNotesReq { target: KEY, size: 0 });
    assert_eq!(ids(&found), Vec::from_iter((50..200).rev()));
}

#[test]
fn sources_last_five_hours_and_keywords_a_day_from_their_renewal() {
    let mut storer = Storer::default();
    storer.load(1, source(1, 4662));
    storer.publish(1, [file(1, "sea", 5), file(2, "sea", 5)]);
    storer.now = Time::ZERO + Duration::from_mins(299);
    storer.publish(1, [file(2, "sea", 5)]);
    for (minutes, sources, files) in [(299, 1, 2), (300, 0, 2), (1440, 0, 1), (1739, 0, 0)] {
        storer.now = Time::ZERO + Duration::from_mins(minutes);
        assert_eq!((storer.sources(0).len(), storer.search(0, None).len()), (sources, files));
    }
}

#[test]
fn neither_one_address_nor_many_can_pass_the_memory_limits() {
    let mut storer = Storer::default();
    let name = "x".repeat(1200);
    let flood = |storer: &mut Storer, peer: u32| {
        storer.publish(peer, (0..1000).map(|n| file(u128::from(peer) << 16 | n, &name, 5)))
    };
    assert_eq!(flood(&mut storer, 1), 100);
    assert_eq!(storer.search(((1 << 20) / 1200) as u16, None), []);
    assert!(storer.publish(2, [file(1, "sea", 5)]) < 100);

    (3..70).for_each(|peer| _ = flood(&mut storer, peer));
    assert_eq!(storer.publish(99, [file(2, &name, 5)]), 100);
    storer.now = Time::ZERO + Duration::from_hours(24);
    assert_eq!(storer.publish(1, [file(2, &name, 5)]), 1);
}

#[test]
fn searches_through_many_files_or_long_ones_are_rationed() {
    for (files, name) in [(10_000, "sea".to_owned()), (500, "é".repeat(600))] {
        let mut storer = Storer::default();
        for hash in 0..files {
            storer.publish(hash / 1000, [file(hash.into(), &name, 5)]);
        }
        let search = |storer: &mut Storer| {
            let expression = Some(Expression::String("land ".repeat(128).as_str().into()).into());
            storer.send(0, Message::SearchKeyReq { target: KEY, start: 0, expression })
        };
        let served = (0..1000).filter(|_| search(&mut storer).is_ok()).count();
        assert!((1..20).contains(&served), "{served}");
        storer.now = storer.now + Duration::from_secs(1);
        assert_eq!(storer.search(0, None).len(), 300);
    }
}
