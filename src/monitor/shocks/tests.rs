use serde_json::Value;

use super::*;
use crate::market::{BarLength, Calendar, MINUTE, SECOND, Tick, at};
use crate::monitor::{Monitor, Settings};
use crate::testing::{assert_close, normal_returns, vector_file};

fn rows(name: &str) -> Vec<Vec<String>> {
    let text = vector_file(&format!("shocks/{name}.csv"));
    text.lines().skip(1).map(|line| line.split(',').map(String::from).collect()).collect()
}

fn shocks_of(outputs: Vec<Output>) -> Vec<Shock> {
    let shock =
        |output| if let Output::Event(Event::Shock(it)) = output { Some(*it) } else { None };
    outputs.into_iter().filter_map(shock).collect()
}

fn monitor(settings: &Settings) -> Monitor {
    Monitor::new("SIM".parse().unwrap(), settings).unwrap()
}

#[test]
fn the_vectors_have_these_scores_levels_and_shocks() {
    for (name, calendar, bar) in [
        ("stock-5min", Calendar::nyse(), BarLength::FIVE_MINUTES),
        ("coin-1min", Calendar::always_open(), BarLength::ONE_MINUTE),
    ] {
        let mut monitor = monitor(&Settings { bar, spacing: Some(bar), ..Settings::new(calendar) });
        let (bars, scores, mut outputs) = (rows(name), rows(&format!("{name}-scores")), Vec::new());
        assert_eq!(bars.len(), scores.len());
        for (row, expected) in bars.iter().zip(&scores) {
            let (end, [open, close]) =
                (at(&row[0]).plus(bar.nanos()), [2, 5].map(|it| row[it].parse().unwrap()));
            monitor.on_tick(Tick::bar(end, open, close), &mut outputs);
            let shocks = &monitor.bars.shocks;
            let score = shocks.move_to(shocks.bar.as_ref().unwrap(), close).1.score;
            for (actual, expected) in
                [(score, &expected[1]), (shocks.day.as_ref().unwrap().level.score, &expected[2])]
            {
                assert!(
                    (actual - expected.parse::<f64>().unwrap()).abs() < 1e-6,
                    "{name} {end}: {actual} is not {expected}"
                );
            }
        }
        monitor.finish(&mut outputs);
        let expected: Value =
            serde_json::from_str(&vector_file(&format!("shocks/{name}.json"))).unwrap();
        let (shocks, expected) = (shocks_of(outputs), expected["shocks"].as_array().unwrap());
        assert_eq!(shocks.len(), expected.len());
        for (shock, expected) in shocks.iter().zip(expected) {
            let bars = if shock.across.is_some() {
                0
            } else {
                shock.time.instant().since(shock.from.instant()) / bar.nanos()
            };
            let actual =
                serde_json::json!([shock.time.instant().to_string(), bars, shock.escalates]);
            assert_eq!(
                actual,
                serde_json::json!([expected["time"], expected["bars"], expected["escalates"]])
            );
            for (key, figure) in [
                ("return", shock.log_return),
                ("score", shock.score),
                ("once_in_days", shock.once_in_days),
            ] {
                assert_close(figure, expected[key].as_f64().unwrap(), 1e-6);
            }
        }
    }
}

/// A trade a second from 10 July 2024, 00:00 UTC on, at its price times `factor` of the second.
fn trades(seconds: usize, factor: impl Fn(i64) -> f64) -> Vec<Tick> {
    let mut price = 100.0;
    let trade = |(step, second): (f64, i64)| {
        price *= step.exp();
        Tick::trade(at("2024-07-10T00:00:00Z").plus(second * SECOND), factor(second) * price)
    };
    normal_returns(3, seconds, 5e-5).into_iter().zip(1..).map(trade).collect()
}

fn shocks_in(settings: &Settings, ticks: &[Tick]) -> Vec<Shock> {
    let (mut monitor, mut outputs) = (monitor(settings), Vec::new());
    ticks.iter().for_each(|tick| _ = monitor.on_tick(*tick, &mut outputs));
    monitor.finish(&mut outputs);
    shocks_of(outputs)
}

fn always_open() -> Settings {
    Settings::new(Calendar::always_open())
}

