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
