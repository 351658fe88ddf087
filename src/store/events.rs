//! Stored events.

use std::cmp::Ordering;
use std::ops::ControlFlow;
use std::path::Path;

use jiff::civil::Date;
use jiff::tz::Offset;
use rusqlite::{Connection, OptionalExtension, Params, named_params};
use serde::de::DeserializeOwned;

use super::{Store, StoreError, codec, open};
use crate::event::{Day, Event, Status};
use crate::market::{DAY, Nanos, Symbol, SymbolFilter, Timestamp};
use crate::settings::{Setting, ValueError};

pub(super) struct EventRow {
    id: String,
    kind: &'static str,
    /// `None` for an event of the market.
    symbol: Option<Symbol>,
    date: Date,
    time: Timestamp,
    json: String,
}

/// One end of a span, which includes it. A date is the event's own, in its market's zone.
#[derive(Clone, Copy, Debug)]
pub enum Bound {
    Date(Date),
    Time(Timestamp),
}

impl Setting for Bound {
    fn read(text: &str) -> Result<Self, ValueError> {
        let time = text.parse::<jiff::Timestamp>().map(|time| Self::Time(time.into()));
        time.or_else(|_| Date::read(text).map(Self::Date)).map_err(|_| {
            ValueError::unexpected(
                text,
                "a date such as 2024-03-20, or a time such as 2024-03-20T14:00:00-04:00",
            )
        })
    }
}

impl Bound {
    /// The times and the dates that lie between two bounds. A date narrows the times too, for the indexes.
    pub(super) fn limits(from: Option<Self>, to: Option<Self>) -> ([Timestamp; 2], [Date; 2]) {
        let limit = |bound, margin: Nanos, (time, date)| match bound {
            Some(Self::Time(time)) => (time, date),
            Some(Self::Date(date)) => {
                let midnight = Offset::UTC.to_timestamp(date.into()).map(Timestamp::from);
                (midnight.map_or(time, |it| it.plus(margin)), date)
            }
            None => (time, date),
        };
        let first = limit(from, -2 * DAY, (Timestamp::MIN, Date::ZERO));
        let last = limit(to, 3 * DAY, (Timestamp::MAX, Date::MAX));
        ([first.0, last.0], [first.1, last.1])
    }
}

#[derive(Debug, Default)]
pub struct EventFilter {
    pub symbols: Option<SymbolFilter>,
    /// Empty for all.
    pub types: Vec<String>,
    pub from: Option<Bound>,
    pub to: Option<Bound>,
}

impl EventFilter {
    /// Of the time and the date, one that is missing passes any bound.
    pub(super) fn admits(
        &self,
        kind: &str,
        symbols: &[Symbol],
        date: Option<Date>,
        time: Option<Timestamp>,
    ) -> bool {
        let order = |bound: Option<Bound>| match bound? {
            Bound::Date(bound) => Some(date?.cmp(&bound)),
            Bound::Time(bound) => Some(time?.cmp(&bound)),
        };
        let has_symbol =
            |wanted: &SymbolFilter| symbols.iter().any(|it| wanted.matches(it.as_str()));
        (self.types.is_empty() || self.types.iter().any(|it| it == kind))
            && self.symbols.as_ref().is_none_or(has_symbol)
            && order(self.from).is_none_or(Ordering::is_ge)
            && order(self.to).is_none_or(Ordering::is_le)
    }
}

/// The id under which an event is stored. A day is found by its symbol and date, also if it was told again with another id.
pub(super) fn row_id(id: &str) -> &str {
    if id.starts_with("day/") { crate::event::first_id(id) } else { id }
}

impl EventRow {
    pub fn new(event: &Event, date: Date, time: Timestamp) -> Self {
        let (id, symbol) = (row_id(event.id()).to_owned(), event.symbol().cloned());
        Self { id, kind: event.kind(), symbol, date, time, json: event.json() }
    }

    pub fn within_day(event: &Event) -> Option<Self> {
        event.time().map(|time| Self::new(event, time.civil().date(), time.instant()))
    }

    /// Events come again under their ids only when a fuller day replaces them.
    pub fn write(&self, database: &Connection) -> rusqlite::Result<()> {
        let mut insert = database.prepare_cached("INSERT OR REPLACE INTO events (id, type, symbol, date, time, json) VALUES (?, ?, ?, ?, ?, ?)")?;
        insert
            .execute((
                &self.id,
                self.kind,
                self.symbol.as_ref().map_or("", Symbol::as_str),
                self.date.to_string(),
                self.time.as_nanos(),
                &self.json,
            ))
            .map(drop)
    }
}

impl Store {
    /// Stages an event within a day, unless it is stored already. Says whether it is new.
    pub fn stage_event(&mut self, event: &Event) -> Result<bool, StoreError> {
        let id = event.id();
        let is_stored =
            self.database.prepare_cached("SELECT 1 FROM events WHERE id = ?")?.exists([id])?;
        let is_new = !is_stored && self.staged.event_ids.insert(id.to_owned());
        if is_new {
            self.staged.events.extend(EventRow::within_day(event));
        }
        Ok(is_new)
    }

    pub(super) fn sound_events<T: DeserializeOwned>(
        &self,
        select: &str,
        values: impl Params,
    ) -> Result<Vec<T>, StoreError> {
        self.damage.sound_rows(&self.database, (select, values), "an event", |row| {
            parsed(&codec::text(row, 0))
        })
    }

