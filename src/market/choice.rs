//! What a user has said about the calendar.

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::{Calendar, Hours};

/// The calendar settings, of which any may be left to the file's format or the venue.
#[derive(Clone, Debug, Default)]
pub(crate) struct CalendarChoice {
    pub calendar: Option<Calendar>,
    pub hours: Option<Hours>,
    /// Of `hours`, and of times without an offset.
    pub zone: Option<TimeZone>,
    pub closures: Vec<Date>,
}

impl CalendarChoice {
    /// This choice, and `fallback` for what it leaves open. The days and the hours go together.
    pub fn or(self, fallback: Self) -> Self {
        let closures = if self.closures.is_empty() { fallback.closures } else { self.closures };
        if self.calendar.is_some() || self.hours.is_some() {
            Self { closures, ..self }
        } else {
            Self { closures, zone: self.zone.or(fallback.zone), ..fallback }
        }
    }

    /// The calendar to use where `usual` would be the default.
    pub fn resolve(&self, usual: Calendar) -> Calendar {
        let named = self.calendar.clone().unwrap_or(usual);
        let calendar = match &self.hours {
            Some(hours) => {
                let zone = self.zone.as_ref().unwrap_or(named.zone()).clone();
                let days = if self.calendar.is_some() { named } else { Calendar::always_open() };
                days.with_hours(hours.clone(), zone)
            }
            None => named,
        };
        calendar.with_closures(self.closures.iter().copied())
    }
}
