//! Assesses returns as they are given, with no ticks behind them.

use std::collections::{HashMap, VecDeque};

use jiff::civil::Date;
use serde::Serialize;

use super::{AJ_STANDARDIZED, Assessment, Grid, Past, SIGNATURE_BARS, TestResult};
use crate::detect::long_span::published::{self, Spans};
use crate::detect::long_span::{Extent, History, WINDOW_DAYS, usual_length};
use crate::detect::periodicity::Factors;
use crate::detect::{
    Alpha, Decision, NonFiniteReturn, Outcome, Parameters, Series, Undecided, daily,
};
use crate::market::{BarLength, Nanos};

/// The days that cross-excitation uses: as few as the other long-span tests, as many as the paper's.
const SHARED_DAYS: (usize, usize) = (20, 600);

/// What an input calls a day.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct DayLabel {
    /// `None` where the input is all one day.
    pub text: Option<String>,
    /// The date that the text names, if it names one.
    pub date: Option<Date>,
}

pub type LabelledDay = (DayLabel, Series);

#[derive(Clone, Copy, Debug)]
pub struct Choices<'a> {
    pub bar: BarLength,
    pub alpha: Alpha,
    pub parameters: &'a Parameters,
}

#[derive(Debug, Serialize)]
pub struct Analysis {
    /// Dumitru and Urga's split: the largest return's share if MedRV rejects, and else 0.
    pub jump_share: Option<f64>,
    #[serde(flatten)]
    pub assessment: Assessment,
}

/// Runs every estimator and test on one day's `returns`, which are `bar` apart.
///
/// The tests that need earlier days are undecided.
///
/// ```
/// use jumpwatch::detect::{Alpha, Decision, assess};
/// use jumpwatch::market::BarLength;
///
/// let mut returns: Vec<f64> = (1..=78).map(|i| 1e-3 * f64::from(i).sin()).collect();
/// returns[40] = 0.02;
/// let day = assess(&returns, BarLength::FIVE_MINUTES, Alpha::default())?;
/// for name in ["bns", "medrv"] {
///     assert_eq!(day.test(name, BarLength::FIVE_MINUTES).unwrap().decision, Decision::Reject);
/// }
/// # Ok::<(), jumpwatch::detect::NonFiniteReturn>(())
/// ```
///
/// # Errors
/// If a return is NaN or infinite.
pub fn assess(
    returns: &[f64],
    bar: BarLength,
    alpha: Alpha,
) -> Result<Assessment, NonFiniteReturn> {
    let days = [(DayLabel::default(), Series::new(returns.to_vec())?)];
    let parameters = &Parameters::default();
    let only = analyse("", &days, None, Choices { bar, alpha, parameters }).1.next();
    Ok(only.expect("there is one day").assessment)
}

