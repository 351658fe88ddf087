//! Lee and Mykland's test on returns that are divided by the usual volatility of their time of day.
//!
//! The factors are the weighted standard deviations of Boudt, Croux and Laurent (2011).

use std::f64::consts::FRAC_PI_2;

use super::intraday::Gumbel;
use super::long_span::History;
use super::{Outcome, Series, Undecided, tails};

const LEAST_DAYS: usize = 40;
/// A bar with fewer price changes has no factor of its own.
const LEAST_CHANGES: usize = 20;
/// The 99% point of χ² with one degree of freedom.
const OUTLYING: f64 = 6.634_896_601_021_214_5;

/// The usual volatility of each bar of a session. The mean of their squares is 1.
#[derive(Debug)]
pub(crate) struct Factors {
    pub values: Vec<f64>,
    /// The days on which each bar's price changed.
    changes: Vec<usize>,
}

/// An outcome, and the bar of its statistic, from 0.
pub(crate) type Located = (Outcome, Option<usize>);

/// One bar's standard deviation, by bipower variation.
fn scale(returns: &[f64]) -> f64 {
    let products: f64 = returns.windows(2).map(|pair| (pair[0] * pair[1]).abs()).sum();
    (FRAC_PI_2 * products / returns.len() as f64).sqrt()
}

fn normalise(values: &mut [f64]) {
    let size = (values.iter().map(|it| it * it).sum::<f64>() / values.len() as f64).sqrt();
    values.iter_mut().filter(|_| size > 0.0).for_each(|it| *it /= size);
}

/// The length of the shortest half of the `sorted` values.
fn shortest_half(sorted: &[f64]) -> f64 {
    let lengths = sorted.iter().zip(&sorted[sorted.len() / 2..]).map(|(low, high)| high - low);
    lengths.reduce(f64::min).unwrap_or(0.0)
}

/// The first of the largest, with its place.
fn largest(values: impl Iterator<Item = (usize, f64)>) -> Option<(usize, f64)> {
    values.reduce(|best, next| if next.1 > best.1 { next } else { best })
}

