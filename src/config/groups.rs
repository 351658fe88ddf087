//! The `[[groups]]` of the config.

use std::time::Duration;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer, de};

use super::values::from_file;
use crate::detect::Alpha;
use crate::event::Detector;
use crate::market::{BarLength, Calendar, CalendarChoice, Hours, Symbol, SymbolFilter};
use crate::setting::List;
use crate::universe::{Group, Groups, Preferences};

/// Each new symbol is matched against every group.
const MOST_GROUPS: usize = 500;

macro_rules! table {
    ($($key:ident: $type:ty,)*) => {
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct Table {
            $(#[serde(deserialize_with = "from_file")] $key: Option<$type>,)*
        }
    };
}

table! {
    name: String,
    symbols: SymbolFilter,
    calendar: Calendar,
    session: Hours,
    tz: TimeZone,
    closures: List<Date>,
    silence: Duration,
    bar: BarLength,
    alpha: Alpha,
    detector: Detector,
    shock_days: f64,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error("group {0} needs a name of 1 to {longest} bytes", longest = Symbol::LONGEST)]
    Name(usize),
    #[error("two groups have the name {0:?}")]
    SameName(String),
    #[error("the group {0:?} needs symbols, such as [\"ES*\", \"NQ*\"]")]
    NoSymbols(String),
    #[error("the group {0:?}: {1}")]
    Settings(String, crate::monitor::SettingsError),
    #[error("there are over {MOST_GROUPS} groups")]
    TooMany,
}

/// For `deserialize_with`.
pub fn from_tables<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Groups, D::Error> {
    checked(Vec::deserialize(deserializer)?).map_err(de::Error::custom)
}

fn checked(tables: Vec<Table>) -> Result<Groups, Problem> {
    if tables.len() > MOST_GROUPS {
        return Err(Problem::TooMany);
    }
    let mut groups = Vec::<Group>::new();
    for table in tables {
        let name = table.name.filter(|name| (1..=Symbol::LONGEST).contains(&name.len()));
        let name = name.ok_or(Problem::Name(groups.len() + 1))?;
        if groups.iter().any(|other| other.preferences.group.as_deref() == Some(&name)) {
            return Err(Problem::SameName(name));
        }
        let preferences = Preferences {
            calendar: CalendarChoice {
                calendar: table.calendar,
                hours: table.session,
                zone: table.tz,
                closures: table.closures.map_or_else(Vec::new, |dates| dates.0),
            },
            silence: table.silence,
            bar: table.bar,
            alpha: table.alpha,
            detector: table.detector,
            shock_days: table.shock_days,
            group: Some(name.as_str().into()),
            ..Preferences::default()
        };
        if let Err(cause) = preferences.plan_on_own_calendar(None) {
            return Err(Problem::Settings(name, cause));
        }
        groups.push(Group { symbols: table.symbols.ok_or(Problem::NoSymbols(name))?, preferences });
    }
    Ok(Groups(groups.into()))
}
