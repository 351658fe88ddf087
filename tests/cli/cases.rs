//! Kinds of fault that users of other tools have met, on the made-up files of `tests/cases`.

use crate::support::*;

fn replay(desk: &Desk, name: &str) -> Ran {
    desk.run_on(
        "replay {} --clean none --json --out out",
        &fixture(&format!("tests/cases/{name}.csv")),
    )
    .ok()
}

#[test]
fn summer_hours_follow_the_markets_zone_and_not_the_machines() {
    let desk = Desk::new();
    let summary = replay(&desk, "summer-session").summary();
    assert_eq!(
        (&summary["ticks"], &summary["first_time"]),
        (&3.into(), &"2024-07-10T08:00:00-04:00".into())
    );
    for zone in ["EDT", "EST"] {
        desk.run(&format!("replay in.csv --tz {zone}")).ends(2, "America/New_York");
    }
}

#[test]
fn a_half_day_ends_at_one() {
    let ran = replay(&Desk::new(), "half-day");
    let day = &ran.events("day")[0];
    assert_eq!((&measures(day, 300)["n"], &day["coverage"]), (&42.into(), &1.0.into()));
    assert_eq!(ran.summary()["dropped"]["outside_session"], 1);
}

#[test]
fn new_years_eve_of_2021_was_a_full_session() {
    assert_eq!(replay(&Desk::new(), "new-years-eve").summary()["ticks"], 3);
}

#[test]
fn share_classes_are_instruments_of_their_own() {
    let ran = replay(&Desk::new(), "share-classes");
    assert_eq!(
        ran.events("day").iter().map(|day| &day["symbol"]).collect::<Vec<_>>(),
        ["XYZ.A", "XYZ.B"]
    );
    assert_eq!(ran.summary()["jumps"], 0);
}

#[test]
fn a_stale_price_is_no_certain_jump() {
    let day = &replay(&Desk::new(), "stale-price").events("day")[0];
    assert_eq!(measures(day, 300)["bv"], 0.0);
    assert!(
        day["tests"]
            .as_array()
            .unwrap()
            .iter()
            .all(|test| test["decision"] == "undecided" && test["p_value"] != 0.0)
    );
}

#[test]
fn a_return_spans_midnight_on_a_market_that_never_closes() {
    let desk = Desk::new();
    assert!(replay(&desk, "midnight").events("gap").is_empty());
    let bar = table(desk.path("out/bars.csv")).pop().unwrap();
    assert_eq!(bar["time"], "2024-05-02T00:01:00+00:00");
    assert_close(&bar["return"], 1.002f64.ln(), 1e-12);
}

#[test]
fn three_returns_have_estimates_and_no_decision() {
    let day = &Desk::new()
        .run_on("analyze {} --json", &fixture("tests/cases/three-returns.csv"))
        .ok()
        .lines()[0];
    assert_eq!(day["measures"][0]["n"], 3);
    assert_close(&day["measures"][0]["rv"], 5.901622e-4, 1e-6);
    assert_close(&day["measures"][0]["bv"], 6.975556e-4, 1e-6);
    assert!(day["tests"].as_array().unwrap().iter().all(|test| test["decision"] == "undecided"));
}

fn binance(names: &[&str]) -> Ran {
    let paths: Vec<String> =
        names.iter().map(|name| fixture(&format!("tests/cases/{name}.csv"))).collect();
    let arguments = format!("replay{} --clean none --json", " {}".repeat(paths.len()));
    Ran::of(
        &mut Desk::new().command(&arguments, &paths.iter().map(String::as_str).collect::<Vec<_>>()),
    )
    .ok()
}

#[test]
fn binance_went_from_milliseconds_to_microseconds() {
    let summary = binance(&["AAAUSDT-trades-2025-01-01", "AAAUSDT-trades-2024-12-31"]).summary();
    assert_eq!(summary["first_time"], "2024-12-31T23:59:59.999+00:00");
    assert_eq!(summary["last_time"], "2025-01-01T00:00:00.0205+00:00");
    assert_eq!((&summary["ticks"], &summary["instruments"]), (&2.into(), &1.into()));
}

#[test]
fn a_dump_has_its_first_row_with_or_without_a_header() {
    for symbol in ["BBBUSDT", "CCCUSDT"] {
        let day = &binance(&[&format!("{symbol}-trades-2022-08-08")]).events("day")[0];
        assert_eq!(
            (&day["symbol"], &day["ticks"], &day["close"]),
            (&symbol.into(), &1.into(), &12.5.into())
        );
    }
}

#[test]
fn interleaved_days_are_no_jumps() {
    let ran = binance(&["DDDUSDT-aggTrades-2023-05"]);
    assert_eq!(["ticks", "days", "jumps"].map(|key| number(&ran.summary()[key])), [8.0, 2.0, 0.0]);
    assert_eq!(ran.events("day")[0]["symbol"], "DDDUSDT");
}

#[test]
fn doubled_rows_are_known_by_their_ids() {
    let summary = binance(&["EEEUSDT-aggTrades-2022-09-12"]).summary();
    assert_eq!((&summary["ticks"], &summary["dropped"]["duplicate"]), (&3.into(), &3.into()));
}
