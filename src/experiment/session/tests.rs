//! Joining, searching and reachability in generated networks, on the virtual clock.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;

use super::*;
use crate::id::Id;
use crate::kad::STANDARD;
use crate::kad::envelope::Envelope;
use crate::machine::{DropReason, Drops, Machine};
use crate::net::{AddressFilter, LOOPBACK, PacketFilter};
use crate::node::{Config, Identity, LookupKind, Reachability};
use crate::sim::{DemoNetwork, Internet, Network, VirtualDriver};
use crate::wire::{self, Contact, Hello, Message, TagName};

const START: Duration = Duration::from_secs(1000);
const MINUTE: Duration = Duration::from_secs(60);

/// May change a reply, and says whether it arrives. It is told the time since the start.
type Edit = Box<dyn FnMut(Duration, SocketAddrV4, &mut Message) -> bool>;

/// A generated network whose replies a test may change or drop.
struct Path {
    driver: VirtualDriver<Internet>,
    tap: Tap,
    is_virtual: bool,
}

struct Tap {
    network: Arc<Network>,
    identity: Option<Identity>,
    edit: Edit,
    sent: Vec<(Time, SocketAddrV4, Message)>,
}

struct Tapped<'a>(&'a mut Tap, &'a mut dyn Machine);

impl Machine for Tapped<'_> {
    fn handle_datagram(&mut self, now: Time, from: SocketAddrV4, datagram: &[u8]) {
        let Identity { id, secret } = self.0.identity.unwrap();
        let Ok(mut envelope) = Envelope::open(datagram, *from.ip(), id, secret) else {
            return self.1.handle_datagram(now, from, datagram);
        };
        if (self.0.edit)(now.since_epoch() - START, from, &mut envelope.message) {
            let mut edited = Vec::new();
            envelope.write(&mut edited, &mut crate::random::named(1, "test salts"));
            self.1.handle_datagram(now, from, &edited);
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        self.1.handle_timeout(now);
    }

    fn poll_transmit(&mut self, now: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4> {
        let to = self.1.poll_transmit(now, datagram)?;
        let network = &self.0.network;
        let id = network.node_at(to).map_or(Id::new(0), |node| network.contact(node).id);
        if let Ok(envelope) = Envelope::open(datagram, Ipv4Addr::LOCALHOST, id, 0) {
            self.0.sent.push((now, to, envelope.message));
        }
        Some(to)
    }

    fn poll_timeout(&self) -> Option<Time> {
        self.1.poll_timeout()
    }
}

impl Driver for Path {
    fn now(&self) -> Time {
        self.driver.now()
    }

    fn turn(&mut self, machine: &mut dyn Machine) -> io::Result<()> {
        self.driver.turn(&mut Tapped(&mut self.tap, machine))
    }

    fn drops(&self) -> &Drops {
        self.driver.drops()
    }

    fn is_virtual(&self) -> bool {
        self.is_virtual
    }
}

fn address_filter() -> AddressFilter {
    AddressFilter::new(vec![LOOPBACK], vec![])
}

impl Path {
    fn to(network: &Arc<Network>) -> Self {
        let world = Internet::new(network.clone(), 1);
        let driver = VirtualDriver::new(
            world,
            PacketFilter::new(address_filter(), None),
            Time::ZERO + START,
        );
        let edit: Edit = Box::new(|_, _, _| true);
        let tap = Tap { network: network.clone(), identity: None, edit, sent: Vec::new() };
        Self { driver, tap, is_virtual: true }
    }

    fn editing(
        mut self,
        edit: impl FnMut(Duration, SocketAddrV4, &mut Message) -> bool + 'static,
    ) -> Self {
        self.tap.edit = Box::new(edit);
        self
    }

    fn session<'a>(&'a mut self, seed: u64, interrupt: &'a Interrupt) -> Session<'a> {
        let config =
            Arc::new(Config::kad(crate::selection::named(STANDARD), address_filter().reachable()));
        let client = Client::on(self, config, seed);
        self.tap.identity = Some(client.identity);
        Session { client, driver: self, interrupt }
    }
}

fn network(size: u32, stale_share: f64) -> Arc<Network> {
    Arc::new(Network::new(size, stale_share, 1).unwrap())
}

/// Members from all over the ID space.
fn contacts(network: &Network, is_live: bool, count: usize) -> Vec<Contact> {
    let all: Vec<_> = network.nodes().filter(|&m| network.is_live(m) == is_live).collect();
    all.iter().step_by(all.len() / count).take(count).map(|&m| network.contact(m)).collect()
}

fn bootstrap_peers(contacts: impl IntoIterator<Item = Contact>) -> Vec<BootstrapPeer> {
    contacts.into_iter().map(BootstrapPeer::Contact).collect()
}

fn age(session: &Session) -> Duration {
    session.driver.now().since_epoch() - START
}

fn run_until(session: &mut Session, end: Duration) {
    while age(session) < end {
        session.turn().unwrap();
    }
}

fn live_contacts(session: &Session, network: &Network) -> usize {
    let entries = session.client.node.table().entries();
    let nodes = entries.filter_map(|entry| network.node_at(entry.contact().address()));
    nodes.filter(|&node| network.is_live(node)).count()
}

/// The peers list these contacts in place of their own, and answer nothing else.
fn useless(
    peers: &[Contact],
    listed: Vec<Contact>,
) -> impl FnMut(Duration, SocketAddrV4, &mut Message) -> bool + use<> {
    let peers: BTreeSet<_> = peers.iter().map(Contact::address).collect();
    move |_, from, message| match message {
        Message::BootstrapRes { contacts, .. } if peers.contains(&from) => {
            contacts.clone_from(&listed);
            true
        }
        _ => !peers.contains(&from),
    }
}

#[test]
fn peers_that_list_dead_contacts_or_none_do_not_keep_the_client_out() {
    let (network, interrupt) = (network(3000, 0.3), Interrupt::default());
    let peers = contacts(&network, true, 40);
    for listed in [contacts(&network, false, 20), Vec::new()] {
        let mut path = Path::to(&network).editing(useless(&peers[..30], listed));
        let mut session = path.session(1, &interrupt);
        assert!(session.join(bootstrap_peers(peers.clone()), Duration::ZERO).unwrap());
        assert_eq!(session.client.join_state(), JoinState::Joined);
        assert!(session.client.join_progress().contacts_answered >= 10);
        assert_eq!(live_contacts(&session, &network), session.client.node.table().len());
    }
}

#[test]
fn a_lone_useless_peer_is_not_called_a_network() {
    let (network, interrupt) = (network(3000, 0.3), Interrupt::default());
    let peer = contacts(&network, true, 1);
    let mut path = Path::to(&network).editing(useless(&peer, contacts(&network, false, 20)));
    let error = path
        .session(1, &interrupt)
        .join(bootstrap_peers(peer.clone()), Duration::ZERO)
        .unwrap_err();
    let counts = "asked 1 of 1 bootstrap peers, 1 answered; asked 20 of their contacts, 0 answered";
    assert!(error.to_string().contains(counts), "{error}");

    let mut path = Path::to(&network).editing(useless(&peer, Vec::new()));
    let mut session = path.session(1, &interrupt);
    assert!(session.join(bootstrap_peers(peer), Duration::ZERO).unwrap());
    assert_eq!(session.client.join_state(), JoinState::Isolated);
}

#[test]
fn the_last_contact_of_a_long_file_is_enough_and_a_good_file_is_hardly_used() {
    let (network, interrupt) = (network(6000, 0.5), Interrupt::default());
    let file = contacts(&network, false, 4999).into_iter().chain(contacts(&network, true, 1));
    let mut path = Path::to(&network);
    let mut session = path.session(1, &interrupt);
    assert!(session.join(bootstrap_peers(file), Duration::ZERO).unwrap());
    assert_eq!(session.client.join_state(), JoinState::Joined);

    let mut path = Path::to(&network);
    let mut session = path.session(1, &interrupt);
    assert!(session.join(bootstrap_peers(contacts(&network, true, 5000)), Duration::ZERO).unwrap());
    run_until(&mut session, MINUTE);
    assert!(session.client.sent["KADEMLIA2_BOOTSTRAP_REQ"] <= 21, "{:?}", session.client.sent);
}

#[test]
fn a_stale_file_fails_within_a_minute_with_progress_and_counts() {
    let (network, interrupt) = (network(6000, 0.5), Interrupt::default());
    for count in [1, 200, 5000] {
        let mut path = Path::to(&network);
        let mut session = path.session(1, &interrupt);
        let mut shown = Vec::new();
        let file = bootstrap_peers(contacts(&network, false, count));
        let show = |progress: &JoinProgress| shown.push(progress.peers_asked);
        let error = session.bootstrap(file, Duration::ZERO, None, show).unwrap_err();
        assert!(age(&session) < MINUTE);
        assert!(shown.len() >= 20 && shown.is_sorted() && shown.last() == Some(&count));
        let counts = format!("asked {count} of {count} bootstrap peers, 0 answered");
        assert!(error.to_string().contains(&counts), "{error}");
    }
}

#[test]
fn a_deadline_and_an_interrupt_end_joining_and_searching() {
    let (network, interrupt) = (network(3000, 0.5), Interrupt::default());
    let (limit, query) = (Duration::from_secs(3), Query::parse("lighthouse").unwrap());
    let stale = bootstrap_peers(contacts(&network, false, 200));
    let mut path = Path::to(&network);
    let mut session = path.session(1, &interrupt);
    let deadline = Some(session.driver.now() + limit);
    assert!(session.bootstrap(stale.clone(), Duration::ZERO, deadline, |_| {}).is_err());
    assert_eq!(age(&session).as_secs(), 3);

    session.join(bootstrap_peers(network.seeds()), Duration::ZERO).unwrap();
    let began = session.driver.now();
    session.search(&query, Some(began + limit), |_| {}).unwrap();
    assert_eq!((session.driver.now() - began).as_secs(), 3);

    interrupt.raise();
    let began = session.driver.now();
    session.search(&query, None, |_| {}).unwrap();
    assert!(!session.join(stale, Duration::ZERO).unwrap());
    assert!(session.driver.now() - began <= Duration::from_secs(2));
}

#[test]
fn the_client_bootstraps_again_when_its_contacts_fall_silent() {
    let (network, interrupt) = (network(30_000, 0.0), Interrupt::default());
    // Everyone who was heard of in the first minute has left after it.
    let mut known = BTreeSet::new();
    let mut path = Path::to(&network).editing(move |age, from, message| {
        if age < MINUTE {
            known.insert(from);
            if let Message::Res { contacts, .. } = message {
                known.extend(contacts.iter().map(Contact::address));
            }
        }
        age < MINUTE || !known.contains(&from)
    });
    let mut session = path.session(1, &interrupt);
    session.join(bootstrap_peers(network.seeds()), Duration::ZERO).unwrap();
    run_until(&mut session, MINUTE);
    let answers = |session: &Session| session.client.received["KADEMLIA2_BOOTSTRAP_RES"];
    let before = answers(&session);
    let query = Query::parse("lighthouse").unwrap();
    let (outcome, _) = session.search(&query, None, |_| {}).unwrap();
    assert!(answers(&session) > before && outcome.storing_nodes_asked > 0, "{outcome:?}");
}

fn shares_zone(a: Id, b: Id) -> bool {
    (a.get() ^ b.get()) >> 120 == 0
}

#[test]
fn among_80_percent_stale_contacts_every_search_reaches_its_zone() {
    let interrupt = Interrupt::default();
    let rough = DemoNetwork { stale: 0.8, rough: true, ..DemoNetwork::of_size(30_000) }
        .generate(1)
        .unwrap();
    for (network, is_rough) in
        [(network(3000, 0.8), false), (network(50_000, 0.8), false), (rough, true)]
    {
        let size = network.nodes().len();
        let mut recovered = 0;
        for seed in 0..30 {
            let query = Query::parse(&format!("word{seed}")).unwrap();
            let mut file = bootstrap_peers(network.seeds());
            file.rotate_left(6 * seed as usize);
            let mut path = Path::to(&network);
            let mut session = path.session(seed, &interrupt);
            session.join(file, Duration::ZERO).unwrap();
            let (outcome, _) = session.search(&query, None, |_| {}).unwrap();
            let is_search = |message: &Message| matches!(message, Message::SearchKeyReq { .. });
            let searches = path.tap.sent.iter().filter(|(.., message)| is_search(message));
            let searched: Vec<_> = searches.filter_map(|(_, to, _)| network.node_at(*to)).collect();
            let stores = |&node: &_| {
                network.is_live(node) && shares_zone(network.contact(node).id, query.target())
            };
            assert!(searched.iter().any(stores), "search {seed} among {size}");
            if !is_rough {
                assert!(searched.iter().all(stores));
                assert_eq!(searched.len(), outcome.storing_nodes_asked);
            }
            recovered += u32::from(outcome.recovered);
        }
        println!("{recovered} of 30 searches among {size} met a dead end");
        assert!(recovered >= 5, "only {recovered} searches met a dead end");
    }
}

#[test]
fn a_search_whose_zone_is_empty_asks_no_storing_node() {
    let (network, interrupt) = (network(100, 0.0), Interrupt::default());
    let is_empty = |query: &Query| {
        !network.nodes().any(|node| shares_zone(network.contact(node).id, query.target()))
    };
    let query = (0..).map(|n| Query::parse(&format!("word{n}")).unwrap()).find(is_empty).unwrap();
    let mut path = Path::to(&network);
    let mut session = path.session(1, &interrupt);
    session.join(bootstrap_peers(network.seeds()), Duration::ZERO).unwrap();
    let (outcome, _) = session.search(&query, None, |_| {}).unwrap();
    assert_eq!((outcome.storing_nodes_asked, outcome.recovered), (0, true));
    // It has tried at least all that one reply can list.
    assert!(outcome.answered >= 31, "{}", outcome.answered);
    assert!(age(&session) < MINUTE, "{:?}", age(&session));
}

#[test]
fn a_measured_lookup_never_recovers_and_a_healthy_search_need_not() {
    let interrupt = Interrupt::default();
    let query = Query::parse("lighthouse").unwrap();
    let healthy = network(3000, 0.0);
    let mut path = Path::to(&healthy);
    let mut session = path.session(1, &interrupt);
    session.join(bootstrap_peers(healthy.seeds()), Duration::ZERO).unwrap();
    let (outcome, _) = session.search(&query, None, |_| {}).unwrap();
    assert!(!outcome.recovered && outcome.storing_nodes_asked > 0, "{outcome:?}");

    let stale = network(3000, 0.8);
    let mut path = Path::to(&stale);
    let mut session = path.session(1, &interrupt);
    session.join(bootstrap_peers(stale.seeds()), Duration::ZERO).unwrap();
    for number in 0..10 {
        let target = Id::new(u128::MAX / 11 * number);
        session.client.node.look_up(session.driver.now(), target, LookupKind::Keyword(None));
    }
    run_until(&mut session, 2 * MINUTE);
    let counts = path.tap.sent.iter().filter_map(|(.., message)| match message {
        Message::Req { count, .. } => Some(*count),
        _ => None,
    });
    assert_eq!(counts.collect::<BTreeSet<_>>(), [2, 11].into());
}

#[test]
fn all_requests_to_one_peer_fit_the_shared_budget_of_emule_0_70() {
    let (network, interrupt) = (network(12, 0.0), Interrupt::default());
    let mut path = Path::to(&network);
    let mut session = path.session(1, &interrupt);
    session.join(bootstrap_peers(network.seeds()), Duration::ZERO).unwrap();
    for second in 1..600 {
        let target = Id::new(network.contact(second % 12).id.get() ^ u128::from(second));
        session.client.node.look_up(session.driver.now(), target, LookupKind::Keyword(None));
        run_until(&mut session, Duration::from_secs(second.into()));
    }
    // A hello that had to wait is not the contact's fault.
    assert_eq!(session.client.node.table().len(), 12);

    let mut credits = BTreeMap::new();
    for (now, to, message) in &path.tap.sent {
        let cost = match message {
            Message::BootstrapReq | Message::Ping => 30.0,
            Message::HelloReq(_) | Message::SearchKeyReq { .. } => 20.0,
            _ => 6.0,
        };
        let (credit, since) = credits.entry(to).or_insert((60.0, *now));
        *credit = f64::min(60.0, *credit + (*now - *since).as_secs_f64()) - cost;
        *since = *now;
        assert!(*credit >= 0.0, "{message:?} to {to} at {now:?}");
    }
    assert!(path.tap.sent.len() > 900, "{}", path.tap.sent.len());
}

fn from_stranger(session: &mut Session, number: u8, message: &Message) {
    let mut datagram = Vec::new();
    wire::encode(message, &mut datagram);
    let from = SocketAddrV4::new(Ipv4Addr::new(127, 255, number, 1), 4672);
    session.client.handle_datagram(session.driver.now(), from, &datagram);
}

/// Whether the last hello that was sent said that the UDP port is closed.
fn admits_firewall(path: &Path) -> bool {
    let mut hellos = path.tap.sent.iter().filter_map(|(.., message)| match message {
        Message::HelloReq(hello) => hello.tags.integer(TagName::HELLO_OPTIONS),
        _ => None,
    });
    hellos.next_back().unwrap() & 1 == 1
}

#[test]
fn a_nat_that_shows_each_peer_another_port_is_noticed_but_one_liar_is_not_believed() {
    let (network, interrupt) = (network(3000, 0.3), Interrupt::default());
    for (wrong_pongs, verdict, port) in
        [(99, Reachability::Firewalled, None), (1, Reachability::Unknown, Some(4672))]
    {
        let mut pongs = 0;
        let mut path = Path::to(&network).editing(move |_, _, message| {
            if let Message::Pong { udp_port } = message {
                pongs += 1;
                *udp_port = if pongs <= wrong_pongs { 50_000 + pongs } else { 4672 };
            }
            true
        });
        let mut session = path.session(1, &interrupt);
        session.join(bootstrap_peers(network.seeds()), Duration::ZERO).unwrap();
        run_until(&mut session, 5 * MINUTE);
        let client = &session.client;
        assert_eq!((client.reachability(), client.external_port()), (verdict, port));
        assert_eq!(admits_firewall(&path), verdict == Reachability::Firewalled);
    }
}

#[test]
fn only_strangers_show_that_the_port_is_open() {
    let (network, interrupt) = (network(3000, 0.3), Interrupt::default());
    let mut path = Path::to(&network);
    let mut session = path.session(1, &interrupt);
    session.join(bootstrap_peers(network.seeds()), Duration::ZERO).unwrap();
    let mut ping = Vec::new();
    wire::encode(&Message::Ping, &mut ping);
    let known: Vec<_> = session.client.node.table().entries().map(|e| e.contact()).collect();
    for contact in known {
        session.client.handle_datagram(session.driver.now(), contact.address(), &ping);
    }
    from_stranger(&mut session, 1, &Message::Ping);
    from_stranger(&mut session, 1, &Message::BootstrapReq);
    run_until(&mut session, 25 * MINUTE);
    assert_eq!(session.client.reachability(), Reachability::Unknown);
    run_until(&mut session, 40 * MINUTE);
    assert_eq!(session.client.reachability(), Reachability::Firewalled);

    let target = session.client.identity.id;
    from_stranger(&mut session, 2, &Message::PublishKeyReq { target, entries: Vec::new() });
    assert_eq!(session.client.drops.get(DropReason::Firewalled), 1);
    from_stranger(&mut session, 3, &Message::Ping);
    from_stranger(&mut session, 4, &Message::Ping);
    assert_eq!(session.client.reachability(), Reachability::Open);
    run_until(&mut session, 65 * MINUTE);
    assert!(!admits_firewall(&path));
}

#[test]
fn secrets_follow_the_seed_only_on_the_virtual_clock() {
    let (network, interrupt) = (network(3000, 0.0), Interrupt::default());
    let secrets = |is_virtual| {
        let mut path = Path { is_virtual, ..Path::to(&network) };
        let mut session = path.session(1, &interrupt);
        let old = Hello { id: Id::new(1), tcp_port: 4662, version: 5, tags: Default::default() };
        from_stranger(&mut session, 1, &Message::HelloReq(old));
        let mut sent = std::iter::from_fn(|| session.client.node.poll_outgoing());
        let challenge = sent.find_map(|(_, envelope)| match envelope.message {
            Message::Req { target, .. } => Some(target),
            _ => None,
        });
        (session.client.identity, challenge.unwrap())
    };
    assert_eq!(secrets(true), secrets(true));
    let [(first, first_challenge), (second, second_challenge)] = [false; 2].map(secrets);
    assert!(first.secret != second.secret && first_challenge != second_challenge);
    assert_eq!(first.id, second.id);
    // The network has the same seed.
    assert!(network.nodes().all(|node| network.contact(node).id != first.id));
}
