//! Stored journals: the prices from which a monitor is rebuilt.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rusqlite::Connection;

use super::{Store, StoreError, codec};
use crate::market::{Nanos, Symbol, Timestamp};
use crate::monitor::{Entry, Page};

const INSERT: &str = "INSERT INTO prices (symbol, date, entries) VALUES (?, ?, ?)";

impl Store {
    pub fn stage_pages(&mut self, symbol: &Symbol, pages: &[Page]) {
        pages.iter().for_each(|page| codec::put_page(symbol, page, &mut self.staged.pages));
    }

    pub fn stage_journal(
        &mut self,
        symbol: &Symbol,
        date: Date,
        entries: Vec<Entry>,
        is_forced: bool,
    ) {
        self.staged.journals.push((symbol.clone(), date, entries, is_forced));
    }

    /// Sorts the checkpoints out by instrument and day.
    pub fn fold_checkpoints(&mut self) -> Result<(), StoreError> {
        let transaction = self.database.transaction()?;
        let checkpoints: Vec<Vec<u8>> = transaction
            .prepare("SELECT pages FROM checkpoints ORDER BY sequence")?
            .query_map([], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        let mut by_day = BTreeMap::<(&str, Date), Vec<u8>>::new();
        for mut pages in checkpoints.iter().map(Vec::as_slice) {
            while !pages.is_empty() {
                let (symbol, date, entries) = codec::take_page(&mut pages)?;
                by_day.entry((symbol, date)).or_default().extend(entries);
            }
        }
        for ((symbol, date), entries) in &by_day {
            transaction.prepare_cached(INSERT)?.execute((symbol, date.to_string(), entries))?;
        }
        if !checkpoints.is_empty() {
            transaction.execute("DELETE FROM checkpoints", [])?;
        }
        Ok(transaction.commit()?)
    }
}

/// The journal of the latest `days` of `symbol` before a time and a date, without what is still in checkpoints.
pub(super) fn journal(
    database: &Connection,
    symbol: &Symbol,
    days: usize,
    (until, before): (Timestamp, Date),
) -> Result<Vec<Page>, StoreError> {
    let mut pages = Vec::new();
    for (date, mut entries) in pages_of(database, symbol)? {
        let is_early = |entry: &&Entry| !matches!(entry, Entry::Price(time, ..) | Entry::Clock(time) if *time >= until);
        entries.truncate(entries.iter().take_while(is_early).count());
        entries.pop_if(|last| matches!(last, Entry::Open(..)));
        let date = codec::parse(&date)?;
        if date < before && entries.iter().any(|entry| matches!(entry, Entry::Price(..))) {
            pages.push(Page { date, entries });
        }
    }
    Ok(pages.split_off(pages.len().saturating_sub(days)))
}

pub(super) fn pages_of(
    database: &Connection,
    symbol: &Symbol,
) -> Result<BTreeMap<String, Vec<Entry>>, StoreError> {
    let mut query = database.prepare_cached(
        "SELECT date, entries FROM prices WHERE symbol = ? ORDER BY date, sequence",
    )?;
    let (mut rows, mut pages) =
        (query.query([symbol.as_str()])?, BTreeMap::<String, Vec<Entry>>::new());
    while let Some(row) = rows.next()? {
        pages
            .entry(row.get(0)?)
            .or_default()
            .extend(codec::to_entries(&row.get::<_, Vec<u8>>(1)?)?);
    }
    Ok(pages)
}

/// Makes `entries` the day's journal, unless a daemon has stored more of that day and it is not forced.
pub(super) fn replace(
    database: &Connection,
    symbol: &Symbol,
    date: Date,
    entries: &[Entry],
    is_forced: bool,
) -> Result<(), StoreError> {
    let key = (symbol.as_str(), date.to_string());
    let mut stored = Vec::new();
    for blob in database
        .prepare_cached(
            "SELECT entries FROM prices WHERE symbol = ? AND date = ? ORDER BY sequence",
        )?
        .query_map((key.0, &key.1), |row| row.get::<_, Vec<u8>>(0))?
    {
        stored.extend(codec::to_entries(&blob?)?);
    }
    if is_forced || covered(entries) >= covered(&stored) {
        database
            .prepare_cached("DELETE FROM prices WHERE symbol = ? AND date = ?")?
            .execute((key.0, &key.1))?;
        database.prepare_cached(INSERT)?.execute((key.0, &key.1, codec::from_entries(entries)))?;
    }
    Ok(())
}

/// The time between prices with no gap between them.
fn covered(entries: &[Entry]) -> Nanos {
    let span = |stretch: &[Entry]| {
        let mut times = stretch.iter().filter_map(|entry| {
            if let Entry::Price(time, 0.0.., _) = entry { Some(*time) } else { None }
        });
        times.next().zip(times.next_back()).map_or(0, |(first, last)| last.since(first))
    };
    entries.split(|entry| matches!(entry, Entry::Gap(_))).map(span).fold(0, Nanos::saturating_add)
}

pub(super) fn keep_latest(
    database: &Connection,
    symbol: &Symbol,
    days: usize,
) -> Result<(), StoreError> {
    let delete = "DELETE FROM prices WHERE symbol = ?1 AND date <= \
                  (SELECT DISTINCT date FROM prices WHERE symbol = ?1 ORDER BY date DESC LIMIT 1 OFFSET ?2)";
    database.prepare_cached(delete)?.execute((symbol.as_str(), days as i64))?;
    Ok(())
}
