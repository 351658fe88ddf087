//! Plain rules, as the `[[moves]]` of the config.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

use super::values::from_file;
use crate::market::SymbolFilter;
use crate::monitor::{MoveDirection, MoveRule};
use crate::settings::{Setting, one_of};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MoveTable {
    name: Option<String>,
    #[serde(deserialize_with = "from_file")]
    percent: Option<f64>,
    within: Option<String>,
    since: Option<String>,
    #[serde(default, deserialize_with = "from_file")]
    direction: Option<MoveDirection>,
    #[serde(default, deserialize_with = "from_file")]
    symbols: Option<SymbolFilter>,
}

/// For `deserialize_with`.
pub fn from_tables<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<MoveRule>, D::Error> {
    Vec::<MoveTable>::deserialize(deserializer)?.into_iter().map(MoveTable::into_rule).collect()
}

impl MoveTable {
    /// A rule without a name has the one that its flag would give it.
    fn into_rule<E: de::Error>(self) -> Result<MoveRule, E> {
        let percent = self.percent.ok_or_else(|| E::missing_field("percent"))?;
        let direction = match self.direction {
            Some(MoveDirection::Down) => "/down",
            Some(MoveDirection::Up) => "/up",
            None => "",
        };
        let name =
            |span: &str| self.name.unwrap_or_else(|| format!("{percent}%/{span}{direction}"));
        let rule = match (self.within, self.since) {
            (Some(within), None) => {
                MoveRule::new(name(&within), percent, Duration::read(&within).map_err(E::custom)?)
            }
            (None, Some(since)) => {
                one_of(&since, [("close", ())]).map_err(|it| E::custom(format!("since: {it}")))?;
                MoveRule::since_close(name("close"), percent)
            }
            _ => {
                let forms =
                    r#"a move rule needs either `within`, such as "5m", or since = "close""#;
                return Err(E::custom(forms));
            }
        };
        Ok(MoveRule { direction: self.direction, symbols: self.symbols, ..rule })
    }
}
