//! Stored days.

use jiff::civil::Date;
use rusqlite::{Connection, OptionalExtension, Row};

use super::events::{EventRow, parsed};
use super::{Hours, Store, StoreError, codec};
use crate::event::{Day, Event};
use crate::market::{BarLength, Symbol};
use crate::monitor::{ClosedDay, ShockDay, StoredPast};

pub(super) struct StagedDay {
    symbol: Symbol,
    date: Date,
    coverage: f64,
    record: StoredPast,
    days_kept: usize,
}

impl Store {
    /// Whether `closed` is new, or is fuller than the stored day, which it may then replace.
    /// One that is `replayed` also replaces a day that was stored before there were shocks.
    pub fn lacks(&self, closed: &ClosedDay, replayed: bool) -> Result<bool, StoreError> {
        let Some((stored, has_shocks)) = self.stored_day(closed)? else { return Ok(true) };
        if replayed && !has_shocks && closed.coverage() >= stored {
            return Ok(true);
        }
        let mut query = self
            .database
            .prepare_cached("SELECT 1 FROM events WHERE id = ? AND json ->> 'ticks' < ?")?;
        let id = crate::event::id("day", closed.symbol(), closed.date());
        Ok(closed.coverage() > stored
            || closed.coverage() >= stored && query.exists((id, closed.ticks() as i64))?)
    }

    /// Whether `closed` lacks over a tenth of what the stored day covers.
    pub fn has_far_more_of(&self, closed: &ClosedDay) -> Result<bool, StoreError> {
        Ok(self.stored_day(closed)?.is_some_and(|(stored, _)| closed.coverage() < 0.9 * stored))
    }

    /// Whether the stored day has other prices than `day`, which left this `record`.
    pub fn differs(&self, day: &Day, record: &StoredPast) -> Result<bool, StoreError> {
        let select = "SELECT 1 FROM days WHERE symbol = ? AND date = ? AND grids != ?";
        let key =
            (day.symbol.as_str(), day.date.to_string(), codec::from_grids(&record.recent.concat()));
        let prices =
            |day: &Day| (day.open, day.close, day.assessment.measures.first().map(|it| it.rv));
        let stored = self.event::<Day>(&day.id)?;
        Ok(stored.is_some_and(|it| prices(&it) != prices(day))
            || self.database.prepare_cached(select)?.exists(key)?)
    }

    /// Its coverage, and whether it was scored for shocks.
    fn stored_day(&self, closed: &ClosedDay) -> Result<Option<(f64, bool)>, StoreError> {
        let mut query = self.database.prepare_cached(
            "SELECT coverage, carried IS NOT NULL FROM days WHERE symbol = ? AND date = ?",
        )?;
        Ok(query
            .query_row((closed.symbol().as_str(), closed.date().to_string()), |row| row.try_into())
            .optional()?)
    }

    /// Stages a replayed day's events, in place of those of any stored day that it replaces.
    pub fn stage_events_of_day(
        &mut self,
        closed: &ClosedDay,
        events: &[Event],
        is_forced: bool,
    ) -> Result<(), StoreError> {
        if !is_forced && self.stored_day(closed)?.is_none() {
            return events.iter().try_for_each(|event| self.stage_event(event).map(drop));
        }
        self.staged.superseded.push((
            closed.symbol().clone(),
            Hours::new(closed.hours(), &closed.plan().settings.calendar),
        ));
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
            shocks: Vec::new(),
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

/// What the latest days of `symbol` before `until` have left for its shocks, oldest first.
pub(super) fn shock_days(
    database: &Connection,
    symbol: &Symbol,
    until: Date,
) -> Result<Vec<ShockDay>, StoreError> {
    let select = "SELECT date, bar_seconds, peak, largest FROM shock_days WHERE symbol = ? AND date < ? ORDER BY date DESC LIMIT ?";
    let key = (symbol.as_str(), until.to_string(), (ShockDay::KEPT + ShockDay::CARRIED) as u32);
    let (mut query, mut days) = (database.prepare_cached(select)?, Vec::new());
    let mut rows = query.query(key)?;
    while let Some(row) = rows.next()? {
        days.push(shock_day(database, symbol, row, days.len() < ShockDay::CARRIED)?);
    }
    days.reverse();
    Ok(days)
}

/// Of a `row` with the date, the bar, the peak and the largest move.
pub(super) fn shock_day(
    database: &Connection,
    symbol: &Symbol,
    row: &Row<'_>,
    with_carried: bool,
) -> Result<ShockDay, StoreError> {
    let (date, seconds, peak, largest) = <(String, u32, Option<f32>, f32)>::try_from(row)?;
    let mut carried =
        database.prepare_cached("SELECT carried FROM days WHERE symbol = ? AND date = ?")?;
    let json: Option<String> = if with_carried {
        carried.query_row((symbol.as_str(), &date), |row| row.get(0))?
    } else {
        None
    };
    Ok(ShockDay {
        date: codec::parse(&date)?,
        bar: BarLength::from_seconds(seconds).map_err(|_| codec::damaged())?,
        peak: peak.filter(|peak| peak.is_finite()),
        largest,
        carried: json.as_deref().map(parsed).transpose()?,
    })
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
            self.record.shocks.first().map(|day| serde_json::json!(day.carried).to_string()),
        );
        database
            .prepare_cached("INSERT OR REPLACE INTO days VALUES (?, ?, ?, ?, ?, ?)")?
            .execute(row)?;
        for ShockDay { date, bar, peak, largest, .. } in &self.record.shocks {
            let mut insert = database
                .prepare_cached("INSERT OR REPLACE INTO shock_days VALUES (?, ?, ?, ?, ?)")?;
            insert.execute((
                self.symbol.as_str(),
                date.to_string(),
                bar.seconds(),
                peak,
                largest,
            ))?;
        }
        super::prices::keep_latest(database, &self.symbol, self.days_kept)
    }
}
