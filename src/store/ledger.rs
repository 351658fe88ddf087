//! The fate of each alert at each sink.

use std::ops::ControlFlow;
use std::path::Path;

use rusqlite::Connection;

use super::events::parsed;
use super::{EventFilter, StoreError, open};
use crate::alert::{Fate, LedgerEntry, Queued};
use crate::market::{LocalTime, Timestamp};

#[derive(Default)]
pub struct LedgerFilter {
    pub events: EventFilter,
    pub sink: Option<String>,
    /// Empty for all.
    pub fates: Vec<Fate>,
}

pub(super) fn write_entry(database: &Connection, entry: &LedgerEntry) -> rusqlite::Result<()> {
    let mut insert = database.prepare_cached("INSERT INTO ledger (decided, json) VALUES (?, ?)")?;
    insert.execute((Timestamp::from(entry.at).as_nanos(), entry.json())).map(drop)
}

impl LedgerFilter {
    pub fn admits(&self, entry: &LedgerEntry) -> bool {
        self.sink.as_ref().is_none_or(|sink| *sink == entry.sink)
            && (self.fates.is_empty() || self.fates.contains(&entry.fate))
            && self.events.admits(
                &entry.kind,
                &entry.symbols,
                entry.date,
                entry.time.map(LocalTime::instant),
            )
    }
}

/// Hands `take` each row of the outbox with its number, oldest first.
pub(super) fn read_outbox(
    database: &Connection,
    mut take: impl FnMut(i64, LedgerEntry) -> ControlFlow<()>,
) -> Result<(), StoreError> {
    let mut query = database
        .prepare("SELECT sequence, sink, queued, json, parked FROM outbox ORDER BY sequence")?;
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        let sink: String = row.get(1)?;
        let queued = Queued {
            sequence: row.get(0)?,
            since: Timestamp::from_nanos(row.get(2)?),
            json: row.get(3)?,
        };
        if take(queued.sequence, LedgerEntry::of_queued(&sink, queued, row.get(4)?)).is_break() {
            break;
        }
    }
    Ok(())
}

/// Hands `take` what is settled, oldest first, and then what waits or is parked. A daemon may be writing meanwhile.
pub fn read_ledger(
    path: &Path,
    filter: &LedgerFilter,
    mut take: impl FnMut(&LedgerEntry) -> ControlFlow<()>,
) -> Result<(), StoreError> {
    let mut database = open::for_reading(path)?;
    // In one view, so that an alert that is being delivered shows once.
    let view = database.transaction()?;
    let mut take = |entry: LedgerEntry| {
        if filter.admits(&entry) { take(&entry) } else { ControlFlow::Continue(()) }
    };
    if view.table_exists(None, "ledger")? {
        let mut query = view.prepare("SELECT json FROM ledger ORDER BY sequence")?;
        for json in query.query_map([], |row| row.get::<_, String>(0))? {
            if take(parsed(&json?)?).is_break() {
                return Ok(());
            }
        }
    }
    if view.table_exists(None, "outbox")? {
        read_outbox(&view, |_, entry| take(entry))?;
    }
    Ok(())
}
