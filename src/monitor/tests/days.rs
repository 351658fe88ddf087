use super::*;

#[test]
fn a_calm_day_has_no_jump_and_every_grid() {
    let events =
        events(&Settings { bar: "30s".parse().unwrap(), ..nyse() }, &walk(OPEN, 390, 100.0));
    let day = only(&events, "day");
    assert_eq!((&day["verdict"], &day["jump_share"]), (&"no_jump".into(), &0.0.into()));
    let grids = day["measures"]
        .as_array()
        .unwrap()
        .iter()
        .map(|grid| [&grid["bar_seconds"], &grid["n"]].map(number));
    assert_eq!(
        grids.collect::<Vec<_>>(),
        [[5.0, 4680.0], [30.0, 780.0], [60.0, 390.0], [300.0, 78.0], [900.0, 26.0]]
    );
    assert_eq!(day["tests"].as_array().unwrap().len(), 3 * 10 + 5 + 4 + 1);
}

#[test]
fn a_partial_day_is_undecided_and_ends_at_its_last_price() {
    let events = events(&nyse(), &walk("2024-07-10T14:00:30Z", 100, 100.0));
    let day = only(&events, "day");
    assert_eq!((&day["verdict"], &measures(day, 60)["n"]), (&"undecided".into(), &101.into()));
    assert_eq!(day["reason"], "prices cover only 25% of the session");
}

#[test]
fn constant_prices_decide_nothing() {
    let mut ticks = walk(OPEN, 390, 100.0);
    ticks.iter_mut().for_each(|tick| *price_of(tick) = 100.0);
    let events = events(&nyse(), &ticks);
    assert_eq!((events.len(), &events[0]["verdict"]), (1, &"undecided".into()));
    assert!(
        events[0]["tests"].as_array().unwrap().iter().all(|test| test["decision"] == "undecided")
    );
}

#[test]
fn medrv_finds_a_move_that_no_short_bar_shows() {
    let mut ticks = walk(OPEN, 390, 100.0);
    for (count, tick) in ticks.iter_mut().enumerate().skip(6000) {
        // 3% over five minutes, gathering pace so that the local volatility keeps up.
        *price_of(tick) *= (0.03 * ((count - 5999).min(150) as f64 / 150.0).powi(2)).exp();
    }
    let events = events(&Settings { bar: BarLength::FIVE_SECONDS, ..nyse() }, &ticks);
    let day = only(&events, "day");
    assert_eq!((&day["jumps"], &day["verdict"]), (&0.into(), &"jump".into()));
    assert!(number(&day["jump_share"]) > 0.8);
}

#[test]
fn tricity_decides_from_the_twentieth_day() {
    let open = |day| format!("2024-07-{day:02}T13:30:00Z");
    let events =
        events(&nyse(), &(1..=31).flat_map(|day| walk(&open(day), 390, 100.0)).collect::<Vec<_>>());
    let tricity = |day: &Value| {
        day["tests"].as_array().unwrap().iter().find(|t| t["test"] == "tricity").cloned()
    };
    let results: Vec<Value> =
        events.iter().filter(|e| e["type"] == "day").filter_map(tricity).collect();
    // July 2024 had 22 sessions, and the third was a half day.
    assert_eq!(results.len(), 22);
    assert_eq!(results[19]["reason"], "19 of 20 days stored");
    assert_eq!(results[20]["decision"], "keep");
}

#[test]
fn an_old_tick_is_late_only_once_its_bar_has_ended() {
    let mut run = Run::new(&nyse()).feed(&walk(OPEN, 2, 100.0)[..45]);
    let mut reason = |time| run.monitor.on_tick(Tick::trade(at(time), 100.0), &mut run.outputs);
    assert_eq!(reason("2024-07-10T13:31:00.001Z"), None);
    assert_eq!(reason("2024-07-10T13:31:00Z"), Some(DropReason::Late));
    assert_eq!(reason("2024-07-09T19:00:00Z"), Some(DropReason::Late));
    assert_eq!(reason("2024-07-10T13:29:59Z"), Some(DropReason::OutsideSession));
}

#[test]
fn the_clock_closes_a_quiet_session() {
    let mut run = Run::new(&nyse()).feed(&walk(OPEN, 30, 100.0));
    run.monitor.advance_to(at("2024-07-10T20:00:00Z"), &mut run.outputs);
    assert!(run.outputs.is_empty());
    run.monitor.advance_to(at("2024-07-10T20:00:00.001Z"), &mut run.outputs);
    assert!(matches!(run.outputs[..], [Output::Day(_)]));
}

#[test]
fn a_bar_must_be_a_multiple_of_the_spacing() {
    let settings = Settings { spacing: Some(BarLength::FIVE_MINUTES), ..nyse() };
    let error = Monitor::new("XYZ".parse().unwrap(), &settings).unwrap_err();
    assert!(matches!(error, SettingsError::BarOffSpacing { .. }));
}
