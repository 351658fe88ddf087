//! Rates the days of a state from before format 8 for the three windows of shocks.
//!
//! Each day is rated from the best that its format has: a journal for the latest days, the close of
//! each minute from format 6 on, and else its returns. No stored event changes.

use jiff::civil::Date;
use rusqlite::{Connection, Row, Transaction};
use tracing::info;

use super::events::parsed;
use super::{Findings, StoreError, codec, inspect, prices, shock_days};
use crate::figures::counted;
use crate::market::{BarLength, Calendar, Symbol};
use crate::monitor::{OlderCarried, OlderDay, ShockDay, StoredPrices, rate_days};

/// The second half of the step to format 8. It is in that step's transaction, so a kill loses nothing.
pub(super) fn convert(database: &Transaction<'_>) -> Result<(), StoreError> {
    // What is damaged stays so, and is reported by whoever reads it next.
    let damage = Findings::default();
    let symbols = inspect::sound_calendars(database, &damage)?;
    if !symbols.is_empty() {
        let symbols = counted(symbols.len() as u64, "symbol");
        info!(
            "the stored days of {symbols} are rated for the three windows of shocks, which is done once"
        );
    }
    for (symbol, calendar) in &symbols {
        for day in rated_days(database, symbol, calendar, &damage)? {
            shock_days::rewrite(database, symbol, &day)?;
        }
    }
    Ok(database.execute_batch("ALTER TABLE days DROP COLUMN carried")?)
}

/// The records that the days of `symbol` get, oldest first. It writes nothing.
pub(super) fn rated_days(
    database: &Connection,
    symbol: &Symbol,
    calendar: &Calendar,
    damage: &Findings,
) -> Result<Vec<ShockDay>, StoreError> {
    let column = |name: &'static str| -> rusqlite::Result<_> {
        Ok(if database.column_exists(None, "days", name)? { name } else { "NULL" })
    };
    let select = format!(
        "SELECT days.date, grids, {}, {}, iif(json_valid(json), json ->> 'open', NULL), iif(json_valid(json), json ->> 'close', NULL) \
         FROM days LEFT JOIN events ON id = ?2 || days.date WHERE days.symbol = ?1 ORDER BY days.date",
        column("closes")?,
        column("carried")?,
    );
    let mut journals = prices::pages_of(database, symbol, damage)?;
    let mut query = database.prepare_cached(&select)?;
    let mut rows = query.query((symbol.as_str(), crate::event::id("day", symbol, "")))?;
    let mut days = Vec::new();
    while let Some(row) = rows.next()? {
        if let Some(mut day) = stored_prices(symbol, row, damage) {
            day.journal = journals.remove(&day.date).unwrap_or_default();
            days.push(day);
        }
    }
    Ok(rate_days(symbol, calendar, days))
}

/// What a `row` of the query above has of its day. A damaged part is left out.
fn stored_prices(symbol: &Symbol, row: &Row<'_>, damage: &Findings) -> Option<StoredPrices> {
    let key = (symbol.as_str(), &*codec::text(row, 0));
    let date: Date = key.1.parse().ok()?;
    let blob = |column| row.get_ref(column).ok()?.as_bytes_or_null().ok()?;
    let grids = codec::checked_returns(key, codec::bytes(row, 1)).and_then(codec::to_grids);
    let mut grids = grids.unwrap_or_default();
    // Years of days are in memory at once, so only the grid that is rated stays.
    grids.retain(|(bar, _)| *bar >= BarLength::ONE_MINUTE);
    grids.sort_by_key(|(bar, _)| *bar);
    grids.truncate(1);
    let closes = blob(2).and_then(|it| codec::verified(key, it).and_then(codec::to_closes).ok());
    let carried = blob(3).and_then(|_| {
        let text = codec::text(row, 3);
        let read = codec::checked_json(key, &text).and_then(parsed::<Option<OlderCarried>>);
        damage.sound(read, shock_days::WHAT, Some(key))?
    });
    let bar = closes.as_ref().map(|closes| closes.bar).or(grids.first().map(|(bar, _)| *bar));
    Some(StoredPrices {
        date,
        journal: Vec::new(),
        closes,
        grids,
        open: row.get(4).ok(),
        close: row.get(5).ok(),
        older: bar.map(|bar| OlderDay::of_state(date, bar, carried)),
    })
}
