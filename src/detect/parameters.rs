//! What the papers vary, with the values that jumpwatch uses unless it is told otherwise.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::intraday::LeeMykland;
use super::long_span::{LEAST_DAYS, WINDOW_DAYS};
use super::series::{STALE_EMPTY_SHARE, STALE_ZERO_SHARE};
use crate::market::BarLength;

const MOST_GRIDS: usize = 12;

/// This `split_test` takes every day to have jumps.
pub(crate) const NO_SPLIT_TEST: &str = "none";
pub(crate) const USUAL_SPLIT_TEST: &str = "bns";
const SPLIT_TESTS: OneOf = OneOf(&[
    "bns",
    "abd",
    "lm",
    "aj_threshold",
    "aj_power",
    "jo",
    "minrv",
    "medrv",
    "cpr",
    "pz",
    NO_SPLIT_TEST,
]);

/// A name that is no parameter, or a value that it cannot have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParameterError {
    /// The name.
    #[error("{0:?} is not one of the parameters, {names}", names = Parameters::NAMES.join(", "))]
    Unknown(String),
    /// The parameter, the value, and what it may be.
    #[error("{0} cannot be {1:?}; give {2}")]
    Value(&'static str, String, String),
}

/// The values that a parameter can have. `read` gives the words for those if the text is none of them.
trait Values {
    type Value;
    fn read(&self, text: &str) -> Result<Self::Value, String>;
    fn write(value: &Self::Value) -> String;
}

impl<T: FromStr + PartialOrd + Display> Values for RangeInclusive<T> {
    type Value = T;

    fn read(&self, text: &str) -> Result<T, String> {
        let kind = if "0.5".parse::<T>().is_ok() { "a number" } else { "a whole number" };
        let value = text.parse().ok().filter(|value| self.contains(value));
        value.ok_or_else(|| format!("{kind} from {} to {}", self.start(), self.end()))
    }

    fn write(value: &T) -> String {
        value.to_string()
    }
}

/// `auto` leaves it to the data.
struct OrAuto<V>(V);

impl<V: Values> Values for OrAuto<V> {
    type Value = Option<V::Value>;

    fn read(&self, text: &str) -> Result<Self::Value, String> {
        let value = (!text.eq_ignore_ascii_case("auto")).then(|| self.0.read(text));
        value.transpose().map_err(|expected| expected + ", or auto")
    }

    fn write(value: &Self::Value) -> String {
        value.as_ref().map_or("auto".to_owned(), V::write)
    }
}

/// The test compares the window with its half, and each has a middle.
struct Window;

impl Values for Window {
    type Value = usize;

    fn read(&self, text: &str) -> Result<usize, String> {
        let width = (8..=1024usize).read(text).ok().filter(|width| width.is_multiple_of(4));
        width.ok_or_else(|| "a multiple of 4 from 8 to 1024".to_owned())
    }

    fn write(value: &usize) -> String {
        value.to_string()
    }
}

/// The values of a parameter that is one of these words.
struct OneOf(&'static [&'static str]);

impl Values for OneOf {
    type Value = &'static str;

    fn read(&self, text: &str) -> Result<Self::Value, String> {
        let word = self.0.iter().copied().find(|word| word.eq_ignore_ascii_case(text));
        word.ok_or_else(|| format!("one of {}", self.0.join(", ")))
    }

    fn write(value: &Self::Value) -> String {
        (*value).to_owned()
    }
}

struct Switch;

impl Values for Switch {
    type Value = bool;

    fn read(&self, text: &str) -> Result<bool, String> {
        text.to_ascii_lowercase().parse().map_err(|_| "true or false".to_owned())
    }

    fn write(value: &bool) -> String {
        value.to_string()
    }
}

struct Grid;

impl Values for Grid {
    type Value = BarLength;

    fn read(&self, text: &str) -> Result<BarLength, String> {
        text.parse().map_err(|_| "a bar length such as 30s".to_owned())
    }

    fn write(value: &BarLength) -> String {
        value.to_string()
    }
}

struct Grids;

impl Values for Grids {
    type Value = Vec<BarLength>;

    fn read(&self, text: &str) -> Result<Self::Value, String> {
        let bars: Result<std::collections::BTreeSet<_>, _> =
            text.split(',').map(|it| Grid.read(it.trim())).collect();
        let bars = bars.ok().filter(|bars| bars.len() <= MOST_GRIDS).map(Vec::from_iter);
        bars.ok_or_else(|| format!("up to {MOST_GRIDS} bar lengths, as in 30s,2m,5m"))
    }

    fn write(value: &Self::Value) -> String {
        Vec::from_iter(value.iter().map(Grid::write)).join(",")
    }
}

fn written<V: Values>(_: &V, value: &V::Value) -> String {
    V::write(value)
}

