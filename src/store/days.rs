//! Stored days.

use jiff::civil::Date;
use rusqlite::{Connection, OptionalExtension};

use super::events::EventRow;
use super::{Store, StoreError, codec};
use crate::event::{Day, Event};
use crate::market::Symbol;
use crate::monitor::{ClosedDay, StoredPast};

pub(super) struct StagedDay {
    symbol: Symbol,
    date: Date,
    coverage: f64,
    record: StoredPast,
    days_kept: usize,
}

impl Store {
    /// Whether `closed` is new, or is fuller than the stored day, which it may then replace.
    pub fn lacks(&self, closed: &ClosedDay) -> Result<bool, StoreError> {
        let Some(stored) = self.coverage_of(closed)? else { return Ok(true) };
        let mut query = self
            .database
            .prepare_cached("SELECT 1 FROM events WHERE id = ? AND json ->> 'ticks' < ?")?;
        let id = crate::event::id("day", closed.symbol(), closed.date());
        Ok(closed.coverage() > stored
            || closed.coverage() >= stored && query.exists((id, closed.ticks() as i64))?)
    }

    fn coverage_of(&self, closed: &ClosedDay) -> Result<Option<f64>, StoreError> {
        let mut query = self
            .database
            .prepare_cached("SELECT coverage FROM days WHERE symbol = ? AND date = ?")?;
        Ok(query
            .query_row((closed.symbol().as_str(), closed.date().to_string()), |row| row.get(0))
            .optional()?)
    }

    /// Stages a replayed day's events, in place of those of any stored day that it replaces.
    pub fn stage_events_of_day(
        &mut self,
        closed: &ClosedDay,
        events: &[Event],
    ) -> Result<(), StoreError> {
        if self.coverage_of(closed)?.is_none() {
            return events.iter().try_for_each(|event| self.stage_event(event).map(drop));
        }
        self.staged.superseded.push((closed.symbol().clone(), closed.hours()));
        self.staged.events.extend(events.iter().filter_map(EventRow::within_day));
        Ok(())
    }

    /// Stages what `closed` was judged to be, and what it adds to the stored past.
    pub fn stage_day(&mut self, closed: &ClosedDay, day: &Day, record: StoredPast) {
        let ([_, close], date, days_kept) = (closed.hours(), day.date, closed.days_kept());
        let rows = day.clone().into_events().map(|event| EventRow::new(&event, date, close));
        self.staged.events.extend(rows);
        let (symbol, coverage) = (day.symbol.clone(), day.coverage);
        self.staged.days.push(StagedDay { symbol, date, coverage, record, days_kept });
    }

    /// What the days of `symbol` before `date` have left.
    pub fn past(&self, symbol: &Symbol, date: Date) -> Result<StoredPast, StoreError> {
        let key = (symbol.as_str(), date.to_string());
        let latest = |query: &str, count: usize| {
            let mut query = self.database.prepare_cached(query)?;
            let blobs =
                query.query_map((key.0, &key.1, count as i64), |row| row.get::<_, Vec<u8>>(0))?;
            blobs.collect::<Result<Vec<_>, _>>().map(|blobs| blobs.into_iter().rev())
        };
        let usable = "SELECT usable FROM days WHERE symbol = ? AND date < ? AND usable IS NOT NULL ORDER BY date DESC LIMIT ?";
        let recent =
            "SELECT grids FROM days WHERE symbol = ? AND date < ? ORDER BY date DESC LIMIT ?";
        let mut skipped = self.database.prepare_cached(
            "SELECT count(*) FROM days WHERE symbol = ? AND date < ? AND usable IS NULL",
        )?;
        Ok(StoredPast {
            usable: latest(usable, StoredPast::USABLE_DAYS)?
                .map(|blob| codec::to_returns(&blob))
                .collect::<Result<_, _>>()?,
            skipped: skipped.query_row((key.0, &key.1), |row| row.get::<_, u32>(0))? as usize,
            recent: latest(recent, StoredPast::RECENT_DAYS)?
                .map(|blob| codec::to_grids(&blob))
                .collect::<Result<_, _>>()?,
        })
    }
}

impl StagedDay {
    pub fn write(&self, database: &Connection) -> Result<(), StoreError> {
        let usable = self.record.usable.first().map(|returns| codec::from_returns(returns));
        let row = (
            self.symbol.as_str(),
            self.date.to_string(),
            self.coverage,
            usable,
            codec::from_grids(&self.record.recent.concat()),
        );
        database
            .prepare_cached("INSERT OR REPLACE INTO days VALUES (?, ?, ?, ?, ?)")?
            .execute(row)?;
        super::prices::keep_latest(database, &self.symbol, self.days_kept)
    }
}
