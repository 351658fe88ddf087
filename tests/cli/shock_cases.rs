//! Made-up files on which a shock is easily missed or wrongly reported.

use serde_json::{Value, json};

use crate::support::*;

fn replay(name: &str, flags: &str) -> Ran {
    let file = fixture(&format!("tests/cases/shocks/{name}"));
    Desk::new().run_on(format!("replay {{}} --json {flags}").trim_end(), &file).ok()
}

/// The shock that ends at `price`, which must be at least as rare as once in 20 days.
#[track_caller]
fn rare_shock_to(ran: &Ran, price: f64) -> Value {
    let shock =
        ran.events("shock").into_iter().find(|shock| shock["price_after"] == price).unwrap();
    assert!(number(&shock["once_in_days"]) >= 20.0, "{shock}");
    shock
}

#[test]
fn short_days_are_learnt_on_a_calendar_that_never_closes() {
    let shock = rare_shock_to(&replay("01-short-day.csv.gz", ""), 81.31);
    assert!(number(&shock["days_seen"]) >= 20.0, "{shock}");
}

#[test]
fn a_move_over_days_without_prices_is_a_shock_and_passes_a_plain_rule() {
    for (name, flags, before, after) in [
        ("02-monday-gap.csv", "--session 09:00-15:30 --tz Asia/Seoul", 71570.0, 63539.0),
        ("03-halted-for-a-day.csv.gz", "--calendar nyse", 37.61, 25.87),
    ] {
        let ran = replay(name, &format!("{flags} --move 5%/5m"));
        let shock = rare_shock_to(&ran, after);
        assert_eq!(json!([shock["price_before"], shock["possible_split"]]), json!([before, null]));
        assert_eq!(ran.events("move")[0]["price_after"], after);
        let is_its_day = |day: &&Value| day["open"] == after && day["symbol"] == shock["symbol"];
        let days = ran.events("day");
        assert!(number(&days.iter().find(is_its_day).unwrap()["largest_move"]) < -0.1);
    }
}

#[test]
fn one_price_step_is_no_shock_but_eleven_are() {
    let ran = replay("04-one-tick.csv.gz", "");
    assert_eq!(ran.events("shock"), [rare_shock_to(&ran, 0.000_000_42)]);
}

#[test]
fn a_split_is_told_once_and_hides_no_crash() {
    let ran = replay("05-split-then-crash.csv.gz", "--calendar nyse");
    let crash = rare_shock_to(&ran, 89.14);
    assert!(crash["escalates"] == false && number(&crash["whole"]["return"]) > -0.1, "{crash}");
    let splits = ran.events("shock").into_iter().filter(|it| number(&it["whole"]["return"]) < -1.0);
    assert_eq!(Vec::from_iter(splits.map(|it| it["possible_split"].clone())), ["4:1"]);
}

#[test]
fn the_reopening_after_a_pause_is_a_shock_of_its_own() {
    let shock = rare_shock_to(&replay("06-reopening.csv.gz", "--calendar nyse"), 10.27);
    assert_eq!(
        json!([shock["time"], shock["escalates"]]),
        json!(["2024-07-23T11:07:00-04:00", true])
    );
}

#[test]
fn large_reverse_splits_and_a_redenomination_have_their_ratios() {
    let ratios = |ran: Ran| {
        let large = ran.events("shock").into_iter().filter(|it| number(&it["return"]) > 1.0);
        let mut ratios = Vec::from_iter(large.map(|it| it["possible_split"].to_string()));
        ratios.sort();
        ratios.join(" ")
    };
    assert_eq!(ratios(replay("07-reverse-splits.csv", "--calendar nyse")), r#""1:100" "1:35""#);
    assert_eq!(ratios(replay("08-redenomination.csv.gz", "")), r#""1:1000""#);
}

#[test]
fn a_reused_ticker_is_not_judged_by_the_old_companys_past() {
    let shocks = replay("24-ticker-reused.csv.gz", "--calendar nyse").events("shock");
    let of_december =
        shocks.iter().filter(|it| it["time"].as_str().unwrap().starts_with("2024-12"));
    assert!(of_december.count() <= 3 && !shocks.is_empty(), "{shocks:?}");
}
