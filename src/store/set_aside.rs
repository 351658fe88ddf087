//! Acts on the report that an instrument has gone back from wrong stamps.
//!
//! The events and prices that the report takes back move to the table `set_aside`. The days that were
//! judged from those prices go, and their `day` events are among what is kept.

use std::ops::RangeInclusive;

use jiff::civil::Date;
use rusqlite::Connection;

use super::events::parsed;
use super::{Findings, Store, StoreError, codec, prices};
use crate::event::{Event, SetAside, Status};
use crate::market::{Symbol, Timestamp};
use crate::monitor::{Page, cut_journal};
use crate::universe::Doubts;

/// A report that takes things back, as it waits for the next commit.
pub(super) struct Rewind {
    status: Status,
    symbol: Symbol,
    set_aside: SetAside,
    /// Only what is stored of these dates is set aside.
    dates: RangeInclusive<Date>,
}

/// A row of the table `set_aside`.
pub(super) struct SetAsideRow {
    status: String,
    time: Timestamp,
    symbol: String,
    kind: &'static str,
    json: String,
    /// The id of the stored event that moves here, if one does.
    event: Option<String>,
}

impl SetAsideRow {
    fn new(status: &Status, kind: &'static str, json: String) -> Self {
        Self {
            status: status.id.clone(),
            time: status.time.instant(),
            symbol: status.name.clone(),
            kind,
            json,
            event: None,
        }
    }

    fn of_prices(status: &Status, page: &Page) -> Self {
        Self::new(
            status,
            "prices",
            serde_json::to_string(&page.entries).expect("its keys are text"),
        )
    }

    pub fn write(&self, database: &Connection) -> rusqlite::Result<()> {
        if let Some(id) = &self.event {
            database.prepare_cached("DELETE FROM events WHERE id = ?")?.execute([id])?;
        }
        let insert =
            "INSERT INTO set_aside (status, time, symbol, kind, json) VALUES (?, ?, ?, ?, ?)";
        let row = (&self.status, self.time.as_nanos(), &self.symbol, self.kind, &self.json);
        database.prepare_cached(insert)?.execute(row).map(drop)
    }
}

impl Store {
    /// Sets aside prices that `status` takes back, and that were never stored.
    pub fn stage_wrong_prices(&mut self, status: &Status, page: &Page) {
        self.staged.set_aside.push(SetAsideRow::of_prices(status, page));
    }

    /// Sets aside an event that `status` takes back. If it `was_stored`, it leaves the events.
    pub fn stage_wrong_event(&mut self, status: &Status, event: &Event, was_stored: bool) {
        let row = SetAsideRow::new(status, "event", event.json());
        self.staged
            .set_aside
            .push(SetAsideRow { event: was_stored.then(|| event.id().to_owned()), ..row });
    }

    pub fn stage_doubts(&mut self, symbol: &Symbol, doubts: Doubts) {
        self.staged.doubts.insert(symbol.clone(), doubts);
    }

    /// Has the next commit set aside what `status` takes back on these `dates`, be it stored or staged so far.
    pub fn stage_rewind(&mut self, status: &Status, dates: RangeInclusive<Date>) {
        let (Some(set_aside), Ok(symbol)) = (status.set_aside, status.name.parse()) else { return };
        let mut before = std::mem::take(&mut self.staged);
        self.staged.event_ids = std::mem::take(&mut before.event_ids);
        let rewind = Rewind { status: status.clone(), symbol, set_aside, dates };
        self.staged_before_rewinds.push((before, rewind));
    }
}

pub(super) fn write_doubts(
    database: &Connection,
    symbol: &Symbol,
    doubts: &Doubts,
) -> rusqlite::Result<()> {
    if *doubts == Doubts::default() {
        return remove_doubts(database, symbol);
    }
    let json = serde_json::to_string(doubts).expect("its keys are text");
    let mut insert = database.prepare_cached("INSERT OR REPLACE INTO doubts VALUES (?, ?)")?;
    insert.execute([symbol.as_str(), &json]).map(drop)
}

