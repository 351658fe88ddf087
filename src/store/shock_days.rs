//! What each stored day has left for the shocks of later ones.

use jiff::civil::Date;
use rusqlite::{Connection, OptionalExtension};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::{self, Key};
use super::{Findings, StoreError};
use crate::market::Symbol;
use crate::monitor::ShockDay;

pub(super) const WHAT: &str = "the figures for shocks";

/// A [`ShockDay`] as the two blobs that hold it.
pub(super) struct EncodedShockDay {
    figures: Vec<u8>,
    pub windows: Vec<u8>,
}

impl EncodedShockDay {
    pub fn new(key: Key<'_>, day: &ShockDay) -> Self {
        let mut figures = day.clone();
        let carried = figures.carried.take();
        Self { figures: encoded(key, &figures), windows: encoded(key, &carried) }
    }

    /// Stores the figures. The windows go into the day's own row.
    pub fn write_figures(&self, database: &Connection, key: Key<'_>) -> rusqlite::Result<()> {
        let mut insert =
            database.prepare_cached("INSERT OR REPLACE INTO shock_days VALUES (?, ?, ?)")?;
        insert.execute((key.0, key.1, &self.figures)).map(drop)
    }
}

/// Gives a day that is stored already another record.
pub(super) fn rewrite(
    database: &Connection,
    symbol: &Symbol,
    day: &ShockDay,
) -> rusqlite::Result<()> {
    let key = (symbol.as_str(), &*day.date.to_string());
    let encoded = EncodedShockDay::new(key, day);
    encoded.write_figures(database, key)?;
    let mut update =
        database.prepare_cached("UPDATE days SET windows = ? WHERE symbol = ? AND date = ?")?;
    update.execute((&encoded.windows, key.0, key.1)).map(drop)
}

/// The records of the latest days of `symbol` before `until`, oldest first.
pub(super) fn latest(
    database: &Connection,
    symbol: &Symbol,
    until: Date,
    damage: &Findings,
) -> Result<Vec<ShockDay>, StoreError> {
    let mut query = database.prepare_cached(
        "SELECT date, figures FROM shock_days WHERE symbol = ? AND date < ? ORDER BY date DESC LIMIT ?",
    )?;
    let mut rows = query.query((symbol.as_str(), until.to_string(), ShockDay::KEPT as u32))?;
    let mut days = Vec::new();
    while let Some(row) = rows.next()? {
        let key = (symbol.as_str(), &*codec::text(row, 0));
        let with_windows = days.len() < ShockDay::CARRIED;
        days.extend(read((database, damage), key, codec::bytes(row, 1), with_windows));
    }
    days.reverse();
    Ok(days)
}

/// The record that has these `figures`, unless they are damaged.
pub(super) fn read(
    (database, damage): (&Connection, &Findings),
    key: Key<'_>,
    figures: &[u8],
    with_windows: bool,
) -> Option<ShockDay> {
    let mut day: ShockDay = damage.sound(decoded(key, figures), WHAT, Some(key))?;
    let windows = || {
        let mut query =
            database.prepare_cached("SELECT windows FROM days WHERE symbol = ? AND date = ?")?;
        let found = query.query_row(key, |row| Ok(decoded(key, codec::bytes(row, 0))));
        found.optional()?.unwrap_or(Ok(None))
    };
    if with_windows {
        day.carried = damage.sound(windows(), WHAT, Some(key)).flatten();
    }
    Some(day)
}

fn encoded(key: Key<'_>, value: &impl Serialize) -> Vec<u8> {
    codec::with_checksum(key, postcard::to_stdvec(value).expect("every length is known"))
}

fn decoded<T: DeserializeOwned>(key: Key<'_>, blob: &[u8]) -> Result<T, StoreError> {
    postcard::from_bytes(codec::verified(key, blob)?).map_err(|_| codec::damaged())
}
