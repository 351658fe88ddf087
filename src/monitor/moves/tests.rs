use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::market::{BarLength, Calendar, MINUTE, SECOND, Tick, at};
use crate::monitor::{Cleaning, Monitor, Settings};

fn settings(calendar: Calendar, percent: f64, seconds: u64) -> Settings {
    let moves = vec![MoveRule::new("fast", percent, Duration::from_secs(seconds))];
    Settings { moves, ..Settings::new(calendar) }
}

fn rule_moves(settings: &Settings, ticks: &[Tick]) -> Vec<RuleMove> {
    let (mut monitor, mut outputs) =
        (Monitor::new("A".parse().unwrap(), settings).unwrap(), vec![]);
    ticks.iter().for_each(|tick| _ = monitor.on_tick(*tick, &mut outputs));
    let as_move = |output| match output {
        Output::Event(Event::Move(it)) => Some(*it),
        _ => None,
    };
    outputs.into_iter().filter_map(as_move).collect()
}

/// The times and prices at both ends of each move.
fn moves(settings: &Settings, ticks: &[Tick]) -> Vec<(Timestamp, f64, Timestamp, f64)> {
    let ends =
        |it: RuleMove| (it.from.instant(), it.price_before, it.time.instant(), it.price_after);
    rule_moves(settings, ticks).into_iter().map(ends).collect()
}

/// Three trades a second apart.
fn trades(time: &str, price: f64) -> [Tick; 3] {
    [0, 1, 2].map(|second| Tick::trade(at(time).plus(second * SECOND), price))
}

proptest! {
    #![proptest_config(crate::testing::seeded(32))]

    #[test]
    fn the_first_move_is_that_of_a_search_of_every_window_and_none_is_left_half_told(
        steps in prop::collection::vec((1..90i64, -0.006..0.006f64), 1..600),
        seconds in 1..4000u64,
    ) {
        let (mut time, mut price) = (at("2024-07-10T20:00:00Z"), 100.0);
        let prints = Vec::from_iter(steps.iter().map(|(wait, change)| {
            (time, price) = (time.plus(wait * SECOND), price * (1.0 + change));
            (time, price)
        }));
        let first_passing = prints.iter().enumerate().find_map(|(index, &(time, price))| {
            let window = prints[..index].iter().filter(|it| time.since(it.0) <= seconds as i64 * SECOND);
            let distance = |it: &&(Timestamp, f64)| (price / it.1 - 1.0).abs();
            let furthest = window.max_by(|a, b| distance(a).total_cmp(&distance(b)));
            furthest.filter(|it| distance(it) >= 0.01).map(|from| (from.0, from.1, time, price))
        });
        let uncleaned = Settings { cleaning: Cleaning::None, ..settings(Calendar::always_open(), 1.0, seconds) };
        let ticks = Vec::from_iter(prints.iter().map(|&(time, price)| Tick::trade(time, price)));
        let found = moves(&uncleaned, &ticks);
        prop_assert_eq!(found.first().copied(), first_passing);
        for (place, &(from, start, end, reached)) in found.iter().enumerate() {
            let size = reached / start - 1.0;
            prop_assert!(size.abs() >= 0.01 - 1e-9);
            // The next price of the half hour that makes the move half as large again is reported.
            let soon = prints.iter().filter(|it| it.0 > end && it.0.since(end) <= 30 * MINUTE);
            let grown = soon.clone().find(|it| (it.1 / start - 1.0) / size >= 1.5);
            let next = found[place + 1..].iter().find(|it| (it.3 > it.1) == (size > 0.0));
            if let Some(&(time, price)) = grown {
                prop_assert_eq!(next, Some(&(from, start, time, price)));
            } else {
                prop_assert!(next.is_none_or(|it| it.2.since(end) > 30 * MINUTE));
            }
        }
    }
}

