//! Each sink's queue. A notice goes only once its sink has taken it, so delivery is at least once.
//!
//! While commits fail, the sinks are served from what is staged.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use rusqlite::Connection;

use super::ledger::write_entry;
use super::{Store, StoreError, codec};
use crate::alert::{Dealt, LedgerEntry, Outbox, QueueLength, Queued};
use crate::market::Timestamp;

/// Staged notices are numbered from here on, far beyond the stored ones.
const FIRST_STAGED: i64 = 1 << 62;
/// A sink that is down while the disk is full loses its oldest beyond so many.
const MOST_STAGED: usize = 100_000;

#[derive(Default)]
pub(super) struct Queues {
    stored: HashMap<Arc<str>, QueueLength>,
    staged: HashMap<Arc<str>, VecDeque<Queued>>,
    count: i64,
    /// The rows of the notices that were staged while commits failed. A sink may have them in hand.
    renumbered: HashMap<i64, i64>,
    /// The last stored notice that each sink has dealt with, and what is still to be written of that.
    dealt_with: HashMap<Arc<str>, i64>,
    outcomes: Vec<Outcome>,
}

enum Outcome {
    /// Removes a sink's rows, or parks them for a reason.
    Dequeue(Arc<str>, [i64; 2], Option<String>),
    /// Parks a notice that was never stored.
    Park(Arc<str>, Queued, String),
    Enter(Box<LedgerEntry>),
}

fn insert(
    database: &Connection,
    sink: &str,
    since: Timestamp,
    json: &str,
    parked: Option<&str>,
) -> rusqlite::Result<usize> {
    let insert = "INSERT INTO outbox (sink, queued, json, parked) VALUES (?, ?, ?, ?)";
    database.prepare_cached(insert)?.execute((sink, since.as_nanos(), json, parked))
}

/// Puts a notice at the end of the queue of `sink`.
pub(super) fn enqueue(database: &Connection, sink: &str, json: &str) -> rusqlite::Result<usize> {
    insert(database, sink, Timestamp::wall(), json, None)
}

impl Outcome {
    fn write(&self, database: &Connection) -> rusqlite::Result<()> {
        const ROWS: &str = "WHERE sink = ?1 AND parked IS NULL AND sequence BETWEEN ?2 AND ?3";
        match self {
            Self::Dequeue(sink, [first, last], None) => database
                .prepare_cached(&format!("DELETE FROM outbox {ROWS}"))?
                .execute((sink, first, last)),
            Self::Dequeue(sink, [first, last], Some(reason)) => database
                .prepare_cached(&format!("UPDATE outbox SET parked = ?4 {ROWS}"))?
                .execute((sink, first, last, reason)),
            Self::Park(sink, it, reason) => {
                insert(database, sink, it.since, &it.json, Some(reason))
            }
            Self::Enter(entry) => return write_entry(database, entry),
        }
        .map(drop)
    }
}

impl Queues {
    pub fn has_staged(&self) -> bool {
        !self.staged.is_empty()
    }

    /// Gives the row of each staged notice.
    pub fn write(&self, database: &Connection) -> rusqlite::Result<HashMap<i64, i64>> {
        self.outcomes.iter().try_for_each(|outcome| outcome.write(database))?;
        let mut all = Vec::from_iter(
            self.staged.iter().flat_map(|(sink, queue)| queue.iter().map(move |it| (sink, it))),
        );
        all.sort_unstable_by_key(|(_, it)| it.sequence);
        let write = |(sink, it): (&Arc<str>, &Queued)| {
            insert(database, sink, it.since, &it.json, None)
                .map(|_| (it.sequence, database.last_insert_rowid()))
        };
        all.into_iter().map(write).collect()
    }

    /// Takes what [`write`](Self::write) gave, once that is committed.
    pub fn on_commit(&mut self, rows: HashMap<i64, i64>, was_failing: bool) {
        self.outcomes.clear();
        for (sink, queue) in self.staged.drain() {
            self.stored.entry(sink).or_default().waiting += queue.len();
        }
        if was_failing {
            self.renumbered.extend(rows);
        } else if !self.renumbered.is_empty() && self.stored.values().all(|it| it.waiting == 0) {
            self.renumbered.clear();
        }
    }

    pub fn on_failure(&mut self) {
        self.staged
            .values_mut()
            .for_each(|queue| drop(queue.drain(..queue.len().saturating_sub(MOST_STAGED))));
    }
}

