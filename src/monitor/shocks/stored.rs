//! What a closed day leaves for the shocks of later ones.
//!
//! States, recordings, checkpoints and saved universes hold these types, so their fields stay as they are.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::episodes::Episodes;
use crate::detect::shock::{KEPT_DAYS, Means, WindowDay};
use crate::market::{BarLength, Nanos, Timestamp};
use crate::monitor::day_prices::Print;
use crate::monitor::extremes::Extremes;
use crate::monitor::journal::Entry;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ShockDay {
    pub date: Date,
    /// The bars that were scored.
    pub(super) bar: BarLength,
    /// The trading time from the start of its first bar to the end of its last, in minutes.
    pub(super) span_minutes: u16,
    /// Whether it followed so long a gap that the instrument started anew.
    pub(super) starts_anew: bool,
    /// The slow mean at its start, if that had settled and the day's price changed.
    pub(super) slow_at_start: Option<f64>,
    pub(super) windows: [WindowDay; 3],
    /// What was known of the instrument's bars at its end.
    pub(super) learnt: Learnt,
    /// Only that of the latest days is of use, so it is loaded for no others.
    pub carried: Option<Box<Carried>>,
}

/// What an instrument's bars have taught.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Learnt {
    pub means: Means,
    /// The smallest change of price so far, which is taken for the price step.
    pub price_step: Option<f64>,
}

/// The prices and reports that go on from one bar to the next, across days too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Carried {
    pub(super) last: Option<LastBar>,
    /// The time for which the calendar has been shut since the first bar. The clock less this is trading time.
    pub(super) shut: Nanos,
    /// The points of the longest window.
    pub(super) points: Extremes<()>,
    /// The time of the latest point that was shifted for a roll or a possible split.
    pub(super) adjusted_until: Option<Timestamp>,
    pub(super) episodes: Episodes,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct LastBar {
    pub date: Date,
    pub end: Timestamp,
    pub close: Print,
    /// The end of the first bar after the latest opening.
    pub opened: Timestamp,
}

impl ShockDay {
    /// The days whose [`Carried`] is loaded: the two that a journal goes through again, and the one before them.
    pub const CARRIED: usize = 3;
    /// The days that are loaded.
    pub const KEPT: usize = KEPT_DAYS + Self::CARRIED;

    /// Its last price, as a journal would have it.
    pub fn close_before(&self, until: Timestamp) -> Option<Entry> {
        let Print { time, price } = self.close()?;
        (time < until).then_some(Entry::Price(time, price, 1))
    }

    /// Whether the rarity of later shocks rests on it.
    pub fn counts(&self) -> bool {
        self.windows.iter().any(|window| window.peak > 0.0)
    }

    pub(super) fn close(&self) -> Option<Print> {
        Some(self.carried.as_ref()?.last?.close)
    }

    /// Adds `more` days to `days` in the order of their dates, each in the place of any of its own date.
    pub fn merge(days: &mut Vec<Self>, more: Vec<Self>) {
        for day in more {
            match days.binary_search_by_key(&day.date, |known| known.date) {
                Ok(place) => days[place] = day,
                Err(place) => days.insert(place, day),
            }
        }
        Self::trim(days);
    }

    /// Drops from `days`, which are oldest first, all that would not be loaded.
    pub fn trim(days: &mut Vec<Self>) {
        days.drain(..days.len().saturating_sub(Self::KEPT));
        for day in days.iter_mut().rev().skip(Self::CARRIED) {
            day.carried = None;
        }
    }
}
