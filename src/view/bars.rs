//! An instrument's bars, as `charts.js` takes them.

use serde::Serialize;

use crate::market::LocalTime;
use crate::monitor::Bar;

/// After this many points without a tick, the line stops until the next one.
const MOST_CARRIED: usize = 5;

#[derive(Clone, Copy)]
pub struct Point {
    /// Seconds on the market's clock.
    time: i64,
    price: f64,
    log_return: f32,
    /// NaN stands for none, here and in the JSON, where it becomes `null`.
    sigma: f32,
    volatility: f32,
    has_tick: bool,
}

#[derive(Serialize)]
pub struct Chart {
    seconds: u32,
    bound: f32,
    times: Vec<i64>,
    prices: Vec<f64>,
    returns: Vec<f64>,
    sigmas: Vec<f64>,
    volatility: Vec<f64>,
    /// Points further apart than this many seconds are not joined.
    reach: u32,
}

/// To so many significant digits, which is all that a chart shows and a third of the text.
pub fn rounded(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits - 1).parse().unwrap_or(number)
}

impl Point {
    pub fn new(
        time: LocalTime,
        price: f64,
        log_return: f64,
        sigma: Option<f64>,
        volatility: Option<f32>,
        has_tick: bool,
    ) -> Self {
        Self {
            time: time.wall_seconds(),
            price,
            log_return: log_return as f32,
            sigma: sigma.map_or(f32::NAN, |sigma| sigma as f32),
            volatility: volatility.unwrap_or(f32::NAN),
            has_tick,
        }
    }

    /// Of two bars, the one that a thinned chart keeps.
    pub fn or_larger(self, other: Self) -> Self {
        let size = |point: Self| (point.has_tick, point.log_return.abs());
        if size(other) >= size(self) { other } else { self }
    }
}

impl Chart {
    /// `latest` is the bar of the last point, and each point stands for `bars_each`.
    pub fn new(
        points: impl Iterator<Item = Point> + Clone,
        latest: Option<&Bar>,
        bars_each: u32,
    ) -> Self {
        let mut carried = 0;
        let points = points.filter(move |point| {
            carried = if point.has_tick { 0 } else { carried + 1 };
            carried <= MOST_CARRIED
        });
        let seconds = latest.map_or(0, |bar| bar.context.length.seconds());
        let column = |figure: fn(Point) -> f32, unit: f64| {
            points.clone().map(|point| rounded(unit * f64::from(figure(point)), 3)).collect()
        };
        Self {
            seconds,
            bound: latest.map_or(0.0, |bar| bar.context.least_sigmas),
            times: points.clone().map(|point| point.time).collect(),
            prices: points.clone().map(|point| rounded(point.price, 9)).collect(),
            returns: column(|point| point.log_return, 1e4),
            sigmas: column(|point| point.sigma, 1e4),
            volatility: column(|point| point.volatility, 100.0),
            reach: (2 * bars_each - 1) * seconds,
        }
    }
}
