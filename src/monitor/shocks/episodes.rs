//! The shocks that an instrument has reported and that a later one may still overlap.

use serde::{Deserialize, Serialize};

use crate::event::{self, Extent, Hurdle, Shock, Steps, Told};
use crate::market::{Symbol, Timestamp};

/// It is stored with each closed day, so its fields stay as they are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Episodes {
    /// Oldest first.
    reports: Vec<Reported>,
    latest: Option<ShockNumber>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Reported {
    told: Told,
    /// The first shock of its episode, and the highest rarity that the episode has had.
    first: ShockNumber,
    episode_days: f64,
}

/// Names one of an instrument's shocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct ShockNumber {
    bar_end: Timestamp,
    within_bar: u32,
}

impl ShockNumber {
    fn id(self, symbol: &Symbol) -> String {
        event::id("shock", symbol, format_args!("{}/{}", self.bar_end, self.within_bar))
    }
}

impl Episodes {
    /// The end of the bar of the latest shock.
    pub fn latest_bar_end(&self) -> Option<Timestamp> {
        self.latest.map(|latest| latest.bar_end)
    }

    /// What a move of this `extent` has to reach, if any report overlaps it.
    #[inline]
    pub fn hurdle(&self, extent: Extent, steps: Steps) -> Option<Hurdle> {
        let all = self.reports.iter().map(|report| &report.told);
        steps.hurdle(all.filter(|told| told.overlaps(extent)))
    }

    /// Gives `shock` its id and its episode, and remembers it. A possible split is an episode of
    /// its own and is not remembered, so that it hides nothing.
    pub fn enter(&mut self, shock: &mut Shock) {
        let bar_end = shock.time.instant();
        let same_bar = self.latest.filter(|latest| latest.bar_end == bar_end);
        let within_bar = same_bar.map_or(0, |latest| latest.within_bar + 1);
        let number = *self.latest.insert(ShockNumber { bar_end, within_bar });
        shock.id = number.id(&shock.symbol);
        if shock.possible_split.is_some() {
            shock.episode.clone_from(&shock.id);
            return;
        }
        let extent = Extent::of(shock);
        let overlapped = self.reports.iter().rfind(|report| report.told.overlaps(extent));
        let first = overlapped.map_or(number, |report| report.first);
        shock.episode = first.id(&shock.symbol);
        shock.escalates = overlapped.is_some();
        shock.days_before = overlapped.map_or(0.0, |report| report.episode_days);

        let told = Told::of(shock);
        let episode_days = shock.days_before.max(shock.once_in_days);
        self.reports.retain(|earlier| !told.outdoes(&earlier.told));
        self.reports.push(Reported { told, first, episode_days });
    }

    /// Adds the reports of another monitor of the same prices, so that none is made again and no id is used twice.
    pub fn add_those_of(&mut self, other: &Self) {
        self.reports.retain(|report| !other.reports.contains(report));
        self.reports.extend(&other.reports);
        self.reports.sort_by_key(|report| report.told.time);
        self.latest = self.latest.max(other.latest);
    }

    /// Forgets the reports that overlap no move from the `oldest_point` on that ends after `now`.
    pub fn forget_past(&mut self, oldest_point: Timestamp, now: Timestamp) {
        self.reports.retain(|report| report.told.reaches(oldest_point, now));
    }

    #[cfg(test)]
    pub fn heap_bytes(&self) -> usize {
        self.reports.capacity() * size_of::<Reported>()
    }
}
