//! A monitor's settings as the keys and values of the config, which recordings and messages of ticks carry.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::detect::assessment::LM_PERIODIC;
use crate::monitor::{Cleaning, MoveRule, Settings};
use crate::setting::{Assignments, ExtraTests, List, Setting, ValueError, changed_parameters};
use crate::universe::Preferences;

pub type SettingKeys = BTreeMap<String, String>;

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("{0:?} is not a setting of a monitor")]
    Unknown(String),
    #[error("{0}: {1}")]
    Value(String, ValueError),
}

pub fn keys_of(settings: &Settings) -> SettingKeys {
    let [calendar, session, tz] = settings.calendar.names();
    let length = |length: Duration| format!("{}ms", length.as_millis());
    let closures: Vec<String> = settings.calendar.closures().map(|date| date.to_string()).collect();
    let values = [
        ("calendar", calendar),
        ("session", session),
        ("tz", tz),
        ("closures", closures.join(",")),
        ("silence", length(settings.silence)),
        ("bar", settings.bar.to_string()),
        ("alpha", settings.alpha.to_string()),
        ("detector", settings.detector.name().to_owned()),
        ("shock_days", settings.shock_days.to_string()),
        ("window", length(settings.window)),
        ("clean", if settings.cleaning == Cleaning::None { "none" } else { "standard" }.to_owned()),
    ];
    let moves = (!settings.moves.is_empty()).then(|| ("moves", rules_text(&settings.moves)));
    let group = settings.group.as_deref().map(|name| ("group", name.to_owned()));
    let parameters = changed_parameters(&settings.parameters).map(|text| ("set", text));
    let tests = settings.runs_lm_periodic.then(|| ("tests", LM_PERIODIC.to_owned()));
    let values = values.into_iter().filter(|(key, value)| *key != "session" || !value.is_empty());
    values
        .chain(moves)
        .chain(group)
        .chain(parameters)
        .chain(tests)
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

/// A JSON list with each rule's name, percent, window in milliseconds, and symbols or `null`.
fn rules_text(rules: &[MoveRule]) -> String {
    let fields = |rule: &MoveRule| {
        let symbols = rule.symbols.as_ref().map(|wanted| wanted.patterns().join(","));
        serde_json::json!([rule.name, rule.percent, rule.within.as_millis() as u64, symbols])
    };
    rules.iter().map(fields).collect::<serde_json::Value>().to_string()
}

fn rules_of(text: &str) -> Result<Vec<MoveRule>, ValueError> {
    let rule = |(name, percent, within, symbols): (String, f64, u64, Option<String>)| {
        let symbols = symbols.as_deref().map(Setting::read).transpose()?;
        Ok(MoveRule { symbols, ..MoveRule::new(name, percent, Duration::from_millis(within)) })
    };
    let fields: Vec<_> =
        serde_json::from_str(text).map_err(|_| ValueError::unexpected(text, "a list of rules"))?;
    fields.into_iter().map(rule).collect()
}

pub fn preferences_of(keys: &SettingKeys) -> Result<Preferences, KeyError> {
    fn set<T: Setting>(place: &mut Option<T>, text: &str) -> Result<(), ValueError> {
        T::read(text).map(|value| *place = Some(value))
    }
    let mut said = Preferences::default();
    for (key, text) in keys {
        let read = match key.as_str() {
            "calendar" => set(&mut said.calendar.calendar, text),
            "session" => set(&mut said.calendar.hours, text),
            "tz" => set(&mut said.calendar.zone, text),
            "closures" => List::read(text).map(|dates| said.calendar.closures = dates.0),
            "silence" => set(&mut said.silence, text),
            "bar" => set(&mut said.bar, text),
            "alpha" => set(&mut said.alpha, text),
            "detector" => set(&mut said.detector, text),
            "window" => set(&mut said.window, text),
            "shock_days" => set(&mut said.shock_days, text),
            "moves" => rules_of(text).map(|rules| said.moves = rules),
            "set" => Assignments::read(text).map(|all| said.parameters = all.0),
            "tests" => ExtraTests::read(text).map(|tests| said.runs_lm_periodic = tests.0),
            "group" => {
                said.group = Some(text.as_str().into());
                Ok(())
            }
            "clean" => set(&mut said.cleaning, text),
            _ => return Err(KeyError::Unknown(key.clone())),
        };
        read.map_err(|cause| KeyError::Value(key.clone(), cause))?;
    }
    Ok(said)
}
