//! How many instruments share a sink's budget, in each group.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::settings::GroupName;
use crate::universe::Active;

/// A weekend with a holiday, on which some of a sink's instruments rest.
const SESSION_DAYS: i32 = 4;
const DATES_KEPT: usize = 7;

/// The instruments of each group that has any.
pub type Headcount = BTreeMap<GroupName, usize>;

/// How many of a sink's instruments have closed each date. It is stored as JSON, so its fields stay as they are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClosedDays {
    traded: BTreeMap<Date, usize>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    traded_in_groups: BTreeMap<Date, BTreeMap<Arc<str>, usize>>,
}

pub fn headcount_of(active: &Active) -> Headcount {
    let named = active.groups.iter().map(|(name, count)| (Some(name.clone()), *count));
    named.chain([(None, active.of(&None))]).filter(|(_, count)| *count > 0).collect()
}

impl ClosedDays {
    pub fn add(&mut self, date: Date, group: &GroupName) {
        *self.traded.entry(date).or_default() += 1;
        if let Some(name) = group {
            *self.traded_in_groups.entry(date).or_default().entry(name.clone()).or_default() += 1;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.traded.is_empty()
    }

    pub fn on(&self, date: Date) -> Headcount {
        let all = self.traded.get(&date).copied().unwrap_or(0);
        let groups = self.traded_in_groups.get(&date).cloned().unwrap_or_default();
        headcount_of(&Active { all, groups })
    }

    /// Each group's busiest session among the last few that closed before `date`.
    pub fn busiest_before(&self, date: Date) -> Headcount {
        let mut earlier = self.traded.range(..date).rev().map(|(date, _)| *date).peekable();
        let last = earlier.peek().copied().unwrap_or(date);
        let mut busiest = Headcount::new();
        for date in earlier.take_while(|date| (last - *date).get_days() < SESSION_DAYS) {
            for (group, count) in self.on(date) {
                let most = busiest.entry(group).or_default();
                *most = count.max(*most);
            }
        }
        busiest
    }

    pub fn forget_old_dates(&mut self) {
        while self.traded.len() > DATES_KEPT
            && let Some((date, _)) = self.traded.pop_first()
        {
            self.traded_in_groups.remove(&date);
        }
    }
}