pub(super) fn remove_doubts(database: &Connection, symbol: &Symbol) -> rusqlite::Result<()> {
    let mut delete = database.prepare_cached("DELETE FROM doubts WHERE symbol = ?")?;
    delete.execute([symbol.as_str()]).map(drop)
}

pub(super) fn read_doubts(
    database: &Connection,
    symbol: &Symbol,
    damage: &Findings,
) -> Result<Doubts, StoreError> {
    let select = ("SELECT json FROM doubts WHERE symbol = ?", [symbol.as_str()]);
    let what = "what was known of wrong stamps";
    let found = damage.sound_rows(database, select, what, |row| parsed(&codec::text(row, 0)))?;
    Ok(found.into_iter().next().unwrap_or_default())
}

impl Rewind {
    /// Sets aside the instrument's own prices, days and events.
    pub fn write(&self, database: &Connection, damage: &Findings) -> Result<(), StoreError> {
        prices::fold_checkpoints(database, damage)?;
        self.set_prices_aside(database, damage)?;
        let first = self.set_aside.first_date.max(*self.dates.start()).to_string();
        let last = self.dates.end().to_string();
        for table in ["days", "shock_days"] {
            let delete = format!("DELETE FROM {table} WHERE symbol = ? AND date BETWEEN ? AND ?");
            database.prepare_cached(&delete)?.execute((self.symbol.as_str(), &first, &last))?;
        }
        self.set_events_aside(database, self.symbol.as_str())
    }

    /// Sets aside the co-jumps and market shocks that the instrument was a member of.
    /// They are found a little after their members, so this comes last in a commit.
    pub fn write_for_market(&self, database: &Connection) -> Result<(), StoreError> {
        self.set_events_aside(database, "")
    }

    fn set_prices_aside(&self, database: &Connection, damage: &Findings) -> Result<(), StoreError> {
        let stored = prices::pages_of(database, &self.symbol, damage)?;
        let wanted = stored.iter().filter(|(date, _)| self.dates.contains(date));
        let mut kept =
            wanted.map(|(&date, entries)| Page { date, entries: entries.clone() }).collect();
        for wrong in cut_journal(&mut kept, self.set_aside.after.instant()) {
            SetAsideRow::of_prices(&self.status, &wrong).write(database)?;
        }
        for (date, before) in stored.iter().filter(|(date, _)| self.dates.contains(date)) {
            let after = kept.iter().find(|page| page.date == *date).map(|page| &page.entries[..]);
            if after != Some(before) {
                prices::replace_day(database, &self.symbol, *date, after)?;
            }
        }
        Ok(())
    }

    /// `symbol` is the column of the events to look at, which is empty for those of the market.
    fn set_events_aside(&self, database: &Connection, symbol: &str) -> Result<(), StoreError> {
        let select = "SELECT sequence, json FROM events WHERE symbol = ? AND time >= ? AND +type != 'status'";
        let key = (symbol, self.set_aside.after.instant().as_nanos());
        let read =
            |row: &rusqlite::Row<'_>| Ok((row.get::<_, i64>(0)?, codec::text(row, 1).into_owned()));
        let later: Vec<_> =
            database.prepare_cached(select)?.query_map(key, read)?.collect::<Result<_, _>>()?;
        for (sequence, json) in later {
            let is_taken_back = |event: Event| {
                self.status.takes_back(&event)
                    && event.date().is_some_and(|date| self.dates.contains(&date))
            };
            if parsed(&json).is_ok_and(is_taken_back) {
                SetAsideRow::new(&self.status, "event", json).write(database)?;
                database
                    .prepare_cached("DELETE FROM events WHERE sequence = ?")?
                    .execute([sequence])?;
            }
        }
        Ok(())
    }
}