/// Declares each once, with its default, its values and its line of `--help`.
macro_rules! parameters {
    ($($name:ident: $type:ty = $default:expr, $values:expr, $help:literal;)*) => {
        /// The parameters of the daily tests, and LM's window. `jumpwatch replay --help` lists them.
        ///
        /// ```
        /// let mut parameters = jumpwatch::detect::Parameters::default();
        /// parameters.set("aj_k", "3")?;
        /// assert!(parameters.set("aj_k", "1").is_err());
        /// # Ok::<(), jumpwatch::detect::ParameterError>(())
        /// ```
        #[derive(Clone, Debug, PartialEq)]
        pub struct Parameters {
            $(pub(crate) $name: $type,)*
        }

        impl Default for Parameters {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        impl Parameters {
            pub(crate) const NAMES: &[&str] = &[$(stringify!($name)),*];
            pub(crate) const HELP: &[&str] = &[$($help),*];

            /// Sets one, from text as `--set` takes it.
            ///
            /// # Errors
            /// If there is none of this name, or the value is out of its range.
            pub fn set(&mut self, name: &str, value: &str) -> Result<(), ParameterError> {
                let value = value.trim();
                match name.trim() {
                    $(stringify!($name) => {
                        let refusal = |expected| ParameterError::Value(stringify!($name), value.to_owned(), expected);
                        self.$name = $values.read(value).map_err(refusal)?;
                    })*
                    other => return Err(ParameterError::Unknown(other.to_owned())),
                }
                Ok(())
            }

            /// Each name and value, in the order of [`NAMES`](Self::NAMES).
            pub(crate) fn values(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
                [$((stringify!($name), written(&$values, &self.$name))),*].into_iter()
            }

            /// Those that differ from their defaults.
            pub(crate) fn changed(&self) -> BTreeMap<String, String> {
                let (usual, mut changed) = (Self::default(), BTreeMap::new());
                $(if self.$name != usual.$name {
                    changed.insert(stringify!($name).to_owned(), written(&$values, &self.$name));
                })*
                changed
            }
        }
    };
}

parameters! {
    grids: Vec<BarLength> = [1, 5, 15].map(BarLength::minutes).into(), Grids, "The bars on which a replay runs the classic tests";
    fine_grid: Option<BarLength> = None, OrAuto(Grid), "The bars of a replay's pre-averaging and activity tests; auto is 5s, or a bar file's own";
    lm_window: Option<usize> = None, OrAuto(3..=100_000usize), "The bars in LM's window; auto is the root of 252 days' bars";
    lm_time_of_day: bool = false, Switch, "Whether LM's flags of single bars allow for the time of day, by factors from the last 40 days";
    preaveraging_window: Option<usize> = None, OrAuto(Window), "The returns that are averaged at a time; auto is about half the root of a day's, and at least 24";
    preaveraging_cut: f64 = 6.0, (2.0..=100.0f64), "The pre-averaged tests' variances and preaveraged_iv leave out windows above so many standard deviations";
    preaveraging_noise_limit: f64 = 0.5, (0.0..=100.0f64), "The pre-averaged tests do not decide where noise is a larger share of a half window's variance";
    aj_p: f64 = 4.0, (3.01..=6.0f64), "The power of the returns in AJ's ratio";
    aj_k: usize = 2, (2..=20usize), "AJ compares bars of k times the length with the grid's own";
    aj_cut: f64 = 4.0, (1.0..=100.0f64), "aj_threshold leaves returns above cut * sqrt(BV) * n^-exponent out of its variance";
    aj_exponent: f64 = 0.47, (0.1..=0.5f64), "The exponent in that formula";
    pz_cut: f64 = 2.3, (1.0..=100.0f64), "pz cuts returns at cut * sqrt(BV) * n^-exponent, and this is its cut";
    pz_exponent: f64 = 0.4, (0.1..=0.5f64), "The exponent in that formula";
    pz_tau: f64 = 0.05, (0.001..=1.0f64), "The random weights of pz are 1 plus or minus this";
    rv_cut: f64 = 3.0, (1.0..=100.0f64), "truncated_rv leaves out returns above cut * sqrt(BV) * n^-exponent, and this is its cut";
    rv_exponent: f64 = 0.47, (0.1..=0.5f64), "The exponent in that formula";
    threshold_cut: f64 = 4.0, (1.0..=100.0f64), "threshold_rv leaves out returns above so many local standard deviations";
    cpr_cut: f64 = 3.0, (2.0..=10.0f64), "cpr replaces returns above so many local standard deviations";
    activity_cut: f64 = 8.0, (2.0..=100.0f64), "The activity tests leave out returns above so many Brownian standard deviations";
    activity_k: usize = 2, (2..=10usize), "finite_activity compares bars of k times the length with the grid's own";
    activity_gamma: f64 = 2.0, (1.1..=10.0f64), "infinite_activity compares a cut-off of gamma times activity_cut with that one";
    activity_least_returns: usize = 1500, (12..=10_000_000usize), "The activity tests need so many returns; with fewer than the default they often take infinite activity for finite";
    activity_zero_limit: f64 = 2.0, (0.0..=10_000.0f64), "On one day they do not decide with more zero returns than this times the root of all returns";
    activity_noise_limit: f64 = 2.0, (0.0..=10_000.0f64), "On one day they do not decide where the t of the first autocorrelation is under minus this";
    kong_k: Option<usize> = None, OrAuto(4..=10_000usize), "The pairs of returns in a block of infinite_variation; auto is 0.88 times the root of a day's returns";
    kong_m: Option<usize> = None, OrAuto(1..=10_000usize), "The returns that it tests in each block, of which at most kong_k count; auto is half of kong_k";
    kong_u: f64 = 0.5, (0.05..=2.0f64), "The argument of the characteristic function that gives a block's volatility";
    kong_zero_limit: f64 = 0.75, (0.0..=10_000.0f64), "On one day it does not decide with a larger share of zero returns than this over the root of the tested returns";
    kong_noise_limit: f64 = 4.0, (0.0..=10_000.0f64), "On one day it does not decide where the t of the first autocorrelation is beyond this";
    pool_scaled: bool = true, Switch, "With --pool, returns are divided by the volatility of their day, so that all days weigh alike; false adds raw powers, as Ait-Sahalia and Jacod do";
    pool_zero_limit: f64 = 0.2, (0.0..=0.9f64), "With --pool, the activity tests do not decide with a larger share of zero returns";
    pool_kong_zero_limit: f64 = 0.1, (0.0..=0.9f64), "With --pool, infinite_variation does not decide with a larger share of zero returns";
    pool_noise_limit: f64 = 0.2, (0.0..=0.5f64), "With --pool, those three tests do not decide where the first autocorrelation is beyond this";
    long_span_days: usize = WINDOW_DAYS, (LEAST_DAYS..=WINDOW_DAYS), "The latest days that tricity, skew, mean_jump and clustering use; --pool takes longer spans";
    long_span_t: Option<usize> = None, OrAuto(2..=2500usize), "T, the days in the short span of the published long-span tests; auto is as many as there are, from 20 to 60. With --pool, T is always the span";
    long_span_ratio: usize = 10, (1..=100usize), "Their long span has so many times T days";
    long_span_exponent: f64 = 0.251, (0.01..=0.5f64), "They cut returns at the daily volatility times T^-exponent";
    stale_zeros: f64 = STALE_ZERO_SHARE, (STALE_ZERO_SHARE..=1.0), "The classic tests do not decide where a larger share of the returns is zero; 1 lifts the guard, as in the papers";
    stale_empty: f64 = STALE_EMPTY_SHARE, (STALE_EMPTY_SHARE..=1.0), "The classic tests do not decide where a larger share of the bars had no tick; 1 lifts the guard";
    split_test: &'static str = USUAL_SPLIT_TEST, SPLIT_TESTS, "The classic test on whose rejections the tables count jump_variation; none counts it on every day";
}

impl Parameters {
    /// For a grid with so many bars in a session.
    pub(crate) fn lm_window_for(&self, session_bars: usize) -> usize {
        self.lm_window.unwrap_or_else(|| LeeMykland::usual_window(session_bars))
    }

    /// Those that the user has named, and that the prices must therefore be able to make.
    pub(crate) fn chosen_grids(&self) -> impl Iterator<Item = BarLength> {
        let is_chosen = self.grids != Self::default().grids;
        self.grids.iter().copied().filter(move |_| is_chosen).chain(self.fine_grid)
    }

    /// The defaults with these values, of which a later one wins.
    pub(crate) fn of<'a>(
        values: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, ParameterError> {
        let mut parameters = Self::default();
        values
            .into_iter()
            .try_for_each(|(name, value)| parameters.set(name, value))
            .map(|()| parameters)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_reads_back_and_only_what_differs_has_changed() {
        let given =
            [("grids", "5min, 30s,5m"), ("aj_p", "4.0"), ("lm_window", "270"), ("pz_cut", "3")];
        let parameters = Parameters::of(given).unwrap();
        let values = Vec::from_iter(parameters.values());
        assert_eq!(
            Parameters::of(values.iter().map(|it| (it.0, &*it.1))).as_ref(),
            Ok(&parameters)
        );
        assert_eq!(
            format!("{:?}", parameters.changed()),
            r#"{"grids": "30s,5m", "lm_window": "270", "pz_cut": "3"}"#
        );
        for name in Parameters::NAMES {
            assert!(
                ["", "NaN", "-1", "inf", "1e99"]
                    .iter()
                    .all(|bad| Parameters::of([(*name, *bad)]).is_err()),
                "{name}"
            );
        }
    }
}
