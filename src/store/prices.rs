//! Stored journals: the prices from which a monitor is rebuilt.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rusqlite::Connection;

use super::codec::{self, Key};
use super::{Findings, Store, StoreError, packed_entries};
use crate::event::GapCause;
use crate::market::{Calendar, Nanos, Symbol, Timestamp};
use crate::monitor::{Entry, Page, rewind};

const WHAT: &str = "some prices";
/// It takes the place of damaged prices, so that no return spans them.
const HOLE: Entry = Entry::Gap(GapCause::Outage);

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
        for ([symbol, date], entries) in in_checkpoints(&transaction, &self.damage, None)? {
            let entries =
                self.damage.sound(codec::to_entries(&entries), WHAT, Some((&symbol, &date)));
            insert(&transaction, (&symbol, &date), &entries.unwrap_or(vec![HOLE]))?;
        }
        transaction.execute("DELETE FROM checkpoints WHERE true", [])?;
        transaction.commit()?;
        self.checkpoint_bytes = 0;
        Ok(())
    }

    /// Removes all that `symbol` has from after `time`, with the day of that session. Nothing of it may be in a checkpoint.
    pub fn rewind(
        &self,
        symbol: &Symbol,
        calendar: &Calendar,
        time: Timestamp,
    ) -> Result<(), StoreError> {
        let Some(session) = calendar.session_at(time) else { return Ok(()) };
        let (name, before) = (symbol.as_str(), pages_of(&self.database, symbol, &self.damage)?);
        let mut after = before.clone();
        rewind::cut(&mut after, time);
        self.at_once(|| {
            for date in before.keys().filter(|date| before.get(date) != after.get(date)) {
                rewrite(
                    &self.database,
                    (name, &date.to_string()),
                    after.get(date).map(Vec::as_slice),
                )?;
            }
            for table in ["days", "shock_days"] {
                let delete = format!("DELETE FROM {table} WHERE symbol = ? AND date >= ?");
                self.database.execute(&delete, (name, session.date().to_string()))?;
            }
            self.database.execute(
                "DELETE FROM events WHERE symbol = ? AND time > ?",
                (name, time.as_nanos()),
            )?;
            Ok(())
        })
    }
}

/// The encoded entries of each symbol and date, or of `only` one symbol.
pub(super) fn in_checkpoints(
    database: &Connection,
    damage: &Findings,
    only: Option<&Symbol>,
) -> Result<BTreeMap<[String; 2], Vec<u8>>, StoreError> {
    let mut query = database.prepare("SELECT pages FROM checkpoints ORDER BY sequence")?;
    let (mut rows, mut by_day) = (query.query([])?, BTreeMap::<_, Vec<u8>>::new());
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
            let day = by_day.entry(key.map(Into::into));
            match entries {
                Some(entries) => day.or_default().extend(entries),
                None => _ = day.and_modify(|day| day.extend(codec::from_entries(&[HOLE]))),
            }
        }
    }
    Ok(by_day)
}

fn insert(database: &Connection, key: Key<'_>, entries: &[Entry]) -> rusqlite::Result<()> {
    let mut insert =
        database.prepare_cached("INSERT INTO prices (symbol, date, entries) VALUES (?, ?, ?)")?;
    insert
        .execute((key.0, key.1, codec::with_checksum(key, packed_entries::pack(entries))))
        .map(drop)
}

fn rewrite(database: &Connection, key: Key<'_>, entries: Option<&[Entry]>) -> rusqlite::Result<()> {
    database.prepare_cached("DELETE FROM prices WHERE symbol = ? AND date = ?")?.execute(key)?;
    entries.into_iter().try_for_each(|entries| insert(database, key, entries))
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

/// Makes `entries` the day's journal, unless a daemon has stored more of that day and it is not forced.
pub(super) fn replace(
    database: &Connection,
    symbol: &Symbol,
    date: Date,
    entries: &[Entry],
    is_forced: bool,
) -> Result<(), StoreError> {
    let key = (symbol.as_str(), &*date.to_string());
    let select = "SELECT entries FROM prices WHERE symbol = ? AND date = ? ORDER BY sequence";
    let entries_of =
        |row: &rusqlite::Row<'_>| Ok(decoded(key, codec::bytes(row, 0)).unwrap_or(vec![HOLE]));
    let stored: Vec<_> =
        database.prepare_cached(select)?.query_map(key, entries_of)?.collect::<Result<_, _>>()?;
    if is_forced || covered(entries) >= covered(&stored.concat()) {
        rewrite(database, key, Some(entries))?;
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
