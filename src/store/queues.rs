//! Each sink's queue. A notice goes only once its sink has taken it, so delivery is at least once.
//!
//! While commits fail, the sinks are served from what is staged.

use std::collections::{HashMap, HashSet, VecDeque};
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
    /// The rows that their sinks have dealt with, as long as `outcomes` is still to be written.
    dealt_with: HashSet<i64>,
    outcomes: Vec<Outcome>,
}

enum Outcome {
    /// Removes a row, or parks it for a reason.
    Dequeue(i64, Option<String>),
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
        match self {
            Self::Dequeue(row, None) => {
                database.prepare_cached("DELETE FROM outbox WHERE sequence = ?")?.execute([row])
            }
            Self::Dequeue(row, Some(reason)) => database
                .prepare_cached("UPDATE outbox SET parked = ? WHERE sequence = ?")?
                .execute((reason, row)),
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
        self.on_outcomes_written();
        for (sink, queue) in self.staged.drain() {
            self.stored.entry(sink).or_default().waiting += queue.len();
        }
        if was_failing {
            self.renumbered.extend(rows);
        } else if !self.renumbered.is_empty() && self.stored.values().all(|it| it.waiting == 0) {
            self.renumbered.clear();
        }
    }

    fn on_outcomes_written(&mut self) {
        self.outcomes.clear();
        self.dealt_with.clear();
    }

    pub fn on_failure(&mut self) {
        self.staged
            .values_mut()
            .for_each(|queue| drop(queue.drain(..queue.len().saturating_sub(MOST_STAGED))));
    }
}

impl Outbox for Store {
    fn queued(&self, sink: &str, most: u32) -> Result<Vec<Queued>, String> {
        let select = "SELECT sequence, queued, json FROM outbox WHERE sink = ? AND parked IS NULL ORDER BY sequence LIMIT ?";
        let queued = |row: &rusqlite::Row<'_>| {
            let since = Timestamp::from_nanos(row.get(1).unwrap_or_default());
            Ok(Queued { sequence: row.get(0)?, since, json: codec::text(row, 2).into_owned() })
        };
        let dealt_with = &self.queues.dealt_with;
        let limit = i64::from(most) + dealt_with.len() as i64;
        let stored = self
            .database
            .prepare_cached(select)
            .and_then(|mut it| it.query_map((sink, limit), queued)?.collect::<Result<Vec<_>, _>>());
        let unsaved = self.unsaved(sink);
        let stored = match stored {
            Err(cause) if unsaved.is_none() => {
                return Err(format!("the state file {}", StoreError::from(cause)));
            }
            stored => stored.unwrap_or_default(),
        };
        let waiting = stored.into_iter().filter(|it| !dealt_with.contains(&it.sequence));
        Ok(waiting.chain(unsaved.into_iter().flatten().cloned()).take(most as usize).collect())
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
    pub fn dequeue(&mut self, Dealt { sink, sequences, notices, outcome }: &Dealt) {
        let outcome = outcome.as_ref().copied().map_err(String::as_str);
        let fate = outcome.ok().filter(|_| self.keeps_ledger());
        let Queues { stored, staged, renumbered, dealt_with, outcomes, .. } = &mut self.queues;
        let length = stored.entry(sink.clone()).or_default();
        let refusal = outcome.err().map(str::to_owned);
        for sequence in sequences {
            let row = *renumbered.get(sequence).unwrap_or(sequence);
            if row < FIRST_STAGED {
                dealt_with.insert(row);
                outcomes.push(Outcome::Dequeue(row, refusal.clone()));
                length.waiting = length.waiting.saturating_sub(1);
            } else if let Some(queue) = staged.get_mut(sink)
                && let Ok(place) = queue.binary_search_by_key(&row, |it| it.sequence)
                && let Some((notice, reason)) = queue.remove(place).zip(refusal.clone())
            {
                outcomes.push(Outcome::Park(sink.clone(), notice, reason));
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
            self.queues.on_outcomes_written();
        }
    }
}
