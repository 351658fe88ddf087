//! What the routes read of a state while its daemon writes it.

use std::collections::{BTreeMap, HashMap};

use jiff::civil::Date;
use rusqlite::{OptionalExtension, Row, named_params};
use serde::{Deserialize, Serialize};

use super::{Bound, StateReader, StoreError, codec, days, prices};
use crate::alert::Fate;
use crate::market::{Calendar, Symbol, Timestamp};
use crate::monitor::{Closes, Entry, ShockDay};

/// Events are in the order of their time, and then of their id.
pub type Place = (Timestamp, String);
/// Each event's JSON.
pub type FoundEvents = BTreeMap<Place, String>;

/// Asks for the latest events that match all of this.
#[derive(Clone, Default)]
pub struct EventSearch {
    pub kinds: Vec<&'static str>,
    /// Its own instrument, or one of its members, has this name and this part in it. Either may be empty.
    pub symbol: String,
    pub lowercase_part: String,
    pub from: Option<Bound>,
    pub to: Option<Bound>,
    pub before: Option<Place>,
    pub limit: usize,
}

/// What became of an alert at one sink.
#[derive(Clone, Serialize, Deserialize)]
pub struct Delivery {
    pub sink: String,
    pub fate: Fate,
    pub rule: Option<String>,
    reason: Option<String>,
}

impl EventSearch {
    /// Whether an event of one of its `kinds` matches. The same is asked of the state in SQL.
    pub fn matcher(&self) -> impl Fn(&Place, Date, &[Symbol]) -> bool {
        let ([from, to], [first, last]) = Bound::limits(self.from, self.to);
        let is_wanted = |symbol: &Symbol| {
            (self.symbol.is_empty() || self.symbol == symbol.as_str())
                && symbol.as_str().to_ascii_lowercase().contains(&self.lowercase_part)
        };
        move |place, date, symbols| {
            (from..=to).contains(&place.0)
                && (first..=last).contains(&date)
                && self.before.as_ref().is_none_or(|before| place < before)
                && (self.symbol.is_empty() && self.lowercase_part.is_empty()
                    || symbols.iter().any(is_wanted))
        }
    }

    /// Adds an event to those `found`, unless there are enough later ones.
    pub fn offer(&self, found: &mut FoundEvents, place: &Place, json: &str) {
        if found.len() < self.limit
            || found.first_key_value().is_some_and(|(first, _)| first < place)
        {
            found.insert(place.clone(), json.to_owned());
            if found.len() > self.limit {
                found.pop_first();
            }
        }
    }
}

impl StateReader {
    pub fn find_events(
        &self,
        search: &EventSearch,
        found: &mut FoundEvents,
    ) -> Result<(), StoreError> {
        // One type at a time, so that a rare one is not looked for among all the others.
        let is_by_symbol =
            |kind: &&str| !search.symbol.is_empty() && !matches!(*kind, "cojump" | "market_shock");
        let (own, others): (Vec<&str>, Vec<&str>) =
            search.kinds.iter().copied().partition(is_by_symbol);
        if !own.is_empty() {
            let by_symbol =
                "events_by_symbol WHERE symbol = :symbol AND instr(:kinds, ',' || type || ',')";
            self.find_by(by_symbol, &format!(",{},", own.join(",")), search, found)?;
        }
        others.iter().try_for_each(|kind| {
            self.find_by("events_by_type WHERE type = :kinds", kind, search, found)
        })
    }

    fn find_by(
        &self,
        index: &str,
        kinds: &str,
        search: &EventSearch,
        found: &mut FoundEvents,
    ) -> Result<(), StoreError> {
        let mut query = self.0.prepare_cached(&format!(
            "SELECT time, id, json FROM events INDEXED BY {index} AND time BETWEEN :from AND :to
             AND (symbol = '' OR instr(lower(symbol), :part))
             AND date BETWEEN :first AND :last AND (time, id) < (:time, :id) AND json_valid(json)
             AND (symbol != '' OR :symbol || :part = '' OR EXISTS (
                 SELECT 1 FROM json_each(iif(json_valid(events.json), events.json, 'null'), '$.symbols')
                 WHERE :symbol IN ('', value) AND instr(lower(value), :part)))
             ORDER BY time DESC, id DESC LIMIT :limit"
        ))?;
        let ([from, to], [first, last]) = Bound::limits(search.from, search.to);
        let oldest = found.first_key_value().filter(|_| found.len() >= search.limit);
        let from = oldest.map_or(from, |((time, _), _)| from.max(*time));
        let (time, id) = search.before.clone().unwrap_or((Timestamp::MAX, String::new()));
        let mut rows = query.query(named_params! {
            ":kinds": kinds, ":symbol": search.symbol, ":part": search.lowercase_part,
            ":from": from.as_nanos(), ":to": to.min(time).as_nanos(), ":first": first.to_string(), ":last": last.to_string(),
            ":time": time.as_nanos(), ":id": id, ":limit": search.limit as i64,
        })?;
        while let Some(row) = rows.next()? {
            let place = (Timestamp::from_nanos(row.get(0)?), codec::text(row, 1).into_owned());
            search.offer(found, &place, &codec::text(row, 2));
        }
        Ok(())
    }