/// The percentage of each move that `rule` reports of these prices, each of which is so many minutes after the open of 8 July.
fn percentages(calendar: Calendar, rule: &str, prices: &[(i64, f64)]) -> Vec<f64> {
    let moves_of_rule = vec![crate::settings::Setting::read(rule).unwrap()];
    let settings =
        Settings { moves: moves_of_rule, cleaning: Cleaning::None, ..Settings::new(calendar) };
    let tick = |&(minute, price): &(i64, f64)| {
        Tick::trade(at("2024-07-08T13:30:30Z").plus(minute * MINUTE), price)
    };
    let found = moves(&settings, &Vec::from_iter(prices.iter().map(tick)));
    found.iter().map(|it| (1000.0 * (it.3 / it.1 - 1.0)).round() / 10.0).collect()
}

const DAY: i64 = 1440;

#[test]
fn a_crash_is_told_as_it_grows_and_its_rebound_is_not() {
    let fall = (0..=90).map(|step| (step / 10, 100.0 - step as f64));
    let rebound = (10..90).map(|minute| (minute, (10.0 * minute as f64 - 80.0).min(63.0)));
    let prices = Vec::from_iter(fall.chain(rebound));
    // 10, and then half as much again each time. From 80% on, only a price that halves is news.
    let expected = [-10.0, -15.0, -23.0, -35.0, -53.0, -77.0, -89.0];
    assert_eq!(percentages(Calendar::always_open(), "10%/1h", &prices), expected);
}

#[test]
fn a_crash_right_after_a_rise_is_told_once_it_passes_the_start_of_that_rise() {
    let prices = [(0, 100.0), (1, 104.0), (2, 100.5), (3, 99.0), (4, 80.0)];
    assert_eq!(percentages(Calendar::always_open(), "3%/5m", &prices), [4.0, -4.8, -23.1]);
    assert_eq!(percentages(Calendar::always_open(), "3%/5m/up", &prices), [4.0]);
    assert_eq!(percentages(Calendar::always_open(), "3%/5m/down", &prices), [-3.4, -23.1]);
}

#[test]
fn a_fall_that_was_taken_back_can_be_told_anew_within_a_long_window() {
    let prices = [(0, 100.0), (10, 95.0), (20, 99.0), (300, 99.0), (310, 94.0)];
    assert_eq!(percentages(Calendar::always_open(), "5%/24h", &prices), [-5.0, -5.1]);
}

#[test]
fn a_rule_since_the_close_starts_anew_each_day_and_takes_no_price_after_hours_for_a_close() {
    let prices = [
        (0, 90.0),
        (389, 100.0),
        (500, 98.0),
        (DAY + 1, 103.0),
        (DAY + 60, 96.0),
        (DAY + 61, 95.0),
        (DAY + 200, 99.0),
        (DAY + 300, 94.0),
        (DAY + 389, 92.0),
        (2 * DAY + 1, 87.4),
    ];
    let extended = Calendar::named("us-extended").unwrap();
    assert_eq!(percentages(extended, "5%/close", &prices), [-5.0, -8.0, -5.0]);
}

#[test]
fn a_week_is_seven_days_of_the_clock_on_any_calendar() {
    let drift =
        |a_day: f64| Vec::from_iter((0..25).map(|day| (day * DAY, 100.0 - a_day * day as f64)));
    assert_eq!(percentages(Calendar::nyse(), "6%/7d", &drift(1.0)[..8]), [-7.0]);
    assert_eq!(percentages(Calendar::nyse(), "6%/7d", &drift(0.6)), [0.0; 0]);
}

#[test]
fn what_may_be_a_split_hides_no_fall_after_it() {
    let prices = [(389, 100.0), (DAY, 10.0), (DAY + 5, 9.4)];
    for rule in ["5%/24h", "5%/close"] {
        assert_eq!(percentages(Calendar::nyse(), rule, &prices), [-90.0, -6.0]);
    }
}

#[test]
fn only_the_move_across_the_night_may_be_a_split() {
    let prices = [("05T19:59", 100.0), ("08T13:30", 50.0), ("08T13:32", 25.0)];
    let ticks = prices.map(|(time, price)| trades(&format!("2024-07-{time}:00Z"), price));
    let splits = rule_moves(&settings(Calendar::nyse(), 3.0, 300), ticks.as_flattened());
    let splits = Vec::from_iter(splits.iter().map(|it| it.possible_split.as_deref()));
    assert_eq!(splits, [Some("2:1"), None]);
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