impl Factors {
    /// Of days of one length. `None` if no bar has changed on enough of them.
    pub fn of<'a>(days: impl Iterator<Item = &'a [f64]>) -> Option<Self> {
        let mut bars = Vec::<Vec<f64>>::new();
        for (day, scale) in days.map(|day| (day, scale(day))).filter(|(_, scale)| scale.is_normal())
        {
            bars.resize(day.len(), Vec::new());
            bars.iter_mut()
                .zip(day)
                .filter(|(_, r)| **r != 0.0)
                .for_each(|(bar, r)| bar.push(r / scale));
        }
        bars.iter_mut().for_each(|bar| bar.sort_unstable_by(f64::total_cmp));
        let is_busy = |bar: &Vec<f64>| bar.len() >= LEAST_CHANGES;
        let span = bars.iter().position(is_busy)?..bars.iter().rposition(is_busy)? + 1;

        let mut rough = Vec::from_iter(bars[span.clone()].iter().map(|bar| shortest_half(bar)));
        normalise(&mut rough);
        let deviation = |(bar, rough): (&Vec<f64>, f64)| {
            let limit = OUTLYING * if rough == 0.0 { 1.0 } else { rough * rough };
            let squares = bar.iter().map(|x| x * x).filter(|square| *square <= limit);
            Some((squares.clone().sum::<f64>() / squares.count() as f64).sqrt())
                .filter(|it| it.is_normal())
        };
        let own = Vec::from_iter(bars[span.clone()].iter().zip(rough).map(deviation));
        let (mut values, mut latest) =
            (vec![1.0; bars.len()], own.iter().copied().flatten().next()?);
        for (value, own) in values[span.clone()].iter_mut().zip(own) {
            latest = own.unwrap_or(latest);
            *value = latest;
        }
        normalise(&mut values[span]);
        Some(Self { values, changes: bars.iter().map(Vec::len).collect() })
    }

    /// The factors, with 0 for each bar that has changed too seldom to have one of its own.
    pub fn where_known(self) -> Vec<f64> {
        let known = |(factor, changes)| if changes >= LEAST_CHANGES { factor } else { 0.0 };
        self.values.into_iter().zip(self.changes).map(known).collect()
    }

    /// Of the days so far, for a test of the next.
    pub fn of_history(history: &History) -> Result<Self, Undecided> {
        history.require(LEAST_DAYS)?;
        Self::of(history.latest(history.days())).ok_or(Undecided::Flat)
    }

    /// The paper's test, for a day that is among those of the factors.
    pub fn test_own_day(&self, day: &Series) -> Located {
        if let Err(reason) = self.require_length(day.returns().len()) {
            return (reason.into(), None);
        }
        let sizes = Vec::from_iter(
            day.returns().iter().zip(&self.values).map(|(r, factor)| r.abs() / factor),
        );
        let (law, peak) = (Gumbel::new(sizes.len()), largest(sizes.iter().copied().enumerate()));
        let statistic = Undecided::Flat
            .positive(scale(&sizes))
            .map(|scale| peak.map_or(0.0, |it| it.1) / scale);
        let outcome = Outcome::of(statistic, |sigmas| Gumbel::tail(law.standardise(sigmas)));
        (
            outcome.unless(day.is_stale(), Undecided::Stale),
            outcome.statistic.and(peak.map(|it| it.0)),
        )
    }

    /// The test of a later day, with `None` for each bar that was not seen. It allows for the error in the factors.
    pub fn test_later_day(&self, returns: &[Option<f64>]) -> Located {
        let guarded = || {
            self.require_length(returns.len())?;
            let size = |bar: usize| {
                Some(returns[bar]?.abs() / self.values[bar])
                    .filter(|_| self.changes[bar] >= LEAST_CHANGES)
            };
            let (sizes, n) = (Vec::from_iter((0..returns.len()).map(size)), returns.len());
            let (seen, zeros) = (
                sizes.iter().flatten().count(),
                returns.iter().filter(|r| **r == Some(0.0)).count(),
            );
            if 5 * zeros > n || 20 * (n - seen) > n {
                return Err(Undecided::Stale);
            }
            let products = sizes.windows(2).filter_map(|pair| Some(pair[0]? * pair[1]?));
            let pairs = products.clone().count().max(1) as f64;
            let variance = Undecided::Flat.positive(FRAC_PI_2 * products.sum::<f64>() / pairs)?;
            // Student's t on the normal scale.
            let sigmas = |(bar, size): (usize, &Option<f64>)| {
                let freedom = self.changes[bar] as f64 / 2.0;
                Some((
                    bar,
                    ((freedom - 0.5) * ((*size)?.powi(2) / (variance * freedom)).ln_1p()).sqrt(),
                ))
            };
            let (bar, most) =
                largest(sizes.iter().enumerate().filter_map(sigmas)).ok_or(Undecided::Flat)?;
            Ok((
                Outcome::of(Ok(most), |z| tails::any_of(seen as f64, tails::two_sided(z))),
                Some(bar),
            ))
        };
        guarded().unwrap_or_else(|reason| (reason.into(), None))
    }

    fn require_length(&self, bars: usize) -> Result<(), Undecided> {
        if bars == self.values.len() { Ok(()) } else { Err(Undecided::OtherLength) }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::testing::{assert_close, vector_file};

    fn assert_as_expected((outcome, bar): Located, expected: &Value) {
        let reason = |reason| match reason {
            Undecided::TooFewDays { .. } => "too_few_days",
            Undecided::OtherLength => "short_session",
            Undecided::Stale => "stale",
            _ => "no_variance",
        };
        match outcome.statistic.zip(outcome.p_value) {
            None => {
                assert_eq!(outcome.undecided.map(reason), expected["reason"].as_str(), "{expected}")
            }
            Some((statistic, p_value)) => {
                assert_eq!(expected["bar"], bar.unwrap(), "{expected}");
                assert_close(statistic, expected["statistic"].as_f64().unwrap(), 1e-9);
                assert_close(p_value, expected["p_value"].as_f64().unwrap(), 1e-6);
            }
        }
    }

    #[test]
    fn the_vectors_are_matched() {
        for (name, bars) in [("u_shape", 78), ("zeros", 24)] {
            let expected: Value = vector_file(&format!("periodicity/{name}.json")).parse().unwrap();
            let mut days = vec![Vec::new(); expected["causal"].as_array().unwrap().len()];
            for (day, r) in vector_file(&format!("periodicity/{name}.csv"))
                .lines()
                .skip(1)
                .filter_map(|it| it.split_once(','))
            {
                days[day.parse::<usize>().unwrap()].push(r.parse::<f64>().ok());
            }
            let seen =
                |day: usize| Series::new(days[day].iter().copied().flatten().collect()).unwrap();
            let mut history = History::new(bars);
            for (day, returns) in days.iter().enumerate() {
                let located = Factors::of_history(&history).map(|it| it.test_later_day(returns));
                assert_as_expected(
                    located.unwrap_or_else(|it| (it.into(), None)),
                    &expected["causal"][day],
                );
                history.push(&seen(day));
            }
            let factors = Factors::of_history(&history).unwrap();
            (0..bars).for_each(|bar| {
                assert_close(factors.values[bar], expected["factors"][bar].as_f64().unwrap(), 1e-9)
            });
            for day in expected["batch"].as_array().unwrap() {
                assert_as_expected(
                    factors.test_own_day(&seen(day["day"].as_u64().unwrap() as usize)),
                    day,
                );
            }
        }
    }
}
