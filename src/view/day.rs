//! One instrument's day, as `day.js` takes it.

use jiff::civil::Date;
use serde::Serialize;

use super::{Move, fold, rounded};
use crate::detect::{Decision, Undecided};
use crate::event::{Day, Verdict};
use crate::market::{BarLength, SECOND, Symbol};

/// A day of more has only its most notable.
const MOST_MOVES: usize = 200;

/// The report packs the `Bars` and the `Tests`, and the live page does not.
#[derive(Serialize)]
pub struct DayView<Bars, Tests> {
    symbol: Symbol,
    date: Date,
    /// `None` while the day is open.
    judged: Option<Judged<Tests>>,
    moves: Vec<Move>,
    /// The events that another of the `moves` stands for. A move of the market may have one as its member.
    folded: Vec<Move>,
    marks: Vec<Mark>,
    bars: Bars,
}

#[derive(Serialize)]
struct Judged<Tests> {
    verdict: Verdict,
    reason: String,
    ticks: u64,
    coverage: f64,
    tests: Tests,
}

/// An event on the chart: its type, its start and end in seconds, its prices at both, its return, and its rarity.
#[derive(Serialize)]
struct Mark(&'static str, [i64; 2], [f64; 2], f64, Option<f64>);

/// A test, its bars, its decision, and why it has none.
#[derive(Clone, Copy, PartialEq, Serialize)]
pub struct TestAnswer(&'static str, BarLength, Decision, Option<Undecided>);

impl<Bars, Tests> DayView<Bars, Tests> {
    /// `tests` is given each answer of a closed `day`, with its p-value.
    pub fn new(
        (symbol, date): (Symbol, Date),
        bars: Bars,
        mut moves: Vec<Move>,
        day: Option<&Day>,
        tests: impl FnOnce(Vec<(TestAnswer, Option<f64>)>) -> Tests,
    ) -> Self {
        Move::keep_most_notable(&mut moves, MOST_MOVES);
        moves.sort_by_key(|it| it.time.instant());
        let mark = |it: &Move| {
            let seconds = it.covers.map(|time| time.as_nanos().div_euclid(SECOND));
            let rarity = it.rarity.as_ref().map(|rarity| rarity.once_in_days);
            Some(Mark(it.kind, seconds, it.prices?, it.log_return, rarity))
        };
        let is_marked = |it: &&Move| matches!(it.kind, "shock" | "jump" | "burst" | "gap");
        let marks = moves.iter().filter(is_marked).filter_map(mark).collect();
        moves.retain(|it| it.kind != "gap");
        let judged = day.map(|day| {
            let answers = day.assessment.tests.iter();
            let answers =
                answers.map(|it| (TestAnswer(it.test, it.bar, it.decision, it.reason), it.p_value));
            Judged {
                verdict: day.verdict,
                reason: day.reason.clone(),
                ticks: day.ticks,
                coverage: rounded(day.coverage, 4),
                tests: tests(answers.collect()),
            }
        });
        let rows = fold(moves.clone(), true);
        moves.retain(|it| rows.iter().all(|row| row.id != it.id));
        Self { symbol, date, judged, moves: rows, folded: moves, marks, bars }
    }
}
