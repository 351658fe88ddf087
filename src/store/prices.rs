//! Stored journals: the prices from which a monitor is rebuilt.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::civil::Date;
use rusqlite::{Connection, OptionalExtension};
use rustc_hash::FxHashMap;

use super::codec::{self, Key};
use super::{Findings, Store, StoreError, inspect, open, packed_entries};
use crate::alert::LatestPrices;
use crate::event::GapCause;
use crate::market::{Nanos, Symbol, Timestamp};
use crate::monitor::{Entry, Page, cut_page};
use crate::universe::Refill;

const WHAT: &str = "some prices";
/// It takes the place of damaged prices, so that no return spans them.
const HOLE: Entry = Entry::Gap(GapCause::Outage);

/// A day's last row takes in the next prices until it has so many bytes. Otherwise the rows would grow
/// in number with the square of the instruments, as more of them also bring more folds.
const FULL_ROW_BYTES: usize = 700;

/// The whole journal of a day, packed.
pub struct StagedJournal {
    symbol: Symbol,
    date: String,
    covered: Nanos,
    blob: Vec<u8>,
}

impl Store {
    pub fn stage_pages(&mut self, symbol: &Symbol, pages: &[Page]) {
        // A refill is written after the checkpoint, and would cut these pages off it.
        match self.staged.refills.get_mut(symbol).and_then(|refills| refills.last_mut()) {
            Some(refill) => refill.pages.extend_from_slice(pages),
            None => {
                pages.iter().for_each(|page| codec::put_page(symbol, page, &mut self.staged.pages))
            }
        }
    }

    pub fn stage_refill(&mut self, refill: Refill) {
        self.staged.refills.entry(refill.symbol.clone()).or_default().push(refill);
    }

    pub fn staged_price_bytes(&self) -> usize {
        self.staged.pages.len()
    }

    pub fn stage_journal(&mut self, journal: StagedJournal, is_forced: bool) {
        self.staged.journals.push((journal, is_forced));
    }

    /// Sorts the checkpoints out by instrument and day.
    pub fn fold_checkpoints(&mut self) -> Result<(), StoreError> {
        self.at_once(|| fold_checkpoints(&self.database, &self.damage))?;
        self.checkpoint_bytes = 0;
        Ok(())
    }
}

/// Does the work of [`Store::fold_checkpoints`] within a transaction.
pub(super) fn fold_checkpoints(database: &Connection, damage: &Findings) -> Result<(), StoreError> {
    let mut rows = Vec::new();
    for ([symbol, date], entries) in in_checkpoints(database, damage, None)? {
        let entries = damage.sound(codec::to_entries(&entries), WHAT, Some((&symbol, &date)));
        let mut all = take_short_row(database, (&symbol, &date))?.unwrap_or_default();
        all.extend(entries.unwrap_or(vec![HOLE]));
        rows.push((encoded((&symbol, &date), &all), symbol, date));
    }
    // The short ones go again at the next fold, and then leave whole pages free.
    rows.sort_by_key(|(blob, ..)| blob.len() < FULL_ROW_BYTES);
    rows.iter().try_for_each(|(blob, symbol, date)| insert(database, (symbol, date), blob))?;
    database.execute("DELETE FROM checkpoints WHERE true", [])?;
    Ok(())
}

/// Makes `entries` the whole journal of a day, or removes that journal.
pub(super) fn replace_day(
    database: &Connection,
    symbol: &Symbol,
    date: Date,
    entries: Option<&[Entry]>,
) -> rusqlite::Result<()> {
    let key = (symbol.as_str(), &*date.to_string());
    rewrite(database, key, entries.map(|entries| encoded(key, entries)).as_deref())
}

/// Carries out `refill`, once the checkpoints have been folded.
pub(super) fn write_refill(
    database: &Connection,
    Refill { symbol, after, pages }: &Refill,
    damage: &Findings,
) -> Result<(), StoreError> {
    let mut stored = pages_of(database, symbol, damage)?;
    let mut refilled = BTreeMap::<Date, Vec<Entry>>::new();
    for page in pages {
        let kept = || cut_page(page.date, stored.remove(&page.date).unwrap_or_default(), *after);
        refilled.entry(page.date).or_insert_with(kept).extend(&page.entries);
    }
    for (date, entries) in refilled {
        replace_day(database, symbol, date, Some(&entries))?;
    }
    Ok(())
}

