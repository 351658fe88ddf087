//! The SQLite state: events, the days that later ones are judged by, and the latest days' prices.
//!
//! Changes are staged and then committed together, so an event is never stored without the
//! prices that caused it. After a failed commit they stay staged for the next.

mod browse;
mod codec;
mod damage;
mod days;
mod events;
mod inspect;
mod ledger;
mod open;
mod outbox;
mod packed_entries;
mod prices;
mod queues;
mod rate_again;
mod reader;
mod repair;
mod requests;
mod set_aside;
mod shock_days;
mod staged;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OptionalExtension};

pub use browse::{Delivery, EventSearch, FoundEvents, Place};
pub use damage::{Damage, Findings};
pub use days::{Days, StagedDay};
pub use events::{Bound, EventFilter, read_digest_events, read_events};
pub use inspect::{StoredSymbol, inspect, read_calendars};
pub use ledger::{LedgerFilter, read_ledger};
pub use open::copy as copy_state;
pub use prices::{StagedJournal, read_latest_prices};
pub use reader::StateReader;
pub use repair::{Forgotten, Hours, StoredDays};
pub use requests::{Requests, read_mutes};

use crate::market::{Calendar, Symbol};

use queues::Queues;
use set_aside::Rewind;
use staged::Staged;

/// While commits fail, staged changes beyond about this size are given up.
const MOST_STAGED_BYTES: usize = 256 << 20;

/// Each reads on from the name of the file.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("is in use by another jumpwatch; stop that one, or pass another --state")]
    InUse,
    #[error("has format {found}, and this jumpwatch knows up to {known}; upgrade it")]
    Newer { found: i32, known: usize },
    #[error("is in use by an older jumpwatch, which would not see this; upgrade that one first")]
    InOlderUse,
    #[error("is a database of another program; pass another --state")]
    Foreign,
    #[error("is damaged, or is not a state file ({0}); restore a backup, or pass another --state")]
    Damaged(String),
    #[error(
        "has {symbol} on the calendar {stored}, not {wanted}; pass that calendar or another --state, or remove the symbol with jumpwatch forget"
    )]
    OtherCalendar { symbol: Symbol, stored: String, wanted: String },
    #[error("has been deleted or replaced, so a restart would not find what is stored")]
    Gone,
    #[error("has been deleted or replaced; what it held is now in {}", .0.display())]
    Rescued(PathBuf),
    #[error("cannot be opened: {0}")]
    Open(#[from] io::Error),
    #[error("cannot be used: {0}")]
    Database(rusqlite::Error),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => {
                Self::Damaged(error.to_string())
            }
            _ => Self::Database(error),
        }
    }
}

/// The state's one writing connection. One thread owns it, and any other reads by a [`StateReader`].
pub struct Store {
    database: Connection,
    /// Where another connection finds it.
    path: PathBuf,
    staged: Staged,
    /// What was staged before each report that takes things back, which has to be written before that is acted on.
    staged_before_rewinds: Vec<(Staged, Rewind)>,
    queues: Queues,
    pub damage: Findings,
    /// Whether the last commit failed, and how long one otherwise waits for another writer.
    is_failing: bool,
    patience: Duration,
    /// That of its files when they were opened.
    identity: [Option<u64>; 2],
    /// SQLite's count of the commits of other processes, when they were last looked at.
    seen_version: Option<i64>,
    /// Of the checkpoints since they were last folded.
    pub checkpoint_bytes: usize,
    /// A store in memory has none.
    lock: Option<File>,
}

