//! The tests' parameters, as `[parameters]` and as `--set`.

use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, io};

use serde::{Deserialize, Deserializer, de};
use toml::Value;

use super::values::as_flag;
use crate::detect::{Alpha, Parameters};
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

/// Writes `alpha` and every parameter to `parameters.toml` in a `folder`, which `--config` reads back.
pub fn write(folder: &Path, alpha: Alpha, parameters: &Parameters) -> io::Result<()> {
    let values: String =
        parameters.values().map(|(name, value)| format!("{name} = {value:?}\n")).collect();
    fs::write(
        folder.join("parameters.toml"),
        format!("alpha = {:?}\n\n[parameters]\n{values}", alpha.get()),
    )
}

/// The long help of `--set`.
pub fn help() -> String {
    let line = |((name, value), help)| format!("\n  {name}={value}\n      {help}");
    let lines: String = Parameters::default().values().zip(Parameters::HELP).map(line).collect();
    format!(
        "Set a parameter of the tests; may be repeated. These are their names and defaults:\n{lines}"
    )
}
