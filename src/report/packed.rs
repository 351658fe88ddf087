//! A day's figures in about a byte each, so that years of days fit in a page. `packed.js` reads them.

use serde::Serialize;

use crate::estimate::log_of_ratio;
use crate::view::{Point, TestAnswer};

const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
/// A digit of this or more has another after it.
const BASE: u64 = 32;
const SIGNIFICANT_DIGITS: i32 = 7;

/// Each text holds the differences between whole numbers.
#[derive(Serialize)]
pub struct PackedColumns {
    /// Seconds on the market's clock, less the bars before each.
    times: String,
    /// In units of ten to the minus `decimals`.
    prices: String,
    decimals: i32,
    /// Tenths of a basis point by which each return differs from that of its prices. These are no differences.
    returns: String,
    /// As by [`coarse`].
    sigmas: String,
    volatility: String,
}

/// The answers that any day of the report has had. A day gives their numbers.
#[derive(Default, Serialize)]
pub struct Answers(Vec<TestAnswer>);

/// The number 0 starts a run of zeros, whose length follows. Others are 1 for 0, 2 for -1, 3 for 1, and so on.
fn packed(numbers: impl IntoIterator<Item = i64>) -> String {
    let (mut text, numbers) = (String::new(), Vec::from_iter(numbers));
    let mut put = |mut number: u64| {
        while number >= BASE {
            text.push(DIGITS[(BASE + number % BASE) as usize].into());
            number /= BASE;
        }
        text.push(DIGITS[number as usize].into());
    };
    for run in numbers.chunk_by(|a, b| [*a, *b] == [0, 0]) {
        match *run {
            [number] => put(2 * number.unsigned_abs() + u64::from(number >= 0)),
            _ => [0, run.len() as u64].into_iter().for_each(&mut put),
        }
    }
    text
}

fn differences(numbers: impl IntoIterator<Item = i64>) -> String {
    let mut last = 0;
    packed(numbers.into_iter().map(|number| number - std::mem::replace(&mut last, number)))
}

/// In steps of 2% from a millionth up, and 0 for none.
fn coarse(figure: f32) -> i64 {
    (50.0 * (1e6 * figure).ln() + 0.5).clamp(0.0, 1e4) as i64
}

impl PackedColumns {
    pub fn of(points: &[Point], seconds: u32) -> Self {
        let highest = points.iter().map(|point| point.price).fold(1e-50, f64::max);
        let mut decimals = SIGNIFICANT_DIGITS - 1 - highest.log10().floor() as i32;
        let unit = 10f64.powi(decimals);
        let mut prices: Vec<i64> =
            points.iter().map(|it| ((it.price * unit + 0.5) as i64).max(1)).collect();
        while !prices.is_empty() && prices.iter().all(|price| price % 10 == 0) {
            prices.iter_mut().for_each(|price| *price /= 10);
            decimals -= 1;
        }
        let before = prices.first().into_iter().chain(&prices);
        let returns = points.iter().zip(prices.iter().zip(before));
        let returns = returns.map(|(it, (&to, &from))| {
            (1e5 * (it.log_return - log_of_ratio(to as f64 / from as f64))).round() as i64
        });
        let times = points
            .iter()
            .zip(0..)
            .map(|(it, index)| it.time.wall_seconds() - index * i64::from(seconds));
        Self {
            times: differences(times),
            returns: packed(returns),
            prices: differences(prices),
            decimals,
            sigmas: differences(points.iter().map(|point| coarse(1e4 * point.sigma as f32))),
            volatility: differences(points.iter().map(|point| coarse(100.0 * point.volatility))),
        }
    }
}

impl Answers {
    /// The differences of the answers' numbers, and the p-values in thousandths, with -1 for none.
    pub fn pack(&mut self, tests: &[(TestAnswer, Option<f64>)]) -> [String; 2] {
        let number = |(answer, _): &(TestAnswer, _)| {
            self.0.iter().position(|known| known == answer).unwrap_or_else(|| {
                self.0.push(*answer);
                self.0.len() - 1
            }) as i64
        };
        let thousandths = |p: f64| if p < 0.001 { 0 } else { (1e3 * p).round() as i64 };
        [
            differences(tests.iter().map(number)),
            packed(tests.iter().map(|(_, p)| p.map_or(-1, thousandths))),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_runs_of_zeros_have_the_digits_that_the_page_reads() {
        assert_eq!(packed([0, -1, 1, 0, 0, 0, 16, -16]), "BCDADhBgB");
        assert_eq!([f32::NAN, 0.0, 1.0].map(coarse), [0, 0, 691]);
    }
}
