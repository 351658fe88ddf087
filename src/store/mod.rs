//! The SQLite state: events, the days that later ones are judged by, and the latest days' prices.
//!
//! Changes are staged and then committed together, so an event is never stored without the
//! prices that caused it. After a failed commit they stay staged for the next.

mod codec;
mod days;
mod events;
mod inspect;
mod ledger;
mod open;
mod outbox;
mod prices;
mod reader;
mod repair;
mod requests;

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use jiff::civil::Date;
use rusqlite::{Connection, ErrorCode};

pub use events::{Bound, EventFilter, read_events};
pub use inspect::{StoredSymbol, inspect, read_calendars};
pub use ledger::{Fate, LedgerEntry, LedgerFilter, read_ledger};
pub use open::copy as copy_state;
pub use outbox::{QueueLength, Queued};
pub use reader::StateReader;
pub use repair::{Forgotten, Hours};
pub use requests::{Requests, read_mutes};

use crate::market::{Calendar, Symbol};
use crate::monitor::Entry;
use days::StagedDay;
use events::EventRow;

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
    queues: HashMap<Arc<str>, QueueLength>,
    /// SQLite's count of the commits of other processes, when they were last looked at.
    seen_version: Option<i64>,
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
    journals: Vec<(Symbol, Date, Vec<Entry>, bool)>,
    outbox: Vec<outbox::Change>,
    /// The next checkpoint.
    pages: Vec<u8>,
}

impl Store {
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
        let (staged, queues, seen_version) = Default::default();
        let mut store = Self { database, path, staged, queues, seen_version, lock };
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
        let mut query = self.database.prepare(select)?;
        query.query_and_then([], |row| codec::parse(&row.get::<_, String>(0)?))?.collect()
    }

    /// Ties `symbol` to `calendar` from the next commit on.
    pub fn enrol(&mut self, symbol: &Symbol, calendar: &Calendar) {
        self.staged.instruments.insert(symbol.clone(), calendar.stored_name());
    }

    pub fn has_staged_mail(&self) -> bool {
        !self.staged.outbox.is_empty()
    }

    pub fn commit(&mut self) -> Result<(), StoreError> {
        let committed = self.write_staged();
        if committed.is_ok() {
            self.count_staged_mail();
        }
        let size = self.staged.pages.len()
            + 1024 * (self.staged.events.len() + self.staged.outbox.len())
            + 16 * 1024 * self.staged.days.len();
        if committed.is_ok() || size > MOST_STAGED_BYTES {
            let instruments = std::mem::take(&mut self.staged.instruments);
            self.staged = Staged {
                instruments: if committed.is_ok() { HashMap::new() } else { instruments },
                ..Staged::default()
            };
        }
        committed
    }

    fn write_staged(&mut self) -> Result<(), StoreError> {
        let Staged { instruments, events, superseded, days, journals, outbox, pages, .. } =
            &self.staged;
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
        for (symbol, date, entries, is_forced) in journals {
            prices::replace(&transaction, symbol, *date, entries, *is_forced)?;
        }
        events.iter().try_for_each(|event| event.write(&transaction))?;
        outbox.iter().try_for_each(|change| change.write(&transaction))?;
        days.iter().try_for_each(|day| day.write(&transaction))?;
        Ok(transaction.commit()?)
    }
}