/// Assesses each of one instrument's days with those before it as its history. Also gives the time-of-day factors of all.
pub fn analyse<'a>(
    name: &'a str,
    days: &'a [LabelledDay],
    leader: Option<&'a [LabelledDay]>,
    choices: Choices<'a>,
) -> (Vec<f64>, impl Iterator<Item = Analysis> + 'a) {
    let Choices { bar, alpha, parameters } = choices;
    let session_bars = usual_length(days.iter().map(|(_, day)| day.returns().len()));
    let mut history =
        History::keeping(session_bars, Spans::days_needed(parameters).max(WINDOW_DAYS));
    history.set_window(parameters.long_span_days);
    let mut past = Past::new(bar, history);
    let leader: Option<HashMap<_, _>> =
        leader.map(|days| days.iter().map(|(label, day)| (label, day)).collect());
    let mut shared = VecDeque::new();
    let usable = days.iter().map(|(_, day)| day).filter(|day| past.history.accepts(day));
    let factors = factors_of(usable.map(Series::returns).collect(), session_bars);
    let of_all_days = factors.as_ref().map_or(Vec::new(), |it| it.values.clone());
    let analyses = days.iter().map(move |(label, day)| {
        let (periodic, _) = past
            .test_periodic(Some(&Vec::from_iter(day.returns().iter().copied().map(Some))), alpha);
        let grids = grids(day, session_bars, choices);
        let given = &grids[0].series;
        let batch = factors
            .as_ref()
            .map_or_else(|&reason| (reason.into(), None), |it| it.test_own_day(given));
        let seed = format!("{name}/{}", label.text.as_deref().unwrap_or_default());
        let mut assessment = past.assess(&grids, Extent::AsGiven, &seed, (alpha, parameters));
        let session_length = bar.nanos().saturating_mul(session_bars as Nanos);
        let standardized = daily::aj_standardized_in(given, bar, session_length);
        assessment.tests.push(TestResult::new(AJ_STANDARDIZED, bar, standardized, alpha));
        assessment
            .tests
            .extend([periodic, TestResult::located("lm_periodic_batch", bar, batch, alpha)]);

        let spans = Spans::of_history(&past.history, parameters);
        let as_published = published::TESTS
            .map(|(name, test)| (name, spans.as_ref().map_or_else(|&reason| reason.into(), test)));
        let leading = leader.as_ref().and_then(|days| days.get(label));
        shared.extend(
            leading
                .map(|&leading| [leading, day])
                .filter(|both| both.iter().all(|day| past.history.accepts(day))),
        );
        shared.drain(..shared.len().saturating_sub(SHARED_DAYS.1));
        let across = if leader.is_some() {
            cross_excitation(&shared)
        } else {
            Undecided::NoSecondSeries.into()
        };
        let results = as_published.into_iter().chain([("cross_excitation_paper", across)]);
        assessment
            .tests
            .extend(results.map(|(name, outcome)| TestResult::new(name, bar, outcome, alpha)));

        let jump_share = match assessment.test("medrv", bar).map(|result| result.decision) {
            Some(Decision::Reject) => day.largest_return_share(),
            Some(Decision::Keep) => Some(0.0),
            _ => None,
        };
        Analysis { jump_share, assessment }
    });
    (of_all_days, analyses)
}

fn factors_of(days: Vec<&[f64]>, session_bars: usize) -> Result<Factors, Undecided> {
    match (days.len(), session_bars) {
        (_, have @ ..12) => Err(Undecided::TooFewReturns { have, need: 12 }),
        (have @ ..20, _) => Err(Undecided::TooFewDays { have, need: 20 }),
        _ => Factors::of(days.into_iter()).ok_or(Undecided::Flat),
    }
}

/// The series as given, and its sums over the longer bars of the signature.
fn grids(day: &Series, session_bars: usize, choices: Choices<'_>) -> Vec<Grid> {
    let given = Grid::unreported(choices.bar, day.clone(), session_bars, choices.parameters);
    let window = choices.parameters.lm_window_for(session_bars);
    let longer = SIGNATURE_BARS.into_iter().filter(|&bar| bar > choices.bar).filter_map(|bar| {
        let factor = bar.in_units_of(choices.bar)? as usize;
        Some(Grid::unreported(
            bar,
            day.coarsened(factor).ok()?,
            session_bars / factor,
            choices.parameters,
        ))
    });
    [Grid { window, reports_measures: true, reports_classic_tests: true, is_fine: true, ..given }]
        .into_iter()
        .chain(longer)
        .collect()
}

fn cross_excitation(shared: &VecDeque<[&Series; 2]>) -> Outcome {
    if shared.len() < SHARED_DAYS.0 {
        return Undecided::TooFewDays { have: shared.len(), need: SHARED_DAYS.0 }.into();
    }
    let joined = |side: usize| {
        shared.iter().flat_map(|both| both[side].returns()).copied().collect::<Vec<_>>()
    };
    published::cross_excitation(&joined(0), &joined(1))
}
