//! The crash of 10 October 2025, for hundreds of symbols and moved to the last few hours.

use std::fmt::Write;
use std::sync::LazyLock;

use rand::prelude::*;

use crate::daemon::bar_server::{start_of, this_minute};
use crate::support::*;

pub const SYMBOLS: usize = 300;
/// The minutes that are known before the drill begins, and those that are played before the lowest close.
const WARM_MINUTES: i64 = 2 * 1440;
pub const MINUTES_BEFORE_LOW: i64 = 45;
pub const MINUTES_AFTER_LOW: i64 = 360;

/// Bitcoin's close of each minute, from the first of the warm ones on.
static BITCOIN: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let text = text_of(real_data("history/btc-1min-2024-2025.csv.gz"));
    let column = text.lines().next().unwrap().split(',').position(|name| name == "close").unwrap();
    let start = text.find("2025-10-07T00:00").unwrap();
    let close = |line: &str| line.split(',').nth(column).unwrap().parse::<f64>().unwrap();
    let closes = Vec::from_iter(text[start..].lines().take(5 * 1440).map(close));
    let low = (0..closes.len()).min_by(|&a, &b| closes[a].total_cmp(&closes[b])).unwrap();
    closes[low - (WARM_MINUTES + MINUTES_BEFORE_LOW) as usize..].to_vec()
});

/// Each symbol follows bitcoin by a factor of its own, with some noise of its own.
pub struct Market {
    first_minute: i64,
    /// For each symbol, the logarithm of its price at the start of each minute.
    paths: Vec<Vec<f64>>,
}

pub fn name_of(symbol: usize) -> String {
    format!("S{symbol:03}USDT")
}

pub fn number_of(name: &str) -> usize {
    name[1..4].parse().unwrap()
}

impl Market {
    pub fn new(random: &mut StdRng) -> Self {
        let path = |_| {
            let factor = random.random_range(0.8..2.0);
            let mut noise = 0.0;
            let point = |close: &f64| {
                noise += random.random_range(-4e-4..4e-4);
                100f64.ln() + factor * (close / BITCOIN[0]).ln() + noise
            };
            BITCOIN.iter().map(point).collect()
        };
        let first_minute = this_minute() - WARM_MINUTES - MINUTES_BEFORE_LOW - MINUTES_AFTER_LOW;
        Self { first_minute, paths: (0..SYMBOLS).map(path).collect() }
    }

    /// The second, from 1970, of the lowest close.
    pub fn low(&self) -> i64 {
        60 * (self.first_minute + WARM_MINUTES + MINUTES_BEFORE_LOW)
    }

    pub fn price(&self, symbol: usize, second: i64) -> f64 {
        let minute = (second / 60 - self.first_minute) as usize;
        let [open, close] = [minute, minute + 1].map(|it| self.paths[symbol][it]);
        ((open + (close - open) * (second % 60) as f64 / 60.0).exp() * 1e4).round() / 1e4
    }

    /// The log return of a symbol from its high of the hour before the low to its price at `second`.
    pub fn fall(&self, symbol: usize, second: i64) -> f64 {
        let closes = (0..60).map(|ago| self.price(symbol, self.low() - 60 * ago));
        (self.price(symbol, second) / closes.fold(0.0, f64::max)).ln()
    }

    /// A table of the bars before the drill.
    pub fn warm_bars(&self) -> String {
        let mut text = "time,symbol,open,close\n".to_owned();
        for minute in self.first_minute..self.first_minute + WARM_MINUTES {
            let time = start_of(minute).to_string();
            for symbol in 0..SYMBOLS {
                let [open, close] = [minute, minute + 1].map(|it| self.price(symbol, 60 * it));
                writeln!(text, "{time},{},{open},{close}", name_of(symbol)).unwrap();
            }
        }
        text
    }
}
