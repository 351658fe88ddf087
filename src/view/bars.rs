//! An instrument's bars, as `charts.js` takes them.

use serde::Serialize;

use crate::market::LocalTime;
use crate::monitor::Bar;

#[derive(Clone, Copy)]
pub struct Point {
    /// Seconds on the market's clock.
    time: i64,
    price: f64,
    log_return: f32,
    /// NaN stands for none, here and in the JSON, where it becomes `null`.
    sigma: f32,
    volatility: f32,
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
    is_thinned: bool,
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
    ) -> Self {
        Self {
            time: time.wall_seconds(),
            price,
            log_return: log_return as f32,
            sigma: sigma.map_or(f32::NAN, |sigma| sigma as f32),
            volatility: volatility.unwrap_or(f32::NAN),
        }
    }

    /// Of two bars, the one that a thinned chart keeps.
    pub fn or_larger(self, other: Self) -> Self {
        if other.log_return.abs() >= self.log_return.abs() { other } else { self }
    }
}

impl Chart {
    /// `latest` is the bar of the last point.
    pub fn new(
        points: impl Iterator<Item = Point> + Clone,
        latest: Option<&Bar>,
        is_thinned: bool,
    ) -> Self {
        let column = |figure: fn(Point) -> f32, unit: f64| {
            points.clone().map(|point| rounded(unit * f64::from(figure(point)), 3)).collect()
        };
        Self {
            seconds: latest.map_or(0, |bar| bar.context.length.seconds()),
            bound: latest.map_or(0.0, |bar| bar.context.least_sigmas),
            times: points.clone().map(|point| point.time).collect(),
            prices: points.clone().map(|point| rounded(point.price, 9)).collect(),
            returns: column(|point| point.log_return, 1e4),
            sigmas: column(|point| point.sigma, 1e4),
            volatility: column(|point| point.volatility, 100.0),
            is_thinned,
        }
    }
}