    /// The time and the JSON of one event.
    pub fn event(&self, id: &str) -> Result<Option<(Timestamp, String)>, StoreError> {
        let read = |row: &Row<'_>| {
            Ok((Timestamp::from_nanos(row.get(0)?), codec::text(row, 1).into_owned()))
        };
        Ok(self
            .0
            .prepare_cached("SELECT time, json FROM events WHERE id = ?")?
            .query_row([super::events::row_id(id)], read)
            .optional()?)
    }

    /// By the id of each of these events that some sink was to get.
    pub fn deliveries(&self, ids: &[&str]) -> Result<HashMap<String, Vec<Delivery>>, StoreError> {
        const ID: &str = "iif(json_valid(json), json_extract(json, '$.id'), NULL)";
        let is_wanted = format!("{ID} IN (SELECT value FROM json_each(?1))");
        let mut query = self.0.prepare_cached(&format!(
            "SELECT {ID}, json FROM ledger WHERE {is_wanted} UNION ALL
             SELECT {ID}, json_object('sink', sink, 'fate', iif(parked IS NULL, 'waiting', 'parked'), 'reason', parked)
             FROM outbox WHERE {is_wanted}"
        ))?;
        let (mut rows, mut all) =
            (query.query([serde_json::json!(ids).to_string()])?, HashMap::<_, Vec<_>>::new());
        while let Some(row) = rows.next()? {
            all.entry(row.get(0)?)
                .or_default()
                .extend(serde_json::from_slice(codec::bytes(row, 1)).ok());
        }
        Ok(all)
    }

    /// Those with prices in the week up to the latest date that has any.
    pub fn recent_symbols(&self) -> Result<Vec<Symbol>, StoreError> {
        let select = "SELECT DISTINCT symbol FROM prices WHERE date > (SELECT date(max(date), '-7 days') FROM prices)";
        self.1
            .sound_rows(&self.0, (select, []), "a symbol", |row| codec::parse(&codec::text(row, 0)))
    }

    pub fn calendar_of(&self, symbol: &Symbol) -> Result<Option<Calendar>, StoreError> {
        let mut query =
            self.0.prepare_cached("SELECT calendar FROM instruments WHERE symbol = ?")?;
        let read = |row: &Row<'_>| Ok(Calendar::from_stored_name(&codec::text(row, 0)));
        Ok(query.query_row([symbol.as_str()], read).optional()?.flatten())
    }

    /// Those on which `symbol` has a day or a journal, in order.
    pub fn dates_of(&self, symbol: &Symbol) -> Result<Vec<Date>, StoreError> {
        let select = "SELECT date FROM days WHERE symbol = ?1 UNION SELECT date FROM prices WHERE symbol = ?1 ORDER BY date";
        self.1.sound_rows(&self.0, (select, [symbol.as_str()]), "the date of a day", |row| {
            codec::parse(&codec::text(row, 0))
        })
    }

    /// The journal of each day that has one. Only a symbol that has ticked in this run can be `in_checkpoints`.
    pub fn journals(
        &self,
        symbol: &Symbol,
        in_checkpoints: bool,
    ) -> Result<BTreeMap<Date, Vec<Entry>>, StoreError> {
        // In one view, as checkpoints are moved meanwhile.
        let view = self.0.unchecked_transaction()?;
        let mut pages = prices::pages_of(&view, symbol, &self.1)?;
        if in_checkpoints {
            for ([_, date], entries) in prices::in_checkpoints(&view, &self.1, Some(symbol))? {
                pages.entry(codec::parse(&date)?).or_default().extend(codec::to_entries(&entries)?);
            }
        }
        Ok(pages)
    }

    pub fn shock_days(&self, symbol: &Symbol) -> Result<Vec<ShockDay>, StoreError> {
        super::shock_days::latest(&self.0, symbol, Date::MAX, &self.1)
    }

    pub fn closes(&self, symbol: &Symbol, date: Date) -> Result<Option<Closes>, StoreError> {
        days::closes((&self.0, &self.1), symbol, date)
    }
}