#[test]
fn a_crash_is_reported_at_its_tick_and_again_only_if_it_gets_far_worse() {
    let level = |second| match second {
        ..3610 => 1.0,
        3610..3620 => 0.98,
        3620..3630 => 0.979,
        _ => 0.94,
    };
    let shocks = shocks_in(&always_open(), &trades(4000, level));
    let times: Vec<String> =
        shocks.iter().map(|it| it.tick_time.unwrap().civil().time().to_string()).collect();
    assert_eq!(times, ["01:00:10", "01:00:30"]);
    assert_eq!(
        [&shocks[1].id, &shocks[1].episode],
        ["shock/SIM/2024-07-10T01:01:00Z/1", &shocks[0].id]
    );
    assert_eq!((shocks[0].jump, shocks[0].escalates, shocks[1].escalates), (None, false, true));
    assert_close(shocks[1].log_return, 0.94f64.ln(), 0.02);
}

#[test]
fn a_bad_print_is_no_shock_even_as_a_minutes_last_tick() {
    assert_eq!(
        shocks_in(
            &always_open(),
            &trades(4000, |second| if second % 600 == 0 { 1.2 } else { 1.0 })
        ),
        []
    );
}

#[test]
fn the_bounds_let_no_early_shock_through() {
    let wobble = |second: i64| match second % 4000 {
        3000..3300 => (second / 4000) as f64 * 0.002 * ((second % 1000) as f64 / 47.75).sin(),
        _ => 0.0,
    };
    let (mut monitor, mut outputs) = (monitor(&always_open()), Vec::new());
    for tick in trades(40_000, |second| 1.0 + wobble(second)) {
        monitor.on_tick(tick, &mut outputs);
        let (bars, mut missed) = (&mut monitor.bars, Vec::new());
        let reporter = Reporter::new("SIM".parse().unwrap(), Arc::clone(&monitor.plan));
        assert!(bars.last().is_none_or(|last| !bars.shocks.consider_early(
            last,
            &reporter,
            &mut missed
        )));
    }
    assert!(shocks_of(outputs).iter().filter(|shock| shock.tick_time.is_some()).count() > 3);
}

#[test]
fn the_detectors_bar_changes_only_what_is_known_of_a_jump() {
    let ticks = trades(8000, |second| if second < 3630 { 1.0 } else { 1.01 });
    let uncleaned = Settings { cleaning: crate::monitor::Cleaning::None, ..always_open() };
    let [fine, usual, coarse] = ["5s", "1m", "5m"].map(|bar| {
        shocks_in(&Settings { bar: bar.parse().unwrap(), ..uncleaned.clone() }, &ticks).remove(0)
    });
    assert_eq!([fine.jump, usual.jump, coarse.jump], [Some(true), Some(true), None]);
    assert_eq!([fine, Shock { jump: Some(true), ..coarse }], [usual.clone(), usual]);
}

#[test]
fn a_halved_open_is_a_possible_split_but_not_after_a_missing_day() {
    let settings =
        Settings { spacing: Some(BarLength::ONE_MINUTE), ..Settings::new(Calendar::nyse()) };
    let day = |date: &str, level: f64| {
        let open = at(&format!("{date}T13:30:00Z"));
        (1..=390).map(move |it| {
            Tick::bar(open.plus(it * MINUTE), level, level + 0.01 * (it as f64).sin())
        })
    };
    let [next, later] = ["2024-07-09", "2024-07-10"].map(|date| {
        shocks_in(&settings, &Vec::from_iter(day("2024-07-08", 100.0).chain(day(date, 50.0))))
    });
    assert_eq!(
        (next[0].across, next[0].possible_split.as_deref(), next[0].price_after),
        (Some(GapCause::Night), Some("2:1"), 50.0)
    );
    assert_eq!((next[0].jump, next[0].days_seen, next[0].largest_since), (Some(false), 1, None));
    assert_eq!(later, []);
}

#[test]
fn a_price_that_has_never_moved_gives_no_infinite_score() {
    let flat = |second: i64| {
        Tick::trade(
            at("2024-07-10T00:00:00Z").plus(second * 20 * SECOND),
            if second < 9000 { 1.0 } else { 0.9 },
        )
    };
    let ticks: Vec<Tick> = (1..9500).map(flat).collect();
    assert!(
        shocks_in(&always_open(), &ticks)
            .iter()
            .all(|it| it.score.is_finite() && it.once_in_days.is_finite())
    );
}

#[test]
fn an_instrument_with_a_full_window_takes_under_four_kibibytes() {
    let mut days = DayPeaks::default();
    (0..1000).for_each(|_| days.push(Date::ZERO, Some(1.0), 1.0));
    let heap = days.bytes() + LONGEST_RUN as usize * size_of::<RunBar>();
    assert!(size_of::<Shocks>() + heap < 4096, "{} and {heap}", size_of::<Shocks>());
}
