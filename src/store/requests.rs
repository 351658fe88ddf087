//! What people ask of a daemon through its state, while it runs: mutes, and another try at alerts.

use std::ops::ControlFlow;
use std::path::Path;

use rusqlite::{Connection, OptionalExtension};

use super::ledger::{LedgerFilter, read_outbox};
use super::queues::enqueue;
use super::{Store, StoreError, open};
use crate::alert::{Mute, Mutes, Notice, RESOLVE, Retry};
use crate::market::{SymbolFilter, Timestamp};

/// A connection beside that of any daemon.
pub struct Requests(Connection);

/// The mutes that end after `time`. A state that is only read may be of a format in which they had no start or reason.
fn mutes_after(database: &Connection, time: Timestamp) -> Result<Mutes, StoreError> {
    let newer =
        if database.column_exists(None, "mutes", "start")? { "start, reason" } else { "0, NULL" };
    let select =
        format!("SELECT symbols, until, {newer} FROM mutes WHERE until > ? ORDER BY rowid");
    let mute = |row: &rusqlite::Row<'_>| {
        let symbols = row.get::<_, String>(0)?.parse::<SymbolFilter>();
        Ok(Mute {
            symbols: symbols.map_err(|it| StoreError::Damaged(it.to_string()))?,
            until: Timestamp::from_nanos(row.get(1)?),
            from: Timestamp::from_nanos(row.get(2)?),
            reason: row.get(3)?,
        })
    };
    let mut query = database.prepare(&select)?;
    query.query_and_then([time.as_nanos()], mute)?.collect::<Result<_, _>>().map(Mutes)
}

pub fn read_mutes(path: &Path) -> Result<Mutes, StoreError> {
    let database = open::for_reading(path)?;
    if database.table_exists(None, "mutes")? {
        mutes_after(&database, Timestamp::MIN)
    } else {
        Ok(Mutes::default())
    }
}

impl Requests {
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        open::beside_writer(path).map(Self)
    }

    /// Lets `act` change the mutes, in one transaction.
    pub fn change_mutes(&mut self, act: impl FnOnce(&mut Mutes)) -> Result<(), StoreError> {
        let change = self.0.transaction()?;
        let mut mutes = mutes_after(&change, Timestamp::MIN)?;
        act(&mut mutes);
        change.execute("DELETE FROM mutes", [])?;
        for mute in &mutes.0 {
            let row = (mute.pattern(), mute.until.as_nanos(), mute.from.as_nanos(), &mute.reason);
            change.prepare_cached("INSERT INTO mutes VALUES (?, ?, ?, ?)")?.execute(row)?;
        }
        Ok(change.commit()?)
    }

    pub fn symbols(&self) -> Result<Vec<String>, StoreError> {
        let mut query = self.0.prepare("SELECT symbol FROM instruments")?;
        Ok(query.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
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
    /// The mutes that end after `time`, if another process has written since the last call. It then counts the queues anew.
    pub fn take_requests(&mut self, time: Timestamp) -> Result<Option<Mutes>, StoreError> {
        let version = self.database.query_row("PRAGMA data_version", [], |row| row.get(0))?;
        if self.seen_version == Some(version) {
            return Ok(None);
        }
        let is_counted = self.count_queues()?;
        let mutes = mutes_after(&self.database, time)?;
        self.seen_version = is_counted.then_some(version);
        Ok(Some(mutes))
    }
}
