//! What a market is made of: times, symbols, ticks, calendars and sessions.

mod actions;
mod bar_length;
mod calendar;
mod calendars;
mod choice;
mod hours;
mod nyse;
mod session;
mod symbol;
mod symbol_filter;
mod symbol_table;
mod tick;
mod time;
mod trading_time;

pub use actions::{CorporateAction, CorporateActions};
pub use bar_length::{BarLength, BarLengthError};
pub use calendar::Calendar;
pub use hours::{Hours, HoursError};
pub use session::Session;
pub(crate) use symbol::disturbs_text;
pub use symbol::{Symbol, SymbolError};
pub use symbol_filter::{SymbolFilter, SymbolFilterError};
pub use tick::Tick;
pub use time::{LocalTime, Timestamp};

pub(crate) use bar_length::parse_duration;
pub(crate) use calendar::{PeriodFinder, is_weekday};
pub(crate) use choice::CalendarChoice;
pub(crate) use session::Period;
pub(crate) use symbol_filter::is_exclusion;
pub(crate) use symbol_table::SymbolTable;
pub(crate) use tick::{Quote, Standing, TickBody};
pub(crate) use time::{DAY, HOUR, MILLISECOND, MINUTE, Nanos, SECOND, YEARS, nanos};

#[cfg(test)]
pub(crate) use time::at;
