use jiff::tz::TimeZone;

use super::*;
use crate::testing::assert_close;

#[test]
fn a_night_is_a_gap() {
    let events = events(
        &nyse(),
        &[walk(OPEN, 390, 100.0), walk("2024-07-11T13:30:00Z", 390, 110.0)].concat(),
    );
    assert_eq!(types(&events), ["day", "gap", "day"]);
    let gap = only(&events, "gap");
    assert_eq!(gap["cause"], "night");
    assert_eq!(
        (&gap["from"], &gap["time"]),
        (&"2024-07-10T16:00:00-04:00".into(), &"2024-07-11T09:30:02-04:00".into())
    );
}

#[test]
fn a_lunch_break_is_a_gap_whose_bars_are_left_out() {
    let hours = "09:00-11:30,12:30-15:30".parse().unwrap();
    let settings = Settings::new(Calendar::always_open().with_hours(hours, TimeZone::UTC));
    let ticks =
        [walk("2024-07-10T09:00:00Z", 150, 100.0), walk("2024-07-10T12:30:00Z", 180, 105.0)]
            .concat();
    let events = events(&settings, &ticks);
    assert_eq!(types(&events), ["gap", "day"]);
    assert_eq!(only(&events, "gap")["cause"], "break");
    let day = only(&events, "day");
    assert_eq!((&measures(day, 300)["n"], &day["verdict"]), (&66.into(), &"no_jump".into()));
    assert_eq!(day["history"]["days"], 1);
}

#[test]
fn a_reopening_trade_makes_the_silence_before_it_a_halt() {
    let mut after = walk("2024-07-10T15:10:00Z", 290, 108.0);
    let unmarked = events(&nyse(), &[walk(OPEN, 90, 100.0), after.clone()].concat());
    assert!(types(&unmarked).contains(&"jump"));

    for tick in &mut after[..2] {
        tick.body = TickBody::Trade { price: *price_of(tick), standing: Standing::Reopening };
    }
    let events = events(&nyse(), &[walk(OPEN, 90, 100.0), after].concat());
    assert_eq!(types(&events), ["gap", "day"]);
    assert_eq!(only(&events, "gap")["cause"], "halt");
    assert!(number(&only(&events, "gap")["sigmas"]) > 10.0);
    let day = only(&events, "day");
    assert_eq!(
        (&measures(day, 60)["n"], &day["history"]["skipped_days"]),
        (&380.into(), &1.into())
    );
    assert_close(number(&day["coverage"]), (380.0 * 60.0 - 4.0) / 23_400.0, 1e-12);
}

#[test]
fn an_outage_within_a_bar_is_taken_out_of_that_bar() {
    let settings = Settings { reports_bars: true, ..nyse() };
    let mut ticks = walk(OPEN, 390, 100.0);
    let (before, after) = ticks.split_at_mut(3010);
    let lost = (*price_of(&mut after[0]) / *price_of(&mut before[3009])).ln();
    let whole = number(&events(&settings, &[&*before, &*after].concat())[100]["return"]);
    shift(after, OPEN, END, 1.02);

    let mut run = Run::new(&settings).feed(before);
    run.monitor.on_gap(GapCause::Outage, &mut run.outputs);
    let events = run.feed(after).events();
    assert!(!types(&events).contains(&"jump") && !types(&events).contains(&"warning"));
    assert_close(number(&only(&events, "gap")["return"]), lost + 1.02f64.ln(), 1e-9);
    let bars: Vec<f64> =
        events.iter().filter(|e| e["type"] == "bar").map(|e| number(&e["return"])).collect();
    assert_close(bars[100], whole - lost, 1e-9);
    let grid = measures(only(&events, "day"), 60);
    assert_eq!(grid["n"], 390);
    assert_close(number(&grid["rv"]), bars.iter().map(|r| r * r).sum(), 1e-12);
}

#[test]
fn midnight_is_no_gap_on_a_market_that_never_closes() {
    let mut ticks = walk("2024-05-01T22:00:00Z", 240, 100.0);
    shift(&mut ticks, "2024-05-02T00:00:01Z", END, 1.01);
    let events = events(&Settings::new(Calendar::always_open()), &ticks);
    assert_eq!(types(&events), ["day", "warning", "jump", "day"]);
    let jump = only(&events, "jump");
    assert_eq!(
        (&jump["time"], &jump["flags"]["abd"]),
        (&"2024-05-02T00:01:00+00:00".into(), &true.into())
    );
    let days: Vec<&Value> = events.iter().filter(|event| event["type"] == "day").collect();
    assert_eq!((&days[0]["ticks"], &days[0]["close"]), (&3600.into(), &days[1]["open"]));
}

#[test]
fn a_long_silence_is_a_gap_only_where_the_market_never_closes() {
    let ticks = [walk(OPEN, 60, 100.0), walk("2024-07-10T15:00:00Z", 60, 100.0)].concat();
    assert_eq!(
        only(&events(&Settings::new(Calendar::always_open()), &ticks), "gap")["cause"],
        "silence"
    );
    assert!(!types(&events(&nyse(), &ticks)).contains(&"gap"));
}

#[test]
fn the_fx_weekend_is_a_gap() {
    let ticks =
        [walk("2024-07-12T20:00:00Z", 60, 1.10), walk("2024-07-14T21:00:00Z", 60, 1.12)].concat();
    let events = events(&Settings::new(Calendar::fx()), &ticks);
    assert_eq!(types(&events), ["day", "gap", "day"]);
    assert_eq!(events.last().unwrap()["date"], "2024-07-15");
}
