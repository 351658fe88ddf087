//! Settings by the keys of the config, with their values as text. Recordings and messages of ticks store them so.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{
    Assignments, ExtraTests, List, Preferences, PreferencesError, Setting, ValueError,
    changed_parameters,
};
use crate::detect::assessment::LM_PERIODIC;
use crate::market::{CorporateAction, CorporateActions, Symbol};
use crate::monitor::{Cleaning, MoveDirection, MoveRule, Settings};

pub(crate) type SettingKeys = BTreeMap<String, String>;

/// The keys from which [`Preferences::of_keys`] gives these `settings` again.
pub(crate) fn keys_of(settings: &Settings) -> SettingKeys {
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

/// The same for one `symbol`, with its corporate actions.
pub(crate) fn keys_for(symbol: &Symbol, settings: &Settings) -> SettingKeys {
    let mut keys = keys_of(settings);
    let actions = settings.actions.of(symbol);
    if !actions.is_empty() {
        let json = serde_json::to_string(&(symbol, actions)).expect("its keys are text");
        keys.insert("actions".to_owned(), json);
    }
    keys
}

fn actions_of(text: &str) -> Result<CorporateActions, ValueError> {
    let (symbol, own): (Symbol, Vec<CorporateAction>) = serde_json::from_str(text)
        .map_err(|_| ValueError::unexpected(text, "a list of actions"))?;
    let mut actions = CorporateActions::default();
    for action in own {
        actions.add(symbol.clone(), action);
    }
    Ok(actions)
}

/// A rule as a JSON list: its name, percent, window in milliseconds, symbols, whether it measures
/// from the close, and its direction. Older recordings lack the last two.
#[derive(Serialize, Deserialize)]
struct StoredRule(
    String,
    f64,
    u64,
    Option<String>,
    #[serde(default)] bool,
    #[serde(default)] Option<MoveDirection>,
);

fn rules_text(rules: &[MoveRule]) -> String {
    let stored = |rule: &MoveRule| {
        let symbols = rule.symbols.as_ref().map(|wanted| wanted.patterns().join(","));
        let within = rule.within.as_millis() as u64;
        StoredRule(
            rule.name.clone(),
            rule.percent,
            within,
            symbols,
            rule.since_close,
            rule.direction,
        )
    };
    serde_json::to_string(&Vec::from_iter(rules.iter().map(stored))).expect("it has no keys")
}

fn rules_of(text: &str) -> Result<Vec<MoveRule>, ValueError> {
    let rule = |StoredRule(name, percent, within, symbols, since_close, direction)| {
        let symbols = symbols.as_deref().map(Setting::read).transpose()?;
        let within = Duration::from_millis(within);
        Ok(MoveRule { name, percent, within, since_close, direction, symbols })
    };
    let stored: Vec<StoredRule> =
        serde_json::from_str(text).map_err(|_| ValueError::unexpected(text, "a list of rules"))?;
    stored.into_iter().map(rule).collect()
}

fn read_into<T: Setting>(place: &mut Option<T>, text: &str) -> Result<(), ValueError> {
    T::read(text).map(|value| *place = Some(value))
}

impl Preferences {
    /// Sets `key` to the value that its flag would have as `text`. The keys are `calendar`, `session`, `tz`,
    /// `closures`, `silence`, `clean`, `bar`, `alpha`, `detector`, `shock_days`, `window`, `tests`, `move`
    /// and `set`; and `spacing`, for prices that come at regular times.
    ///
    /// # Errors
    /// If there is no such key, or `text` is no value of it.
    pub fn set(&mut self, key: &str, text: &str) -> Result<(), PreferencesError> {
        let read = match key {
            "calendar" => read_into(&mut self.calendar.calendar, text),
            "session" => read_into(&mut self.calendar.hours, text),
            "tz" => read_into(&mut self.calendar.zone, text),
            "closures" => List::read(text).map(|dates| self.calendar.closures = dates.0),
            "silence" => read_into(&mut self.silence, text),
            "clean" => read_into(&mut self.cleaning, text),
            "spacing" => read_into(&mut self.spacing, text),
            "bar" => read_into(&mut self.bar, text),
            "alpha" => read_into(&mut self.alpha, text),
            "detector" => read_into(&mut self.detector, text),
            "shock_days" => read_into(&mut self.shock_days, text),
            "window" => read_into(&mut self.window, text),
            "tests" => ExtraTests::read(text).map(|tests| self.runs_lm_periodic = tests.0),
            "move" => List::read(text).map(|rules| self.moves = rules.0),
            "set" => Assignments::read(text).map(|all| self.parameters = all.0),
            _ => return Err(PreferencesError::UnknownKey(key.to_owned())),
        };
        read.map_err(|cause| PreferencesError::Value(key.to_owned(), cause))
    }

    /// Reads stored keys. Beside those of [`set`](Self::set) they may have the group, corporate actions, and plain rules with their names.
    pub(crate) fn of_keys(keys: &SettingKeys) -> Result<Self, PreferencesError> {
        let mut said = Self::default();
        for (key, text) in keys {
            let of_key = |cause| PreferencesError::Value(key.clone(), cause);
            match key.as_str() {
                "actions" => said.actions = Some(actions_of(text).map_err(of_key)?),
                "group" => said.group = Some(text.as_str().into()),
                "moves" => said.moves = rules_of(text).map_err(of_key)?,
                _ => said.set(key, text)?,
            }
        }
        Ok(said)
    }
}
