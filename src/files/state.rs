//! What a node keeps between runs, in files that aMule can read too.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::nodes_dat::{NodesFile, Record};
use super::{FolderLock, disk, write_atomically};
use crate::id::Id;

const IDENTITY: &str = "preferencesKad.dat";
const CONTACTS: &str = "nodes.dat";
const SECRET: &str = "secret.json";
const SECRET_VERSION: u32 = 1;
/// An address and two unused bytes come before the ID, and an empty list of tags after it.
const ID_OFFSET: usize = 6;
const IDENTITY_LEN: usize = 23;
const SMALL_FILE_LIMIT: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct State {
    pub id: Id,
    /// What the node's verify keys are made from.
    pub secret: u32,
    pub contacts: Vec<Record>,
}

/// A folder that this process alone keeps its state in.
#[derive(Debug)]
pub(crate) struct StateDir {
    dir: PathBuf,
    _lock: Option<FolderLock>,
}

#[derive(Serialize, Deserialize)]
struct SecretFile {
    version: u32,
    secret: Option<u32>,
}

impl StateDir {
    /// Creates the folder if need be, and locks it.
    pub fn open(dir: &Path) -> Result<Self> {
        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        Ok(Self { dir: dir.into(), _lock: Some(FolderLock::take(dir, "node")?) })
    }

    /// Loads from a folder that a running node may own, and changes nothing in it.
    pub fn peek(dir: &Path) -> Result<Option<State>> {
        Self { dir: dir.into(), _lock: None }.load()
    }

    /// `None` if the folder holds none of the files. Otherwise a missing ID or secret is drawn
    /// afresh, and not from the seed, which gets published.
    pub fn load(&self) -> Result<Option<State>> {
        let id = self.read(IDENTITY, SMALL_FILE_LIMIT, parse_identity)?;
        let secret = self.read(SECRET, SMALL_FILE_LIMIT, parse_secret)?;
        let contacts = self.read(CONTACTS, super::nodes_dat::MAX_SIZE, |bytes| {
            Ok(NodesFile::parse(bytes)?.records)
        })?;
        if id.is_none() && secret.is_none() && contacts.is_none() {
            return Ok(None);
        }
        // To clients, an ID of zero means that there is none yet.
        let id = id.filter(|id| id.get() != 0);
        Ok(Some(State {
            id: id.unwrap_or_else(|| Id::new(rand::random())),
            secret: secret.unwrap_or_else(rand::random),
            contacts: contacts.unwrap_or_default(),
        }))
    }

    /// Replaces each file in one step. An empty table leaves the saved one alone: after a time
    /// without network, that is the only way back in.
    pub fn save(&self, state: &State) -> Result<()> {
        self.keep_foreign_contacts()?;
        let identity = [&[0; ID_OFFSET][..], &state.id.to_wire(), &[0]].concat();
        self.write(IDENTITY, &identity, write_atomically)?;
        let secret = SecretFile { version: SECRET_VERSION, secret: Some(state.secret) };
        self.write(SECRET, &serde_json::to_vec(&secret)?, write_privately)?;
        if state.contacts.is_empty() {
            return Ok(());
        }
        let records = state.contacts.clone();
        let file = NodesFile { version: 2, bootstrap_edition: false, records };
        self.write(CONTACTS, &file.to_bytes(), write_atomically)
    }

    /// A nodes.dat without a secret beside it was saved by another client, and may be data.
    fn keep_foreign_contacts(&self) -> Result<()> {
        let contacts = self.dir.join(CONTACTS);
        if !contacts.exists() || self.dir.join(SECRET).exists() {
            return Ok(());
        }
        let mut copy = contacts.with_added_extension("orig");
        while copy.exists() {
            copy.add_extension("orig");
        }
        fs::copy(&contacts, &copy)
            .map(drop)
            .with_context(|| format!("cannot write {}", copy.display()))
    }

    fn read<T>(&self, name: &str, limit: u64, parse: fn(&[u8]) -> Result<T>) -> Result<Option<T>> {
        let path = self.dir.join(name);
        match disk::read_file(&path, limit) {
            Ok(bytes) => parse(&bytes).map(Some).with_context(|| {
                format!("cannot use {}; restore it, or remove it to do without", path.display())
            }),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error).with_context(|| format!("cannot read {}", path.display())),
        }
    }

    fn write(
        &self,
        name: &str,
        bytes: &[u8],
        by: fn(&Path, &[u8]) -> io::Result<()>,
    ) -> Result<()> {
        let path = self.dir.join(name);
        by(&path, bytes).with_context(|| format!("cannot write {}", path.display()))
    }
}

