//! The report, the live page, and the routes behind that.

mod browser;
mod live;
mod report;
mod routes;

use std::ops::Range;

use super::rig::*;

const MARKUP: &str = "</script><img src=http://127.0.0.1:9/x onerror=alert(1)><b>A";
const DAY: u64 = 86_400;

/// A trade of each symbol every `step` seconds, at the `level` of its number and that second.
fn market(
    symbols: &[String],
    seconds: Range<u64>,
    step: usize,
    level: impl Fn(usize, u64) -> f64,
) -> String {
    let row = |second: u64, (number, symbol): (usize, &String)| {
        format!(
            "{},{symbol},{}\n",
            instant(second as f64),
            wiggle(level(number, second), second + number as u64)
        )
    };
    seconds
        .step_by(step)
        .flat_map(|second| symbols.iter().enumerate().map(move |it| row(second, it)))
        .collect()
}

fn symbols(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("S{number:03}")).collect()
}

/// Two instruments' trades in these seconds. The one of markup is 2% higher from second 400 on.
fn trades(seconds: Range<u64>) -> String {
    let level = |number, second| [if second < 400 { 100.0 } else { 102.0 }, 7.0][number];
    market(&[MARKUP.into(), "CALM".into()], seconds, 1, level)
}

/// `S000` falls by 8% at 16:01, and the first ten instruments by 1% at 16:31, which for `S000` is within its episode.
fn falls(number: usize, second: u64) -> f64 {
    let own = if number == 0 && second > 3630 { 92.0 } else { 100.0 };
    if number < 10 && second > 5430 { 0.99 * own } else { own }
}
