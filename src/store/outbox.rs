//! What is still to be sent. A row goes only once its sink has taken it, so delivery is at least once.

use std::sync::Arc;

use rusqlite::Connection;

use super::{Store, StoreError};
use crate::alert::Notice;
use crate::market::Timestamp;

pub(super) enum Change {
    Wait { id: String, json: String },
    Route { id: String, json: String, sinks: Vec<Arc<str>> },
}

/// A notice in one sink's queue.
pub struct Queued {
    pub sequence: i64,
    pub since: Timestamp,
    pub notice: Notice,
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

impl Store {
    pub fn stage_waiting(&mut self, notice: &Notice) {
        self.staged.outbox.push(Change::Wait { id: notice.id.clone(), json: notice.json.clone() });
    }

    pub fn stage_routed(&mut self, notice: Notice, sinks: Vec<Arc<str>>) {
        self.staged.outbox.push(Change::Route { id: notice.id, json: notice.json, sinks });
    }

    /// The notices that were waiting when the last writer ended.
    pub fn unrouted(&self) -> Result<Vec<Notice>, StoreError> {
        let mut query = self.database.prepare("SELECT json FROM unrouted ORDER BY sequence")?;
        Ok(query
            .query_map([], |row| row.get(0).map(Notice::from_json))?
            .collect::<Result<_, _>>()?)
    }

    /// Up to `most` of the notices for `sink` that follow number `after`, in order.
    pub fn queued(&self, sink: &str, after: i64, most: u32) -> Result<Vec<Queued>, StoreError> {
        let select = "SELECT sequence, queued, json FROM outbox WHERE sink = ? AND parked IS NULL AND sequence > ? ORDER BY sequence LIMIT ?";
        let queued = |row: &rusqlite::Row<'_>| {
            Ok(Queued {
                sequence: row.get(0)?,
                since: Timestamp::from_nanos(row.get(1)?),
                notice: Notice::from_json(row.get(2)?),
            })
        };
        Ok(self
            .database
            .prepare_cached(select)?
            .query_map((sink, after, most), queued)?
            .collect::<Result<_, _>>()?)
    }

    pub fn backlog(&self, sink: &str) -> Result<i64, StoreError> {
        Ok(self
            .database
            .prepare_cached("SELECT count(*) FROM outbox WHERE sink = ? AND parked IS NULL")?
            .query_row([sink], |row| row.get(0))?)
    }

    /// Takes the notices numbered `first` to `last` off the queue of `sink`: delivered, or `parked` for this reason.
    pub fn dequeue(
        &mut self,
        sink: &str,
        [first, last]: [i64; 2],
        parked: Option<&str>,
    ) -> Result<(), StoreError> {
        const ROWS: &str = "WHERE sink = ?1 AND parked IS NULL AND sequence BETWEEN ?2 AND ?3";
        match parked {
            Some(reason) => self
                .database
                .prepare_cached(&format!("UPDATE outbox SET parked = ?4 {ROWS}"))?
                .execute((sink, first, last, reason))?,
            None => self
                .database
                .prepare_cached(&format!("DELETE FROM outbox {ROWS}"))?
                .execute((sink, first, last))?,
        };
        Ok(())
    }
}
