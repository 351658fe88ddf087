//! What is still to be sent. A row goes only once its sink has taken it, so delivery is at least once.

use std::collections::HashMap;
use std::sync::Arc;

use rusqlite::Connection;

use super::events::parsed;
use super::{Store, StoreError};
use crate::event::Event;
use crate::market::Timestamp;

pub(super) enum Change {
    Wait { id: String, json: String },
    Route { id: String, json: String, sinks: Vec<Arc<str>> },
}

/// A notice in one sink's queue.
pub struct Queued {
    pub sequence: i64,
    pub since: Timestamp,
    pub json: String,
}

impl Change {
    pub fn write(&self, database: &Connection) -> rusqlite::Result<()> {
        match self {
            Self::Wait { id, json } => database
                .prepare_cached("INSERT OR REPLACE INTO unrouted (id, json) VALUES (?, ?)")?
                .execute([id, json])
                .map(drop),
            Self::Route { id, json, sinks } => {
                database.prepare_cached("DELETE FROM unrouted WHERE id = ?")?.execute([id])?;
                let mut insert = database
                    .prepare_cached("INSERT INTO outbox (sink, queued, json) VALUES (?, ?, ?)")?;
                sinks.iter().try_for_each(|sink| {
                    insert.execute((&**sink, Timestamp::wall().as_nanos(), json)).map(drop)
                })
            }
        }
    }
}

pub(super) fn count_backlogs(database: &Connection) -> rusqlite::Result<HashMap<Arc<str>, usize>> {
    let mut query =
        database.prepare("SELECT sink, count(*) FROM outbox WHERE parked IS NULL GROUP BY sink")?;
    query.query_map([], |row| Ok((row.get(0)?, row.get::<_, u32>(1)? as usize)))?.collect()
}

impl Store {
    pub fn stage_waiting(&mut self, event: &Event) {
        self.staged.outbox.push(Change::Wait { id: event.id().to_owned(), json: event.json() });
    }

    pub fn stage_routed(&mut self, event: &Event, sinks: Vec<Arc<str>>) {
        self.staged.outbox.push(Change::Route {
            id: event.id().to_owned(),
            json: event.json(),
            sinks,
        });
    }

    /// The events that were waiting when the last writer ended.
    pub fn unrouted(&self) -> Result<Vec<Event>, StoreError> {
        let mut query = self.database.prepare("SELECT json FROM unrouted ORDER BY sequence")?;
        query.query_and_then([], |row| parsed(&row.get::<_, String>(0)?))?.collect()
    }

    /// Up to `most` of the notices for `sink` that follow number `after`, in order.
    pub fn queued(&self, sink: &str, after: i64, most: u32) -> Result<Vec<Queued>, StoreError> {
        let select = "SELECT sequence, queued, json FROM outbox WHERE sink = ? AND parked IS NULL AND sequence > ? ORDER BY sequence LIMIT ?";
        let queued = |row: &rusqlite::Row<'_>| {
            Ok(Queued {
                sequence: row.get(0)?,
                since: Timestamp::from_nanos(row.get(1)?),
                json: row.get(2)?,
            })
        };
        Ok(self
            .database
            .prepare_cached(select)?
            .query_map((sink, after, most), queued)?
            .collect::<Result<_, _>>()?)
    }

    pub fn backlog(&self, sink: &str) -> usize {
        self.backlogs.get(sink).copied().unwrap_or(0)
    }

    /// Once it is committed.
    pub(super) fn count_staged_mail(&mut self) {
        for change in &self.staged.outbox {
            if let Change::Route { sinks, .. } = change {
                sinks.iter().for_each(|sink| *self.backlogs.entry(sink.clone()).or_default() += 1);
            }
        }
    }

    /// Takes the notices numbered `first` to `last` off the queue of `sink`: delivered, or `parked` for this reason.
    pub fn dequeue(
        &mut self,
        sink: &str,
        [first, last]: [i64; 2],
        parked: Option<&str>,
    ) -> Result<(), StoreError> {
        const ROWS: &str = "WHERE sink = ?1 AND parked IS NULL AND sequence BETWEEN ?2 AND ?3";
        let rows = match parked {
            Some(reason) => self
                .database
                .prepare_cached(&format!("UPDATE outbox SET parked = ?4 {ROWS}"))?
                .execute((sink, first, last, reason))?,
            None => self
                .database
                .prepare_cached(&format!("DELETE FROM outbox {ROWS}"))?
                .execute((sink, first, last))?,
        };
        self.backlogs.get_mut(sink).into_iter().for_each(|left| *left = left.saturating_sub(rows));
        Ok(())
    }
}
