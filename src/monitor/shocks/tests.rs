use serde_json::Value;

use super::*;
use crate::event::{Event, GapCause, Shock, Window};
use crate::market::{BarLength, Calendar, DAY, HOUR, SECOND, Tick, at};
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

/// The scale, and each window's score and level, as a row of the vectors has them.
fn figures(day: &OpenDay, moves: [Option<bar::WindowMove>; 3]) -> Vec<f64> {
    let mut figures = vec![day.scale.unwrap_or(0.0)];
    for (window, found) in day.standard.windows.iter().flatten().zip(moves) {
        let score = found.zip(day.scale).map(|(found, scale)| window.score(found.size, scale));
        figures.extend([score.unwrap_or(0.0), window.level.score]);
    }
    figures
}

#[test]
fn the_vectors_have_these_scales_scores_levels_and_shocks() {
    for (name, calendar, bar) in [
        ("stock-5min", Calendar::nyse(), BarLength::FIVE_MINUTES),
        ("coin-1min", Calendar::always_open(), BarLength::ONE_MINUTE),
    ] {
        let mut monitor = monitor(&Settings { bar, spacing: Some(bar), ..Settings::new(calendar) });
        let mut points = rows(&format!("{name}-scores")).into_iter().peekable();
        let mut outputs = Vec::new();
        for row in rows(name) {
            let end = at(&row[0]).plus(bar.nanos());
            let [open, close] = [2, 5].map(|it| row[it].parse().unwrap());
            monitor.on_tick(Tick::bar(end, open, close), &mut outputs);
            let day = monitor.bars.shocks.day.as_ref().unwrap();
            while let Some(point) = points.next_if(|point| at(&point[0]) == end) {
                let moves = match &*point[1] {
                    "open" => day.latest_moves,
                    _ => {
                        let Shocks { carried, bar, .. } = &monitor.bars.shocks;
                        let starts = Starts::of_close(
                            carried,
                            &day.standard,
                            &bar.unwrap(),
                            day.night_ended,
                        );
                        starts.moves_to(close, &day.standard)
                    }
                };
                let actual = figures(day, moves);
                let expected = point[2..].iter().map(|it| it.parse::<f64>().unwrap());
                let is_close = actual.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6);
                assert!(is_close && actual.len() == 7, "{name}: {actual:?} is not {point:?}");
            }
        }
        assert_eq!(points.next(), None);
        monitor.finish(&mut outputs);
        let expected: Value =
            serde_json::from_str(&vector_file(&format!("shocks/{name}.json"))).unwrap();
        let (shocks, expected) = (shocks_of(outputs), expected["shocks"].as_array().unwrap());
        assert_eq!(shocks.len(), expected.len());
        for (shock, expected) in shocks.iter().zip(expected) {
            assert_eq!(
                serde_json::json!([
                    shock.time.instant().to_string(),
                    shock.window,
                    shock.escalates
                ]),
                serde_json::json!([expected["time"], expected["window"], expected["escalates"]])
            );
            for (key, figure) in [
                ("return", shock.log_return),
                ("whole", shock.whole.unwrap().log_return),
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
fn a_halved_open_is_a_possible_split_also_after_a_missing_day_but_not_after_months() {
    let settings =
        Settings { spacing: Some(BarLength::ONE_MINUTE), ..Settings::new(Calendar::nyse()) };
    let day = |date: &str, level: f64| {
        let open = at(&format!("{date}T13:30:00Z"));
        (1..=390).map(move |it| {
            Tick::bar(open.plus(it * MINUTE), level, level + 0.01 * (it as f64).sin())
        })
    };
    let [next, later, months_later] = ["2024-07-09", "2024-07-10", "2024-10-10"].map(|date| {
        shocks_in(&settings, &Vec::from_iter(day("2024-07-08", 100.0).chain(day(date, 50.0))))
    });
    assert_eq!(
        (next[0].across, next[0].possible_split.as_deref(), next[0].price_after),
        (Some(GapCause::Night), Some("2:1"), 50.0)
    );
    assert_eq!((next[0].jump, next[0].days_seen, next[0].largest_since), (Some(false), 1, None));
    assert_eq!(later[0].possible_split.as_deref(), Some("2:1"));
    assert_eq!((next.len(), later.len(), months_later.len()), (1, 1, 0));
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
fn a_fall_that_a_dropping_socket_cuts_into_pieces_is_one_move() {
    let level = |second: i64| 1.0 - 0.1 * (second - 7200).clamp(0, 30) as f64 / 30.0;
    let (mut monitor, mut outputs) = (monitor(&always_open()), Vec::new());
    for (second, tick) in (1..).zip(trades(7400, level)) {
        // Each connection lasts four seconds, and the next takes two to come.
        match second % 6 {
            _ if second < 7100 => _ = monitor.on_tick(tick, &mut outputs),
            4 | 5 => monitor.on_gap(GapCause::Outage, &mut outputs),
            _ => _ = monitor.on_tick(tick, &mut outputs),
        }
    }
    let shocks = shocks_of(outputs);
    let last =
        shocks.iter().rfind(|it| it.known_at().instant() <= at("2024-07-10T02:00:36Z")).unwrap();
    assert!(last.whole.unwrap().log_return < 0.92f64.ln() && last.once_in_days > 250.0, "{last:?}");
    assert!(shocks.iter().all(|it| it.episode == shocks[0].id));
}

#[test]
fn a_socket_that_drops_all_day_leaves_the_thresholds_about_as_they_were() {
    let threshold = |drops: bool| {
        let mut monitor = monitor(&always_open());
        for (second, tick) in (1..).zip(trades(40_000, |_| 1.0)) {
            if drops && second % 10 == 0 {
                monitor.on_gap(GapCause::Outage, &mut Vec::new());
            }
            monitor.on_tick(tick, &mut Vec::new());
        }
        monitor.snapshot().thresholds.hour.unwrap()
    };
    // The gaps take a tenth of the variance, and so a twentieth of the scale.
    assert_close(threshold(true), 0.95 * threshold(false), 0.05);
}

/// A minute bar on `24x7` for each of the log `returns`, from 1 July 2024 on.
fn minute_bars(returns: impl IntoIterator<Item = f64>) -> Vec<Tick> {
    let mut price = 100.0;
    let bar = |(step, minute): (f64, i64)| {
        let open = price;
        price *= step.exp();
        Tick::bar(at("2024-07-01T00:00:00Z").plus(minute * MINUTE), open, price)
    };
    returns.into_iter().zip(1..).map(bar).collect()
}

fn on_minute_bars() -> Settings {
    Settings { spacing: Some(BarLength::ONE_MINUTE), ..always_open() }
}

#[test]
fn a_slide_with_no_fast_minute_is_a_shock_of_an_hour_and_then_of_the_day() {
    let drift = |minute: usize| if (14_400..15_000).contains(&minute) { -4e-4 } else { 0.0 };
    let noise = normal_returns(5, 11 * 1440, 4e-4).into_iter().enumerate();
    let shocks = shocks_in(&on_minute_bars(), &minute_bars(noise.map(|(at, it)| it + drift(at))));
    let slide =
        Vec::from_iter(shocks.iter().filter(|it| it.time.instant() > at("2024-07-11T00:00:00Z")));
    assert_eq!(slide[0].window, Some(Window::Hour));
    let last = slide.iter().rfind(|it| it.log_return < 0.0).unwrap();
    assert!(last.window == Some(Window::Day) && last.once_in_days > 250.0, "{last:?}");
    // The slide is of 0.24, and no part of it that is a quarter larger goes untold.
    assert!(last.log_return < -0.24 / 1.25 && last.episode == slide[0].episode, "{last:?}");
}

#[test]
fn a_price_that_was_frozen_for_weeks_is_rated_as_before_when_it_moves_again() {
    let noise = normal_returns(6, 20 * 1440, 4e-4);
    let (before, after) = noise.split_at(10 * 1440);
    let rarities = |frozen_days: usize| {
        let returns = [before, &vec![0.0; frozen_days * 1440], after].concat();
        let thawed = at("2024-07-12T00:00:00Z").plus(frozen_days as i64 * DAY);
        let settings = Settings { shock_days: 1.0, ..on_minute_bars() };
        let shocks = shocks_in(&settings, &minute_bars(returns)).into_iter();
        Vec::from_iter(shocks.filter(|it| it.time.instant() > thawed).map(|it| it.once_in_days))
    };
    let thawed = rarities(45);
    assert!(!thawed.is_empty() && thawed.iter().all(|days| *days < 20.0), "{thawed:?}");
    assert_eq!(thawed, rarities(1));
}

#[test]
fn one_step_a_day_does_not_thaw_a_frozen_price() {
    let noise = normal_returns(6, 20 * 1440, 4e-4);
    let step = |minute: usize| if minute % 1440 == 700 { 1e-4 } else { 0.0 };
    let frozen = Vec::from_iter((0..70 * 1440).map(step));
    let returns = [&noise[..10 * 1440], &frozen, &noise[10 * 1440..]].concat();
    let shocks = shocks_in(&on_minute_bars(), &minute_bars(returns));
    assert!(shocks.iter().all(|it| it.once_in_days < 20.0), "{shocks:?}");
}

#[test]
fn bars_before_the_first_change_of_price_teach_nothing() {
    let noise = normal_returns(7, 600, 4e-4);
    assert_eq!(shocks_in(&on_minute_bars(), &minute_bars([vec![0.0; 700], noise].concat())), []);
}

#[test]
fn a_roll_is_in_no_window_and_a_fall_on_both_sides_of_it_is_one_move() {
    let mut returns = normal_returns(8, 3 * 1440, 2e-4);
    returns[3000] = -0.02;
    returns[3001] = 0.08;
    returns[3003] = -0.02;
    let (mut monitor, mut outputs) = (monitor(&on_minute_bars()), Vec::new());
    for (minute, mut bar) in minute_bars(returns).into_iter().enumerate() {
        if minute == 3001 {
            monitor.on_gap(GapCause::Roll, &mut outputs);
            let crate::market::TickBody::Bar { close, .. } = bar.body else { unreachable!() };
            bar = Tick::bar(bar.time, close, close);
        }
        monitor.on_tick(bar, &mut outputs);
    }
    let mut shocks = shocks_of(outputs);
    shocks.retain(|it| it.once_in_days > 20.0);
    assert!(shocks.iter().all(|it| it.log_return < 0.0), "{shocks:?}");
    assert_eq!(shocks[1].time.instant(), at("2024-07-03T02:04:00Z"));
    assert_close(shocks[1].log_return, -0.04, 0.03);
    assert_eq!([shocks[0].adjusted, shocks[1].adjusted], [false, true]);
}

#[test]
fn a_move_of_the_threshold_is_once_in_twenty_days() {
    let mut bars = minute_bars(normal_returns(9, 5 * 1440 + 600, 1e-4));
    let mut monitor = monitor(&on_minute_bars());
    bars.iter().for_each(|bar| _ = monitor.on_tick(*bar, &mut Vec::new()));
    let percent = monitor.snapshot().thresholds.five_minutes.unwrap();
    let last = bars[bars.len() - 1].time;
    let low = bars.iter().rev().take(5).filter_map(|bar| match bar.body {
        crate::market::TickBody::Bar { close, .. } => Some(close),
        _ => None,
    });
    let price = low.fold(f64::INFINITY, f64::min) * (1.0 + percent / 100.0);
    bars.push(Tick::bar(last.plus(MINUTE), price, price));
    let shock = shocks_in(&on_minute_bars(), &bars).pop().unwrap();
    assert_eq!(shock.window, Some(Window::FiveMinutes));
    assert_close(shock.once_in_days, 20.0, 1e-9);
}

#[test]
fn without_an_open_the_first_close_after_a_night_is_one_point() {
    let settings =
        Settings { spacing: Some(BarLength::ONE_MINUTE), ..Settings::new(Calendar::nyse()) };
    let monday = at("2024-07-08T13:30:00Z");
    let slide = (1..=390).map(|minute| {
        let price = 100.0 - 0.02 * minute as f64 + 0.05 * (minute as f64).powi(2).sin();
        Tick::trade(monday.plus(minute * MINUTE), price)
    });
    let ticks = Vec::from_iter(slide.chain([Tick::trade(monday.plus(DAY + MINUTE), 80.0)]));
    let mut shocks = shocks_in(&settings, &ticks);
    shocks.retain(|shock| shock.price_after == 80.0);
    assert_eq!(Vec::from_iter(shocks.iter().map(|it| it.across)), [Some(GapCause::Night)]);
}

#[test]
fn a_shock_stays_open_for_its_windows_trading_time() {
    let settings =
        Settings { spacing: Some(BarLength::ONE_MINUTE), ..Settings::new(Calendar::nyse()) };
    let friday = at("2024-07-12T13:30:00Z");
    let bars = (1..=390).map(|minute| {
        let price = if minute < 388 { 100.0 } else { 95.0 } + 0.01 * (minute as f64).sin();
        Tick::bar(friday.plus(minute * MINUTE), 100.0, price)
    });
    let shock = shocks_in(&settings, &Vec::from_iter(bars)).pop().unwrap();
    let monday = at("2024-07-15T13:30:00Z");
    let untils = [shock.open_until, shock.day_until].map(|it| it.unwrap().instant());
    assert_eq!(untils, [monday.plus(3 * MINUTE), monday.plus(6 * HOUR + 28 * MINUTE)]);
}

#[test]
fn the_calm_range_passes_over_nothing_that_scoring_each_close_would_find() {
    for seed in 0..4 {
        let noise = normal_returns(seed, 4 * 1440, 4e-4).into_iter().enumerate();
        let wave = |minute: usize| 1.5 + (minute as f64 / 97.0).sin();
        let bars = minute_bars(noise.map(|(minute, it)| it * wave(minute).powi(2)));
        let [quick, thorough] = [false, true].map(|scores_all| {
            let settings = Settings { shock_days: 1.0, ..on_minute_bars() };
            let (mut monitor, mut outputs) = (monitor(&settings), Vec::new());
            for bar in &bars {
                monitor.on_tick(*bar, &mut outputs);
                if scores_all {
                    monitor.bars.shocks.day.as_mut().unwrap().calm = calm::CalmRange::EMPTY;
                }
            }
            let of_shocks = |output| match output {
                Output::Day(day) => Some(format!("{:?}", day.shocks)),
                Output::Event(Event::Shock(shock)) => Some(format!("{shock:?}")),
                _ => None,
            };
            Vec::from_iter(outputs.into_iter().filter_map(of_shocks))
        });
        assert!(quick.len() > 10);
        assert_eq!(quick, thorough);
    }
}

/// The bytes of an instrument's shocks, with all that they have on the heap.
fn bytes(shocks: &Shocks) -> usize {
    let of_day = size_of::<OpenDay>() + size_of::<Shock>() + 128;
    let carried = shocks.carried.points.heap_bytes() + shocks.carried.episodes.heap_bytes();
    size_of::<Shocks>() + of_day + shocks.past.heap_bytes() + carried
}

#[test]
fn an_instrument_with_a_full_past_takes_under_sixteen_kibibytes_through_a_crash() {
    // The last days each fall by twenty times their standard deviation, at an even pace.
    let drift =
        |minute: usize| if minute > 275 * 1440 { -20.0 * 4e-4 / 1440f64.sqrt() } else { 0.0 };
    let noise = normal_returns(10, 280 * 1440, 4e-4).into_iter().enumerate();
    let (mut monitor, mut most) = (monitor(&on_minute_bars()), 0);
    for bar in minute_bars(noise.map(|(at, it)| it + drift(at))) {
        monitor.on_tick(bar, &mut Vec::new());
        most = most.max(bytes(&monitor.bars.shocks));
    }
    assert!(most < 16 * 1024, "{most}");
}
