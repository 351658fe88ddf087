use super::*;
use crate::event::Detector;
use crate::testing::assert_close;

#[test]
fn a_lasting_move_warns_and_then_jumps_in_its_own_bar() {
    let mut ticks = walk(OPEN, 390, 100.0);
    shift(&mut ticks, "2024-07-10T18:00:20Z", END, 1.01);
    let events = events(&nyse(), &ticks);

    assert_eq!(types(&events), ["warning", "jump", "day"]);
    assert_eq!(only(&events, "warning")["tick_time"], "2024-07-10T14:00:20-04:00");
    let jump = only(&events, "jump");
    assert_eq!(jump["id"], "jump/XYZ/2024-07-10T18:01:00Z/60");
    assert_eq!(jump["time"], "2024-07-10T14:01:00-04:00");
    let [before, after] = [270 * 30 - 1, 271 * 30 - 1].map(|index| *price_of(&mut ticks[index]));
    assert_eq!([number(&jump["price_before"]), number(&jump["price_after"])], [before, after]);
    assert_close(number(&jump["return"]), (after / before).ln(), 1e-12);
    assert_eq!(jump["flags"], serde_json::json!({"calibrated": true, "abd": true, "lm": null}));

    let day = only(&events, "day");
    assert_eq!((&day["verdict"], &day["reason"]), (&"jump".into(), &"1 bar jumped".into()));
    let share = number(&jump["return"]).powi(2) / number(&measures(day, 60)["rv"]);
    assert_close(number(&day["jump_share"]), share, 1e-12);
}

#[test]
fn a_spike_that_is_over_by_the_close_is_retracted() {
    let mut ticks = walk(OPEN, 390, 100.0);
    shift(&mut ticks, "2024-07-10T18:00:20Z", "2024-07-10T18:00:30Z", 1.01);
    assert_eq!(types(&events(&nyse(), &ticks)), ["warning", "retraction", "day"]);
}

#[test]
fn a_bad_print_at_the_close_of_a_bar_is_a_jump_only_without_cleaning() {
    let mut ticks = walk(OPEN, 390, 100.0);
    shift(&mut ticks, "2024-07-10T18:01:00Z", "2024-07-10T18:01:01Z", 1.05);
    assert_eq!(types(&events(&nyse(), &ticks)), ["day"]);
    assert!(
        types(&events(&Settings { cleaning: Cleaning::None, ..nyse() }, &ticks)).contains(&"jump")
    );
}

#[test]
fn a_move_on_the_last_tick_of_a_bar_stays_in_that_bar() {
    let mut ticks = walk(OPEN, 390, 100.0);
    shift(&mut ticks, "2024-07-10T18:01:00Z", END, 1.01);
    assert_eq!(only(&events(&nyse(), &ticks), "jump")["time"], "2024-07-10T14:01:00-04:00");
}

/// One-minute closes whose returns alternate in sign and have these sizes.
fn closes(sizes: impl IntoIterator<Item = f64>) -> Vec<Tick> {
    let mut price = 100.0;
    let close = |(minute, size): (i64, f64)| {
        price *= (if minute % 2 == 0 { size } else { -size }).exp();
        Tick::trade(at(OPEN).plus(minute * 60 * SECOND), price)
    };
    (0..).zip([0.0].into_iter().chain(sizes)).map(close).collect()
}

fn on_closes(detector: Detector) -> Settings {
    Settings { spacing: Some(BarLength::ONE_MINUTE), detector, ..nyse() }
}

#[test]
fn a_large_move_in_rising_volatility_is_a_burst_and_leaves_the_day_undecided() {
    let rising = (1..=14).map(|minute| 1e-4 * 1.3f64.powi(minute));
    let ticks = closes([1e-4; 350].into_iter().chain(rising).chain([1e-4; 26]));
    let events = events(&on_closes(Detector::Calibrated), &ticks);
    assert!(!types(&events).contains(&"jump"));
    let first = events.iter().find(|event| event["type"] == "burst").unwrap();
    assert!(number(&first["textbook_sigmas"]) >= 10.0);
    assert!(
        events.iter().filter(|e| e["type"] == "flag").all(|e| number(&e["textbook_sigmas"]) < 10.0)
    );
    assert_eq!(only(&events, "day")["verdict"], "undecided");
}

#[test]
fn the_chosen_detector_decides_what_is_a_jump() {
    let ticks = closes([1e-4; 350].into_iter().chain([6e-4]).chain([1e-4; 39]));
    let by_lm = events(&on_closes(Detector::Lm), &ticks);
    assert_eq!(only(&by_lm, "jump")["detector"], "lm");
    // All of LM's window is 1e-4 in size.
    assert_close(
        number(&only(&by_lm, "jump")["sigmas"]),
        6.0 / std::f64::consts::FRAC_PI_2.sqrt(),
        1e-9,
    );
    let by_default = events(&on_closes(Detector::Calibrated), &ticks);
    assert_eq!(only(&by_default, "flag")["flags"]["calibrated"], false);
}

#[test]
fn a_return_after_empty_bars_is_scaled_by_the_bars_that_it_covers() {
    let mut ticks = closes([1e-4; 100].into_iter().chain([0.0; 3]).chain([0.01]));
    ticks.drain(101..104);
    let events = events(&on_closes(Detector::Calibrated), &ticks);
    let jump = only(&events, "jump");
    assert_close(number(&jump["sigmas"]), 0.01 / 1e-4 / 2.0, 1e-9);
    let abd_sigma = 1e-4 * (std::f64::consts::FRAC_PI_2 * 99.0 / 102.0).sqrt();
    assert_close(number(&jump["textbook_sigmas"]), 0.01 / 2.0 / abd_sigma, 1e-9);
}

#[test]
fn a_burst_needs_twenty_sigmas_in_the_first_quarter_of_an_hour() {
    let second_day = |size: f64| {
        let mut today = closes([size; 16]);
        today.iter_mut().for_each(|tick| tick.time = tick.time.plus(crate::market::DAY));
        let events =
            events(&on_closes(Detector::Calibrated), &[closes([1e-4; 390]), today].concat());
        events.iter().filter(|event| event["type"] == "burst").count()
    };
    // The first bar is 15 and 24 of LM's sigmas; each one raises the sigma of the next.
    assert_eq!(second_day(19e-4), 0);
    assert!(second_day(30e-4) > 0);
}

#[test]
fn rolling_variances_are_scaled_to_a_session() {
    let variance = Run::new(&on_closes(Detector::Calibrated))
        .feed(&closes([5e-4; 100].into_iter().chain([1e-4; 31])))
        .monitor
        .variance();
    assert_close(variance.realized.unwrap(), 390e-8, 1e-9);
    assert_close(variance.threshold.unwrap(), 390e-8, 1e-9);
    assert_close(variance.bipower.unwrap(), 390e-8 * std::f64::consts::FRAC_PI_2, 1e-9);
}
