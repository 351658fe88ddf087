//! What the report shows over days, of one instrument or of them all.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Serialize, Serializer};

use crate::detect::Decision;
use crate::event::{Day, Verdict};
use crate::market::{BarLength, LocalTime};
use crate::view::rounded;

const HALF_HOUR: i64 = 1800;

/// Variances are in percent squared.
#[derive(Default, Serialize)]
pub struct DailyTotals {
    #[serde(serialize_with = "as_rows")]
    days: BTreeMap<Date, Totals>,
    /// Jumps by the half hour, with a zero for each in which a bar ended.
    by_time: BTreeMap<u8, u32>,
    /// By bar length, the sum of the days' variances and their number.
    signature: BTreeMap<u32, (f32, u32)>,
}

#[derive(Default)]
struct Totals {
    instruments: u32,
    jumped: u32,
    undecided: u32,
    continuous: f64,
    of_jumps: f64,
    tricity: Option<(f32, bool)>,
}

fn as_rows<S: Serializer>(days: &BTreeMap<Date, Totals>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(days.iter().map(|(date, day)| {
        let [continuous, of_jumps] =
            [day.continuous, day.of_jumps].map(|variance| rounded(variance, 3));
        let (statistic, rejects) = day.tricity.filter(|_| day.instruments == 1).unzip();
        let statistic = statistic.map(|statistic| rounded(statistic.into(), 3));
        (
            date,
            day.instruments,
            day.jumped,
            day.undecided,
            continuous,
            of_jumps,
            statistic,
            rejects == Some(true),
        )
    }))
}

impl DailyTotals {
    pub fn days(&self) -> usize {
        self.days.len()
    }

    /// Counts `jumps` in the bar that ends at `end`.
    pub fn add_bar(&mut self, end: LocalTime, jumps: u32) {
        *self
            .by_time
            .entry(((end.wall_seconds() - 1).rem_euclid(48 * HALF_HOUR) / HALF_HOUR) as u8)
            .or_default() += jumps;
    }

    pub fn add_day(&mut self, day: &Day) {
        let figures = &day.assessment;
        let grid = figures.measures_at(BarLength::FIVE_MINUTES).or(figures.measures.first());
        let (variance, share) =
            (1e4 * grid.and_then(|grid| grid.rv).unwrap_or(0.0), day.jump_share.unwrap_or(0.0));
        let tricity = figures
            .test("tricity", BarLength::FIVE_MINUTES)
            .filter(|test| test.decision != Decision::Undecided);
        let totals = self.days.entry(day.date).or_default();
        totals.instruments += 1;
        totals.jumped += u32::from(day.verdict == Verdict::Jump);
        totals.undecided += u32::from(day.verdict == Verdict::Undecided);
        totals.continuous += (1.0 - share) * variance;
        totals.of_jumps += share * variance;
        totals.tricity = tricity
            .and_then(|test| Some((test.statistic? as f32, test.decision == Decision::Reject)));

        let reported = figures.measures.iter().map(|grid| (grid.bar, grid.rv));
        let grids: BTreeMap<_, _> =
            reported.chain(figures.signature.iter().map(|point| (point.bar, point.rv))).collect();
        for (bar, variance) in
            grids.into_iter().filter_map(|(bar, variance)| Some((bar, variance?)))
        {
            let (sum, days) = self.signature.entry(bar.seconds()).or_default();
            (*sum, *days) = (*sum + (1e4 * variance) as f32, *days + 1);
        }
    }
}
