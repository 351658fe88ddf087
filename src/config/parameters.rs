//! The tests' parameters, as `[parameters]` and as `--set`.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, de};
use toml::Value;

use super::values::as_flag;
use crate::detect::Parameters;
use crate::settings::Assignments;

/// For `deserialize_with`.
pub fn from_table<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<Assignments>, D::Error> {
    let table = BTreeMap::<String, Value>::deserialize(deserializer)?;
    let all = Vec::from_iter(table.into_iter().map(|(name, value)| (name, as_flag(&value))));
    Parameters::of(all.iter().map(|(name, value)| (&**name, &**value)))
        .map_err(de::Error::custom)?;
    Ok(vec![Assignments(all)])
}

/// The long help of `--set`.
pub fn help() -> String {
    let line = |((name, value), help)| format!("\n  {name}={value}\n      {help}");
    let lines: String = Parameters::default().values().zip(Parameters::HELP).map(line).collect();
    format!(
        "Set a parameter of the tests; may be repeated. These are their names and defaults:\n{lines}"
    )
}
