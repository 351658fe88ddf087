//! This project's detector, which keeps its false-alarm budget when volatility moves.
//!
//! The textbook tests fail because their variance is hours old. This one keeps a variance that is
//! minutes old and allows for its error with Student-t tails. It wins back the power that those
//! tails cost by looking inside the bar: a jump falls in one step, high volatility fills them all.

use super::Reading;
use crate::detect::{Alpha, tails};
use crate::estimate::{Surprise, VarianceTracker, finite};
use crate::market::BarLength;

/// The calibrated detector, for one session. Push each step of a bar, then close the bar.
#[derive(Clone, Debug)]
pub struct Calibrated {
    steps: f64,
    session_bars: f64,
    by_bar: VarianceTracker,
    by_step: VarianceTracker,
    /// The sum of the open bar's steps, if any had a tick.
    bar_return: Option<f64>,
    greatest_step: Surprise,
}

impl Calibrated {
    /// A detector for bars of `steps` steps: 5, or 1 where only the bars' closes are known.
    pub fn new(bar: BarLength, steps: u32, session_bars: usize) -> Self {
        let (seconds, steps) = (f64::from(bar.seconds()), f64::from(steps.max(1)));
        Self {
            steps,
            session_bars: session_bars.max(1) as f64,
            by_bar: VarianceTracker::new(seconds),
            by_step: VarianceTracker::new(seconds / steps),
            bar_return: None,
            greatest_step: Surprise::default(),
        }
    }

    /// Ends a step with the log return since the last price, or `None` if it had no tick.
    ///
    /// Never pass zero for a step without a tick: the next return would count as one step's.
    pub fn push_step(&mut self, log_return: Option<f64>) {
        let Some(log_return) = log_return else {
            return self.by_step.skip(1);
        };
        self.greatest_step = self.greatest_step.or_greater(self.by_step.surprise(log_return));
        self.by_step.learn(log_return);
        *self.bar_return.get_or_insert(0.0) += log_return;
    }

    /// Ends the bar after its last step.
    pub fn close_bar(&mut self) -> Reading {
        let surprise = self.bar_return.map(|log_return| self.by_bar.surprise(log_return));
        let reading = surprise.map(|surprise| self.reading(surprise, self.greatest_step.score()));
        self.close_unread();
        reading.unwrap_or(Reading { sigmas: Some(0.0), p_value: 1.0 })
    }

    /// The open bar's size in standard deviations.
    pub(crate) fn sigmas(&self) -> f64 {
        self.by_bar.surprise(self.bar_return.unwrap_or(0.0)).ratio
    }

    /// Ends a bar that is too small to need its p-value.
    pub(crate) fn close_unread(&mut self) {
        self.greatest_step = Surprise::default();
        match self.bar_return.take() {
            Some(log_return) => self.by_bar.learn(log_return),
            None => self.by_bar.skip(1),
        }
    }

    /// The reading that the bar would have if it closed after one more step of `log_return`.
    pub(crate) fn peek(&self, log_return: f64) -> Reading {
        let step_score = self.greatest_step.or_greater(self.by_step.surprise(log_return)).score();
        self.reading(self.by_bar.surprise(self.bar_return.unwrap_or(0.0) + log_return), step_score)
    }

    pub(crate) fn skip_steps(&mut self, steps: u32) {
        self.by_step.skip(steps);
    }

    /// The standard deviation of the open bar's return.
    pub(crate) fn sigma(&self) -> Option<f64> {
        self.by_bar.next_sigma()
    }

    /// The standard deviation of a return over this many bars.
    pub(crate) fn sigma_over(&self, bars: f64) -> Option<f64> {
        self.by_bar.sigma_over(bars)
    }

    /// No smaller move is a jump, because the Student-t score never exceeds the plain ratio.
    pub(crate) fn critical_sigmas(&self, alpha: Alpha) -> f64 {
        tails::critical_maximum(self.session_bars, alpha.get())
    }

