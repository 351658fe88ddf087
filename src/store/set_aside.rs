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

impl Store {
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
        database
            .prepare_cached("DELETE FROM doubts WHERE symbol = ?")?
            .execute([symbol.as_str()])?;
    } else {
        let json = serde_json::to_string(doubts).expect("its keys are text");
        let mut insert = database.prepare_cached("INSERT OR REPLACE INTO doubts VALUES (?, ?)")?;
        insert.execute([symbol.as_str(), &json])?;
    }
    Ok(())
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
            let json = serde_json::to_string(&wrong.entries).expect("its keys are text");
            self.keep(database, "prices", &json)?;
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
                self.keep(database, "event", &json)?;
                database
                    .prepare_cached("DELETE FROM events WHERE sequence = ?")?
                    .execute([sequence])?;
            }
        }
        Ok(())
    }

    fn keep(&self, database: &Connection, kind: &str, json: &str) -> rusqlite::Result<()> {
        let insert =
            "INSERT INTO set_aside (status, time, symbol, kind, json) VALUES (?, ?, ?, ?, ?)";
        let time: Timestamp = self.status.time.instant();
        let row = (&self.status.id, time.as_nanos(), self.symbol.as_str(), kind, json);
        database.prepare_cached(insert)?.execute(row).map(drop)
    }
}
