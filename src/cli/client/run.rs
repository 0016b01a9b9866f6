//! `kad-client run`

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::ArgGroup;
use serde_json::json;

use super::link::{self, DemoArgs};
use crate::cli::network::NetworkArgs;
use crate::cli::output::{self, note};
use crate::cli::values;
use crate::experiment::{Session, source_behind};
use crate::files::nodes_dat::Record;
use crate::files::state::{State, StateDir};
use crate::net::Interrupt;
use crate::node::{BootstrapPeer, Client, Config, Identity, JoinState};
use crate::report::{Report, Section, Table, number};
use crate::selection::Scheme;
use crate::store::Provenance;

const EXAMPLES: &str = "\
Examples:
  kad-client run --nodes nodes.dat --state ~/.kadscope --bind 0.0.0.0:4672
  kad-client run --state ~/.kadscope --scheme diverse
  kad-client run --demo --time-limit 6h";

const BETWEEN_SAVES: Duration = Duration::from_secs(600);
const DEMO_TIME: Duration = Duration::from_secs(3600);

/// Stay in the network as a node
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(ArgGroup::new("start").required(true).multiple(true).args(["nodes", "bootstrap", "demo", "state"])))]
pub struct Args {
    /// How the table chooses its contacts
    #[arg(long, default_value = "standard", value_parser = values::scheme())]
    scheme: Arc<dyn Scheme>,

    /// Keep the node's ID, key secret and contacts in this folder
    #[arg(long, value_name = "DIR", conflicts_with = "demo")]
    state: Option<PathBuf>,

    /// Stop after this long [default: at Ctrl-C; a virtual hour with --demo]
    #[arg(long, value_name = "T", value_parser = values::positive_duration)]
    time_limit: Option<Duration>,

    /// Print the closing figures as one JSON document
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    demo: DemoArgs,
}

pub fn run(args: Args) -> Result<()> {
    let (address_filter, seed) = (args.network.address_filter()?, args.network.choose_seed());
    let provenance = Provenance::now(source_behind(&address_filter), Some(seed));
    let folder = args.state.as_deref().map(StateDir::open).transpose()?;
    let stored = folder.as_ref().map(StateDir::load).transpose()?.flatten();
    let (mut driver, mut bootstrap_peers) =
        link::connect(&args.network, &args.demo, &address_filter, seed)?;
    let identity = stored.as_ref().map(|state| Identity { id: state.id, secret: state.secret });
    let contacts = stored.map(|state| state.contacts).unwrap_or_default();
    bootstrap_peers.extend(
        contacts
            .iter()
            .map(|record| BootstrapPeer::of(record.contact, args.network.pcap.is_some())),
    );
    if bootstrap_peers.is_empty() {
        return Err(output::usage("--state holds no contacts yet; give --nodes or --bootstrap"));
    }

    let started = driver.now();
    let config = Arc::new(Config::kad(args.scheme.clone(), address_filter.reachable()));
    let mut client = match identity {
        Some(identity) => Client::with_identity(&*driver, config, identity, seed),
        None => Client::on(&*driver, config, seed),
    };
    let Identity { id, secret } = client.identity;
    let known: Vec<_> = contacts.iter().map(|record| (record.contact, record.verified)).collect();
    client.node.load_contacts(started, &known);
    let save = |client: &mut Client| {
        let entries = client.node.contacts_to_save();
        let contacts = entries
            .iter()
            .map(|entry| Record { verified: entry.is_verified(), ..entry.contact().into() })
            .collect();
        folder.as_ref().map_or(Ok(()), |folder| folder.save(&State { id, secret, contacts }))
    };
    let mut session = Session { client, driver: &mut *driver, interrupt: &Interrupt::listen()? };
    let limit = args.time_limit.or(args.network.demo.then_some(DEMO_TIME));
    let deadline = limit.map(|limit| started + limit);
    if link::join(&mut session, bootstrap_peers, deadline, &args.network)? {
        let (mut next_save, mut was_joined) = (started, false);
        let mut now = Some(session.driver.now());
        while let Some(time) = now {
            let is_joined = session.client.join_state() == JoinState::Joined;
            match (std::mem::replace(&mut was_joined, is_joined), is_joined) {
                (false, true) => note(format!("Joined as {id}.")),
                (true, false) => note("warning: the contacts have fallen silent; joining again"),
                _ => {}
            }
            if time >= next_save {
                next_save = time + BETWEEN_SAVES;
                save(&mut session.client)?;
            }
            now = session.turn()?.filter(|&now| deadline.is_none_or(|end| now < end));
        }
        save(&mut session.client)?;
    }
    print_summary(&session, provenance, &args)
}

fn print_summary(session: &Session, provenance: Provenance, args: &Args) -> Result<()> {
    let client = &session.client;
    let Client { node, identity, sent, received, drops, .. } = client;
    let is_joined = client.join_state() == JoinState::Joined;
    let contacts = node.table().len();
    let verified = node.table().entries().filter(|entry| entry.is_verified()).count();
    let dropped: BTreeMap<_, _> = drops.iter().chain(session.driver.drops().iter()).collect();

    let mut section = Section::new(format!("Node {}", identity.id));
    section.paragraph(format!(
        "{}, {verified} verified.",
        number::counted(contacts as u64, "contact")
    ));
    section.paragraph(link::describe_reachability(client, &args.network));
    if !is_joined {
        section.warning(format!("It was not joined at the end: {}.", client.join_progress()));
    }
    let mut table = Table::new(["Message", "Sent", "Received"]);
    for name in sent.keys().chain(received.keys()).collect::<BTreeSet<_>>() {
        let [sent, received] =
            [sent, received].map(|counts| number::count(*counts.get(name).unwrap_or(&0)));
        table.row([name.to_string(), sent, received]);
    }
    for (reason, &count) in &dropped {
        table.row([format!("dropped: {reason}"), String::new(), number::count(count)]);
    }
    section.table(table);
    let data = json!({
        "id": identity.id, "contacts": contacts, "verified": verified, "sent": sent,
        "received": received, "dropped": dropped, "joined": is_joined,
        "bootstrap": client.join_progress(), "reachability": client.reachability(),
        "external_port": client.external_port(), "provenance": provenance.masked(),
    });
    output::print(&Report::of("KAD node", provenance, vec![section]), &data, args.json)
}
