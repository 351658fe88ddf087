//! What the tests say of one bar.

use serde::{Deserialize, Serialize};

use crate::market::{BarLength, LocalTime, Symbol};

/// The test that decides whether a bar is a jump.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Detector {
    /// This project's detector, which keeps its false-alarm budget.
    #[default]
    Calibrated,
    /// Andersen, Bollerslev and Dobrev (2007), on the session so far.
    Abd,
    /// Lee and Mykland (2008).
    Lm,
}

/// A closed bar that stands out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Move {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The bar's end.
    pub time: LocalTime,
    /// The bar's length.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// The bar's log return.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// Its size in the detector's standard deviations, if there was one to measure by.
    pub sigmas: Option<f64>,
    /// Its size in LM's standard deviations, or in ABD's until LM's window is full.
    pub textbook_sigmas: Option<f64>,
    /// The detector's chance of such a bar in a whole jump-free day.
    pub p_value: Option<f64>,
    /// The last price before the bar.
    pub price_before: f64,
    /// The bar's last price.
    pub price_after: f64,
    /// The test behind `sigmas` and `p_value`.
    pub detector: Detector,
    /// What each of the tests said.
    pub flags: Flags,
    /// The rolling estimates, with this bar in them.
    pub variance: RollingVariance,
    /// The scheduled release that the bar falls on.
    pub release: Option<String>,
    /// The names of all releases at that release's time, the most important first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub releases: Vec<String>,
    /// Whether it was found afterwards, in bars that were fetched to fill an outage.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub late: bool,
}

/// Whether each intraday test fired; `None` while it cannot run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Flags {
    /// This project's detector.
    pub calibrated: Option<bool>,
    /// Andersen, Bollerslev and Dobrev's test.
    pub abd: Option<bool>,
    /// Lee and Mykland's test.
    pub lm: Option<bool>,
}

/// Variances over the rolling window, each scaled to a whole session; `None` until defined.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RollingVariance {
    /// Jumps and noise included.
    pub realized: Option<f64>,
    /// Without most of any jump.
    pub bipower: Option<f64>,
    /// Without the bars that were large for the local volatility.
    pub threshold: Option<f64>,
    /// From the steps inside the bars: jumps in, noise out.
    pub preaveraged: Option<f64>,
    /// Of the last few price changes, whatever the window.
    pub local: Option<f64>,
}

/// An open bar that would be a jump at a hundredth of alpha if it closed now.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// When the bar will end.
    pub time: LocalTime,
    /// The bar's length.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// The time of the tick that passed the bound.
    pub tick_time: LocalTime,
    /// The bar's log return so far.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// Its size in the detector's standard deviations, if there was one to measure by.
    pub sigmas: Option<f64>,
    /// The detector's chance of such a bar in a whole jump-free day.
    pub p_value: f64,
    /// The last price before the bar.
    pub price_before: f64,
    /// The tick's price.
    pub price_after: f64,
}

/// The end of a [`Warning`] that came to nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Retraction {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The bar's end.
    pub time: LocalTime,
    /// The bar's length.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// That of the warning.
    pub tick_time: LocalTime,
    /// The log return with which the bar closed.
    #[serde(rename = "return")]
    pub log_return: f64,
}

impl Detector {
    /// The name used in events and settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::Calibrated => "calibrated",
            Self::Abd => "abd",
            Self::Lm => "lm",
        }
    }
}
