//! `--pool` and `--sampling`: gives each instrument's days to a pool of its own.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::sync::Arc;

use super::Failure;
use super::analysis::Instrument;
use crate::detect::assessment::DayReturns;
use crate::detect::assessment::ready::Choices;
use crate::detect::pool::{FineSums, Pool, SpanLength};
use crate::event::Day;
use crate::market::{BarLength, Symbol};
use crate::monitor::Plan;
use crate::output::InstrumentSpans;
use crate::settings::{Setting, ValueError};
use crate::universe::Joined;

/// When the finest grid takes a price.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sampling {
    /// The grid takes a price at fixed times.
    #[default]
    Clock,
    /// The grid takes the price after every so many changes.
    Ticks(NonZeroU32),
}

impl Sampling {
    pub(super) fn changes_a_return(self) -> Option<NonZeroU32> {
        match self {
            Self::Clock => None,
            Self::Ticks(changes) => Some(changes),
        }
    }
}

impl Setting for Sampling {
    fn read(text: &str) -> Result<Self, ValueError> {
        let word = text.trim().to_ascii_lowercase();
        let changes = word.strip_prefix("ticks:").and_then(|count| count.trim().parse().ok());
        match changes {
            Some(changes) => Ok(Self::Ticks(changes)),
            None if word == "clock" => Ok(Self::Clock),
            None => {
                Err(ValueError::unexpected(text, "clock, or ticks:N with N from 1, as in ticks:10"))
            }
        }
    }
}

/// The pools of a replay's instruments.
pub(super) struct ReplayPools {
    length: SpanLength,
    /// An instrument has a pool from its first day on.
    instruments: BTreeMap<Symbol, (Arc<Plan>, Option<Pool>)>,
}

impl ReplayPools {
    pub fn new(length: SpanLength) -> Self {
        Self { length, instruments: BTreeMap::new() }
    }

    /// Notes the settings of an instrument, which its group may have changed.
    pub fn join(&mut self, joined: &Joined) {
        self.instruments
            .entry(joined.symbol.clone())
            .or_insert_with(|| (Arc::clone(&joined.plan), None));
    }

    pub fn push(&mut self, day: &Day, returns: &DayReturns) {
        let Some((plan, pool)) = self.instruments.get_mut(&day.symbol) else { return };
        let pool = pool.get_or_insert_with(|| {
            Pool::new(self.length, returns.fine_bar, BarLength::FIVE_MINUTES)
        });
        pool.ticks = returns.ticks;
        let fine = FineSums::of_day(&returns.fine(), &plan.settings.parameters);
        pool.push(Some(day.date), &fine, returns.whole().as_ref());
    }

    pub fn results(self) -> Vec<InstrumentSpans> {
        let of_instrument = |(symbol, (plan, pool)): (Symbol, (Arc<Plan>, Option<Pool>))| {
            let spans = pool?.results(plan.settings.alpha, &plan.settings.parameters);
            Some(InstrumentSpans { symbol: Some(symbol), spans })
        };
        self.instruments.into_iter().filter_map(of_instrument).collect()
    }
}

/// Checks that each day has a date, if spans of this `length` need one.
pub(super) fn require_dates(instruments: &[Instrument], length: SpanLength) -> Result<(), Failure> {
    let mut labels = instruments.iter().flat_map(|(_, days)| days).map(|(label, _)| label);
    let Some(undated) =
        labels.find(|label| label.date.is_none()).filter(|_| length != SpanLength::All)
    else {
        return Ok(());
    };
    let cause = match &undated.text {
        Some(text) => format!("the day {text:?} is not a date such as 2024-03-18"),
        None => "the returns have no column `day` or `time`".to_owned(),
    };
    Err(Failure::Refused(format!(
        "--pool {} needs dates, but {cause}; --pool all needs none",
        length.name()
    )))
}

/// Pools the days of `analyze`, on whose one grid all tests run.
pub(super) fn pool_given_days(
    (symbol, days): &Instrument,
    length: SpanLength,
    choices: Choices<'_>,
) -> InstrumentSpans {
    let mut in_order = Vec::from_iter(days);
    in_order.sort_by_key(|(label, _)| label.date);
    let mut pool = Pool::new(length, choices.bar, choices.bar);
    for (label, day) in in_order {
        // A copy keeps the day's scales from staying in memory with it.
        let fine = FineSums::of_day(&day.clone(), choices.parameters);
        pool.push(label.date, &fine, Some(day));
    }
    InstrumentSpans {
        symbol: symbol.clone(),
        spans: pool.results(choices.alpha, choices.parameters),
    }
}
