//! How a budget is shared, and what directions and positions do to it.

use super::shocks::{shock, with};
use super::*;
use crate::settings::Preferences;

/// The closed days of so many instruments whose names have this `start`.
fn days(start: &'static str, count: usize, date: &'static str) -> impl Iterator<Item = Value> {
    (0..count).map(move |it| json!({"type": "day", "symbol": format!("{start}{it}"), "date": date}))
}

fn with_budget(pages: f64) -> Rules {
    Rules { pages_per_day: Some(pages), ..Rules::default() }
}

pub(super) fn positions(held: &[(&str, f64, Option<&str>)]) -> Positions {
    let mut positions = Positions::default();
    for (symbol, units, currency) in held {
        positions.add(symbol.parse().unwrap(), *units, *currency);
    }
    positions
}

/// A shock that goes from the price `before` to `after`.
pub(super) fn priced(symbol: &str, second: i64, days: f64, [before, after]: [f64; 2]) -> Value {
    let fields =
        json!({"price_before": before, "price_after": after, "return": (after / before).ln()});
    with(shock(symbol, second, days), fields)
}

#[test]
fn a_file_and_a_live_feed_both_count_the_busiest_of_the_last_sessions() {
    let rules = Rules { symbols: "A*".parse().ok(), ..with_budget(2.0) };
    for end in [Settle::All, clock(0, 2000, 200)] {
        let mut engine = engine(vec![rules.clone()]);
        let earlier = days("A", 500, "2024-03-15").chain(days("A", 100, "2024-03-18"));
        give(&mut engine, earlier.chain(days("Z", 900, "2024-03-18")));
        give(&mut engine, days("A", 3, "2024-03-19").chain(days("A", 40, "2024-03-20")));
        // The threshold is 1.4 × 100 / 2 days.
        give(&mut engine, [shock("AA", 0, 69.9), shock("AB", 600, 70.0)]);
        assert_eq!(sent_to(&engine.settle(end), "0"), ["AB600"]);
    }
}

#[test]
fn a_large_group_takes_no_more_of_a_budget_than_a_small_one() {
    let mut engine = engine(vec![with_budget(1.0)]);
    engine.market.groups.add("coins", "C*".parse().unwrap(), Preferences::default()).unwrap();
    give(&mut engine, days("C", 5, "2024-03-19").chain(days("S", 100, "2024-03-19")));
    // Each has half a page a day, so the thresholds are 1.4 × 5 / 0.5 and 1.4 × 100 / 0.5 days.
    let shocks = [("C0", 13.9), ("C1", 14.0), ("S0", 279.0), ("S1", 280.0)];
    give(&mut engine, shocks.iter().zip(0..).map(|(it, place)| shock(it.0, 600 * place, it.1)));
    assert_eq!(sent_to(&engine.settle(Settle::All), "0"), ["C1600", "S11800"]);
}

#[test]
fn one_direction_halves_the_threshold() {
    let rules = Rules { direction: Some(Direction::Down), ..with_budget(2.0) };
    let rise = with(shock("A2", 1200, 900.0), json!({"return": 0.05}));
    let shocks = [shock("A0", 0, 34.9), shock("A1", 600, 35.0), rise];
    assert_eq!(sent(rules, days("A", 100, "2024-03-19").chain(shocks)), ["A1600"]);
}

#[test]
fn a_sink_for_moves_against_the_desk_shares_its_budget_among_the_positions_alone() {
    let rules = Rules { direction: Some(Direction::Against), ..with_budget(0.1) };
    let mut engine = engine(vec![rules]);
    engine.router.set_positions(positions(&[("A0", 10.0, None), ("A1", -10.0, None)]));
    give(&mut engine, days("A", 100, "2024-03-19"));
    // The threshold is 1.4 × 2 / 0.1 / 2 days.
    let [fall, rise] = [[100.0, 90.0], [100.0, 110.0]];
    let shocks = [
        ("A0", 13.9, fall),
        ("A0", 99.0, rise),
        ("A1", 99.0, fall),
        ("A2", 99.0, fall),
        ("A1", 14.0, rise),
    ];
    give(
        &mut engine,
        shocks.iter().zip(0..).map(|(it, place)| priced(it.0, 600 * place, it.1, it.2)),
    );
    let settled = engine.settle(Settle::All);
    let reasons = settled.routed.iter().map(|it| it.fates[0].1.clone().err().map(|it| it.reason));
    assert_eq!(
        Vec::from_iter(reasons.map(Option::unwrap_or_default))[1..],
        [
            "it is in the desk's favour",
            "it is in the desk's favour",
            "the desk has no position in it",
            ""
        ]
    );
    assert_eq!(sent_to(&settled, "0"), ["A12400"]);
    assert!(line(&settled.routed[4].event).contains("; cost 100; at "));
}

#[test]
fn a_narrow_sink_of_a_cluster_counts_its_own_names_from_the_first_minute() {
    let mut engine = engine(vec![Rules { symbols: "A,B".parse().ok(), ..with_budget(0.1) }]);
    give(&mut engine, [shock("A", 0, 27.9), shock("B", 600, 28.0)]);
    assert_eq!(sent_to(&engine.settle(clock(0, 2000, 5000)), "0"), ["B600"]);
}

#[test]
fn a_crisis_doubles_the_threshold_with_each_further_page_up_to_tenfold_and_for_a_session() {
    // The threshold is 1.4 × 100 / 2 = 70 days, and the first four pages leave it alone.
    let rarities =
        [70.0, 70.0, 70.0, 70.0, 70.0, 139.0, 140.0, 279.0, 280.0, 560.0, 699.0, 700.0, 700.0];
    let crisis =
        rarities.iter().zip(0..).map(|(days, it)| shock(&format!("A{it}-"), 600 * it, *days));
    let events = days("A", 100, "2024-03-19").chain(crisis).chain([shock("A0", 100_000, 70.0)]);
    let names = sent(with_budget(2.0), events);
    let numbers = Vec::from_iter(names.iter().map(|id| id.split('-').next().unwrap()));
    assert_eq!(numbers, ["A0", "A1", "A2", "A3", "A4", "A6", "A8", "A9", "A11", "A12", "A0100000"]);
}

#[test]
fn a_market_shock_adds_up_its_members_positions_in_each_currency() {
    let mut engine = engine(vec![Rules { min_days: Some(20.0), ..Rules::default() }]);
    let held = [
        ("A", 1000.0, Some("USD")),
        ("B", -100.0, Some("USD")),
        ("C", -4.05, Some("EUR")),
        ("Z", 9.0, None),
    ];
    engine.router.set_positions(positions(&held));
    give(&mut engine, ["A", "B", "C", "D"].map(|symbol| priced(symbol, 0, 99.0, [100.0, 90.0])));
    let message = line(&engine.settle(clock(0, 9, 5)).routed[0].event);
    assert!(
        message.contains("; made 40.50 EUR and cost 9,000 USD on 3 positions; at "),
        "{message}"
    );
}
