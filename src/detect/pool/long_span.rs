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
        if size.days < LEAST_DAYS {
            let outcome = Undecided::SpanTooShort { have: size.days, need: LEAST_DAYS }.into();
            let names =
                long_span::TESTS.iter().map(|it| it.0).chain(published::TESTS.map(|it| it.0));
            return names.map(|name| (name, (outcome, size))).collect();
        }
        let own = long_span::TESTS.map(|(name, test)| (name, test(&history)));

        let spans = history.require(LEAST_DAYS).map(|()| {
            let short: Vec<f64> = history.latest(size.days).flatten().copied().collect();
            let is_usable = |day: &&[f64]| history.accepts(&Series::of_finite(day));
            let earlier = self.0[..places.start].iter().rev().map(AsRef::as_ref).filter(is_usable);
            let mut long: Vec<&[f64]> =
                earlier.take((parameters.long_span_ratio - 1) * size.days).collect();
            long.reverse();
            let long_days = long.len() + size.days;
            long.push(&short);
            let with_earlier = Spans::from_returns(long.concat(), long_days, size.days, parameters);
            (with_earlier, Spans::from_returns(short, size.days, size.days, parameters))
        });
        let as_published = published::TESTS.map(|(name, test)| {
            let outcome = match &spans {
                Ok((with_earlier, _)) if published::TESTS_OF_TWO_SPANS.contains(&name) => {
                    test(with_earlier)
                }
                Ok((_, alone)) => test(alone),
                Err(reason) => (*reason).into(),
            };
            (name, outcome)
        });
        own.into_iter().chain(as_published).map(|(name, outcome)| (name, (outcome, size))).collect()
    }
}
