//! Dumitru and Urga (2011), section 5: how often the classic tests find jumps, and what share of the variance those are.

use super::section::{Heading, Layout, Section, Unit};
use super::tally::Tally;
use super::{Choices, Paper, sampling_intervals};
use crate::detect::assessment::{DayReturns, SIGNATURE_BARS};
use crate::detect::{Decision, daily};
use crate::event::Day;
use crate::market::BarLength;

const TEN_MINUTES: BarLength = BarLength::minutes(10);
const ALL_YEARS: &str = "all";

/// Table 11 for IBM: the share of days with a jump at 1, 5, 10 and 15 minutes.
const JUMP_DAYS: [(&str, [f64; 4]); 9] = [
    ("aj_threshold", [0.534, 0.094, 0.043, 0.020]),
    ("aj_power", [0.592, 0.330, 0.274, 0.236]),
    ("bns", [0.765, 0.253, 0.196, 0.191]),
    ("cpr", [0.884, 0.374, 0.257, 0.228]),
    ("jo", [0.374, 0.222, 0.230, 0.244]),
    ("lm", [0.974, 0.512, 0.292, 0.207]),
    ("medrv", [0.446, 0.174, 0.193, 0.193]),
    ("minrv", [0.430, 0.148, 0.123, 0.134]),
    ("pz", [0.967, 0.574, 0.389, 0.325]),
];

/// Table 12: a test at 10 minutes that also rejects at 5 or at 15.
const ACROSS_BARS: [(&str, f64); 7] = [
    ("bns", 0.105),
    ("cpr", 0.173),
    ("lm", 0.258),
    ("medrv", 0.098),
    ("minrv", 0.055),
    ("pz", 0.327),
    ("jo", 0.148),
];
/// Table 12: a test at 10 minutes with one of two others.
const ACROSS_TESTS: [([&str; 3], f64); 4] = [
    (["lm", "medrv", "bns"], 0.132),
    (["bns", "cpr", "medrv"], 0.193),
    (["lm", "cpr", "pz"], 0.222),
    (["pz", "bns", "medrv"], 0.213),
];

/// Table 13: IBM's variance in each year from 2005 to 2009, and the percentage of it that each test gives to jumps.
const YEARLY_VARIANCE: [f64; 5] = [0.023, 0.025, 0.040, 0.155, 0.058];
const JUMP_PERCENTAGES: [(&str, [f64; 5]); 9] = [
    ("aj_threshold", [27.2, 32.9, 22.7, 21.7, 27.4]),
    ("aj_power", [25.1, 31.8, 21.5, 21.6, 25.6]),
    ("bns", [9.7, 18.7, 3.9, 5.4, 10.4]),
    ("cpr", [17.3, 22.6, 11.6, 9.9, 16.1]),
    ("jo", [16.5, 19.0, 9.9, 8.8, 13.4]),
    ("lm", [20.1, 25.1, 17.7, 12.3, 18.3]),
    ("medrv", [9.3, 18.1, 5.4, 6.6, 11.7]),
    ("minrv", [7.6, 16.3, 3.0, 4.1, 7.8]),
    ("pz", [20.2, 25.8, 18.0, 12.0, 20.6]),
];

const NEEDS: &str = "prices that change in most bars of 10 minutes; --set stale_zeros=1,stale_empty=1 lifts that guard";

static JUMP_DAYS_TABLE: Heading = Heading {
    name: "jump_days",
    title: "Dumitru and Urga (2011), Table 11 and Figure 6: days with a jump",
    explanation: "The share of decided days that each test rejects, by the length of the bar. The published figures are of IBM from 2005 to 2009. \
                  The paper also tests days with many zero returns, as --set stale_zeros=1,stale_empty=1 does.",
    needs: NEEDS,
    unit: Unit::Share,
    layout: Layout::Plot { across: "bar" },
};

static COMBINED_TABLE: Heading = Heading {
    name: "combined_tests",
    title: "Dumitru and Urga (2011), Table 12: combined tests",
    explanation: "The share of decided days on which a test rejects on 10-minute bars, and one of two witnesses does too.",
    needs: NEEDS,
    unit: Unit::Share,
    layout: Layout::Table,
};

static JUMP_SHARE_TABLE: Heading = Heading {
    name: "jump_share",
    title: "Dumitru and Urga (2011), Table 13: the share of variance that is due to jumps",
    explanation: "On each day that a test rejects on 10-minute bars, the largest return counts as the jump. \
                  The published figures are IBM's five years together.",
    needs: NEEDS,
    unit: Unit::Share,
    layout: Layout::Table,
};

