//! What people ask of a daemon through its state, while it runs: mutes, and another try at alerts.

use std::ops::ControlFlow;
use std::path::Path;

use rusqlite::{Connection, OptionalExtension};

use super::ledger::{LedgerFilter, read_outbox};
use super::queues::enqueue;
use super::{Store, StoreError, open};
use crate::alert::{Mutes, Notice, RESOLVE, Retry};
use crate::market::{SymbolFilter, Timestamp};

/// A connection beside that of any daemon.
pub struct Requests(Connection);

/// Those that have not ended.
fn mutes(database: &Connection) -> Result<Mutes, StoreError> {
    let mut query =
        database.prepare("SELECT symbols, until FROM mutes WHERE until > ? ORDER BY symbols")?;
    let mute = |row: &rusqlite::Row<'_>| {
        let symbols = row.get::<_, String>(0)?.parse::<SymbolFilter>();
        Ok((
            symbols.map_err(|it| StoreError::Damaged(it.to_string()))?,
            Timestamp::from_nanos(row.get(1)?),
        ))
    };
    query.query_and_then([Timestamp::wall().as_nanos()], mute)?.collect::<Result<_, _>>().map(Mutes)
}

pub fn read_mutes(path: &Path) -> Result<Mutes, StoreError> {
    let database = open::for_reading(path)?;
    if database.table_exists(None, "mutes")? { mutes(&database) } else { Ok(Mutes::default()) }
}

impl Requests {
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        open::beside_writer(path).map(Self)
    }

    /// Each pattern has a mute of its own, so that it can be lifted alone.
    pub fn mute(&mut self, symbols: &SymbolFilter, until: Timestamp) -> Result<(), StoreError> {
        let change = self.0.transaction()?;
        change.execute("DELETE FROM mutes WHERE until <= ?", [Timestamp::wall().as_nanos()])?;
        for pattern in symbols.parts() {
            change.execute(
                "INSERT OR REPLACE INTO mutes VALUES (?, ?)",
                (pattern, until.as_nanos()),
            )?;
        }
        Ok(change.commit()?)
    }

    pub fn symbols(&self) -> Result<Vec<String>, StoreError> {
        let mut query = self.0.prepare("SELECT symbol FROM instruments")?;
        Ok(query.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }

    /// Says whether there was such a mute.
    pub fn lift(&self, pattern: &str) -> Result<bool, StoreError> {
        let delete = "DELETE FROM mutes WHERE symbols = ? AND until > ?";
        Ok(self.0.execute(delete, (pattern, Timestamp::wall().as_nanos()))? > 0)
    }

    /// Puts the parked alerts that `filter` admits at the end of their queue, and says how many.
    /// With another sink to `move_to`, those that wait go too, and so does what the sink was last sent.
    pub fn retry(
        &mut self,
        filter: &LedgerFilter,
        move_to: Option<&str>,
    ) -> Result<usize, StoreError> {
        // Found before the state is locked, so that a daemon's commits do not wait for it.
        let mut retry = Retry::default();
        for (sink, id) in resolutions_sent(&self.0)? {
            retry.note_resolution(sink, id);
        }
        let mut chosen = Vec::new();
        read_outbox(&self.0, |sequence, entry| {
            if entry.is_to_retry(move_to) && filter.admits(&entry) {
                chosen.push(sequence);
            }
            if entry.kind == RESOLVE {
                retry.note_resolution(entry.sink, entry.id);
            }
            ControlFlow::Continue(())
        })?;
        let change = self.0.transaction()?;
        let mut count = 0;
        let queue = |sink: &str, json: &str| enqueue(&change, move_to.unwrap_or(sink), json);
        for sequence in chosen {
            let mut take = change
                .prepare_cached("DELETE FROM outbox WHERE sequence = ? RETURNING sink, json")?;
            let row = take.query_row([sequence], |row| Ok((row.get::<_, String>(0)?, row.get(1)?)));
            let Some((sink, json)) = row.optional()? else { continue };
            let notice = Notice::of_json(json);
            count += queue(&sink, &notice.json)?;
            retry.note_requeued(sink, &notice);
        }
        for (sink, json) in retry.owed_resolutions() {
            queue(&sink, &json)?;
        }
        if let Some(names) = move_to.zip(filter.sink.as_deref()) {
            change.execute("UPDATE OR IGNORE last_sent SET sink = ? WHERE sink = ?", names)?;
        }
        change.commit()?;
        Ok(count)
    }
}

/// The sink and the id of each.
fn resolutions_sent(database: &Connection) -> rusqlite::Result<Vec<(String, String)>> {
    let mut query = database
        .prepare("SELECT json ->> 'sink', json ->> 'id' FROM ledger WHERE json ->> 'type' = ?")?;
    query.query_map([RESOLVE], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
}

impl Store {
    /// The mutes, if another process has written since the last call. It then counts the queues anew.
    pub fn take_requests(&mut self) -> Result<Option<Mutes>, StoreError> {
        let version = self.database.query_row("PRAGMA data_version", [], |row| row.get(0))?;
        if self.seen_version == Some(version) {
            return Ok(None);
        }
        let (is_counted, mutes) = (self.count_queues()?, mutes(&self.database)?);
        self.seen_version = is_counted.then_some(version);
        Ok(Some(mutes))
    }
}
