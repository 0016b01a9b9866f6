//! A SQLite file in a folder, with one writer and any number of readers. Whatever was committed
//! outlives the process.

use std::fs::{self, File};
use std::io::Read;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rusqlite::{Connection, OpenFlags, Row};

use crate::files::FolderLock;
use crate::id::Id;
use crate::wire::Contact;

/// One kind of database.
pub struct Schema {
    /// What messages call it.
    pub kind: &'static str,
    /// Its name within its folder.
    pub file_name: &'static str,
    pub application_id: i32,
    pub version: i32,
    pub tables: &'static str,
}

impl Schema {
    /// The database in this folder, or else the path itself.
    pub fn find(&self, dir_or_file: &Path) -> Result<PathBuf> {
        if !dir_or_file.is_dir() {
            return Ok(dir_or_file.into());
        }
        let Self { kind, file_name, .. } = self;
        let path = dir_or_file.join(file_name);
        ensure!(path.exists(), "{} holds no {kind}: no {file_name}", dir_or_file.display());
        Ok(path)
    }

    /// Whether this is a folder with a database of this kind, or such a database.
    pub fn is_at(&self, dir_or_file: &Path) -> bool {
        let has_our_id = |db: Connection| {
            pragma(&db, "application_id").is_ok_and(|id| id == self.application_id)
        };
        dir_or_file.join(self.file_name).is_file()
            || is_database(dir_or_file) && connect_to_read(dir_or_file).is_ok_and(has_our_id)
    }

    /// Opens it as it stands now. One transaction lasts the connection's life, so tables agree.
    pub fn read(&self, path: &Path) -> Result<Connection> {
        let db = connect_to_read(path)?;
        db.execute_batch("PRAGMA trusted_schema = OFF; BEGIN")?;
        self.check(&db).map(|()| db)
    }

    /// Refuses a database of another kind, or of a later format.
    fn check(&self, db: &Connection) -> Result<()> {
        let &Self { kind, application_id, version, .. } = self;
        let is_ours = pragma(db, "application_id")? == application_id;
        ensure!(is_ours, "this database is not a kadscope {kind}");
        match pragma(db, "user_version")? {
            same if same == version => Ok(()),
            newer if newer > version => bail!(
                "it has {kind} format {newer}, and this kadscope reads format {version}; \
                 install a newer kadscope"
            ),
            other => bail!("there is no {kind} format {other}"),
        }
    }
}

/// The writer's end.
#[derive(Debug)]
pub struct Database {
    db: Connection,
    path: PathBuf,
    /// The folder, if `create` had to make it.
    made_folder: Option<PathBuf>,
    lock: FolderLock,
}

impl Database {
    /// Starts one in `dir`, which must not hold one. `describe` writes its first row, given a new
    /// key for pseudonyms.
    pub fn create(
        dir: &Path,
        schema: &Schema,
        describe: impl FnOnce(&Connection, [u8; 16]) -> Result<()>,
    ) -> Result<Self> {
        let made_folder = (!dir.exists()).then(|| dir.to_owned());
        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        let lock = FolderLock::take(dir, schema.kind)?;
        let path = dir.join(schema.file_name);
        ensure!(
            !fs::metadata(&path).is_ok_and(|file| file.len() > 0),
            "{} already holds a {}; go on with it by --resume, or choose another --out",
            dir.display(),
            schema.kind
        );
        // Not drawn from the seed: that is published, and would let anyone undo the pseudonyms.
        let db = initialise(&path, schema, |db| describe(db, rand::random()));
        Ok(Self { db: db.with_context(|| cannot_write(&path))?, path, made_folder, lock })
    }

    pub fn reopen(dir: &Path, schema: &Schema) -> Result<Self> {
        let path = dir.join(schema.file_name);
        ensure!(path.is_file(), "{} holds no {} to resume", dir.display(), schema.kind);
        let lock = FolderLock::take(dir, schema.kind)?;
        let open = || {
            let db = connect_to_write(&path, OpenFlags::empty())?;
            schema.check(&db)?;
            start_log(&db)?;
            anyhow::Ok(db)
        };
        let db = open().with_context(|| format!("cannot resume {}", path.display()))?;
        Ok(Self { db, path, made_folder: None, lock })
    }

    /// Stores all that `write` writes, or none of it.
    pub fn commit(&mut self, write: impl FnOnce(&Connection) -> Result<()>) -> Result<()> {
        commit(&mut self.db, write).with_context(|| cannot_write(&self.path))
    }

