//! Loads an instrument's past by a connection of its own, so that no commit holds up a tick.

use jiff::civil::Date;
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::{Findings, Store, StoreError, codec, open, prices, set_aside, shock_days};
use crate::market::{Calendar, Symbol, Timestamp};
use crate::monitor::{Entry, StoredExtent, StoredPast};
use crate::universe::{Doubts, Earlier, Joining, Resume};

pub struct StateReader(pub(super) Connection, pub(super) Findings);

impl Store {
    pub fn reader(&self) -> Result<StateReader, StoreError> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        let database = Connection::open_with_flags(&self.path, flags)?;
        open::keep_statements(&database)?;
        Ok(StateReader(database, self.damage.clone()))
    }
}

impl StateReader {
    /// Whether `symbol` is stored already. Its days would mean nothing on another calendar.
    pub fn knows(&self, symbol: &Symbol, calendar: &Calendar) -> Result<bool, StoreError> {
        let mut query =
            self.0.prepare_cached("SELECT calendar FROM instruments WHERE symbol = ?")?;
        let wanted = calendar.stored_name();
        match query
            .query_row([symbol.as_str()], |row| Ok(codec::text(row, 0).into_owned()))
            .optional()?
        {
            Some(stored) if stored != wanted && Calendar::from_stored_name(&stored).is_none() => {
                self.1.sound::<()>(Err(codec::damaged()), "the name of a calendar", None);
                Ok(true)
            }
            Some(stored) if stored != wanted => {
                Err(StoreError::OtherCalendar { symbol: symbol.clone(), stored, wanted })
            }
            stored => Ok(stored.is_some()),
        }
    }

    /// `None` if no price of `symbol` is stored.
    pub fn extent(&self, symbol: &Symbol) -> Result<Option<StoredExtent>, StoreError> {
        let days = shock_days::latest(&self.0, symbol, Date::MAX, &self.1)?;
        let mut journal: Vec<Entry> =
            prices::pages_of(&self.0, symbol, &self.1)?.into_values().flatten().collect();
        if journal.is_empty() {
            journal.extend(days.last().and_then(|day| day.close_before(Timestamp::MAX)));
        }
        let mut first = self.0.prepare_cached("SELECT min(date) FROM days WHERE symbol = ?")?;
        let first_day =
            first.query_row([symbol.as_str()], |row| Ok(codec::text(row, 0).parse().ok()))?;
        Ok(StoredExtent::of(journal.into_iter(), first_day))
    }

    pub fn contract(&self, symbol: &Symbol) -> Result<Option<u32>, StoreError> {
        let select = "SELECT number FROM contracts WHERE symbol = ?";
        Ok(self.0.query_row(select, [symbol.as_str()], |row| row.get(0)).optional()?)
    }

    /// Gives an instrument what it had before, unless it brings that along. Where days are
    /// `replaced`, it gets nothing of the day that it starts in.
    pub fn load(&self, joining: &mut Joining, replaced: bool) -> Result<(), StoreError> {
        let Joining { symbol, plan, earlier, resume, .. } = joining;
        if self.knows(symbol, &plan.settings.calendar)? && earlier.is_none() {
            let until = if let Resume::At(time) = resume { *time } else { Timestamp::MAX };
            let calendar = &plan.settings.calendar;
            let date = |time: Timestamp| {
                calendar
                    .session_at(time)
                    .map_or(time.in_zone(calendar.zone()).civil().date(), |it| it.date())
            };
            // A first row at the very end of a day leaves that day whole.
            let first_date = date(until.plus(1));
            let before = if replaced { first_date } else { Date::MAX };
            let pages =
                prices::journal(&self.0, symbol, plan.days_to_restore(), (until, before), &self.1)?;
            let mut journal: Vec<_> = pages.into_iter().flat_map(|page| page.entries).collect();
            let shocks = shock_days::latest(&self.0, symbol, first_date, &self.1)?;
            if journal.is_empty() {
                // Of an older day only the close is left. The next day's first move starts from it.
                journal.extend(shocks.last().and_then(|day| day.close_before(until)));
            }
            // A file starts from its own first row, and not from where a daemon has got to.
            let doubts = match resume {
                Resume::At(_) => Doubts::default(),
                _ => set_aside::read_doubts(&self.0, symbol, &self.1)?,
            };
            let past = StoredPast { shocks, ..StoredPast::default() };
            *earlier = Some(Earlier { journal, past, doubts });
        }
        Ok(())
    }
}
