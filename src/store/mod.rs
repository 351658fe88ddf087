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
mod shock_days;

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OptionalExtension};

pub use browse::{Delivery, EventSearch, FoundEvents, Place};
pub use damage::{Damage, Findings};
pub use days::{Days, StagedDay};
pub use events::{Bound, EventFilter, read_events};
pub use inspect::{StoredSymbol, inspect, read_calendars};
pub use ledger::{Fate, LedgerEntry, LedgerFilter, read_ledger};
pub use open::copy as copy_state;
pub use prices::StagedJournal;
pub use queues::{QueueLength, Queued};
pub use reader::StateReader;
pub use repair::{Forgotten, Hours};
pub use requests::{Requests, read_mutes};

use crate::market::{Calendar, Symbol};

use events::EventRow;
use queues::Queues;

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

pub struct Store {
    database: Connection,
    /// Where another connection finds it.
    path: PathBuf,
    staged: Staged,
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

pub type SharedStore = Arc<Mutex<Store>>;

#[derive(Default)]
struct Staged {
    instruments: HashMap<Symbol, String>,
    events: Vec<EventRow>,
    event_ids: HashSet<String>,
    /// The hours of replaced days, whose stored events go.
    superseded: Vec<(Symbol, Hours)>,
    days: Vec<StagedDay>,
    /// Whole journals of days, which have not come by checkpoints.
    /// Each says whether it replaces even a fuller one.
    journals: Vec<(StagedJournal, bool)>,
    outbox: Vec<outbox::Change>,
    ends: HashMap<&'static str, Option<String>>,
    contracts: HashMap<Symbol, u32>,
    /// The next checkpoint.
    pages: Vec<u8>,
}

impl Store {
    pub const USUAL_PATIENCE: Duration = Duration::from_secs(5);

    pub fn open(path: &Path) -> Result<SharedStore, StoreError> {
        let (database, lock) = open::for_writing(path)?;
        Self::shared(database, path.canonicalize()?, Some(lock))
    }

    pub fn in_memory() -> Result<SharedStore, StoreError> {
        let path = PathBuf::from(format!("file:/jumpwatch-{:x}?vfs=memdb", rand::random::<u64>()));
        Self::shared(open::prepared(Connection::open(&path)?)?, path, None)
    }

    fn shared(
        database: Connection,
        path: PathBuf,
        lock: Option<File>,
    ) -> Result<SharedStore, StoreError> {
        let (staged, queues, seen_version, damage, is_failing) = Default::default();
        let (identity, patience) = (open::identity(&path), Self::USUAL_PATIENCE);
        let mut store = Self {
            database,
            path,
            staged,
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
        Ok(Arc::new(Mutex::new(store)))
    }

    /// Nobody could read one in memory.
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
        !self.staged.outbox.is_empty() || self.queues.has_staged()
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
        let copied = self.database.execute("VACUUM INTO ?", [copy.to_string_lossy()]);
        // SQLite would apply the old log to the copy once that is moved back.
        if copied.is_ok() && open::identity(&self.path)[1] == self.identity[1] {
            for suffix in ["-wal", "-shm"] {
                _ = std::fs::remove_file(open::with_suffix(&self.path, suffix));
            }
        }
        Err(copied.map_or(gone, |_| StoreError::Rescued(copy)))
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
            return committed;
        }
        self.queues.on_failure();
        let Staged { instruments, events, days, outbox, pages, .. } = &mut self.staged;
        if pages.len() + 1024 * (events.len() + outbox.len()) + 16 * 1024 * days.len()
            > MOST_STAGED_BYTES
        {
            self.staged = Staged { instruments: std::mem::take(instruments), ..Staged::default() };
        }
        committed
    }

    fn write_staged(&mut self) -> Result<(), StoreError> {
        let Staged {
            instruments,
            events,
            superseded,
            days,
            journals,
            outbox,
            ends,
            contracts,
            pages,
            ..
        } = &self.staged;
        let transaction = self.database.transaction()?;
        for (symbol, calendar) in instruments {
            transaction
                .prepare_cached("INSERT OR IGNORE INTO instruments VALUES (?, ?)")?
                .execute((symbol.as_str(), calendar))?;
        }
        if !pages.is_empty() {
            transaction
                .prepare_cached("INSERT INTO checkpoints (pages) VALUES (?)")?
                .execute([pages])?;
        }
        for (symbol, hours) in superseded {
            hours.remove_events(&transaction, symbol)?;
        }
        for (journal, is_forced) in journals {
            journal.write(&transaction, *is_forced)?;
        }
        events.iter().try_for_each(|event| event.write(&transaction))?;
        outbox.iter().try_for_each(|change| change.write(&transaction))?;
        days.iter().try_for_each(|day| day.write(&transaction))?;
        for (output, json) in ends {
            let change = match json {
                Some(_) => "INSERT OR REPLACE INTO ends VALUES (?1, ?2)",
                None => "DELETE FROM ends WHERE output = ?1 AND ?2 IS NULL",
            };
            transaction.prepare_cached(change)?.execute((output, json))?;
        }
        for (symbol, number) in contracts {
            transaction.execute(
                "INSERT OR REPLACE INTO contracts VALUES (?, ?)",
                (symbol.as_str(), number),
            )?;
        }
        let rows = self.queues.write(&transaction)?;
        transaction.commit()?;
        self.queues.on_commit(rows, self.is_failing);
        Ok(())
    }
}
