//! What a file's first rows show of its market, where its format does not say.

use jiff::tz::TimeZone;

use super::survey::Series;
use crate::market::{Calendar, HOUR, MINUTE, Nanos, PeriodFinder, Timestamp};

/// The time before and after an opening whose moves are compared.
const AROUND: Nanos = 30 * MINUTE;
const LEAST_MOVES: usize = 3;

pub fn us_extended() -> Calendar {
    Calendar::named("us-extended").expect("it is built in")
}

/// Whether nearly all rows are within the hours of `calendar`.
pub fn keep_to(all: &[Series], calendar: &Calendar) -> bool {
    let (mut finder, times) = (PeriodFinder::default(), all.iter().flat_map(Series::times));
    20 * times.clone().filter(|time| finder.find(calendar, *time).is_none()).count()
        <= times.count()
}

/// Whether the rows start in New York's early trading, and end before its opening has shown.
pub fn are_of_one_early_morning(all: &[Series]) -> bool {
    let times = all.iter().flat_map(Series::times);
    let Some((first, last)) = times.clone().min().zip(times.max()) else { return false };
    let regular =
        us_extended().session_at(first).and_then(|it| Calendar::nyse().session_on(it.date()));
    regular.is_some_and(|it| first < it.open() && last < it.open().plus(AROUND))
}

/// The extended hours of the stock market at whose opening the prices start to move several times as much.
pub fn extended_hours(all: &[Series]) -> Option<Calendar> {
    Calendar::of_stocks().filter(|market| wake_with(all, market)).find_map(|market| {
        let elsewhere = || in_hours("03:00-23:00", market.zone());
        let calendar = if market == Calendar::nyse() { us_extended() } else { elsewhere()? };
        keep_to(all, &calendar).then_some(calendar)
    })
}

fn in_hours(hours: &str, zone: &TimeZone) -> Option<Calendar> {
    Some(Calendar::always_open().with_hours(hours.parse().ok()?, zone.clone()))
}

/// News at the opening can do that on one day, so one day has to show it more clearly, and counts only in New York.
fn wake_with(all: &[Series], market: &Calendar) -> bool {
    let mut ratios = Vec::new();
    for series in all.iter().filter(|it| it.prices.len() > 2 * LEAST_MOVES) {
        let mut hours: Vec<_> = series.times().map(|time| time.rounded_up(12 * HOUR)).collect();
        hours.dedup();
        let mut dates: Vec<_> =
            hours.iter().map(|it| it.in_zone(market.zone()).civil().date()).collect();
        dates.extend(dates.clone().iter().flat_map(|date| date.yesterday()));
        dates.sort_unstable();
        dates.dedup();
        let ratio =
            |open: Timestamp| Some(movement(series, open)? / movement(series, open.plus(-AROUND))?);
        ratios.extend(dates.into_iter().filter_map(|date| ratio(market.session_on(date)?.open())));
    }
    let least = if ratios.len() == 1 { 4.0 } else { 2.5 };
    ratios.len() > usize::from(*market != Calendar::nyse())
        && 3 * ratios.iter().filter(|ratio| **ratio >= least).count() >= 2 * ratios.len()
}

/// The sum of the moves from minute to minute in the half hour from `start`, without the largest, which may be a jump.
/// A mean would overrate early trading, whose few bars are minutes apart.
fn movement(series: &Series, start: Timestamp) -> Option<f64> {
    let [first, end] =
        [start, start.plus(AROUND)].map(|time| series.prices.partition_point(|it| it.0 < time));
    let minutes =
        series.prices[first..end].chunk_by(|a, b| a.0.rounded_up(MINUTE) == b.0.rounded_up(MINUTE));
    let prices: Vec<f64> =
        minutes.filter_map(|minute| minute.last()?.1).filter(|it| *it > 0.0).collect();
    let mut moves: Vec<f64> =
        prices.windows(2).map(|pair| (pair[1] / pair[0]).ln().abs()).collect();
    moves.sort_by(f64::total_cmp);
    moves.pop();
    let is_moving = moves.iter().filter(|it| **it > 0.0).count() >= LEAST_MOVES;
    is_moving.then(|| moves.iter().sum())
}