static SIGNATURE_TABLE: Heading = Heading {
    name: "signature",
    title: "The signature plot of volatility",
    explanation: "The root of the mean daily variance, by the length of the bar. Where rv rises at short bars, those have noise; where bv falls, they have zero returns.",
    needs: "bars of 30 minutes or less",
    unit: Unit::Volatility,
    layout: Layout::Plot { across: "bar" },
};

#[derive(Default)]
pub(super) struct DumitruUrga {
    jump_days: Tally,
    combined: Tally,
    jump_share: Tally,
    signature: Tally,
}

/// Each combination of Table 12: its name, its anchor and two witnesses, and its published share.
fn combinations() -> impl Iterator<Item = (String, [(&'static str, BarLength); 3], f64)> {
    let across_bars = ACROSS_BARS.map(|(test, published)| {
        let members = [10, 5, 15].map(|minutes| (test, BarLength::minutes(minutes)));
        (format!("{test}_10m_and_5m_or_15m"), members, published)
    });
    let across_tests = ACROSS_TESTS.map(|(tests @ [anchor, first, second], published)| {
        (
            format!("{anchor}_and_{first}_or_{second}"),
            tests.map(|test| (test, TEN_MINUTES)),
            published,
        )
    });
    across_bars.into_iter().chain(across_tests)
}

impl Paper for DumitruUrga {
    fn add_day(&mut self, day: &Day, returns: &DayReturns, _: Choices<'_>) {
        let decision = |(test, bar): (&str, BarLength)| {
            let point = day.assessment.signature.iter().find(|point| point.bar == bar);
            point.map_or(Decision::Undecided, |point| point.decision(test))
        };
        for bar in SIGNATURE_BARS {
            for (test, _) in JUMP_DAYS {
                self.jump_days.add_decision(test, &bar.to_string(), decision((test, bar)));
            }
        }
        for (name, members, _) in combinations() {
            let [anchor, first, second] = members.map(decision);
            self.combined.add_decision(
                &name,
                "days with a jump",
                daily::confirmed(anchor, [first, second]),
            );
        }
        if let Some(bars) = returns.on(TEN_MINUTES) {
            for (test, _) in JUMP_PERCENTAGES {
                let of_jumps = match decision((test, TEN_MINUTES)) {
                    Decision::Reject => Some(bars.largest().powi(2)),
                    Decision::Keep => Some(0.0),
                    Decision::Undecided => None,
                };
                let terms = of_jumps.map(|part| [part, bars.realized_variance()]);
                self.jump_share.add(test, ALL_YEARS, terms);
                self.jump_share.add(test, &day.date.year().to_string(), terms);
            }
        }
        for bar in sampling_intervals() {
            let series = returns.on(bar).filter(|series| series.bipower().is_some());
            self.signature.add_value(
                "rv",
                &bar.to_string(),
                series.as_ref().map(|it| it.realized_variance()),
            );
            self.signature.add_value("bv", &bar.to_string(), series.and_then(|it| it.bipower()));
        }
    }

    fn sections(&self, _: Choices<'_>) -> Vec<Section> {
        let jump_days = self.jump_days.section(&JUMP_DAYS_TABLE).beside(|row, column| {
            let (_, shares) = JUMP_DAYS.iter().find(|(test, _)| *test == row)?;
            shares.get(SIGNATURE_BARS.iter().position(|bar| bar.to_string() == column)?).copied()
        });
        let combined = (self.combined.section(&COMBINED_TABLE)).beside(|row, _| {
            combinations().find(|(name, ..)| name == row).map(|(.., share)| share)
        });
        let jump_share = self.jump_share.section(&JUMP_SHARE_TABLE).beside(|row, column| {
            let (_, percentages) =
                JUMP_PERCENTAGES.iter().find(|(test, _)| *test == row && column == ALL_YEARS)?;
            let of_jumps: f64 = percentages
                .iter()
                .zip(YEARLY_VARIANCE)
                .map(|(percent, rv)| percent / 100.0 * rv)
                .sum();
            Some(of_jumps / YEARLY_VARIANCE.iter().sum::<f64>())
        });
        let mut signature = self.signature.section(&SIGNATURE_TABLE);
        for figure in &mut signature.figures {
            figure.value = figure.value.map(f64::sqrt);
        }
        vec![jump_days, combined, jump_share, signature]
    }
}
