//! A private network of real aMule daemons; see `tests/lab/README.md`.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use kadscope::files::nodes_dat::{NodesFile, Record};
use kadscope::id::Id;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tempfile::TempDir;

use super::background::Background;
use super::{parse, stdout};

/// Every address of a lab.
pub const NETWORK: &str = "100.64.0.0/10";
/// aMule ignores requests for a few seconds after it starts, and gives no sign when that ends.
const SETTLING: Duration = Duration::from_secs(10);

/// A running lab. Dropping it stops the daemons; a failed test leaves their folder behind.
pub struct Lab {
    folder: TempDir,
}

/// A daemon, or a contact in its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub struct Node {
    pub id: Id,
    pub ip: Ipv4Addr,
    pub udp_port: u16,
}

/// What the lab started.
#[derive(Deserialize)]
pub struct Hosts {
    /// The ordinary daemons, then the `--big-table` daemon if there is one.
    #[serde(rename = "hosts")]
    pub daemons: Vec<Node>,
    /// The silent contacts in the table of the `--big-table` daemon.
    pub ghosts: Vec<Node>,
    /// Addresses for the program under test. Daemons count requests per address.
    pub spare: Vec<Ipv4Addr>,
    /// Daemons that are set up, but left for the test to start.
    pub guests: Vec<Node>,
    /// The hash of each word of `--share`.
    pub keywords: BTreeMap<String, Id>,
    pub files: Vec<File>,
}

/// A file that a daemon shares.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub struct File {
    pub hash: Id,
    pub name: String,
    pub size: u64,
}

/// A daemon's routing table when it stopped.
#[derive(Deserialize)]
pub struct Truth {
    pub id: Id,
    pub ip: Ipv4Addr,
    /// `nodes.dat` where `table` is the whole table, as the daemon saved it.
    pub source: String,
    pub table: Option<Vec<Node>>,
}

impl Lab {
    /// Runs `amule-lab up` with these arguments, and waits until the daemons answer.
    pub fn up(arguments: &[&str]) -> Self {
        let lab = Self { folder: TempDir::with_prefix("amule-lab-").unwrap() };
        stdout(lab.script("up").args(arguments));
        thread::sleep(SETTLING);
        lab
    }

    /// A path in the lab's folder, which also has room for a test's output.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn hosts(&self) -> Hosts {
        self.read("hosts.json")
    }

    /// A command that runs `program` inside the lab's network.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.script("exec");
        command.arg("--").arg(program);
        command
    }

    /// A daemon's configuration folder.
    pub fn home(&self, daemon: Node) -> PathBuf {
        self.path(&daemon.ip.to_string())
    }

    /// Tells one of the daemons that the lab started to stop.
    pub fn stop(&self, daemon: Node) {
        let pid = fs::read_to_string(self.home(daemon).join("pid")).unwrap();
        stdout(Command::new("sh").arg("-c").arg(format!("kill {pid}")));
    }

    /// Starts one of the guests or a stopped daemon, and waits until it has read its files.
    pub fn start_guest(&self, guest: Node) -> Background {
        let home = self.home(guest);
        // The log of an earlier run would say that it has started.
        let _ = fs::remove_file(home.join("logfile"));
        let mut command = self.command("setpriv");
        command.args(["--pdeathsig", "TERM", "amuled", "-c"]).arg(&home).env("HOME", &home);
        let daemon = Background::start(&mut command);
        let started = (0..600).any(|_| {
            thread::sleep(Duration::from_millis(100));
            fs::read_to_string(home.join("logfile")).is_ok_and(|log| log.contains("Kad started"))
        });
        assert!(started, "{} did not start", guest.ip);
        daemon
    }

    /// What the daemon at `ip` saved when it stopped.
    pub fn saved_table(&self, ip: Ipv4Addr) -> Vec<Record> {
        NodesFile::read(&self.path(&format!("{ip}/nodes.dat"))).unwrap().records
    }

    /// Stops the daemons, which makes them save their tables.
    pub fn down(&self) -> Vec<Truth> {
        stdout(&mut self.script("down"));
        self.read("truth.json")
    }

    fn script(&self, verb: &str) -> Command {
        let mut command = Command::new("python3");
        command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab/amule-lab"));
        command.args([verb, "--dir"]).arg(self.folder.path());
        command
    }

    fn read<T: DeserializeOwned>(&self, name: &str) -> T {
        parse(&fs::read_to_string(self.path(name)).unwrap())
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        // Should this fail, the lab still stops at its own time limit.
        let _ = self.script("down").output();
        if thread::panicking() {
            self.folder.disable_cleanup(true);
            eprintln!("the lab's logs are in {}", self.folder.path().display());
        }
    }
}
