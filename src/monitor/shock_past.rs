//! What a closed day leaves for the shocks of later ones. It is stored, so its fields stay as they are.

use std::collections::VecDeque;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::day_prices::Print;
use super::journal::Entry;
use crate::detect::shock::{Sizes, WINDOW_DAYS};
use crate::market::{BarLength, Timestamp};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ShockDay {
    pub date: Date,
    /// The bars that were scored.
    pub bar: BarLength,
    /// The highest score; `None` unless the bars span half a session.
    pub peak: Option<f32>,
    /// The unsigned log return of the largest move.
    pub largest: f32,
    /// Only that of the latest days is of use.
    pub carried: Option<Box<Carried>>,
}

/// What goes on from one bar to the next, across days too.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Carried {
    pub(super) sizes: Sizes,
    pub(super) last: Option<LastBar>,
    /// The latest bars since a gap, oldest first.
    pub(super) run: Vec<RunBar>,
    pub(super) episode: Option<Episode>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct LastBar {
    pub date: Date,
    pub end: Timestamp,
    pub close: Print,
    /// The end of the first bar after the latest opening.
    pub opened: Timestamp,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct RunBar {
    /// The price that its return is taken from, and the bars that this covers.
    pub from: Print,
    pub log_return: f64,
    pub wait: u32,
    pub scale: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Episode {
    /// Its first and its latest shock, each as its bar's end and its number within that bar.
    pub first: (Timestamp, u32),
    pub latest: (Timestamp, u32),
    /// The rarity of the latest.
    pub days: f64,
}

impl ShockDay {
    /// Enough for a full window with some days that do not count.
    pub const KEPT: usize = WINDOW_DAYS + 20;
    /// The open day, and the one before it, with one to spare.
    pub const CARRIED: usize = 3;

    /// Its last price, as a journal would have it.
    pub fn close_before(&self, until: Timestamp) -> Option<Entry> {
        let Print { time, price } = self.carried.as_ref()?.last?.close;
        (time < until).then_some(Entry::Price(time, price, 1))
    }
}

/// The date, the peak or 0, and the largest move of each of the latest days, oldest first.
#[derive(Debug, Default)]
pub(super) struct DayPeaks(VecDeque<(Date, f32, f32)>);

impl DayPeaks {
    pub fn push(&mut self, date: Date, peak: Option<f32>, largest: f32) {
        if self.0.len() == ShockDay::KEPT {
            self.0.pop_front();
        } else if self.0.len() == self.0.capacity() {
            self.0.reserve_exact((self.0.len() + 4).min(ShockDay::KEPT - self.0.len()));
        }
        self.0.push_back((date, peak.unwrap_or(0.0), largest));
    }

    #[cfg(test)]
    pub fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<(Date, f32, f32)>()
    }

    /// Of the days that count, latest first.
    pub fn peaks(&self) -> impl Iterator<Item = f32> {
        self.0.iter().rev().map(|(_, peak, _)| *peak).filter(|peak| *peak > 0.0)
    }

    pub fn last_larger_than(&self, size: f64) -> Option<Date> {
        self.0.iter().rfind(|(.., largest)| f64::from(*largest) > size).map(|(date, ..)| *date)
    }
}
