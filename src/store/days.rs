//! Stored days.

use jiff::civil::Date;
use rusqlite::{Connection, OptionalExtension, Row};

use super::codec::{self, Key};
use super::events::EventRow;
use super::shock_days::EncodedShockDay;
use super::{Findings, Hours, StateReader, Store, StoreError};
use crate::event::{Day, Event};
use crate::market::Symbol;
use crate::monitor::{ClosedDay, Closes, StoredPast};

/// The rows of a judged day, which any thread can make.
pub struct StagedDay {
    symbol: Symbol,
    date: Date,
    coverage: f64,
    events: Vec<EventRow>,
    usable: Option<Vec<u8>>,
    grids: Vec<u8>,
    shocks: Option<EncodedShockDay>,
    closes: Option<Vec<u8>>,
    days_kept: usize,
}

/// The stored days, by either kind of connection.
#[derive(Clone, Copy)]
pub struct Days<'a> {
    database: &'a Connection,
    damage: &'a Findings,
}

impl StateReader {
    pub fn days(&self) -> Days<'_> {
        Days { database: &self.0, damage: &self.1 }
    }
}

impl Days<'_> {
    /// Whether `closed` is new, or is fuller than the stored day, which it may then replace.
    pub fn lacks(&self, closed: &ClosedDay) -> Result<bool, StoreError> {
        let Some(stored) = self.stored_coverage(closed)? else { return Ok(true) };
        let mut query = self.database.prepare_cached(
            "SELECT 1 FROM events WHERE id = ? AND iif(json_valid(json), json ->> 'ticks', 0) < ?",
        )?;
        let id = crate::event::id("day", closed.symbol(), closed.date());
        Ok(closed.coverage() > stored
            || closed.coverage() >= stored && query.exists((id, closed.ticks() as i64))?)
    }

    fn stored_coverage(&self, closed: &ClosedDay) -> Result<Option<f64>, StoreError> {
        let mut query = self
            .database
            .prepare_cached("SELECT coverage FROM days WHERE symbol = ? AND date = ?")?;
        Ok(query
            .query_row((closed.symbol().as_str(), closed.date().to_string()), |row| row.get(0))
            .optional()?)
    }

    /// What the days of `symbol` before `date` have left.
    pub fn past(&self, symbol: &Symbol, date: Date) -> Result<StoredPast, StoreError> {
        let (key, state) = ((symbol.as_str(), date.to_string()), (self.database, self.damage));
        let mut skipped = self.database.prepare_cached(
            "SELECT count(*) FROM days WHERE symbol = ? AND date < ? AND usable IS NULL",
        )?;
        Ok(StoredPast {
            shocks: Vec::new(),
            usable: latest(
                state,
                "usable",
                (key.0, &key.1),
                StoredPast::USABLE_DAYS,
                codec::to_returns,
            )?,
            skipped: skipped.query_row((key.0, &key.1), |row| row.get::<_, u32>(0))? as usize,
            recent: latest(
                state,
                "grids",
                (key.0, &key.1),
                StoredPast::RECENT_DAYS,
                codec::to_grids,
            )?,
        })
    }
}

impl Store {
    pub fn days(&self) -> Days<'_> {
        Days { database: &self.database, damage: &self.damage }
    }

    /// Whether `closed` lacks over a tenth of what the stored day covers.
    pub fn has_far_more_of(&self, closed: &ClosedDay) -> Result<bool, StoreError> {
        Ok(self
            .days()
            .stored_coverage(closed)?
            .is_some_and(|stored| closed.coverage() < 0.9 * stored))
    }

    /// Whether the stored day has other prices than `day`, which left this `record`.
    pub fn differs(&self, day: &Day, record: &StoredPast) -> Result<bool, StoreError> {
        let select = "SELECT 1 FROM days WHERE symbol = ? AND date = ? AND grids NOT IN (?, ?)";
        let (symbol, date) = (day.symbol.as_str(), day.date.to_string());
        let grids = codec::from_grids(&record.recent.concat());
        let key = (symbol, &date, codec::with_checksum((symbol, &date), grids.clone()), grids);
        let prices =
            |day: &Day| (day.open, day.close, day.assessment.measures.first().map(|it| it.rv));
        let stored = self.event::<Day>(&day.id)?;
        Ok(stored.is_some_and(|it| prices(&it) != prices(day))
            || self.database.prepare_cached(select)?.exists(key)?)
    }

    /// Stages a replayed day's events, in place of those of any stored day that it replaces.
    pub fn stage_events_of_day(
        &mut self,
        closed: &ClosedDay,
        events: &[Event],
        is_forced: bool,
    ) -> Result<(), StoreError> {
        if !is_forced && self.days().stored_coverage(closed)?.is_none() {
            return events.iter().try_for_each(|event| self.stage_event(event).map(drop));
        }
        self.staged.superseded.push((
            closed.symbol().clone(),
            Hours::new(closed.hours(), &closed.plan().settings.calendar),
        ));
        self.staged.events.extend(events.iter().filter_map(EventRow::within_day));
        Ok(())
    }

    pub fn stage_day(&mut self, mut day: StagedDay) {
        self.staged.events.append(&mut day.events);
        self.staged.days.push(day);
    }
}

