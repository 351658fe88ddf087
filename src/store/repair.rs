//! Removes stored days, and rewrites those that come after them.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use jiff::ToSpan;
use jiff::civil::Date;
use rusqlite::{Connection, Params};
use serde::de::DeserializeOwned;

use super::events::{EventRow, parsed, row_id};
use super::{Store, StoreError, codec, days, set_aside, shock_days};
use crate::event::{self, Event, Shock};
use crate::market::{Calendar, Session, Symbol, Timestamp};
use crate::monitor::{ChangedDays, StoredDay, StoredPast, StoredPrices};

/// No market is shut for longer.
const LONGEST_CLOSURE: usize = 30;

/// The times of the events of some sessions: after the first of these, and up to the second.
#[derive(Clone, Copy)]
pub struct Hours(pub [Timestamp; 2]);

/// What was removed of a symbol.
pub struct Forgotten {
    pub days: ChangedDays,
    pub events: usize,
    pub hours: Hours,
}

/// What a replay or `forget` did to the stored days.
#[derive(Default)]
pub struct StoredDays {
    /// Those that differ from the input, with the first of them. They were replaced, or else kept.
    pub differing: u64,
    pub first_differing: Option<(Symbol, Date)>,
    /// Those that were not replaced, as the input has only a part of them.
    pub partial: BTreeSet<(Symbol, Date)>,
    /// The later ones that were revised.
    pub revised: u64,
    /// Those whose close has changed while the next day, which starts from it, has not been replaced.
    pub stale_closes: BTreeSet<(Symbol, Date)>,
}

impl Hours {
    /// Where sessions touch, that instant is the first one's.
    pub(super) fn new([open, close]: [Timestamp; 2], calendar: &Calendar) -> Self {
        let margin = i64::from(!calendar.is_continuous());
        Self([open.plus(-margin), close.plus(margin)])
    }

    pub fn of_dates(dates: &RangeInclusive<Date>, calendar: &Calendar) -> Self {
        let nearest = |from: Date, days: i32| {
            from.series(days.days())
                .take(LONGEST_CLOSURE)
                .find_map(|date| calendar.session_on(date))
        };
        let open = nearest(*dates.start(), 1).as_ref().map_or(Timestamp::MIN, Session::open);
        Self::new(
            [open, nearest(*dates.end(), -1).as_ref().map_or(Timestamp::MAX, Session::close)],
            calendar,
        )
    }

    /// A gap belongs to the trading that follows it.
    pub(super) fn remove_events(
        self,
        database: &Connection,
        symbol: &Symbol,
    ) -> rusqlite::Result<usize> {
        let delete = "DELETE FROM events WHERE symbol = ?1 AND time BETWEEN ?2 AND ?3 AND time != iif(type = 'gap', ?3, ?2)";
        database.prepare_cached(delete)?.execute((
            symbol.as_str(),
            self.0[0].as_nanos(),
            self.0[1].as_nanos(),
        ))
    }
}

impl Store {
    /// Does all of `change` or nothing of it.
    pub fn at_once<T>(
        &self,
        change: impl FnOnce() -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let transaction = self.database.unchecked_transaction()?;
        let outcome = change()?;
        transaction.commit()?;
        Ok(outcome)
    }

    pub fn calendars(&self) -> Result<Vec<(Symbol, Calendar)>, StoreError> {
        super::inspect::calendars(&self.database)
    }

