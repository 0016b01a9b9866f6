//! Peers that misbehave by mistake.

use std::net::SocketAddrV4;
use std::time::Duration;

use super::harness::*;
use crate::crawl::{Outcome, Scope};
use crate::id::Id;
use crate::machine::DropReason;
use crate::wire::{Contact, Message};

#[test]
fn replies_that_were_not_asked_for_are_dropped() {
    let network = network(100, 0.0);
    let stranger = Contact { id: Id::new(1), ..network.contact(0) };
    let world = tampered(&network, 0.0, |exchange, queue| {
        let Message::Req { target, .. } = exchange.request else { return };
        let Exchange { now, to, .. } = exchange;
        let contacts = vec![stranger];
        let other_port = SocketAddrV4::new(*to.ip(), to.port() + 1);
        send_reply(queue, now, other_port, &Message::Res { target, contacts: contacts.clone() });
        send_reply(
            queue,
            now,
            to,
            &Message::Res { target: Id::new(7), contacts: contacts.clone() },
        );
        send_reply(
            queue,
            now,
            to,
            &Message::BootstrapRes { id: stranger.id, tcp_port: 1, version: 8, contacts },
        );
        queue.send(now, to, vec![0xE4, 0x29, 1]);
        pass_on(exchange, queue);
    });
    let run = crawl(config(Scope::Full), world, &network.seeds());
    assert_eq!(run.record.peers.len(), 100);
    assert_eq!(run.record.check_proofs(&network, Scope::Full), 1100);
    let requests = run.crawler.counts().requests;
    assert_eq!(run.crawler.drops().get(DropReason::Unsolicited), 2 * requests);
    assert_eq!(run.crawler.drops().get(DropReason::OtherAddress), requests);
    assert_eq!(
        run.crawler
            .drops()
            .get(DropReason::Malformed(crate::wire::DecodeError::Truncated.reason())),
        requests
    );
}

#[test]
fn a_client_that_sends_fewer_than_asked_is_never_called_complete() {
    let network = network(200, 0.0);
    let world = tampered(&network, 0.0, |mut exchange, queue| {
        if let Some(Message::Res { contacts, .. }) = &mut exchange.reply {
            contacts.truncate(11);
        }
        pass_on(exchange, queue);
    });
    let run = crawl(config(Scope::Full), world, &network.seeds());
    assert_eq!(run.record.with(Outcome::Partial).count(), 200);
    assert_eq!(run.record.check_proofs(&network, Scope::Full), 0);
}

#[test]
fn a_bucket_that_changes_during_the_download_is_taken_from_one_reply() {
    let network = network(2000, 0.0);
    let mut replies = 0;
    // Every reply shows the same buckets with other contacts in them.
    let world = tampered(&network, 0.0, |mut exchange, queue| {
        if let Some(Message::Res { contacts, target }) = &mut exchange.reply {
            replies += 1;
            contacts
                .iter_mut()
                .for_each(|contact| contact.id = Id::new(contact.id.get() ^ replies));
            contacts.sort_by_key(|contact| contact.id.distance(*target));
        }
        pass_on(exchange, queue);
    });
    let run = crawl(config(Scope::Full), world, &[network.contact(5)]);
    let visit = &run.record.visits[&0];
    assert_eq!(visit.outcome, Outcome::Complete);
    assert_eq!(visit.table.len(), network.table(5).len());
    assert!(run.elapsed() < Duration::from_secs(3600));
}