    /// A bar is extreme under Student-t tails, or it is large and one of its steps is extreme.
    fn reading(&self, bar: Surprise, step_score: f64) -> Reading {
        let by_step = tails::two_sided(bar.ratio).max(self.steps * tails::two_sided(step_score));
        let p_bar = tails::two_sided(bar.score()).min(by_step);
        Reading { sigmas: finite(bar.ratio), p_value: tails::any_of(self.session_bars, p_bar) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, vector};

    #[test]
    fn six_worked_bars_give_the_reference_values() {
        const NONE: f64 = 0.0;
        // Step prices, then the ratio, the score, the step score, the bar's p and the day's p.
        let bars = [
            ([100.02, 99.99, 100.01, 100.01, 100.03], [f64::INFINITY, 0.0, 0.767699234, 1.0, 1.0]),
            (
                [100.00, NONE, NONE, 100.04, 100.02],
                [0.333300006, 0.229500022, 1.11723423, 0.818480304, 1.0],
            ),
            (
                [100.03, 100.01, 100.02, 99.99, 100.00],
                [0.894480847, 0.710464478, 1.19000439, 0.477416151, 1.0],
            ),
            ([NONE; 5], [0.0, 0.0, 0.0, 1.0, 1.0]),
            (
                [100.06, 100.05, 100.07, 100.58, 100.56],
                [18.2817799, 3.4358891, 6.83864716, 3.99722561e-11, 1.55891798e-8],
            ),
            (
                [100.57, 100.55, 100.55, 100.58, 100.57],
                [0.0878721165, 0.0821572121, 0.880664022, 0.934521698, 1.0],
            ),
        ];
        // In a session of one bar, the day's p-value is the bar's.
        let mut detectors = [390, 1].map(|n| Calibrated::new(BarLength::ONE_MINUTE, 5, n));
        let mut last = 100f64;
        for (prices, [ratio, score, step_score, p_bar, p_day]) in bars {
            for price in prices {
                let step =
                    (price != NONE).then(|| (price / std::mem::replace(&mut last, price)).ln());
                detectors.iter_mut().for_each(|detector| detector.push_step(step));
            }
            let open = &detectors[0];
            assert_close(open.by_bar.surprise(open.bar_return.unwrap_or(0.0)).score(), score, 1e-7);
            assert_close(open.greatest_step.score(), step_score, 1e-7);
            let [day, bar] = detectors.each_mut().map(Calibrated::close_bar);
            assert_close(day.sigmas.unwrap_or(f64::INFINITY), ratio, 1e-7);
            assert_close(bar.p_value, p_bar, 1e-7);
            assert_close(day.p_value, p_day, 1e-7);
        }
    }

    #[test]
    fn whole_days_give_the_reference_values() {
        for (name, seconds, steps, least_bar, least_p, flagged) in [
            ("no_jump", 300, 5, 37, 0.00706438312, vec![]),
            ("no_jump", 60, 1, 74, 0.000991361928, vec![]),
            ("one_jump", 300, 5, 40, 1.87087737e-6, vec![40]),
            ("one_jump", 60, 1, 200, 3.74175473e-7, vec![200]),
            ("two_adjacent_jumps", 300, 1, 40, 0.00140978703, vec![]),
            ("many_zeros", 300, 5, 33, 0.0561027858, vec![]),
            ("many_zeros", 60, 1, 372, 0.0668856435, vec![]),
        ] {
            let (returns, _) = vector(&format!("classic/{name}"));
            let p_values = |session_bars| {
                let mut detector =
                    Calibrated::new(BarLength::from_seconds(seconds).unwrap(), steps, session_bars);
                let close = |bar: &[f64]| {
                    bar.iter().for_each(|&r| detector.push_step(Some(r)));
                    detector.close_bar().p_value
                };
                returns.chunks(steps as usize).map(close).enumerate().collect::<Vec<_>>()
            };
            let least = p_values(1).into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
            assert_eq!(least.0, least_bar, "{name}");
            assert_close(least.1, least_p, 1e-7);
            let daily = p_values(returns.len() / steps as usize);
            let bars: Vec<usize> =
                daily.iter().filter(|(_, p)| *p < 0.05).map(|(bar, _)| *bar).collect();
            assert_eq!(bars, flagged, "{name}");
        }
    }
}