fn parse_identity(bytes: &[u8]) -> Result<Id> {
    let Ok([_, _, _, _, _, _, id @ .., _]) = <[u8; IDENTITY_LEN]>::try_from(bytes) else {
        bail!("it has {} bytes instead of {IDENTITY_LEN}", bytes.len());
    };
    Ok(Id::from_wire(id))
}

fn parse_secret(bytes: &[u8]) -> Result<u32> {
    let SecretFile { version, secret } = serde_json::from_slice(bytes)?;
    ensure!(version == SECRET_VERSION, "it has version {version}, not {SECRET_VERSION}");
    secret.context("it holds no secret")
}

/// A temporary file is its owner's alone from the start, and stays so when renamed.
fn write_privately(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().ok_or(io::ErrorKind::InvalidFilename)?;
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const AMULE_NODES: &[u8] = include_bytes!("../../captures/nodes-100.64.1.1.dat");

    fn state() -> State {
        let contacts = NodesFile::parse(AMULE_NODES).unwrap().records;
        State { id: "a448017aaf21d8525fc10ae87aa6729d".parse().unwrap(), secret: 77, contacts }
    }

    fn folder() -> (tempfile::TempDir, StateDir) {
        let folder = tempfile::tempdir().unwrap();
        let dir = StateDir::open(&folder.path().join("new")).unwrap();
        (folder, dir)
    }

    #[test]
    fn another_clients_contacts_are_kept_in_a_copy() {
        let folder = tempfile::tempdir().unwrap();
        let theirs = include_bytes!("../../captures/nodes-capped-200.dat");
        fs::write(folder.path().join(CONTACTS), theirs).unwrap();
        let dir = StateDir::open(folder.path()).unwrap();
        let mut state = dir.load().unwrap().unwrap();
        state.contacts.truncate(1);
        dir.save(&state).and_then(|()| dir.save(&state)).unwrap();
        assert_eq!(fs::read(folder.path().join("nodes.dat.orig")).unwrap(), theirs);
        assert!(!folder.path().join("nodes.dat.orig.orig").exists());
    }

    #[test]
    fn state_comes_back_and_is_saved_as_amule_saves_it() {
        let (_folder, dir) = folder();
        assert_eq!(dir.load().unwrap(), None);
        dir.save(&state()).unwrap();
        dir.save(&State { contacts: Vec::new(), ..state() }).unwrap();
        assert_eq!(dir.load().unwrap(), Some(state()));
        assert_eq!(fs::read(dir.dir.join(CONTACTS)).unwrap(), AMULE_NODES);
        let identity = fs::read(dir.dir.join(IDENTITY)).unwrap();
        assert_eq!((identity.len(), &identity[6..10]), (23, &[0x7a, 0x01, 0x48, 0xa4][..]));
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            assert_eq!(fs::metadata(dir.dir.join(SECRET)).unwrap().mode() & 0o777, 0o600);
        }
    }

    #[test]
    fn any_of_the_files_may_be_missing() {
        let (_folder, dir) = folder();
        dir.save(&state()).unwrap();
        fs::remove_file(dir.dir.join(SECRET)).unwrap();
        assert_eq!(State { secret: 77, ..dir.load().unwrap().unwrap() }, state());
        fs::remove_file(dir.dir.join(IDENTITY)).unwrap();
        assert_eq!(dir.load().unwrap().unwrap().contacts, state().contacts);
    }

    #[test]
    fn a_damaged_file_is_named() {
        for (name, bytes, cause) in [
            (IDENTITY, &[0; 9][..], "9 bytes instead of 23"),
            (CONTACTS, &AMULE_NODES[..50], "cut short"),
            (SECRET, br#"{"version":2}"#, "version 2"),
            (SECRET, b"", "EOF"),
        ] {
            let (_folder, dir) = folder();
            fs::write(dir.dir.join(name), bytes).unwrap();
            let message = format!("{:#}", dir.load().unwrap_err());
            assert!(message.contains(name) && message.contains(cause), "{message}");
        }
    }

    #[test]
    fn a_folder_serves_one_node_at_a_time() {
        let (_folder, first) = folder();
        let path = first.dir.clone();
        assert!(StateDir::open(&path).unwrap_err().to_string().contains("another node"));
        drop(first);
        StateDir::open(&path).unwrap();
    }
}
