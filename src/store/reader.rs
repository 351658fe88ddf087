//! Loads an instrument's past by a connection of its own, so that no commit holds up a tick.

use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::{Store, StoreError, days, prices};
use crate::market::{Calendar, Symbol, Timestamp};
use crate::monitor::StoredPast;
use crate::universe::{Earlier, Joining, Resume};

pub struct StateReader(Connection);

impl Store {
    pub fn reader(&self) -> Result<StateReader, StoreError> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        Ok(StateReader(Connection::open_with_flags(&self.path, flags)?))
    }
}

impl StateReader {
    /// Whether `symbol` is stored already. Its days would mean nothing on another calendar.
    pub fn knows(&self, symbol: &Symbol, calendar: &Calendar) -> Result<bool, StoreError> {
        let mut query =
            self.0.prepare_cached("SELECT calendar FROM instruments WHERE symbol = ?")?;
        let wanted = calendar.names().join(" ");
        match query.query_row([symbol.as_str()], |row| row.get(0)).optional()? {
            Some(stored) if stored != wanted => {
                Err(StoreError::OtherCalendar { symbol: symbol.clone(), stored, wanted })
            }
            stored => Ok(stored.is_some()),
        }
    }

    /// Gives an instrument what it had before, unless it brings that along.
    pub fn load(&self, joining: &mut Joining) -> Result<(), StoreError> {
        let Joining { symbol, plan, earlier, resume, .. } = joining;
        if self.knows(symbol, &plan.settings.calendar)? && earlier.is_none() {
            let until = if let Resume::At(time) = resume { *time } else { Timestamp::MAX };
            let pages = prices::journal(&self.0, symbol, plan.days_to_restore(), until)?;
            let journal = pages.into_iter().flat_map(|page| page.entries).collect();
            let calendar = &plan.settings.calendar;
            let date = |time: Timestamp| {
                calendar
                    .session_at(time)
                    .map_or(time.in_zone(calendar.zone()).civil().date(), |it| it.date())
            };
            let shocks = days::shock_days(&self.0, symbol, date(until))?;
            *earlier =
                Some(Earlier { journal, past: StoredPast { shocks, ..StoredPast::default() } });
        }
        Ok(())
    }
}
