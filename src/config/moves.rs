//! Plain rules, as the `[[moves]]` of the config.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

use super::values::from_file;
use crate::market::SymbolFilter;
use crate::monitor::MoveRule;
use crate::settings::Setting;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    name: Option<String>,
    #[serde(deserialize_with = "from_file")]
    percent: Option<f64>,
    within: String,
    #[serde(default, deserialize_with = "from_file")]
    symbols: Option<SymbolFilter>,
}

/// For `deserialize_with`. A rule without a name has the one that its flag would give it.
pub fn from_tables<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<MoveRule>, D::Error> {
    let rule = |Table { name, percent, within, symbols }: Table| {
        let percent: f64 = percent.ok_or_else(|| de::Error::missing_field("percent"))?;
        let name = name.unwrap_or_else(|| format!("{percent}%/{within}"));
        let within = Duration::read(&within).map_err(de::Error::custom)?;
        Ok(MoveRule { symbols, ..MoveRule::new(name, percent, within) })
    };
    Vec::deserialize(deserializer)?.into_iter().map(rule).collect()
}
