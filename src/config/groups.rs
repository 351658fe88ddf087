//! The `[[groups]]` of the config.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Value;

use super::values::as_flag;
use crate::market::SymbolFilter;
use crate::settings::{Groups, Preferences, PreferencesError, Setting};

/// A group's name and symbols, and the settings that it can have of its own.
const KEYS: &[&str] = &[
    "name",
    "symbols",
    "calendar",
    "session",
    "tz",
    "closures",
    "silence",
    "bar",
    "alpha",
    "detector",
    "shock_days",
];

#[derive(Default)]
struct GroupTable {
    name: String,
    symbols: Option<SymbolFilter>,
    preferences: Preferences,
}

/// Reads the value of one key into a table. The parser gives an error the line of the value that is being read.
struct ValueOf<'a>(&'a str, &'a mut GroupTable);

/// For `deserialize_with`.
pub fn from_tables<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Groups, D::Error> {
    let mut groups = Groups::default();
    for GroupTable { name, symbols, preferences } in Vec::deserialize(deserializer)? {
        let symbols = symbols.ok_or_else(|| {
            de::Error::custom(format!(
                "the group {name:?} needs symbols, such as [\"ES*\", \"NQ*\"]"
            ))
        })?;
        groups.add(&name, symbols, preferences).map_err(de::Error::custom)?;
    }
    Ok(groups)
}

impl<'de> Deserialize<'de> for GroupTable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for GroupTable {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table with a name and symbols")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            map.next_value_seed(ValueOf(&key, &mut self))?;
        }
        Ok(self)
    }
}

impl<'de> DeserializeSeed<'de> for ValueOf<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        let Self(key, table) = self;
        let text = as_flag(&Value::deserialize(deserializer)?);
        match key {
            "name" => table.name = text.trim().to_owned(),
            "symbols" => {
                table.symbols = Some(SymbolFilter::read(&text).map_err(de::Error::custom)?)
            }
            _ if !KEYS.contains(&key) => return Err(de::Error::unknown_field(key, KEYS)),
            _ => table.preferences.set(key, &text).map_err(|error| match error {
                // The message about the config names the key already.
                PreferencesError::Value(_, cause) => de::Error::custom(cause),
                other => de::Error::custom(other),
            })?,
        }
        Ok(())
    }
}
