//! Named groups of symbols. Each has settings of its own, and is a market of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Preferences;
use crate::market::{CalendarChoice, Symbol};

/// `None` is the group of the instruments that are in no named one.
pub type GroupName = Option<Arc<str>>;

#[derive(Clone, Debug)]
pub struct Group {
    #[cfg(feature = "files")]
    pub symbols: crate::market::SymbolFilter,
    /// With the group's name.
    pub preferences: Preferences,
}

/// A symbol is in the first that matches it.
#[derive(Clone, Debug, Default)]
pub struct Groups(pub Arc<[Group]>);

impl Groups {
    #[cfg(feature = "files")]
    pub fn of(&self, symbol: &Symbol) -> Option<&Preferences> {
        let group = self.0.iter().find(|group| group.symbols.matches(symbol.as_str()));
        group.map(|group| &group.preferences)
    }

    #[cfg(not(feature = "files"))]
    pub fn of(&self, _: &Symbol) -> Option<&Preferences> {
        None
    }

    /// What is said of the calendar of `symbol`, where `shared` is said of all.
    pub fn calendar_of(&self, symbol: &Symbol, shared: &CalendarChoice) -> CalendarChoice {
        self.of(symbol).map_or_else(|| shared.clone(), |own| own.calendar.before(shared))
    }

    pub fn name_of(&self, symbol: &Symbol) -> GroupName {
        self.of(symbol)?.group.clone()
    }
}

/// A count of instruments, with the part of each named group.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Active {
    #[serde(rename = "active")]
    pub all: usize,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub groups: BTreeMap<Arc<str>, usize>,
}

impl Active {
    pub fn add(&mut self, group: &GroupName) {
        self.all += 1;
        if let Some(name) = group {
            *self.groups.entry(name.clone()).or_default() += 1;
        }
    }

    pub fn remove(&mut self, group: &GroupName) {
        self.all -= 1;
        self.groups
            .iter_mut()
            .filter(|(name, _)| Some(*name) == group.as_ref())
            .for_each(|(_, count)| *count -= 1);
        self.groups.retain(|_, count| *count > 0);
    }

    pub fn of(&self, group: &GroupName) -> usize {
        match group {
            Some(name) => self.groups.get(name).copied().unwrap_or(0),
            None => self.all.saturating_sub(self.groups.values().sum()),
        }
    }
}

impl std::ops::AddAssign<&Self> for Active {
    fn add_assign(&mut self, other: &Self) {
        self.all += other.all;
        for (name, count) in &other.groups {
            *self.groups.entry(name.clone()).or_default() += count;
        }
    }
}