    /// The stored days of `symbol` among `dates`, with what each has left for shocks.
    pub fn days_among(
        &self,
        symbol: &Symbol,
        dates: &RangeInclusive<Date>,
    ) -> Result<ChangedDays, StoreError> {
        let select = "SELECT date, figures FROM days LEFT JOIN shock_days USING (symbol, date) \
                      WHERE symbol = ? AND date BETWEEN ? AND ?";
        let day = |row: &rusqlite::Row<'_>| {
            let key = (symbol.as_str(), &*codec::text(row, 0));
            let figures = row.get_ref(1)?.as_bytes_or_null().ok().flatten();
            let state = (&self.database, &self.damage);
            let record = figures.and_then(|figures| shock_days::read(state, key, figures, true));
            Ok((codec::parse(key.1)?, record))
        };
        self.database.prepare_cached(select)?.query_and_then(key(symbol, dates), day)?.collect()
    }

    /// A symbol that has nothing left is free for another calendar.
    pub fn forget(
        &self,
        symbol: &Symbol,
        calendar: &Calendar,
        dates: &RangeInclusive<Date>,
    ) -> Result<Forgotten, StoreError> {
        let (days, hours) = (self.days_among(symbol, dates)?, Hours::of_dates(dates, calendar));
        for table in ["days", "shock_days", "prices"] {
            let delete = format!("DELETE FROM {table} WHERE symbol = ? AND date BETWEEN ? AND ?");
            self.database.prepare_cached(&delete)?.execute(key(symbol, dates))?;
        }
        set_aside::remove_doubts(&self.database, symbol)?;
        let free = "DELETE FROM instruments WHERE symbol = ?1 AND NOT EXISTS \
                    (SELECT 1 FROM days WHERE symbol = ?1 UNION ALL SELECT 1 FROM prices WHERE symbol = ?1)";
        self.database.prepare_cached(free)?.execute([symbol.as_str()])?;
        Ok(Forgotten { days, events: hours.remove_events(&self.database, symbol)?, hours })
    }

    /// As [`past`](Self::past), with what the days have left for shocks.
    pub fn whole_past(&self, symbol: &Symbol, date: Date) -> Result<StoredPast, StoreError> {
        Ok(StoredPast {
            shocks: shock_days::latest(&self.database, symbol, date, &self.damage)?,
            ..self.days().past(symbol, date)?
        })
    }

    /// Hands `revise` each day of `symbol` from `first` on, and stores those that it says it has changed.
    pub fn revise_days(
        &self,
        (symbol, calendar): (&Symbol, &Calendar),
        first: Date,
        mut revise: impl FnMut(&mut StoredDay) -> bool,
    ) -> Result<(), StoreError> {
        let mut returns = self.database.prepare_cached(
            "SELECT usable IS NOT NULL, grids FROM days WHERE symbol = ? AND date = ?",
        )?;
        let mut journals = super::prices::pages_of(&self.database, symbol, &self.damage)?;
        for (date, record) in self.days_among(symbol, &(first..=Date::MAX))? {
            let (key, Hours([open, close])) =
                ((symbol.as_str(), date.to_string()), Hours::of_dates(&(date..=date), calendar));
            let (is_usable, grids): (bool, Vec<u8>) =
                returns.query_row((key.0, &key.1), |row| row.try_into())?;
            let grids = codec::checked_returns((key.0, &key.1), &grids).and_then(codec::to_grids);
            let Some(grids) = self.damage.sound(grids, "the returns", Some((key.0, &key.1))) else {
                continue;
            };
            let of_day = (symbol.as_str(), open.as_nanos(), close.as_nanos());
            let event: Option<event::Day> = self.event(&event::id("day", symbol, date))?;
            let prices = StoredPrices {
                date,
                journal: journals.remove(&date).unwrap_or_default(),
                closes: days::closes((&self.database, &self.damage), symbol, date)?,
                grids,
                open: event.as_ref().map(|day| day.open),
                close: event.as_ref().map(|day| day.close),
                older: None,
            };
            let mut day = StoredDay {
                date,
                is_usable,
                prices,
                event,
                shocks: self.events_where(
                    "symbol = ? AND time > ? AND time <= ? AND +type = 'shock'",
                    of_day,
                )?,
                record,
            };
            let shocks_before = day.shocks.clone();
            if revise(&mut day) {
                self.replace_shocks(&shocks_before, std::mem::take(&mut day.shocks))?;
                self.write_revised(symbol, day, of_day)?;
            }
        }
        Ok(())
    }

    /// A shock that stays keeps its place among the stored events.
    fn replace_shocks(&self, before: &[Shock], after: Vec<Shock>) -> Result<(), StoreError> {
        for gone in before.iter().filter(|old| after.iter().all(|new| new.id != old.id)) {
            self.rewrite_event(&gone.id, None)?;
        }
        for shock in after.into_iter().filter(|shock| !before.contains(shock)) {
            let is_stored = before.iter().any(|old| old.id == shock.id);
            let event = Event::Shock(Box::new(shock));
            if is_stored {
                self.rewrite_event(event.id(), Some(&event))?;
            } else if let Some(row) = EventRow::within_day(&event) {
                row.write(&self.database)?;
            }
        }
        Ok(())
    }

    fn write_revised(
        &self,
        symbol: &Symbol,
        day: StoredDay,
        of_day: (&str, i64, i64),
    ) -> Result<(), StoreError> {
        if day.event.is_some() {
            let delete = "DELETE FROM events WHERE symbol = ? AND time > ? AND time <= ? AND +type = 'change'";
            self.database.prepare_cached(delete)?.execute(of_day)?;
        }
        for event in day.event.into_iter().flat_map(event::Day::into_events) {
            match &event {
                Event::Change(it) => {
                    EventRow::new(&event, day.date, it.time.instant()).write(&self.database)?
                }
                _ => self.rewrite_event(event.id(), Some(&event))?,
            }
        }
        if let Some(record) = day.record {
            shock_days::rewrite(&self.database, symbol, &record)?;
        }
        Ok(())
    }

    /// The co-jumps and market shocks from `time` on.
    pub fn market_events(&self, time: Timestamp) -> Result<Vec<Event>, StoreError> {
        self.events_where("symbol = '' AND time >= ?", [time.as_nanos()])
    }

    pub fn events_between(
        &self,
        symbol: &Symbol,
        [first, last]: [Timestamp; 2],
    ) -> Result<Vec<Event>, StoreError> {
        self.events_where(
            "symbol = ? AND time BETWEEN ? AND ?",
            (symbol.as_str(), first.as_nanos(), last.as_nanos()),
        )
    }

    /// Gives a stored event other content in its place, or removes it.
    pub fn rewrite_event(&self, id: &str, event: Option<&Event>) -> Result<(), StoreError> {
        let id = row_id(id);
        match event {
            Some(event) => self
                .database
                .prepare_cached("UPDATE events SET json = ? WHERE id = ?")?
                .execute([&event.json(), id]),
            None => self.database.prepare_cached("DELETE FROM events WHERE id = ?")?.execute([id]),
        }?;
        Ok(())
    }

    fn events_where<T: DeserializeOwned>(
        &self,
        condition: &str,
        values: impl Params,
    ) -> Result<Vec<T>, StoreError> {
        let select = format!("SELECT json FROM events WHERE {condition} ORDER BY time, sequence");
        self.database
            .prepare_cached(&select)?
            .query_and_then(values, |row| parsed(&row.get::<_, String>(0)?))?
            .collect()
    }
}

fn key<'a>(symbol: &'a Symbol, dates: &RangeInclusive<Date>) -> (&'a str, String, String) {
    (symbol.as_str(), dates.start().to_string(), dates.end().to_string())
}
