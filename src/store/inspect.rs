//! Reads all of a state without changing it, to say what it holds and whether it is whole.

use std::path::Path;

use jiff::civil::Date;
use rusqlite::Connection;

use super::events::parsed;
use super::{StoreError, codec, days, open, prices};
use crate::event::Event;
use crate::market::{Calendar, Symbol};

pub struct StoredSymbol {
    pub symbol: Symbol,
    pub calendar: Calendar,
    pub dates: Vec<Date>,
    /// The days that the long-span tests can use, and those that the rarity of a shock rests on.
    pub usable_days: usize,
    pub shock_days: usize,
    /// The latest day of which there are prices to restart from.
    pub prices_until: Option<Date>,
    pub damage: Option<StoreError>,
}

pub(super) fn calendars(database: &Connection) -> Result<Vec<(Symbol, Calendar)>, StoreError> {
    if !database.table_exists(None, "instruments")? {
        return Ok(Vec::new());
    }
    let tie = |row: &rusqlite::Row<'_>| {
        let (symbol, calendar): (String, String) = row.try_into()?;
        Ok((
            codec::parse(&symbol)?,
            Calendar::from_stored_name(&calendar).ok_or_else(codec::damaged)?,
        ))
    };
    database
        .prepare("SELECT symbol, calendar FROM instruments ORDER BY symbol")?
        .query_and_then([], tie)?
        .collect()
}

pub fn read_calendars(path: &Path) -> Result<Vec<(Symbol, Calendar)>, StoreError> {
    calendars(&open::for_reading(path)?)
}

/// Each symbol, in order. A daemon may be writing meanwhile.
pub fn inspect(path: &Path) -> Result<Vec<StoredSymbol>, StoreError> {
    let mut database = open::for_reading(path)?;
    let view = database.transaction()?;
    open::check(&view, "integrity_check")?;
    let mut symbols = Vec::new();
    for (symbol, calendar) in calendars(&view)? {
        let (dates, usable_days, shock_days, prices_until, damage) = Default::default();
        let mut stored =
            StoredSymbol { symbol, calendar, dates, usable_days, shock_days, prices_until, damage };
        stored.damage = stored.read(&view).err();
        symbols.push(stored);
    }
    if !symbols.is_empty() {
        read_rest(&view, &mut symbols)?;
    }
    Ok(symbols)
}

/// The events and the checkpoints, which hold all symbols together.
fn read_rest(database: &Connection, symbols: &mut [StoredSymbol]) -> Result<(), StoreError> {
    let place = |symbols: &[StoredSymbol], name: &str| {
        symbols.binary_search_by(|it| it.symbol.as_str().cmp(name)).ok()
    };
    let mut events = database.prepare("SELECT symbol, json FROM events")?;
    for row in events.query_map([], |row| <(String, String)>::try_from(row))? {
        let (symbol, json) = row?;
        match (parsed::<Event>(&json), place(symbols, &symbol)) {
            (Ok(_), _) => {}
            (Err(damage), Some(index)) => symbols[index].damage = Some(damage),
            (Err(damage), None) => return Err(damage),
        }
    }
    let mut checkpoints = database.prepare("SELECT pages FROM checkpoints")?;
    for pages in checkpoints.query_map([], |row| row.get::<_, Vec<u8>>(0))? {
        let pages = pages?;
        let pages = &mut pages.as_slice();
        while !pages.is_empty() {
            let (symbol, date, entries) = codec::take_page(pages)?;
            if let Some(stored) = place(symbols, symbol).map(|index| &mut symbols[index]) {
                stored.prices_until = stored.prices_until.max(Some(date));
                stored.damage = stored.damage.take().or(codec::to_entries(entries).err());
            }
        }
    }
    Ok(())
}

impl StoredSymbol {
    fn read(&mut self, database: &Connection) -> Result<(), StoreError> {
        let mut query = database.prepare_cached(
            "SELECT date, usable, grids FROM days WHERE symbol = ? ORDER BY date",
        )?;
        for row in query.query_map([self.symbol.as_str()], |row| {
            <(String, Option<Vec<u8>>, Vec<u8>)>::try_from(row)
        })? {
            let (date, usable, grids) = row?;
            self.dates.push(codec::parse(&date)?);
            self.usable_days +=
                usable.as_deref().map(codec::to_returns).transpose()?.iter().count();
            codec::to_grids(&grids)?;
        }
        if database.table_exists(None, "shock_days")? {
            self.shock_days = days::shock_days(database, &self.symbol, Date::MAX)?
                .iter()
                .flat_map(|it| it.peak)
                .count();
        }
        let pages = prices::pages_of(database, &self.symbol)?;
        self.prices_until = pages.keys().next_back().map(|date| codec::parse(date)).transpose()?;
        Ok(())
    }
}
