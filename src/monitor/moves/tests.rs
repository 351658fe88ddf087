use proptest::prelude::*;

use super::*;
use crate::market::{BarLength, Calendar, MINUTE, SECOND, Tick, at};
use crate::monitor::{Cleaning, Monitor, Settings};

fn settings(calendar: Calendar, percent: f64, seconds: u64) -> Settings {
    let moves = vec![MoveRule::new("fast", percent, Duration::from_secs(seconds))];
    Settings { moves, ..Settings::new(calendar) }
}

/// The times and prices at both ends of each move.
fn moves(settings: &Settings, ticks: &[Tick]) -> Vec<(Timestamp, f64, Timestamp, f64)> {
    let (mut monitor, mut outputs) =
        (Monitor::new("A".parse().unwrap(), settings).unwrap(), vec![]);
    ticks.iter().for_each(|tick| _ = monitor.on_tick(*tick, &mut outputs));
    let ends = |output| match output {
        Output::Event(Event::Move(it)) => {
            Some((it.from.instant(), it.price_before, it.time.instant(), it.price_after))
        }
        _ => None,
    };
    outputs.into_iter().filter_map(ends).collect()
}

/// Three trades a second apart.
fn trades(time: &str, price: f64) -> [Tick; 3] {
    [0, 1, 2].map(|second| Tick::trade(at(time).plus(second * SECOND), price))
}

proptest! {
    #![proptest_config(crate::testing::seeded(32))]

    #[test]
    fn the_moves_are_those_of_a_search_of_every_window(
        steps in prop::collection::vec((1..90i64, -0.006..0.006f64), 1..600),
        seconds in 1..4000u64,
    ) {
        let (mut time, mut price) = (at("2024-07-10T20:00:00Z"), 100.0);
        let prints = Vec::from_iter(steps.iter().map(|(wait, change)| {
            (time, price) = (time.plus(wait * SECOND), price * (1.0 + change));
            (time, price)
        }));
        let (mut expected, mut first) = (Vec::<(Timestamp, f64, Timestamp, f64)>::new(), 0);
        for (index, &(time, price)) in prints.iter().enumerate() {
            let window = prints[first..index].iter().filter(|it| time.since(it.0) <= seconds as i64 * SECOND);
            let distance = |it: &&(Timestamp, f64)| (price / it.1 - 1.0).abs();
            let furthest = window.max_by(|a, b| distance(a).total_cmp(&distance(b)));
            let is_silent = expected.last().is_some_and(|last| time.since(last.2) <= 30 * MINUTE);
            if let Some(from) = furthest.filter(|it| distance(it) >= 0.01 && !is_silent) {
                expected.push((from.0, from.1, time, price));
                first = index;
            }
        }
        let uncleaned = Settings { cleaning: Cleaning::None, ..settings(Calendar::always_open(), 1.0, seconds) };
        let ticks = Vec::from_iter(prints.iter().map(|&(time, price)| Tick::trade(time, price)));
        prop_assert_eq!(moves(&uncleaned, &ticks), expected);
    }
}

#[test]
fn an_open_is_compared_with_the_last_close_across_a_missing_day_but_not_across_months() {
    let nyse = settings(Calendar::nyse(), 3.0, 300);
    let friday = [trades("2024-07-05T19:00:00Z", 102.0), trades("2024-07-05T19:40:00Z", 100.0)];
    let with = |open| moves(&nyse, &[friday.as_flattened(), &trades(open, 97.0)].concat());
    assert_eq!(
        with("2024-07-08T13:45:00Z"),
        [(at("2024-07-05T19:40:02Z"), 100.0, at("2024-07-08T13:45:00Z"), 97.0)]
    );
    assert_eq!(
        with("2024-07-09T13:30:00Z"),
        [(at("2024-07-05T19:40:02Z"), 100.0, at("2024-07-09T13:30:00Z"), 97.0)]
    );
    assert_eq!(with("2024-12-02T14:30:00Z"), []);
}

#[test]
fn the_minutes_before_a_close_are_in_the_window_of_the_open() {
    let ticks = [("09T19:57:00", 100.0), ("09T19:59:00", 98.5), ("10T13:31:00", 97.0)]
        .map(|(time, price)| trades(&format!("2024-07-{time}Z"), price));
    let within = |seconds| moves(&settings(Calendar::nyse(), 3.0, seconds), ticks.as_flattened());
    assert_eq!((within(240).len(), within(230).len()), (1, 0));
}

#[test]
fn a_bad_print_is_no_move() {
    let price = |second| if second == 50 { 90.0 } else { 100.0 };
    let trade =
        |second| Tick::trade(at("2024-07-10T15:00:00Z").plus(second * SECOND), price(second));
    assert_eq!(
        moves(&settings(Calendar::nyse(), 3.0, 300), &Vec::from_iter((0..99).map(trade))),
        []
    );
}

#[test]
fn bars_that_are_longer_than_the_window_are_compared_one_by_one_from_their_open() {
    let spacing = BarLength::FIVE_MINUTES;
    let bars =
        Settings { spacing: Some(spacing), bar: spacing, ..settings(Calendar::nyse(), 3.0, 60) };
    let ticks = [Tick::bar(at("2024-07-10T13:35:00Z"), 100.0, 104.0)];
    assert_eq!(moves(&bars, &ticks), [(at("2024-07-10T13:30:00Z"), 100.0, ticks[0].time, 104.0)]);
}