/// The encoded entries of each symbol and date, or of `only` one symbol.
pub(super) fn in_checkpoints(
    database: &Connection,
    damage: &Findings,
    only: Option<&Symbol>,
) -> Result<BTreeMap<[String; 2], Vec<u8>>, StoreError> {
    let mut query = database.prepare("SELECT pages FROM checkpoints ORDER BY sequence")?;
    let (mut rows, mut by_symbol) =
        (query.query([])?, FxHashMap::<String, Vec<(String, Vec<u8>)>>::default());
    while let Some(row) = rows.next()? {
        let mut pages = codec::bytes(row, 0);
        while !pages.is_empty() {
            let Some((key, blob)) =
                damage.sound(codec::take_page(&mut pages), "two seconds of prices", None)
            else {
                break;
            };
            if only.is_some_and(|symbol| symbol.as_str() != key[0]) {
                continue;
            }
            let place = (&*key[0], &*key[1]);
            let entries = damage.sound(codec::checked_entries(place, blob), WHAT, Some(place));
            // A symbol is seldom new, and its name is copied only then.
            let days = match by_symbol.get_mut(place.0) {
                Some(days) => days,
                None => by_symbol.entry(place.0.to_owned()).or_default(),
            };
            match (days.iter_mut().find(|(date, _)| date == place.1), entries) {
                (Some((_, day)), Some(entries)) => day.extend(entries),
                (Some((_, day)), None) => codec::put_entries(&[HOLE], day),
                (None, Some(entries)) => days.push((place.1.to_owned(), entries.to_vec())),
                (None, None) => {}
            }
        }
    }
    let with_keys = |(symbol, days): (String, Vec<_>)| {
        days.into_iter().map(move |(date, entries)| ([symbol.clone(), date], entries))
    };
    Ok(by_symbol.into_iter().flat_map(with_keys).collect())
}

/// Removes the day's last row if it is not full. A damaged one stays, for its reader to report.
fn take_short_row(database: &Connection, key: Key<'_>) -> rusqlite::Result<Option<Vec<Entry>>> {
    let select = "SELECT sequence, entries FROM prices WHERE symbol = ? AND date = ? ORDER BY sequence DESC LIMIT 1";
    let if_short = |row: &rusqlite::Row<'_>| {
        let blob = Some(codec::bytes(row, 1)).filter(|blob| blob.len() < FULL_ROW_BYTES);
        Ok(row.get::<_, i64>(0).ok().zip(blob.and_then(|blob| decoded(key, blob).ok())))
    };
    let last = database.prepare_cached(select)?.query_row(key, if_short).optional()?;
    let Some((sequence, entries)) = last.flatten() else { return Ok(None) };
    database.prepare_cached("DELETE FROM prices WHERE sequence = ?")?.execute([sequence])?;
    Ok(Some(entries))
}

fn insert(database: &Connection, key: Key<'_>, blob: &[u8]) -> rusqlite::Result<()> {
    let insert = "INSERT INTO prices (symbol, date, entries) VALUES (?, ?, ?)";
    database.prepare_cached(insert)?.execute((key.0, key.1, blob)).map(drop)
}

fn rewrite(database: &Connection, key: Key<'_>, blob: Option<&[u8]>) -> rusqlite::Result<()> {
    database.prepare_cached("DELETE FROM prices WHERE symbol = ? AND date = ?")?.execute(key)?;
    blob.into_iter().try_for_each(|blob| insert(database, key, blob))
}

fn encoded(key: Key<'_>, entries: &[Entry]) -> Vec<u8> {
    codec::with_checksum(key, packed_entries::pack(entries))
}

fn decoded(key: Key<'_>, blob: &[u8]) -> Result<Vec<Entry>, StoreError> {
    match blob.first() {
        Some(&packed_entries::MARK) => {
            packed_entries::unpack(codec::verified(key, blob)?.get(1..).unwrap_or_default())
        }
        _ => codec::to_entries(codec::checked_entries(key, blob)?),
    }
}

/// The journal of the latest `days` of `symbol` before a time and a date, without what is still in checkpoints.
pub(super) fn journal(
    database: &Connection,
    symbol: &Symbol,
    days: usize,
    (until, before): (Timestamp, Date),
    damage: &Findings,
) -> Result<Vec<Page>, StoreError> {
    let mut pages = Vec::new();
    for (date, mut entries) in pages_of(database, symbol, damage)? {
        let is_early = |entry: &&Entry| !matches!(entry, Entry::Price(time, ..) | Entry::Clock(time) if *time >= until);
        entries.truncate(entries.iter().take_while(is_early).count());
        entries.pop_if(|last| matches!(last, Entry::Open(..)));
        if date < before && entries.iter().any(|entry| matches!(entry, Entry::Price(..))) {
            pages.push(Page { date, entries });
        }
    }
    Ok(pages.split_off(pages.len().saturating_sub(days)))
}