impl Outbox for Store {
    fn queued(&self, sink: &str, most: u32) -> Result<Vec<Queued>, String> {
        let select = "SELECT sequence, queued, json FROM outbox WHERE sink = ? AND parked IS NULL AND sequence > ? ORDER BY sequence LIMIT ?";
        let queued = |row: &rusqlite::Row<'_>| {
            let since = Timestamp::from_nanos(row.get(1).unwrap_or_default());
            Ok(Queued { sequence: row.get(0)?, since, json: codec::text(row, 2).into_owned() })
        };
        let after = self.queues.dealt_with.get(sink).copied().unwrap_or(0);
        let stored = self.database.prepare_cached(select).and_then(|mut it| {
            it.query_map((sink, after, most), queued)?.collect::<Result<Vec<_>, _>>()
        });
        match (stored, self.unsaved(sink)) {
            (Ok(stored), _) if !stored.is_empty() => Ok(stored),
            (_, Some(staged)) => Ok(staged.iter().take(most as usize).cloned().collect()),
            (stored, None) => {
                stored.map_err(|cause| format!("the state file {}", StoreError::from(cause)))
            }
        }
    }

    fn queue_length(&self, sink: &str) -> QueueLength {
        let stored = self.queues.stored.get(sink).copied().unwrap_or_default();
        QueueLength {
            waiting: stored.waiting + self.unsaved(sink).map_or(0, VecDeque::len),
            ..stored
        }
    }
}

impl Store {
    pub fn stage_mail(&mut self, sink: Arc<str>, json: String) {
        self.queues.count += 1;
        let notice =
            Queued { sequence: FIRST_STAGED + self.queues.count, since: Timestamp::wall(), json };
        self.queues.staged.entry(sink).or_default().push_back(notice);
    }

    fn unsaved(&self, sink: &str) -> Option<&VecDeque<Queued>> {
        self.queues.staged.get(sink).filter(|_| self.is_failing)
    }

    pub fn queue_lengths(&self) -> impl Iterator<Item = (&Arc<str>, &QueueLength)> {
        self.queues.stored.iter()
    }

    /// Says whether it could: outcomes that are still to be written would be counted as waiting.
    pub(super) fn count_queues(&mut self) -> Result<bool, StoreError> {
        if !self.queues.outcomes.is_empty() {
            return Ok(false);
        }
        let select =
            "SELECT sink, count(*) - count(parked), count(parked) FROM outbox GROUP BY sink";
        let length = |row: &rusqlite::Row<'_>| {
            let count = |column| row.get::<_, u32>(column).map(|count| count as usize);
            Ok((codec::text(row, 0).into(), QueueLength { waiting: count(1)?, parked: count(2)? }))
        };
        self.queues.stored =
            self.database.prepare(select)?.query_map([], length)?.collect::<Result<_, _>>()?;
        Ok(true)
    }

    /// Takes notices off their queue, with their fate or parked for a reason.
    /// If that cannot be written now, it is with the next commit.
    pub fn dequeue(&mut self, Dealt { sink, span, notices, outcome }: &Dealt) {
        let outcome = outcome.as_ref().copied().map_err(String::as_str);
        let fate = outcome.ok().filter(|_| self.keeps_ledger());
        let Queues { stored, staged, renumbered, dealt_with, outcomes, .. } = &mut self.queues;
        let (span, length) = (
            span.map(|it| *renumbered.get(&it).unwrap_or(&it)),
            stored.entry(sink.clone()).or_default(),
        );
        if span[0] < FIRST_STAGED {
            dealt_with.insert(sink.clone(), span[1]);
            outcomes.push(Outcome::Dequeue(sink.clone(), span, outcome.err().map(Into::into)));
            length.waiting = length.waiting.saturating_sub(notices.len());
        } else if let Some(queue) = staged.get_mut(sink) {
            while let Some(notice) = queue.pop_front_if(|it| it.sequence <= span[1]) {
                outcomes.extend(
                    outcome.err().map(|reason| Outcome::Park(sink.clone(), notice, reason.into())),
                );
            }
        }
        length.parked += if outcome.is_err() { notices.len() } else { 0 };
        if let Some(fate) = fate.filter(|_| outcomes.len() < MOST_STAGED) {
            let entry =
                |it| Outcome::Enter(Box::new(LedgerEntry::new(sink, it, fate, Timestamp::wall())));
            outcomes.extend(notices.iter().map(entry));
        }
        let write = || {
            self.at_once(|| {
                Ok(self.queues.outcomes.iter().try_for_each(|it| it.write(&self.database))?)
            })
        };
        if !self.is_failing && write().is_ok() {
            self.queues.outcomes.clear();
        }
    }
}
