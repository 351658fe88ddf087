//! What a closed day left for shocks in the formats from before there were three windows: states 3 to 7,
//! recordings 2 to 4, checkpoint 2 and saved universe 1.
//!
//! The old peaks are of another score and are of no use. The two means had the same formula, and are kept.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::bar::Point;
use super::stored::{Carried, LastBar, Learnt, ShockDay};
use crate::detect::shock::Means;
use crate::market::{BarLength, Timestamp};
use crate::monitor::Entry;
use crate::monitor::day_prices::Print;

/// Postcard reads the fields by their order, so those without a use have to stay.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct OlderDay {
    pub date: Date,
    pub(super) bar: BarLength,
    /// `None` unless the day's bars spanned half a session.
    pub peak: Option<f32>,
    /// The unsigned log return of its largest move of five bars or across a gap.
    pub(super) largest: f32,
    pub(super) carried: Option<OlderCarried>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct OlderCarried {
    #[serde(rename = "sizes")]
    pub(super) means: Means,
    pub(super) last: Option<LastBar>,
    run: Vec<OlderRunBar>,
    episode: Option<OlderEpisode>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct OlderRunBar {
    from: Print,
    log_return: f64,
    wait: u32,
    scale: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct OlderEpisode {
    first: (Timestamp, u32),
    latest: (Timestamp, u32),
    days: f64,
}

impl OlderDay {
    /// The day as a state has it, whose figures are in another table than what it `carried`.
    pub fn of_state(date: Date, bar: BarLength, carried: Option<OlderCarried>) -> Self {
        Self { date, bar, peak: None, largest: 0.0, carried }
    }

    /// What a recording's old `days` are still good for, since it has no prices of them: the means and
    /// the close of the last one that ended before its `journal` begins.
    pub fn before_journal(days: &[Self], journal: &[Entry]) -> Option<ShockDay> {
        let begins = journal.iter().find_map(Entry::time).unwrap_or(Timestamp::MAX);
        let mut latest_first = days.iter().rev().filter_map(Self::without_peaks);
        latest_first.find(|day| day.close().is_some_and(|close| close.time <= begins))
    }

    fn without_peaks(&self) -> Option<ShockDay> {
        let older = self.carried.as_ref()?;
        let last = older.last?;
        let mut carried = Carried { last: Some(last), ..Carried::default() };
        carried.points.push(Point { print: last.close, trading_time: last.end, tag: () });
        Some(ShockDay {
            date: self.date,
            bar: self.bar,
            span_minutes: 0,
            starts_anew: false,
            slow_at_start: None,
            windows: Default::default(),
            learnt: Learnt { means: older.means, price_step: None },
            carried: Some(Box::new(carried)),
        })
    }
}