impl Store {
    pub const USUAL_PATIENCE: Duration = Duration::from_secs(5);

    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let (database, lock) = open::for_writing(path)?;
        Self::of_connection(database, path.canonicalize()?, Some(lock))
    }

    pub fn in_memory() -> Result<Self, StoreError> {
        let path = PathBuf::from(format!("file:/jumpwatch-{:x}?vfs=memdb", rand::random::<u64>()));
        Self::of_connection(open::prepared(Connection::open(&path)?)?, path, None)
    }

    fn of_connection(
        database: Connection,
        path: PathBuf,
        lock: Option<File>,
    ) -> Result<Self, StoreError> {
        let (staged, queues, seen_version, damage, is_failing) = Default::default();
        let (identity, patience) = (open::identity(&path), Self::USUAL_PATIENCE);
        let mut store = Self {
            database,
            path,
            staged,
            staged_before_rewinds: Vec::new(),
            queues,
            damage,
            is_failing,
            patience,
            identity,
            seen_version,
            checkpoint_bytes: 0,
            lock,
        };
        store.count_queues()?;
        store.fold_checkpoints()?;
        Ok(store)
    }

    /// An in-memory state keeps no ledger, since no other process could read it.
    fn keeps_ledger(&self) -> bool {
        self.lock.is_some()
    }

    /// Those that have prices on the latest date that has any.
    pub fn latest_symbols(&self) -> Result<Vec<Symbol>, StoreError> {
        let select =
            "SELECT DISTINCT symbol FROM prices WHERE date = (SELECT max(date) FROM prices)";
        self.damage.sound_rows(&self.database, (select, []), "a symbol", |row| {
            codec::parse(&codec::text(row, 0))
        })
    }

    /// Ties `symbol` to `calendar` from the next commit on.
    pub fn enrol(&mut self, symbol: &Symbol, calendar: &Calendar) {
        self.staged.instruments.insert(symbol.clone(), calendar.stored_name());
    }

    pub fn stage_contract(&mut self, symbol: &Symbol, number: u32) {
        self.staged.contracts.insert(symbol.clone(), number);
    }

    /// Notes how far an `output` has been written, or that there is nothing to know.
    pub fn stage_end(&mut self, output: &'static str, json: Option<String>) {
        self.staged.ends.insert(output, json);
    }

    pub fn end_of(&self, output: &str) -> Result<Option<String>, StoreError> {
        let select = "SELECT json FROM ends WHERE output = ?";
        Ok(self
            .database
            .query_row(select, [output], |row| Ok(codec::text(row, 0).into_owned()))
            .optional()?)
    }

    pub fn has_staged_mail(&self) -> bool {
        !self.staged.outbox.is_empty()
            || !self.staged_before_rewinds.is_empty()
            || self.queues.has_staged()
    }

    /// How long a commit waits for another process that is writing.
    pub fn set_patience(&mut self, patience: Duration) {
        self.patience = patience;
        _ = self.database.busy_timeout(patience);
    }

    /// SQLite goes on writing to files that have lost their name.
    pub fn check_place(&self) -> Result<(), StoreError> {
        if self.lock.is_none() || open::identity(&self.path) == self.identity {
            Ok(())
        } else {
            Err(StoreError::Gone)
        }
    }

    /// If its files are gone, it copies what they held, and fails with the place of that.
    pub fn rescue(&self) -> Result<(), StoreError> {
        let Err(gone) = self.check_place() else { return Ok(()) };
        let copy = open::with_suffix(
            &self.path,
            &format!(".rescued-{}", jiff::Timestamp::now().as_second()),
        );
        let copied = open::copy_from(&self.database, &copy);
        // SQLite would apply the old log to the copy once that is moved back.
        if copied.is_ok() && open::identity(&self.path)[1] == self.identity[1] {
            for suffix in ["-wal", "-shm"] {
                _ = std::fs::remove_file(open::with_suffix(&self.path, suffix));
            }
        }
        Err(copied.map_or(gone, |()| StoreError::Rescued(copy)))
    }

    pub fn commit(&mut self) -> Result<(), StoreError> {
        let committed = self.write_staged();
        if std::mem::replace(&mut self.is_failing, committed.is_err()) != self.is_failing {
            // A writer that has outlasted one wait is likely to outlast the next.
            _ = self.database.busy_timeout(if self.is_failing {
                Duration::ZERO
            } else {
                self.patience
            });
        }
        if committed.is_ok() {
            self.checkpoint_bytes += self.staged.pages.len();
            self.staged = Staged::default();
            self.staged_before_rewinds.clear();
            return committed;
        }
        self.queues.on_failure();
        if self.all_staged().map(|staged| staged.bytes()).sum::<usize>() > MOST_STAGED_BYTES {
            self.all_staged().for_each(Staged::give_up);
        }
        committed
    }

    fn all_staged(&mut self) -> impl Iterator<Item = &mut Staged> {
        let earlier = self.staged_before_rewinds.iter_mut().map(|(staged, _)| staged);
        earlier.chain([&mut self.staged])
    }

    fn write_staged(&mut self) -> Result<(), StoreError> {
        let transaction = self.database.transaction()?;
        for (before, rewind) in &self.staged_before_rewinds {
            before.write(&transaction, &self.damage)?;
            rewind.write(&transaction, &self.damage)?;
        }
        self.staged.write(&transaction, &self.damage)?;
        for (_, rewind) in &self.staged_before_rewinds {
            rewind.write_for_market(&transaction)?;
        }
        let rows = self.queues.write(&transaction)?;
        transaction.commit()?;
        self.queues.on_commit(rows, self.is_failing);
        Ok(())
    }
}
