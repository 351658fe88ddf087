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

    /// A group's choice over the `shared` one, key by key. A group that names its calendar takes none of them.
    pub fn before(&self, shared: &Self) -> Self {
        if self.calendar.is_some() {
            return self.clone();
        }
        let closures = if self.closures.is_empty() { &shared.closures } else { &self.closures };
        Self {
            calendar: shared.calendar.clone(),
            hours: self.hours.clone().or(shared.hours.clone()),
            zone: self.zone.clone().or(shared.zone.clone()),
            closures: closures.clone(),
        }
    }

    /// Whether it leaves the days and hours to the input.
    pub fn is_open(&self) -> bool {
        self.calendar.is_none() && self.hours.is_none()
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
