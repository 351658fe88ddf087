//! Named groups of symbols. Each has settings of its own, and is a market of its own.

use std::sync::Arc;

use super::{Preferences, PreferencesError};
use crate::market::{CalendarChoice, Symbol, SymbolFilter};

/// Each new symbol is matched against every group, so their number is bounded.
pub(super) const MOST_GROUPS: usize = 500;

/// `None` is the group of the instruments that are in no named one.
pub(crate) type GroupName = Option<Arc<str>>;

#[derive(Clone, Debug)]
pub(crate) struct Group {
    pub symbols: SymbolFilter,
    /// The group's own settings, with its name.
    pub preferences: Preferences,
}

/// A symbol is in the first group that matches it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Groups(pub Arc<Vec<Group>>);

impl Groups {
    /// Adds a group after the others, once it has been checked.
    pub fn add(
        &mut self,
        name: &str,
        symbols: SymbolFilter,
        own: Preferences,
    ) -> Result<(), PreferencesError> {
        if self.0.len() == MOST_GROUPS {
            return Err(PreferencesError::TooManyGroups);
        }
        if !(1..=Symbol::LONGEST).contains(&name.len()) {
            return Err(PreferencesError::GroupName(self.0.len() + 1));
        }
        if self.0.iter().any(|other| other.preferences.group.as_deref() == Some(name)) {
            return Err(PreferencesError::SameGroupName(name.to_owned()));
        }
        let preferences = Preferences { group: Some(name.into()), ..own };
        if let Err(cause) = preferences.plan_on_own_calendar(None) {
            return Err(PreferencesError::GroupSettings(name.to_owned(), cause));
        }
        Arc::make_mut(&mut self.0).push(Group { symbols, preferences });
        Ok(())
    }

    pub fn of(&self, symbol: &Symbol) -> Option<&Preferences> {
        let group = self.0.iter().find(|group| group.symbols.matches(symbol.as_str()));
        group.map(|group| &group.preferences)
    }

    /// What is said of the calendar of `symbol`, where `shared` is said of all.
    pub fn calendar_of(&self, symbol: &Symbol, shared: &CalendarChoice) -> CalendarChoice {
        self.of(symbol).map_or_else(|| shared.clone(), |own| own.calendar.before(shared))
    }

    /// Drops each group's own alpha and parameters, and says whether any had some.
    #[cfg(feature = "cli")]
    pub fn forget_test_settings(&mut self) -> bool {
        let mut had_some = false;
        for Group { preferences, .. } in Arc::make_mut(&mut self.0) {
            had_some |= preferences.alpha.is_some() || !preferences.parameters.is_empty();
            preferences.alpha = None;
            preferences.parameters.clear();
        }
        had_some
    }

    pub fn name_of(&self, symbol: &Symbol) -> GroupName {
        self.of(symbol)?.group.clone()
    }
}