pub(super) fn pages_of(
    database: &Connection,
    symbol: &Symbol,
    damage: &Findings,
) -> Result<BTreeMap<Date, Vec<Entry>>, StoreError> {
    let mut query = database.prepare_cached(
        "SELECT date, entries FROM prices WHERE symbol = ? ORDER BY date, sequence",
    )?;
    let (mut rows, mut pages) = (query.query([symbol.as_str()])?, BTreeMap::<_, Vec<Entry>>::new());
    while let Some(row) = rows.next()? {
        let key = (symbol.as_str(), &*codec::text(row, 0));
        let read = decoded(key, codec::bytes(row, 1)).and_then(|it| Ok((codec::parse(key.1)?, it)));
        match damage.sound(read, WHAT, Some(key)) {
            Some((date, entries)) => pages.entry(date).or_default().extend(entries),
            None => pages.values_mut().next_back().into_iter().for_each(|page| page.push(HOLE)),
        }
    }
    Ok(pages)
}

/// The last stored price of each instrument. A daemon may be writing meanwhile, and what is damaged is passed over.
pub fn read_latest_prices(path: &Path) -> Result<LatestPrices, StoreError> {
    let mut database = open::for_reading(path)?;
    let view = database.transaction()?;
    let mut prices = LatestPrices::default();
    let mut note_last = |symbol: &Symbol, entries: &[Entry]| {
        let last = entries.iter().rev().find_map(|entry| match *entry {
            Entry::Price(time, price, _) if price > 0.0 => Some((time, price)),
            _ => None,
        });
        last.map(|(time, price)| prices.note(symbol, time, price)).is_some()
    };
    let symbols = inspect::calendars(&view)?;
    for (symbol, _) in &symbols {
        let select =
            "SELECT date, entries FROM prices WHERE symbol = ? ORDER BY date DESC, sequence DESC";
        let mut query = view.prepare_cached(select)?;
        let mut rows = query.query([symbol.as_str()])?;
        while let Some(row) = rows.next()? {
            let entries = decoded((symbol.as_str(), &codec::text(row, 0)), codec::bytes(row, 1));
            if note_last(symbol, &entries.unwrap_or_default()) {
                break;
            }
        }
    }
    if !symbols.is_empty() {
        for ([symbol, _], entries) in in_checkpoints(&view, &Findings::default(), None)? {
            note_last(&codec::parse(&symbol)?, &codec::to_entries(&entries).unwrap_or_default());
        }
    }
    Ok(prices)
}

impl StagedJournal {
    /// The `pages` are those of `date`.
    pub fn new(symbol: &Symbol, date: Date, pages: &[Page]) -> Self {
        let date = date.to_string();
        let entries = Vec::from_iter(pages.iter().map(|page| &page.entries[..])).concat();
        let blob = encoded((symbol.as_str(), &date), &entries);
        Self { symbol: symbol.clone(), date, covered: covered(&entries), blob }
    }

    /// Makes it the day's journal, unless a daemon has stored more of that day and it is not forced.
    pub(super) fn write(&self, database: &Connection, is_forced: bool) -> Result<(), StoreError> {
        let key = (self.symbol.as_str(), &*self.date);
        let select = "SELECT entries FROM prices WHERE symbol = ? AND date = ? ORDER BY sequence";
        let entries_of =
            |row: &rusqlite::Row<'_>| Ok(decoded(key, codec::bytes(row, 0)).unwrap_or(vec![HOLE]));
        let stored: Vec<_> = database
            .prepare_cached(select)?
            .query_map(key, entries_of)?
            .collect::<Result<_, _>>()?;
        if is_forced || self.covered >= covered(&stored.concat()) {
            rewrite(database, key, Some(&self.blob))?;
        }
        Ok(())
    }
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

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;
    use crate::market::SECOND;

    #[test]
    fn many_folds_keep_every_price_in_few_rows() {
        let (mut store, symbols) =
            (Store::in_memory().unwrap(), ["A", "B"].map(|it| it.parse().unwrap()));
        let date = date(2024, 7, 10);
        let price =
            |at: i64| Entry::Price(Timestamp::from_nanos(at * SECOND), (100 + at % 7) as f64, 1);
        let all = Vec::from_iter((0..1000).map(price));
        for entries in all.chunks(5) {
            let pages = [Page { date, entries: entries.to_vec() }];
            symbols.iter().for_each(|symbol| store.stage_pages(symbol, &pages));
            store.commit().and_then(|()| store.fold_checkpoints()).unwrap();
        }
        for symbol in &symbols {
            assert_eq!(pages_of(&store.database, symbol, &store.damage).unwrap()[&date], all);
        }
        // Three bytes a price.
        let rows = store.database.query_row("SELECT count(*) FROM prices", [], |row| row.get(0));
        assert_eq!(rows, Ok(2 * 3000u32.div_ceil(FULL_ROW_BYTES as u32)));
    }
}