    /// The shocks and market shocks of the `span` up to the latest of them, oldest first.
    pub fn latest_shocks(&self, span: Nanos) -> Result<Vec<Event>, StoreError> {
        const SHOCKS: &str = "FROM events WHERE type IN ('shock', 'market_shock')";
        let select = format!(
            "SELECT json {SHOCKS} AND time >= (SELECT max(time) {SHOCKS}) - ? ORDER BY time, sequence"
        );
        self.sound_events(&select, [span])
    }

    /// The last `status` event of each feed, sink and output.
    pub fn latest_statuses(&self) -> Result<Vec<Status>, StoreError> {
        let select = "SELECT json, max(sequence) FROM events WHERE symbol = '' AND type = 'status' AND json_valid(json) AND json ->> 'subject' != 'symbol' GROUP BY json ->> 'subject', json ->> 'name'";
        self.sound_events(select, [])
    }

    /// The last `status` event of each episode of silent or frozen symbols.
    pub fn latest_stalls(&self) -> Result<Vec<Event>, StoreError> {
        let select = "SELECT json, max(sequence) FROM events WHERE symbol = '' AND type = 'status' AND json_valid(json) AND json ->> 'episode' IS NOT NULL GROUP BY json ->> 'episode'";
        self.sound_events(select, [])
    }

    /// The `day` event of the latest stored day of `symbol`.
    pub fn latest_day(&self, symbol: &Symbol) -> Result<Option<Box<Day>>, StoreError> {
        let mut latest =
            self.database.prepare_cached("SELECT max(date) FROM days WHERE symbol = ?")?;
        let Some(date) =
            latest.query_row([symbol.as_str()], |row| row.get::<_, Option<String>>(0))?
        else {
            return Ok(None);
        };
        self.event(&crate::event::id("day", symbol, date))
    }

    pub fn event<T: DeserializeOwned>(&self, id: &str) -> Result<Option<T>, StoreError> {
        let mut query = self.database.prepare_cached("SELECT json FROM events WHERE id = ?")?;
        let json: Option<String> = query.query_row([row_id(id)], |row| row.get(0)).optional()?;
        json.as_deref().map(parsed).transpose()
    }

    /// Removes the parked alerts and the mutes from before `time`, and some of the events and of the ledger. Says whether there may be more.
    pub fn prune_events(&mut self, time: Timestamp) -> Result<bool, StoreError> {
        const AT_ONCE: i64 = 2000;
        let parked = "DELETE FROM outbox WHERE parked IS NOT NULL AND queued < ?";
        if self.database.execute(parked, [time.as_nanos()])? > 0 {
            // So that the queues are counted anew.
            self.seen_version = None;
        }
        self.database.execute("DELETE FROM mutes WHERE until < ?", [time.as_nanos()])?;
        let mut has_more = false;
        for (table, column) in [("events", "time"), ("set_aside", "time"), ("ledger", "decided")] {
            let delete = format!(
                "DELETE FROM {table} WHERE sequence IN (SELECT sequence FROM {table} WHERE {column} < ? LIMIT ?)"
            );
            has_more |=
                self.database.execute(&delete, (time.as_nanos(), AT_ONCE))? as i64 == AT_ONCE;
        }
        Ok(has_more)
    }
}

pub(super) fn parsed<T: DeserializeOwned>(json: &str) -> Result<T, StoreError> {
    serde_json::from_str(json).map_err(|cause| StoreError::Damaged(cause.to_string()))
}

/// Every status, and from this `time` on the other events that a digest takes, oldest first.
pub fn read_digest_events(path: &Path, time: Timestamp) -> Result<Vec<Event>, StoreError> {
    let database = open::for_reading(path)?;
    if !database.table_exists(None, "events")? {
        return Ok(Vec::new());
    }
    let select = "SELECT json FROM events WHERE type = 'status' \
        OR type IN ('shock', 'market_shock', 'move', 'gap', 'action') AND time >= ? ORDER BY time, sequence";
    let event = |row: &rusqlite::Row<'_>| parsed(&codec::text(row, 0));
    database.prepare(select)?.query_and_then([time.as_nanos()], event)?.collect()
}

/// Hands `take` the JSON of each matching event, oldest first. A daemon may be writing meanwhile.
pub fn read_events(
    path: &Path,
    filter: &EventFilter,
    mut take: impl FnMut(&str) -> ControlFlow<()>,
) -> Result<(), StoreError> {
    let database = open::for_reading(path)?;
    if !database.table_exists(None, "events")? {
        return Ok(());
    }
    let ([from, to], [first, last]) = Bound::limits(filter.from, filter.to);
    let mut query = database.prepare(
        "SELECT type, symbol, json FROM events WHERE time BETWEEN :from AND :to AND date BETWEEN :first AND :last ORDER BY time, sequence",
    )?;
    let mut rows = query
        .query(named_params! {":from": from.as_nanos(), ":to": to.as_nanos(), ":first": first.to_string(), ":last": last.to_string()})?;
    while let Some(row) = rows.next()? {
        let (kind, symbol): (String, String) = (row.get(0)?, row.get(1)?);
        let json: String = row.get(2)?;
        let has_symbol = |wanted: &SymbolFilter| match symbol.as_str() {
            "" => parsed::<Event>(&json).is_ok_and(|of_market| {
                of_market.symbols().iter().any(|member| wanted.matches(member.as_str()))
            }),
            symbol => wanted.matches(symbol),
        };
        let is_wanted = (filter.types.is_empty() || filter.types.contains(&kind))
            && filter.symbols.as_ref().is_none_or(has_symbol);
        if is_wanted && take(&json).is_break() {
            break;
        }
    }
    Ok(())
}
