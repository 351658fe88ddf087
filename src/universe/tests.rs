use rand::{RngExt, SeedableRng};

use super::*;
use crate::event::Event;
use crate::market::{Calendar, MINUTE, SECOND, Tick, at};
use crate::monitor::Settings;
use crate::monitor::{Monitor, Output};

/// Two symbols trade each minute, and rise by 3% at minute 1500.
fn events(universe: &mut Universe, minutes: Range<i64>) -> Vec<String> {
    let mut outputs = Vec::new();
    for minute in minutes {
        let time = at("2024-07-10T00:00:30Z").plus(minute * MINUTE);
        let price = if minute < 1500 { 100.0 } else { 103.0 } + (minute * 7 % 5) as f64 / 100.0;
        for symbol in ["B", "A"].map(|name| name.parse().unwrap()) {
            universe.add(&symbol, &Settings::new(Calendar::always_open())).unwrap();
            universe.on_tick(&symbol, Tick::trade(time, price), &mut outputs);
        }
        universe.advance_to(time, &mut outputs);
    }
    let json = |output| match output {
        Output::Event(event) => event.json(),
        Output::Day(closed) => Event::Day(Box::new(universe.judge(&closed))).json(),
        Output::Bar(_) => unreachable!(),
    };
    outputs.into_iter().map(json).collect()
}

fn restore(bytes: &[u8]) -> Result<Universe, RestoreError> {
    Universe::restore(bytes, |_| Settings::new(Calendar::always_open()))
}

#[test]
fn a_universe_that_is_restored_again_and_again_goes_on_as_one_that_is_not() {
    let (mut steady, mut moved) = (Universe::new(), Universe::new());
    for start in (0..9000).step_by(751) {
        assert_eq!(events(&mut moved, start..start + 751), events(&mut steady, start..start + 751));
        moved.save();
        moved = restore(&moved.save()).unwrap();
    }
}

#[test]
fn a_universe_of_each_released_version_goes_on_where_it_stopped() {
    let mut steady = Universe::new();
    events(&mut steady, 1300..1490);
    let expected = events(&mut steady, 1490..1510);
    assert!(expected.iter().any(|event| event.starts_with(r#"{"type":"shock""#)));
    for bytes in [
        &include_bytes!("../../tests/formats/universe-1.bin")[..],
        include_bytes!("../../tests/formats/universe-2.bin"),
    ] {
        assert_eq!(events(&mut restore(bytes).unwrap(), 1490..1510), expected);
    }
}

#[test]
fn damaged_bytes_are_refused() {
    let mut universe = Universe::new();
    events(&mut universe, 0..20);
    let bytes = universe.save();
    for at in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[at] ^= 4;
        for damaged in [&changed, &bytes[..at]] {
            assert_eq!(restore(damaged).unwrap_err(), RestoreError::Damaged);
        }
    }
}

#[test]
fn a_clock_that_passes_followers_over_gives_what_visiting_each_would() {
    let describe = |outputs: Vec<Output>| {
        let text = |output| match output {
            Output::Day(day) => format!("{:?}", day.judge(&mut History::default())),
            other => format!("{other:?}"),
        };
        Vec::from_iter(outputs.into_iter().map(text))
    };
    for (seed, calendar) in [Calendar::nyse(), Calendar::always_open()].into_iter().enumerate() {
        let mut random = rand::rngs::ChaCha8Rng::seed_from_u64(seed as u64);
        let settings = Settings { reports_bars: true, ..Settings::new(calendar) };
        let (mut universe, symbols) =
            (Universe::new(), ["A", "B", "C"].map(|it| it.parse().unwrap()));
        symbols.iter().for_each(|symbol| universe.add(symbol, &settings).unwrap());
        let mut monitors = symbols.clone().map(|symbol| Monitor::new(symbol, &settings).unwrap());
        let (mut prices, mut bars) = ([100.0; 3], 0);
        // Through the close of the NYSE, and midnight in UTC.
        for second in (0..5 * 3600).step_by(2) {
            let now = at("2024-07-10T19:20:00Z").plus(second * SECOND);
            let (mut actual, mut expected, mut reports) = (Vec::new(), Vec::new(), Vec::new());
            for (index, chance) in [0.9, 0.2, 0.01].into_iter().enumerate() {
                if random.random_bool(chance) {
                    let step = if random.random_bool(0.02) { 2.0 } else { 0.02 };
                    prices[index] += random.random_range(-step..step);
                    let time = now.plus(random.random_range(-5 * SECOND..SECOND));
                    // A crossed quote is dropped only after it has moved its monitor's time on.
                    let tick = if random.random_bool(0.1) {
                        Tick::quote(time, 101.0, 99.0)
                    } else {
                        Tick::trade(time, prices[index])
                    };
                    let dropped = universe.on_tick(&symbols[index], tick, &mut actual);
                    assert_eq!(dropped, monitors[index].on_tick(tick, &mut expected));
                }
            }
            monitors.iter_mut().for_each(|monitor| monitor.advance_to(now, &mut expected));
            universe.take(Input::Clock(ClockName::default(), now), &mut reports);
            for report in reports {
                match report {
                    Report::Event(event) => actual.push(Output::Event(event)),
                    Report::Bar(bar) => actual.push(Output::Bar(bar)),
                    Report::Day(day) => actual.push(Output::Day(day)),
                    Report::Horizon(horizon) => {
                        assert_eq!(horizon.time, monitors.iter().map(Monitor::horizon).min())
                    }
                    _ => {}
                }
            }
            bars += expected.len();
            assert_eq!(describe(actual), describe(expected), "at {now}");
        }
        assert!(bars > 100);
    }
}
