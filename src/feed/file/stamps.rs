//! Which end of its bar a row's time marks, where the times themselves show it.

use super::BarStamp;
use super::survey::Series;
use crate::market::{BarLength, Calendar, MINUTE, Nanos, PeriodFinder, SECOND, Timestamp};

/// What takes the times to a whole minute, if all are in a minute's last second, as in `09:15:59`.
pub fn short_of_minute(all: &[Series], spacing: BarLength) -> Option<Nanos> {
    let unit = if spacing.nanos() % MINUTE == 0 { MINUTE } else { spacing.nanos() };
    let mut short =
        all.iter().flat_map(Series::times).map(|time| time.rounded_up(unit).since(time));
    let first = short.next().filter(|first| (1..=SECOND).contains(first) && unit >= 5 * SECOND)?;
    short.all(|other| other == first).then_some(first)
}

pub fn shown(
    all: &[Series],
    spacing: BarLength,
    calendar_of: impl Fn(&Series) -> Calendar,
) -> Option<BarStamp> {
    by_sessions(all, spacing.nanos(), calendar_of).or_else(|| by_round_times(all, spacing.nanos()))
}

/// Bars that are stamped at their end have none at the opening, and one at the close.
fn by_sessions(
    all: &[Series],
    bar: Nanos,
    calendar_of: impl Fn(&Series) -> Calendar,
) -> Option<BarStamp> {
    let (mut start, mut end, mut both, mut late) = (0, 0, 0, 0);
    for series in all {
        let (calendar, mut finder) = (calendar_of(series), PeriodFinder::default());
        let mut periods: Vec<_> =
            series.times().filter_map(|it| finder.find(&calendar, it).copied()).collect();
        periods.dedup();
        let has = |time: Timestamp| series.prices.binary_search_by_key(&time, |it| it.0).is_ok();
        for period in periods.iter().filter(|it| it.segment.is_none() && !calendar.is_continuous())
        {
            match [period.start, period.start.plus(bar), period.end].map(has) {
                [true, _, false] => start += 1,
                [true, _, true] => both += 1,
                [false, true, true] => end += 1,
                // The first rows of a file of many symbols do not reach the close.
                [false, true, false] => late += 1,
                _ => {}
            }
        }
    }
    // Some vendors add the opening auction to bars that are stamped at their end.
    let is_end = 2 * end > both + 4 * start || late >= 5 && start + both == 0;
    if is_end { Some(BarStamp::End) } else { (start > end + both).then_some(BarStamp::Start) }
}

/// Whatever the market, trading starts and stops at round times. One run of bars may do so by chance.
fn by_round_times(all: &[Series], bar: Nanos) -> Option<BarStamp> {
    let most_are = |to_end: Nanos| {
        let (round, runs) = round_runs(all, bar, [to_end - bar, to_end]);
        round >= 2 && 2 * round > runs
    };
    most_are(0).then_some(BarStamp::End).or(most_are(bar).then_some(BarStamp::Start))
}

/// Whether the rows are prices at their instants: only those have one both where trading starts and where it stops.
pub fn are_instants(all: &[Series], spacing: BarLength) -> bool {
    let (round, runs) = round_runs(all, spacing.nanos(), [0, 0]);
    2 * round > runs
}

/// Counts the runs of rows that start and end at round times once these `shifts` are added, and all runs.
fn round_runs(all: &[Series], bar: Nanos, shifts: [Nanos; 2]) -> (usize, usize) {
    let unit = [15 * MINUTE, 30 * MINUTE].into_iter().find(|unit| *unit > bar && unit % bar == 0);
    let is_round = |time: Timestamp| unit.is_some_and(|unit| time.rounded_up(unit) == time);
    let runs = all
        .iter()
        .flat_map(|it| it.prices.chunk_by(|a, b| b.0.since(a.0) < (30 * MINUTE).max(3 * bar)));
    let runs: Vec<_> =
        runs.filter(|run| run.len() >= 10).map(|run| [run[0].0, run[run.len() - 1].0]).collect();
    let round = runs
        .iter()
        .filter(|[first, last]| is_round(first.plus(shifts[0])) && is_round(last.plus(shifts[1])));
    (round.count(), runs.len())
}

/// Bars count from the opening. Hourly ones on the clock's hours, in a session from 09:30, are thus on a grid of half hours.
pub fn finer_grid(
    all: &[Series],
    spacing: BarLength,
    shift: Nanos,
    calendar: &Calendar,
) -> Option<BarLength> {
    let mut finder = PeriodFinder::default();
    let offset =
        |end: Timestamp| Some(end.since(finder.find(calendar, end)?.start) % spacing.nanos());
    let mut offsets: Vec<Nanos> =
        all.first()?.times().map(|time| time.plus(shift)).filter_map(offset).collect();
    offsets.sort_unstable();
    let usual =
        *offsets.get(offsets.len() / 2).filter(|it| **it > 0 && **it % (5 * MINUTE) == 0)?;
    let is_common = 2 * offsets.iter().filter(|it| **it == usual).count() > offsets.len();
    let mut grids = (1..=usual / MINUTE).rev().map(|minutes| minutes * MINUTE);
    let grid = grids
        .find(|grid| usual % grid == 0 && spacing.nanos() % grid == 0)
        .filter(|_| is_common)?;
    BarLength::from_seconds((grid / SECOND) as u32).ok()
}
