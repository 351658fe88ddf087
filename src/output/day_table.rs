//! The terminal's table of days.

use std::io::{self, Write};

use super::top::Top;
use crate::alert::words;
use crate::detect::Decision;
use crate::detect::assessment::AJ_STANDARDIZED;
use crate::event::{Day, Verdict};
use crate::figures::{self, MISSING, count};
use crate::market::BarLength;
use crate::monitor::USUAL_SHOCK_DAYS;

/// A longer table is not read, and would hold memory for every day of every instrument.
const MOST_DAYS: usize = 20;

/// This marks a p-value of the published AJ test, which stands in where the standardized one does not decide.
const PUBLISHED_MARK: &str = "*";

const HEADER: [&str; 11] = [
    "Date",
    "Symbol",
    "Ticks",
    "Largest move",
    "Vol",
    "Jump share",
    "MedRV",
    "AJ",
    "Tricity",
    "Verdict",
    "Reason",
];

#[derive(Default)]
pub struct DayTable {
    rows: Top<[String; HEADER.len()], MOST_DAYS>,
    /// Days with a jump, without one, and undecided.
    pub verdicts: [u64; 3],
}

impl DayTable {
    pub fn add(&mut self, day: &Day) {
        let (verdict, of_tests) = match day.verdict {
            Verdict::Jump => (0, 1.0 + day.jump_share.unwrap_or(0.0)),
            Verdict::NoJump => (1, 0.0),
            Verdict::Undecided => (2, 0.5 * f64::from(day.bursts.min(1))),
        };
        self.verdicts[verdict] += 1;
        let of_shocks = day.once_in_days.filter(|_| day.shocks > 0).map(|days| 2.0 + days);
        self.rows.offer(of_shocks.unwrap_or(of_tests), || cells(day));
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let (mut rows, all) = (Vec::from_iter(self.rows.iter()), self.verdicts.iter().sum::<u64>());
        if rows.is_empty() {
            return Ok(());
        }
        rows.sort();
        writeln!(out, "{}", figures::table(HEADER, [2, 4, 5, 6, 7, 8]).add_rows(rows).trim_fmt())?;
        writeln!(
            out,
            "Daily volatility and p-values are on 5-minute bars; {MISSING} is undecided.\n\
             AJ is aj_standardized on 1-minute bars, or with a {PUBLISHED_MARK} the far weaker aj_threshold."
        )?;
        if all > MOST_DAYS as u64 {
            writeln!(
                out,
                "These are the {MOST_DAYS} most notable of {} days; --out DIR writes them all.",
                count(all)
            )?;
        }
        writeln!(out)
    }
}

pub fn cells(day: &Day) -> [String; HEADER.len()] {
    let or_missing = |figure: Option<String>| figure.unwrap_or_else(|| MISSING.to_owned());
    let decided = |test, bar| {
        let result = day.assessment.test(test, bar).filter(|it| it.decision != Decision::Undecided);
        result?.p_value.map(figures::p_value)
    };
    let p_value = |test| or_missing(decided(test, BarLength::FIVE_MINUTES));
    let published_aj = || Some(decided("aj_threshold", BarLength::FIVE_MINUTES)? + PUBLISHED_MARK);
    let aj = decided(AJ_STANDARDIZED, BarLength::ONE_MINUTE).or_else(published_aj);
    let variance = day.assessment.measures_at(BarLength::FIVE_MINUTES).and_then(|grid| grid.rv);
    let rarity = day
        .once_in_days
        // The day's shock may be another move than its largest, which is then nothing rare.
        .filter(|days| day.shocks > 0 && *days >= USUAL_SHOCK_DAYS)
        .map(|days| format!(", {}", words::rarity(days)));
    [
        day.date.to_string(),
        day.symbol.to_string(),
        count(day.ticks),
        or_missing(day.largest_move.map(|size| words::percent(size) + &rarity.unwrap_or_default())),
        or_missing(variance.map(|variance| format!("{:.2}%", 100.0 * variance.sqrt()))),
        or_missing(day.jump_share.map(|share| format!("{:.0}%", 100.0 * share))),
        p_value("medrv"),
        or_missing(aj),
        p_value("tricity"),
        day.verdict.name().replace('_', " "),
        if day.verdict == Verdict::NoJump && day.shocks == 0 {
            String::new()
        } else {
            day.reason.clone()
        },
    ]
}
