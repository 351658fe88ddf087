//! How rare a move is, in days, by its instrument's own past. `docs/shocks.md` gives the method.
//!
//! Each bar teaches the [`Means`], which give a day its scale. A window's move over that scale is a
//! score, and the peaks of earlier days in a [`WindowPast`] turn a score into a rarity.
//!
//! The constants were chosen on some real series and then tried on other markets. They are not to be
//! tuned to a file.

mod rarity;
mod scale;
mod split;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

pub use rarity::{Level, WindowDay, WindowPast};
pub use scale::{DailyScales, Means};
pub use split::possible_split;

use crate::market::{BarLength, Calendar, HOUR, MINUTE, Nanos};

/// The most days that a scale or a level rests on.
pub const PAST_DAYS: usize = 250;
/// The days that are kept, which leaves room for some that do not count.
pub const KEPT_DAYS: usize = PAST_DAYS + 20;
/// No smaller log return is reported.
pub const LEAST_MOVE: f64 = 0.001;
/// No move of fewer price steps is reported. It is five, less a margin for rounding.
pub const LEAST_STEPS: f64 = 4.99;
/// A gap of more sessions than this has no score.
pub const LONGEST_SCORED_GAP: Nanos = 60;
/// After a gap of more sessions than this, the instrument may be another one, and starts anew.
pub const LONGEST_BRIDGED_GAP: Nanos = 20;

/// A session of at least this length has no night to speak of.
pub(super) const LONG_SESSION: Nanos = 20 * HOUR;
/// From this many minutes after an opening on, its factor is 1 to the last bit.
const OPENING_MINUTES: f64 = 310.0;

/// How far back a shock's move may start, in trading time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Window {
    /// Five minutes, or two bars if those are longer.
    #[serde(rename = "5m")]
    FiveMinutes,
    /// An hour.
    #[serde(rename = "1h")]
    Hour,
    /// The window that is as long as one full trading session.
    #[serde(rename = "day")]
    Day,
}

impl Window {
    /// Shortest first. An array with an item for each window has this order too.
    pub(crate) const ALL: [Self; 3] = [Self::FiveMinutes, Self::Hour, Self::Day];

    /// The window's name in JSON: `5m`, `1h` or `day`.
    pub fn name(self) -> &'static str {
        match self {
            Self::FiveMinutes => "5m",
            Self::Hour => "1h",
            Self::Day => "day",
        }
    }

    /// The exponent with which a day's highest score in this window grows with its rarity in days. The exponent
    /// is one over the index of the score's power-law tail.
    fn tail(self) -> f64 {
        if self == Self::Day { 0.25 } else { 0.3 }
    }
}

/// What follows from the length of the bars that are scored.
#[derive(Debug)]
pub struct BarRules {
    pub bar: BarLength,
    /// By the whole bars since an opening, as far as they differ from [`Opening::OVER`].
    openings: Vec<Opening>,
}

/// How much larger than usual moves are at some time after an opening.
#[derive(Clone, Copy, Debug)]
pub struct Opening {
    pub of_bar: f64,
    pub of_five_minutes: f64,
}

/// What follows from the bars and the length of a day's session, which some calendars have changed.
#[derive(Clone, Copy, Debug)]
pub struct SessionRules {
    /// The trading time of a full session.
    pub length: Nanos,
    /// The bars of a full session.
    pub bars: u64,
    /// `None` for a window that is no longer than the one before it.
    pub windows: [Option<WindowRules>; 3],
    fast_gain: f64,
    slow_gain: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct WindowRules {
    pub window: Window,
    pub length: Nanos,
    /// The root of the window's bars, by which its moves are larger than one bar's.
    pub root_of_bars: f64,
    /// The level of an instrument without a past.
    prior: f64,
}

impl Opening {
    const OVER: Self = Self { of_bar: 1.0, of_five_minutes: 1.0 };
}

/// The length of the shortest window on these bars.
pub fn shortest_window(bar: BarLength) -> Nanos {
    (5 * MINUTE).max(2 * bar.nanos())
}

fn minutes(length: Nanos) -> f64 {
    length as f64 / MINUTE as f64
}

/// How many times larger than usual a move is, `age` minutes after an opening. The factor starts at 3.
pub(super) fn opening_factor(age: f64) -> f64 {
    1.0 + 2.0 * (-age / 8.0).exp()
}

impl BarRules {
    pub fn new(bar: BarLength) -> Self {
        let half_window = minutes(shortest_window(bar)) / 2.0;
        let openings = (0..)
            .map(|bars| f64::from(bars) * minutes(bar.nanos()))
            .take_while(|age| *age < OPENING_MINUTES + half_window)
            .map(|age| Opening {
                of_bar: opening_factor(age),
                of_five_minutes: opening_factor((age - half_window).max(0.0)),
            });
        Self { bar, openings: openings.collect() }
    }

    /// The factors of the bar that comes `age` bars after the first of an opening.
    pub fn opening(&self, age: usize) -> Opening {
        self.openings.get(age).copied().unwrap_or(Opening::OVER)
    }
}

impl SessionRules {
    pub fn new(bar: BarLength, calendar: &Calendar, date: Date) -> Self {
        let length = calendar.session_length_on(date);
        let bars = calendar.regular_bars_on(date, bar) as u64;
        let priors = if length < LONG_SESSION { [6.0, 4.7, 3.9] } else { [12.0, 7.5, 3.6] };
        let shortest = shortest_window(bar);
        let lengths = [shortest, HOUR, length];
        let rules_of = |window: Window| {
            let length = lengths[window as usize];
            // Where a night empties the shorter windows, only `day` sees it, so it is never left out.
            (window != Window::Hour || length > shortest).then(|| WindowRules {
                window,
                length,
                root_of_bars: (length as f64 / bar.nanos() as f64).sqrt(),
                prior: priors[window as usize],
            })
        };
        Self {
            length,
            bars,
            windows: Window::ALL.map(rules_of),
            fast_gain: 1.0 - 0.5f64.powf(minutes(bar.nanos()) / 60.0),
            slow_gain: 1.0 - 0.5f64.powf(1.0 / (15.0 * bars as f64)),
        }
    }

    /// The length of the longest window, which is the session's unless the bars are very long.
    pub fn longest_window(&self) -> Nanos {
        self.windows[0].map_or(self.length, |shortest| shortest.length.max(self.length)).max(HOUR)
    }

    /// Whether a night empties the windows that are shorter than a day.
    pub fn has_nights(&self) -> bool {
        self.length < LONG_SESSION
    }
}
