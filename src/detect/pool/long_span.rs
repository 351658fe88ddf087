//! The long-span tests on the days of one span of the calendar.

use std::ops::Range;

use super::SampleSize;
use crate::detect::long_span::published::{self, Spans};
use crate::detect::long_span::{self, History};
use crate::detect::{Outcome, Parameters, Series, Undecided};

/// Every whole month has this many sessions, and the tests hold their level on them.
const LEAST_DAYS: usize = 15;

/// The returns of all of a pool's days, and none for a day that is not whole.
#[derive(Debug, Default)]
pub(super) struct SpanDays(Vec<Box<[f64]>>);

impl SpanDays {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn push(&mut self, whole: Option<&Series>) {
        self.0.push(whole.map_or_else(Box::default, |day| day.returns().into()));
    }

    /// Each test's name, outcome and sample on the days at these `places`.
    pub(super) fn tests(
        &self,
        places: Range<usize>,
        parameters: &Parameters,
    ) -> Vec<(&'static str, (Outcome, SampleSize))> {
        let days = &self.0[places.clone()];
        let bars =
            long_span::usual_length(days.iter().map(|day| day.len()).filter(|bars| *bars > 0));
        let mut history = History::of_span(bars, LEAST_DAYS);
        for day in days {
            if day.is_empty() { history.skip() } else { history.push(&Series::of_finite(day)) }
        }
        let size = SampleSize { days: history.days(), returns: history.days() * bars };
        let names = long_span::TESTS.iter().map(|it| it.0).chain(published::TESTS.map(|it| it.0));
        let refusal = match history.require(LEAST_DAYS) {
            _ if size.days < LEAST_DAYS => {
                Some(Undecided::SpanTooShort { have: size.days, need: LEAST_DAYS })
            }
            required => required.err(),
        };
        if let Some(reason) = refusal {
            return names.map(|name| (name, (reason.into(), size))).collect();
        }
        let own = long_span::TESTS.map(|(_, test)| test(&history));
        let as_published = published_tests(&history, &self.0[..places.start], parameters);
        names.zip(own.into_iter().chain(as_published).map(|outcome| (outcome, size))).collect()
    }
}

/// The published tests with the days of `span` as their T. Those that need a long span add the latest `earlier` days.
fn published_tests(
    span: &History,
    earlier: &[Box<[f64]>],
    parameters: &Parameters,
) -> [Outcome; published::TESTS.len()] {
    let short_days = span.days();
    let short: Vec<f64> = span.latest(short_days).flatten().copied().collect();
    let usable = earlier.iter().rev().filter(|day| span.accepts(&Series::of_finite(day)));
    let mut long: Vec<&[f64]> =
        usable.take((parameters.long_span_ratio - 1) * short_days).map(AsRef::as_ref).collect();
    long.reverse();
    let long_days = long.len() + short_days;
    long.push(&short);
    let with_earlier = Spans::from_returns(long.concat(), long_days, short_days, parameters);
    let alone = Spans::from_returns(short, short_days, short_days, parameters);
    published::TESTS.map(|(name, test)| {
        test(if published::TESTS_OF_TWO_SPANS.contains(&name) { &with_earlier } else { &alone })
    })
}
