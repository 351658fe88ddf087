//! What is still to be sent. A row goes only once its sink has taken it, so delivery is at least once.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use rusqlite::Connection;

use super::events::parsed;
use super::ledger::{Fate, LedgerEntry};
use super::{Store, StoreError};
use crate::alert::{Held, Notice, Routed, Sent};
use crate::event::Event;
use crate::market::{Symbol, Timestamp};

pub(super) enum Change {
    Wait { id: String, json: String },
    EndWait { id: String },
    Queue { sink: Arc<str>, json: String },
    Hold(Box<LedgerEntry>),
    Remember { sink: Arc<str>, topic: String, sent: Option<Sent> },
}

/// A notice in one sink's queue.
pub struct Queued {
    pub sequence: i64,
    pub since: Timestamp,
    pub json: String,
}

/// How many notices wait for a sink, and how many it has refused.
#[derive(Clone, Copy, Default)]
pub struct QueueLength {
    pub waiting: usize,
    pub parked: usize,
}

/// Puts a notice at the end of the queue of `sink`.
pub(super) fn enqueue(database: &Connection, sink: &str, json: &str) -> rusqlite::Result<usize> {
    let insert = "INSERT INTO outbox (sink, queued, json) VALUES (?, ?, ?)";
    database.prepare_cached(insert)?.execute((sink, Timestamp::wall().as_nanos(), json))
}

impl Change {
    pub fn write(&self, database: &Connection) -> rusqlite::Result<()> {
        let run = |sql| database.prepare_cached(sql);
        match self {
            Self::Wait { id, json } => {
                run("INSERT OR REPLACE INTO unrouted (id, json) VALUES (?, ?)")?.execute([id, json])
            }
            Self::EndWait { id } => run("DELETE FROM unrouted WHERE id = ?")?.execute([id]),
            Self::Queue { sink, json } => enqueue(database, sink, json),
            Self::Hold(entry) => return entry.write(database),
            Self::Remember { sink, topic, sent: Some(sent) } => {
                let json = serde_json::to_string(sent).expect("its keys are text");
                run("INSERT OR REPLACE INTO last_sent VALUES (?, ?, ?)")?
                    .execute((sink, topic, json))
            }
            Self::Remember { sink, topic, sent: None } => {
                run("DELETE FROM last_sent WHERE sink = ? AND topic = ?")?.execute((sink, topic))
            }
        }
        .map(drop)
    }
}

impl Store {
    pub fn stage_waiting(&mut self, event: &Event) {
        self.staged.outbox.push(Change::Wait { id: event.id().to_owned(), json: event.json() });
    }

    pub fn stage_end_of_wait(&mut self, event: &Event) {
        self.staged.outbox.push(Change::EndWait { id: event.id().to_owned() });
    }

    pub fn stage_mail(&mut self, sink: Arc<str>, json: String) {
        self.staged.outbox.push(Change::Queue { sink, json });
    }

    pub fn stage_routed(&mut self, Routed { event, fates }: Routed) {
        self.stage_end_of_wait(&event);
        let json = LazyCell::new(|| event.json());
        let notice = LazyCell::new(|| Notice::of(&event, String::new()));
        for (sink, fate) in fates {
            match fate {
                Ok(()) => self.stage_mail(sink, json.clone()),
                Err(Held { rule, reason }) if self.keeps_ledger() => {
                    let entry = LedgerEntry::new(&sink, &notice, Fate::Held, Timestamp::wall());
                    let entry =
                        LedgerEntry { rule: Some(rule.to_owned()), reason: Some(reason), ..entry };
                    self.staged.outbox.push(Change::Hold(Box::new(entry)));
                }
                Err(_) => {}
            }
        }
    }

    pub fn stage_last_sent(&mut self, sink: Arc<str>, topic: String, sent: Option<Sent>) {
        self.staged.outbox.push(Change::Remember { sink, topic, sent });
    }

    /// By topic.
    pub fn last_sent(&self, sink: &str) -> Result<BTreeMap<String, Sent>, StoreError> {
        let mut query =
            self.database.prepare("SELECT topic, json FROM last_sent WHERE sink = ?")?;
        query
            .query_and_then([sink], |row| Ok((row.get(0)?, parsed(&row.get::<_, String>(1)?)?)))?
            .collect()
    }

    /// The latest stored day of each instrument.
    pub fn last_dates(&self) -> Result<Vec<(Symbol, Date)>, StoreError> {
        let select = "SELECT symbol, (SELECT max(date) FROM days WHERE days.symbol = instruments.symbol) FROM instruments";
        let mut query = self.database.prepare(select)?;
        let rows: Vec<(String, Option<String>)> =
            query.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect::<Result<_, _>>()?;
        Ok(rows
            .into_iter()
            .filter_map(|(symbol, date)| symbol.parse().ok().zip(date?.parse().ok()))
            .collect())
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

    pub fn queue_length(&self, sink: &str) -> QueueLength {
        self.queues.get(sink).copied().unwrap_or_default()
    }

    pub fn queue_lengths(&self) -> impl Iterator<Item = (&Arc<str>, &QueueLength)> {
        self.queues.iter()
    }

    pub(super) fn count_queues(&mut self) -> Result<(), StoreError> {
        let select =
            "SELECT sink, count(*) - count(parked), count(parked) FROM outbox GROUP BY sink";
        let length = |row: &rusqlite::Row<'_>| {
            let count = |column| row.get::<_, u32>(column).map(|count| count as usize);
            Ok((row.get(0)?, QueueLength { waiting: count(1)?, parked: count(2)? }))
        };
        self.queues =
            self.database.prepare(select)?.query_map([], length)?.collect::<Result<_, _>>()?;
        Ok(())
    }

    /// Once it is committed.
    pub(super) fn count_staged_mail(&mut self) {
        for change in &self.staged.outbox {
            if let Change::Queue { sink, .. } = change {
                self.queues.entry(sink.clone()).or_default().waiting += 1;
            }
        }
    }

    /// Takes the `notices` numbered `first` to `last` off the queue of `sink`: with their fate, or parked for a reason.
    pub fn dequeue(
        &mut self,
        sink: &str,
        ([first, last], notices): ([i64; 2], &[Notice]),
        outcome: Result<Fate, &str>,
    ) -> Result<(), StoreError> {
        const ROWS: &str = "WHERE sink = ?1 AND parked IS NULL AND sequence BETWEEN ?2 AND ?3";
        let (keeps_ledger, change) = (self.keeps_ledger(), self.database.transaction()?);
        let rows = match outcome {
            Ok(fate) => {
                let mut entries = notices.iter().filter(|_| keeps_ledger);
                entries.try_for_each(|it| {
                    LedgerEntry::new(sink, it, fate, Timestamp::wall()).write(&change)
                })?;
                change
                    .prepare_cached(&format!("DELETE FROM outbox {ROWS}"))?
                    .execute((sink, first, last))?
            }
            Err(reason) => change
                .prepare_cached(&format!("UPDATE outbox SET parked = ?4 {ROWS}"))?
                .execute((sink, first, last, reason))?,
        };
        change.commit()?;
        let length = self.queues.entry(sink.into()).or_default();
        length.waiting = length.waiting.saturating_sub(rows);
        length.parked += if outcome.is_err() { rows } else { 0 };
        Ok(())
    }
}
