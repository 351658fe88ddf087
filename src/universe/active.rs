//! How many instruments are trading, in all and in each named group.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::settings::GroupName;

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
