//! Opens a state file, and leaves alone one that is not ours to write.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, Transaction, TransactionBehavior};
use rusqlite_migration::{HookError, M, Migrations};

use super::{StoreError, rate_again};
use crate::private;

/// "jmpw", in the header of the file.
const APPLICATION_ID: i32 = 0x6a6d_7077;

/// The format that this version writes.
const FORMAT: usize = 10;

/// Step `n` takes a file to format `n`. Released steps never change.
fn steps() -> [M<'static>; FORMAT] {
    [
        M::up(concat!("PRAGMA application_id = 0x6a6d7077;", include_str!("format-1.sql"))),
        M::up(include_str!("format-2.sql")),
        M::up(include_str!("format-3.sql")),
        M::up(include_str!("format-4.sql")),
        M::up(include_str!("format-5.sql")),
        M::up(include_str!("format-6.sql")),
        M::up(include_str!("format-7.sql")),
        M::up_with_hook(include_str!("format-8.sql"), |transaction: &Transaction<'_>| {
            rate_again::convert(transaction).map_err(|error| match error {
                StoreError::Database(cause) => HookError::RusqliteError(cause),
                other => HookError::Hook(other.to_string()),
            })
        }),
        M::up(include_str!("format-9.sql")),
        M::up(include_str!("format-10.sql")),
    ]
}

/// Opens `path` without changing what it holds, if it is a state file that this version knows.
pub fn for_reading(path: &Path) -> Result<Connection, StoreError> {
    File::open(path)?;
    roll_back_unfinished_write(&path.canonicalize()?)?;
    // An absolute path cannot be taken for a URI or for ":memory:".
    let database =
        Connection::open_with_flags(path.canonicalize()?, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    database.busy_timeout(Duration::from_secs(5))?;
    let number = |query| database.query_row(query, [], |row| row.get::<_, i32>(0));
    let (application, format) = (number("PRAGMA application_id")?, number("PRAGMA user_version")?);
    if application != APPLICATION_ID
        && (format != 0 || number("SELECT count(*) FROM sqlite_schema")? > 0)
    {
        Err(StoreError::Foreign)
    } else if format > FORMAT as i32 {
        Err(StoreError::Newer { found: format, known: FORMAT })
    } else {
        Ok(database)
    }
}

/// A new or restored state has a rollback journal until it has been switched to its log. If a kill
/// leaves that journal behind, only a connection that may write can roll it back, which any read does.
fn roll_back_unfinished_write(path: &Path) -> Result<(), StoreError> {
    if with_suffix(path, "-journal").exists() {
        let database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        database.query_row("PRAGMA user_version", [], |_| Ok(()))?;
    }
    Ok(())
}

/// Changes when the state at `path`, or its log, is deleted or replaced.
pub fn identity(path: &Path) -> [Option<u64>; 2] {
    #[cfg(unix)]
    let number = |file: fs::Metadata| std::os::unix::fs::MetadataExt::ino(&file);
    #[cfg(not(unix))]
    let number = |_| 0;
    ["", "-wal"].map(|suffix| fs::metadata(with_suffix(path, suffix)).ok().map(number))
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Runs one of SQLite's own checks.
pub fn check(database: &Connection, name: &str) -> Result<(), StoreError> {
    let finding: String = database.query_row(&format!("PRAGMA {name}(1)"), [], |row| row.get(0))?;
    if finding == "ok" { Ok(()) } else { Err(StoreError::Damaged(finding.replace('\n', " "))) }
}

/// Opens or creates `path` as its only writer, which it stays while the lock file is held.
pub fn for_writing(path: &Path) -> Result<(Connection, File), StoreError> {
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    if path.is_dir() {
        return Err(std::io::Error::from(std::io::ErrorKind::IsADirectory).into());
    }
    path.parent().map(fs::create_dir_all).transpose()?;
    let lock = private::file().create(true).open(with_suffix(&path, ".lock"))?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => StoreError::InUse,
        TryLockError::Error(cause) => cause.into(),
    })?;
    if path.exists() {
        check(&for_reading(&path)?, "quick_check")?;
    } else {
        // SQLite gives its log and its index the mode of this file.
        private::file().create(true).open(&path)?;
    }
    Ok((prepared(Connection::open(path)?)?, lock))
}

/// Opens a state that exists, for small changes beside its writer. One of an older format is converted if it has none.
pub fn beside_writer(path: &Path) -> Result<Connection, StoreError> {
    let format: i32 = for_reading(path)?.query_row("PRAGMA user_version", [], |row| row.get(0))?;
    if format < FORMAT as i32 {
        for_writing(path)
            .map_err(|it| if let StoreError::InUse = it { StoreError::InOlderUse } else { it })?;
    }
    let mut database = Connection::open(path.canonicalize()?)?;
    database.set_transaction_behavior(TransactionBehavior::Immediate);
    Ok(database)
}

/// Copies the state at `from` as it is now, while a daemon may be writing it.
pub fn copy(from: &Path, to: &Path) -> Result<(), StoreError> {
    copy_from(&for_reading(from)?, to)
}

/// Writes all of `database` to a new file.
pub fn copy_from(database: &Connection, to: &Path) -> Result<(), StoreError> {
    private::file().create_new(true).open(to)?;
    database.execute("VACUUM INTO ?", [to.to_string_lossy()])?;
    Ok(())
}

/// Otherwise SQLite would compile most statements anew for each value that they are given.
pub fn keep_statements(database: &Connection) -> rusqlite::Result<()> {
    database.set_prepared_statement_cache_capacity(64);
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true).map(drop)
}

pub fn prepared(mut database: Connection) -> Result<Connection, StoreError> {
    // A transaction that had begun by reading would fail, and not wait, if `mute` wrote meanwhile.
    database.set_transaction_behavior(TransactionBehavior::Immediate);
    keep_statements(&database)?;
    // Readers never hold up the writer. A commit survives the process, and a power cut loses only the latest.
    database.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 67108864;")?;
    Migrations::from_slice(&steps()).to_latest(&mut database).map_err(|error| match error {
        rusqlite_migration::Error::RusqliteError { err, .. } => err.into(),
        other => StoreError::Damaged(other.to_string()),
    })?;
    Ok(database)
}
