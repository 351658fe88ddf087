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
    /// The continuous and the jump variance of decided days, and all that of undecided ones.
    variances: [f64; 3],
    /// These are shown only of a single instrument.
    tricity: Option<(f32, bool)>,
    rarest: Option<f32>,
}

/// As `DayRow` in `days.js`.
fn as_rows<S: Serializer>(days: &BTreeMap<Date, Totals>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(days.iter().map(|(date, day)| {
        let (counts, is_alone) =
            ([day.instruments, day.jumped, day.undecided], day.instruments == 1);
        let tricity =
            day.tricity.filter(|_| is_alone).map(|(it, rejects)| (rounded(it.into(), 3), rejects));
        (
            date,
            counts,
            day.variances.map(|variance| rounded(variance, 3)),
            tricity,
            day.rarest.filter(|_| is_alone),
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

    /// `rarest` is the rarity of its rarest shock.
    pub fn add_day(&mut self, day: &Day, rarest: Option<f64>) {
        let figures = &day.assessment;
        let grid = figures.measures_at(BarLength::FIVE_MINUTES).or(figures.measures.first());
        let variance = 1e4 * grid.and_then(|grid| grid.rv).unwrap_or(0.0);
        let shares = day.jump_share.map_or([0.0, 0.0, 1.0], |share| [1.0 - share, share, 0.0]);
        let tricity = figures
            .test("tricity", BarLength::FIVE_MINUTES)
            .filter(|test| test.decision != Decision::Undecided);
        let totals = self.days.entry(day.date).or_default();
        totals.instruments += 1;
        totals.jumped += u32::from(day.verdict == Verdict::Jump);
        totals.undecided += u32::from(day.verdict == Verdict::Undecided);
        totals.variances.iter_mut().zip(shares).for_each(|(sum, share)| *sum += share * variance);
        totals.rarest = rarest.map(|days| days as f32);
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