    /// Leaves it as a single file.
    pub fn close(self) -> Result<()> {
        match self.db.pragma_update(None, "journal_mode", "DELETE") {
            // Someone is reading. The log then stays beside the file, and both are valid.
            Err(error) if error.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseBusy) => {
                Ok(())
            }
            result => result.with_context(|| cannot_write(&self.path)),
        }
    }

    /// Removes it, and its folder if `create` made that and nothing else is in it.
    pub fn discard(self) -> Result<()> {
        let Self { db, path, made_folder, lock } = self;
        drop(db);
        fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
        drop(lock);
        if let Some(folder) = made_folder {
            // Fails, as it should, if the user has put something there.
            let _ = fs::remove_dir(folder);
        }
        Ok(())
    }
}

/// Where SQLite keeps the latest writes to a database.
pub fn log_of(database: &Path) -> PathBuf {
    let mut log = database.as_os_str().to_owned();
    log.push("-wal");
    log.into()
}

/// Whether `path` is a file that begins as SQLite's do. A pipe is left unread.
pub fn is_database(path: &Path) -> bool {
    let mut start = [0; 16];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"SQLite format 3\0"
}

/// From the five columns after a row's first.
pub fn read_contact(row: &Row) -> rusqlite::Result<Contact> {
    Ok(Contact {
        id: Id::from_hash(row.get(1)?),
        ip: Ipv4Addr::from_bits(row.get(2)?),
        udp_port: row.get(3)?,
        tcp_port: row.get(4)?,
        version: row.get(5)?,
    })
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

fn pragma(db: &Connection, name: &str) -> rusqlite::Result<i32> {
    db.pragma_query_value(None, name, |row| row.get(0))
}

fn connect_to_read(path: &Path) -> Result<Connection> {
    let path = path.canonicalize()?;
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let db = Connection::open_with_flags(&path, flags)?;
    let Err(error) = pragma(&db, "user_version") else { return Ok(db) };
    // A database that was not closed needs a log beside it, which a read-only folder cannot be
    // given. Where there is no log, the file alone holds all the data.
    ensure!(!log_of(&path).exists(), error);
    let bytes = path.as_os_str().as_encoded_bytes();
    let escaped: String = bytes.iter().map(|byte| format!("%{byte:02x}")).collect();
    let uri = format!("file:{escaped}?immutable=1");
    Ok(Connection::open_with_flags(uri, flags | OpenFlags::SQLITE_OPEN_URI)?)
}

fn connect_to_write(path: &Path, extra: OpenFlags) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX | extra;
    // SQLite would take a relative path that begins with `file:` for a URI.
    Ok(Connection::open_with_flags(std::path::absolute(path)?, flags)?)
}

/// The file gets its name only once it is valid, so no kill leaves half of one.
fn initialise(
    path: &Path,
    schema: &Schema,
    describe: impl FnOnce(&Connection) -> Result<()>,
) -> Result<Connection> {
    let draft = path.with_extension("new");
    // What a killed run left; SQLite would apply the log of a deleted database to the new one.
    for leftover in [&draft, &log_of(path)] {
        let _ = fs::remove_file(leftover);
    }
    write_draft(&draft, schema, describe).inspect_err(|_| drop(fs::remove_file(&draft)))?;
    fs::rename(&draft, path)?;
    let db = connect_to_write(path, OpenFlags::empty())?;
    start_log(&db)?;
    Ok(db)
}

fn write_draft(
    path: &Path,
    schema: &Schema,
    describe: impl FnOnce(&Connection) -> Result<()>,
) -> Result<()> {
    let mut db = connect_to_write(path, OpenFlags::SQLITE_OPEN_CREATE)?;
    db.pragma_update(None, "page_size", 16384)?;
    db.pragma_update(None, "journal_mode", "OFF")?;
    commit(&mut db, |db| {
        db.pragma_update(None, "application_id", schema.application_id)?;
        db.pragma_update(None, "user_version", schema.version)?;
        db.execute_batch(schema.tables)?;
        describe(db)
    })?;
    Ok(start_log(&db)?)
}

fn start_log(db: &Connection) -> rusqlite::Result<()> {
    db.pragma_update(None, "journal_mode", "WAL")?;
    db.pragma_update(None, "synchronous", "NORMAL")
}

fn commit(db: &mut Connection, write: impl FnOnce(&Connection) -> Result<()>) -> Result<()> {
    let transaction = db.transaction()?;
    write(&transaction)?;
    Ok(transaction.commit()?)
}
