//! The fate of each alert at each sink.

use std::ops::ControlFlow;
use std::path::Path;

use jiff::civil::Date;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::events::parsed;
use super::{EventFilter, StoreError, open};
use crate::alert::Notice;
use crate::market::{LocalTime, Symbol, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Sent,
    /// Sent too late, in one summary with others
    Summarised,
    Waiting,
    /// Refused for good
    Parked,
    /// Held back by a rule
    Held,
}

/// It is stored and printed as JSON, so its fields stay as they are.
#[derive(Debug, Serialize, Deserialize)]
pub struct LedgerEntry {
    pub sink: String,
    pub fate: Fate,
    /// When it was sent, held back or queued, by the host's clock.
    pub at: jiff::Timestamp,
    pub rule: Option<String>,
    pub reason: Option<String>,
    pub id: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub symbols: Vec<Symbol>,
    pub date: Option<Date>,
    pub time: Option<LocalTime>,
    pub message: String,
}

#[derive(Default)]
pub struct LedgerFilter {
    pub events: EventFilter,
    pub sink: Option<String>,
    /// Empty for all.
    pub fates: Vec<Fate>,
}

impl LedgerEntry {
    pub(super) fn new(sink: &str, notice: &Notice, fate: Fate, at: Timestamp) -> Self {
        Self {
            sink: sink.to_owned(),
            fate,
            at: jiff::Timestamp::from_nanosecond(at.as_nanos().into()).unwrap_or_default(),
            rule: None,
            reason: None,
            id: notice.id.clone(),
            kind: notice.kind.to_owned(),
            symbols: notice.symbols.clone(),
            date: notice.date,
            time: notice.time,
            message: notice.line.clone(),
        }
    }

    pub fn json(&self) -> String {
        serde_json::to_string(self).expect("its keys are text")
    }

    pub(super) fn write(&self, database: &Connection) -> rusqlite::Result<()> {
        let mut insert =
            database.prepare_cached("INSERT INTO ledger (decided, json) VALUES (?, ?)")?;
        insert.execute((Timestamp::from(self.at).as_nanos(), self.json())).map(drop)
    }
}

impl LedgerFilter {
    pub(super) fn admits(&self, entry: &LedgerEntry) -> bool {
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
        let (sink, reason): (String, Option<String>) = (row.get(1)?, row.get(4)?);
        let fate = if reason.is_some() { Fate::Parked } else { Fate::Waiting };
        let entry = LedgerEntry::new(
            &sink,
            &Notice::of_json(row.get(3)?),
            fate,
            Timestamp::from_nanos(row.get(2)?),
        );
        if take(row.get(0)?, LedgerEntry { reason, ..entry }).is_break() {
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
