//! Reads all of a state without changing it, to say what it holds and whether it is whole.

use std::path::Path;

use jiff::civil::Date;
use rusqlite::Connection;

use super::events::parsed;
use super::{Damage, Findings, StoreError, codec, days, open, prices, rate_again, shock_days};
use crate::event::Event;
use crate::market::{Calendar, Symbol};
use crate::monitor::{ShockDay, Thresholds, thresholds_after};

pub struct StoredSymbol {
    pub symbol: Symbol,
    pub calendar: Calendar,
    pub dates: Vec<Date>,
    /// The days that the long-span tests can use, and those that the rarity of a shock rests on.
    pub usable_days: usize,
    pub shock_days: usize,
    /// Those of the day after its last closed one.
    pub thresholds: Thresholds,
    /// The latest day of which there are prices to restart from.
    pub prices_until: Option<Date>,
    pub is_damaged: bool,
}

const CALENDARS: &str = "SELECT symbol, calendar FROM instruments ORDER BY symbol";

fn symbol_and_calendar(row: &rusqlite::Row<'_>) -> Result<(Symbol, Calendar), StoreError> {
    let (symbol, calendar): (String, String) = row.try_into()?;
    Ok((codec::parse(&symbol)?, Calendar::from_stored_name(&calendar).ok_or_else(codec::damaged)?))
}

pub(super) fn calendars(database: &Connection) -> Result<Vec<(Symbol, Calendar)>, StoreError> {
    if !database.table_exists(None, "instruments")? {
        return Ok(Vec::new());
    }
    database.prepare(CALENDARS)?.query_and_then([], symbol_and_calendar)?.collect()
}

/// As [`calendars`], but it passes over a damaged row.
pub(super) fn sound_calendars(
    database: &Connection,
    damage: &Findings,
) -> Result<Vec<(Symbol, Calendar)>, StoreError> {
    damage.sound_rows(database, (CALENDARS, []), "the name of a calendar", symbol_and_calendar)
}

pub fn read_calendars(path: &Path) -> Result<Vec<(Symbol, Calendar)>, StoreError> {
    calendars(&open::for_reading(path)?)
}

/// Each symbol, in order, and all that is damaged. A daemon may be writing meanwhile.
pub fn inspect(path: &Path) -> Result<(Vec<StoredSymbol>, Vec<Damage>), StoreError> {
    let (mut database, damage) = (open::for_reading(path)?, Findings::default());
    let view = database.transaction()?;
    open::check(&view, "integrity_check")?;
    let read = |(symbol, calendar)| StoredSymbol::read(symbol, calendar, &view, &damage);
    let mut symbols = calendars(&view)?.into_iter().map(read).collect::<Result<Vec<_>, _>>()?;
    if !symbols.is_empty() {
        check_events(&view, &damage)?;
        for [symbol, date] in prices::in_checkpoints(&view, &damage, None)?.into_keys() {
            find(&mut symbols, &symbol)
                .into_iter()
                .for_each(|it| it.prices_until = it.prices_until.max(date.parse().ok()));
        }
    }
    let damage = damage.take_new();
    for (symbol, _) in damage.iter().flat_map(|it| &it.place) {
        find(&mut symbols, symbol).into_iter().for_each(|it| it.is_damaged = true);
    }
    Ok((symbols, damage))
}

fn find<'a>(symbols: &'a mut [StoredSymbol], name: &str) -> Option<&'a mut StoredSymbol> {
    let index = symbols.binary_search_by(|it| it.symbol.as_str().cmp(name)).ok()?;
    symbols.get_mut(index)
}

fn check_events(database: &Connection, damage: &Findings) -> Result<(), StoreError> {
    let mut query = database.prepare("SELECT symbol, date, json FROM events")?;
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        let [symbol, date, json] = [0, 1, 2].map(|column| codec::text(row, column));
        damage.sound(
            parsed::<Event>(&json),
            "an event",
            Some((&*symbol, &*date)).filter(|it| !it.0.is_empty()),
        );
    }
    Ok(())
}

impl StoredSymbol {
    fn read(
        symbol: Symbol,
        calendar: Calendar,
        database: &Connection,
        damage: &Findings,
    ) -> Result<Self, StoreError> {
        let (state, all) = ((database, damage), (symbol.as_str(), &*Date::MAX.to_string()));
        days::latest(state, "grids", all, usize::MAX, |it| codec::to_grids(it).map(drop))?;
        let usable =
            days::latest(state, "usable", all, usize::MAX, |it| codec::to_returns(it).map(drop))?;
        let select = ("SELECT date FROM days WHERE symbol = ? ORDER BY date", [symbol.as_str()]);
        let mut shock_days = if database.column_exists(None, "days", "windows")? {
            shock_days::latest(database, &symbol, Date::MAX, damage)?
        } else {
            rate_again::rated_days(database, &symbol, &calendar, damage)?
        };
        ShockDay::trim(&mut shock_days);
        let dates: Vec<Date> = damage.sound_rows(database, select, "the date of a day", |row| {
            codec::parse(&codec::text(row, 0))
        })?;
        if database.column_exists(None, "days", "closes")? {
            dates.iter().try_for_each(|date| days::closes(state, &symbol, *date).map(drop))?;
        }
        Ok(Self {
            dates,
            usable_days: usable.len(),
            shock_days: shock_days.iter().filter(|day| day.counts()).count(),
            thresholds: thresholds_after(&shock_days, &calendar),
            prices_until: prices::pages_of(database, &symbol, damage)?.into_keys().next_back(),
            is_damaged: false,
            symbol,
            calendar,
        })
    }
}