/// A `column` of returns, of the latest `count` days of a symbol before a date that have it. Oldest first.
pub(super) fn latest<T>(
    (database, damage): (&Connection, &Findings),
    column: &str,
    (symbol, before): Key<'_>,
    count: usize,
    decode: fn(&[u8]) -> Result<T, StoreError>,
) -> Result<Vec<T>, StoreError> {
    let select = format!(
        "SELECT date, {column} FROM days WHERE symbol = ? AND date < ? AND {column} IS NOT NULL ORDER BY date DESC LIMIT ?"
    );
    let day = |row: &Row<'_>| {
        let key = (symbol, &*codec::text(row, 0));
        Ok(damage.sound(
            codec::checked_returns(key, codec::bytes(row, 1)).and_then(decode),
            "the returns",
            Some(key),
        ))
    };
    let days: Vec<_> = database
        .prepare_cached(&select)?
        .query_map((symbol, before, count as i64), day)?
        .collect::<Result<_, _>>()?;
    Ok(days.into_iter().rev().flatten().collect())
}

/// `None` for a day that was stored before format 6.
pub(super) fn closes(
    (database, damage): (&Connection, &Findings),
    symbol: &Symbol,
    date: Date,
) -> Result<Option<Closes>, StoreError> {
    let key = (symbol.as_str(), &*date.to_string());
    let select = "SELECT closes FROM days WHERE symbol = ? AND date = ? AND closes IS NOT NULL";
    let read =
        |row: &Row<'_>| Ok(codec::verified(key, codec::bytes(row, 0)).and_then(codec::to_closes));
    let found = database.prepare_cached(select)?.query_row(key, read).optional()?;
    Ok(found.and_then(|closes| damage.sound(closes, "the chart's prices", Some(key))))
}

impl StagedDay {
    /// Of what `closed` was judged to be, and what it adds to the stored past.
    pub fn new(closed: &ClosedDay, day: &Day, record: &StoredPast) -> Self {
        let ([_, close], date) = (closed.hours(), day.date);
        let key = (day.symbol.as_str(), &*date.to_string());
        let sealed = |bytes| codec::with_checksum(key, bytes);
        Self {
            symbol: day.symbol.clone(),
            date,
            coverage: day.coverage,
            events: day.clone().into_events().map(|it| EventRow::new(&it, date, close)).collect(),
            usable: record.usable.first().map(|it| sealed(codec::from_returns(it))),
            grids: sealed(codec::from_grids(&record.recent.concat())),
            shocks: record.shocks.first().map(|it| EncodedShockDay::new(key, it)),
            closes: closed.closes().map(|it| sealed(codec::from_closes(&it))),
            days_kept: closed.days_kept(),
        }
    }

    pub(super) fn write(&self, database: &Connection) -> Result<(), StoreError> {
        let Self { symbol, date, coverage, usable, grids, shocks, closes, .. } = self;
        let key = (symbol.as_str(), &*date.to_string());
        if let Some(shocks) = shocks {
            shocks.write_figures(database, key)?;
        }
        let windows = shocks.as_ref().map(|shocks| &shocks.windows);
        database
            .prepare_cached("INSERT OR REPLACE INTO days VALUES (?, ?, ?, ?, ?, ?, ?)")?
            .execute((key.0, key.1, coverage, usable, grids, closes, windows))?;
        super::prices::keep_latest(database, symbol, self.days_kept)
    }
}
