use std::time::Duration;

use serde_json::{Value, json};

use super::*;
use crate::event::Event;
use crate::market::{MINUTE, SECOND, Timestamp, at};
use crate::universe::{Horizon, Market, Settle};

mod budget;
mod hours;
mod incidents;
mod shocks;

/// The host's time, which stands still.
const NOW: Timestamp = Timestamp::from_nanos(0);

/// The event that has these fields, and plain ones for the rest.
fn event(fields: Value) -> Event {
    let mut all = json!({
        "id": "", "symbol": "X", "time": end(0).to_string(), "from": end(0).to_string(), "date": "2024-03-20",
        "bar_seconds": 60, "return": 0.0, "price_before": 1.0, "price_after": 1.0, "detector": "calibrated",
        "flags": if fields["type"] == "day" { json!(0) } else { json!({}) }, "variance": {}, "cause": "halt",
        "test": "tricity", "ticks": 1, "open": 1.0, "close": 1.0, "coverage": 1.0, "verdict": "no_jump",
        "reason": "", "jumps": 0, "bursts": 0, "measures": [], "tests": [], "rules": [], "signature": [],
        "history": {"days": 0, "skipped_days": 0},
    });
    all.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    serde_json::from_value(all).unwrap()
}

#[derive(Default)]
struct Engine {
    market: Market,
    router: Router,
}

struct Settled {
    cojumps: Vec<Event>,
    routed: Vec<Routed>,
}

impl Engine {
    fn settle(&mut self, which: Settle) -> Settled {
        let is_last = matches!(which, Settle::All);
        let found = self.market.settle(which, NOW);
        let cojumps = found.iter().map(|it| it.event.clone()).collect();
        Settled { cojumps, routed: self.router.route(found, &self.market, is_last, NOW) }
    }
}

fn end(minute: i64) -> Timestamp {
    at("2024-03-20T18:00:00Z").plus(minute * MINUTE)
}

fn jump(symbol: &str, minute: i64, change: f64) -> Value {
    json!({"type": "jump", "id": format!("{symbol}{minute}"), "symbol": symbol, "time": end(minute).to_string(), "bar_seconds": 60,
           "return": change, "sigmas": 1000.0 * change.abs(), "p_value": 1e-8 / (change * change)})
}

fn engine(sinks: Vec<Rules>) -> Engine {
    let mut engine = Engine::default();
    engine.router.set_rules(
        sinks.into_iter().enumerate().map(|(index, rules)| (index.to_string().into(), rules)),
    );
    engine
}

fn give(engine: &mut Engine, events: impl IntoIterator<Item = Value>) {
    for event in events.into_iter().map(event) {
        engine.market.take(&event, NOW);
        engine.router.take(&event, &engine.market, NOW);
    }
}

fn sent_to(settled: &Settled, sink: &str) -> Vec<String> {
    settled
        .routed
        .iter()
        .filter(|it| it.fates.contains(&(sink.into(), Ok(()))))
        .map(|it| it.event.id().to_owned())
        .collect()
}

fn sent(rules: Rules, events: impl IntoIterator<Item = Value>) -> Vec<String> {
    let mut engine = engine(vec![rules]);
    give(&mut engine, events);
    sent_to(&engine.settle(Settle::All), "0")
}

fn of_types(types: &[&str]) -> Rules {
    Rules { types: Some(types.iter().map(|kind| (*kind).to_owned()).collect()), ..Rules::default() }
}

fn clock(number: u32, seconds: i64, active: usize) -> Settle {
    Settle::At(Horizon {
        clock: number.to_string().into(),
        time: Some(end(0).plus(seconds * SECOND)),
        active: crate::universe::Active { all: active, ..Default::default() },
        pulse: None,
    })
}

#[test]
fn by_default_only_news_is_sent() {
    let events = [
        json!({"type": "gap", "id": "night", "cause": "night", "sigmas": 30}),
        json!({"type": "gap", "id": "small", "cause": "halt", "sigmas": 9}),
        json!({"type": "gap", "id": "large", "cause": "halt", "sigmas": 10}),
        json!({"type": "change", "id": "warm", "from": "undecided", "to": "keep"}),
        json!({"type": "change", "id": "rejects", "from": "keep", "to": "reject"}),
        json!({"type": "flag", "id": "flag"}),
        json!({"type": "day", "id": "day"}),
    ];
    assert_eq!(sent(Rules::default(), events.clone()), ["large", "rejects"]);
    assert_eq!(sent(of_types(&["gap", "day"]), events), ["night", "small", "large", "day"]);
}

#[test]
fn each_filter_narrows_the_jumps() {
    let jumps = || [jump("A", 1, 0.004), jump("AB", 2, -0.01), jump("B", 3, 0.03)];
    for (rules, expected) in [
        (Rules { symbols: "A*".parse().ok(), ..Rules::default() }, vec!["A1", "AB2"]),
        (Rules { min_bps: Some(100.0), ..Rules::default() }, vec!["AB2", "B3"]),
        (Rules { min_sigmas: Some(11.0), ..Rules::default() }, vec!["B3"]),
        (Rules { max_p_value: Some(2e-4), ..Rules::default() }, vec!["AB2", "B3"]),
        (Rules { min_severity: Severity::Critical, ..Rules::default() }, vec!["B3"]),
    ] {
        assert_eq!(sent(rules, jumps()), expected);
    }
}

#[test]
fn days_are_sent_when_a_chosen_test_rejects() {
    let day = |id, decision| json!({"type": "day", "id": id, "tests": [{"test": "bns", "bar_seconds": 300, "decision": "reject"}, {"test": "aj_power", "bar_seconds": 300, "decision": decision}]});
    let rules = Rules { tests: vec!["aj_power".to_owned()], ..Rules::default() };
    assert_eq!(sent(rules, [day("1", "keep"), day("2", "reject"), day("3", "undecided")]), ["2"]);
}

#[test]
fn a_larger_jump_overrides_the_cooldown() {
    let jumps = [
        jump("A", 0, 0.01),
        jump("B", 1, 0.005),
        jump("A", 2, -0.01),
        jump("A", 3, -0.02),
        jump("A", 7, 0.015),
        jump("A", 8, 0.005),
    ];
    assert_eq!(
        sent(Rules { cooldown: Duration::from_secs(300), ..Rules::default() }, jumps),
        ["A0", "B1", "A3", "A8"]
    );
}

#[test]
fn a_cojump_needs_three_instruments_and_two_percent() {
    for (jumping, active, is_cojump) in
        [(2, 2, false), (3, 150, true), (3, 151, false), (4, 151, true)]
    {
        let mut engine = engine(Vec::new());
        give(&mut engine, (0..jumping).map(|number| jump(&format!("S{number}"), 0, 0.01)));
        assert_eq!(
            engine.settle(clock(0, 1, active)).cojumps.len(),
            usize::from(is_cojump),
            "{jumping} of {active}"
        );
    }
}

#[test]
fn the_median_of_an_even_cojump_is_between_the_middle_two() {
    let mut engine = engine(Vec::new());
    give(
        &mut engine,
        [("A", 0.01), ("B", 0.02), ("C", 0.04), ("D", 0.09)].map(|it| jump(it.0, 0, it.1)),
    );
    assert_eq!(engine.settle(clock(0, 1, 4)).cojumps[0].log_return(), Some(0.03));
}

#[test]
fn a_cojump_waits_for_the_slowest_clock_and_takes_the_place_of_its_members() {
    let mut engine = engine(vec![
        Rules::default(),
        of_types(&["jump"]),
        Rules { symbols: "Z".parse().ok(), ..Rules::default() },
    ]);
    engine.settle(clock(2, -900, 500));
    engine.settle(clock(1, -2, 2));
    give(
        &mut engine,
        [jump("A", 0, 0.01), jump("B", 0, 0.02), json!({"type": "gap", "id": "gap", "sigmas": 10})],
    );
    assert!(engine.settle(clock(0, 1, 2)).routed.is_empty());
    assert!(engine.settle(Settle::After(Duration::from_secs(60))).routed.is_empty());

    give(&mut engine, [jump("C", 0, 0.03)]);
    let settled = engine.settle(clock(1, 1, 2));
    assert_eq!(sent_to(&settled, "0"), ["cojump/2024-03-20T18:00:00Z/60", "gap"]);
    assert_eq!([sent_to(&settled, "1"), sent_to(&settled, "2")], [vec!["A0", "B0", "C0"], vec![]]);
    assert_eq!(
        line(&settled.routed[0].event),
        "3 of 4 instruments jumped in the 1m to 2024-03-20 18:00:00 +00:00, by a median +2.02%: A, B, C"
    );

    give(&mut engine, ["X", "Y", "Z"].map(|straggler| jump(straggler, 0, 0.01)));
    let late = engine.settle(Settle::After(Duration::ZERO));
    assert_eq!(
        (late.cojumps.len(), sent_to(&late, "0"), sent_to(&late, "2")),
        (0, ["X0", "Y0", "Z0"].map(String::from).to_vec(), vec!["Z0".to_owned()])
    );
}

#[test]
fn an_opening_burst_is_not_critical() {
    let burst =
        |abd: Value| event(json!({"type": "burst", "textbook_sigmas": 25, "flags": {"abd": abd}}));
    let severities = [Value::Null, true.into()].map(|abd| Severity::of(&burst(abd)));
    assert_eq!(severities, [Severity::Warning, Severity::Critical]);
}

#[test]
fn an_alert_is_one_line_whatever_the_symbol() {
    let fields = json!({"type": "jump", "symbol": "X\nY", "time": "2024-03-20T14:01:00-04:00", "bar_seconds": 60, "return": 0.0061,
                       "sigmas": 9.4, "p_value": 0.00002, "price_before": 158.3, "price_after": 159.27, "release": "FOMC"});
    assert_eq!(
        line(&event(fields)),
        "X\\nY jumped +0.61% (158.3 to 159.27) in the 1m to 2024-03-20 14:01:00 -04:00; 9.4 sigmas; p 2e-5; on the release FOMC"
    );
}

#[test]
fn only_the_members_of_a_cojump_are_left_out_whatever_their_order() {
    let by_symbol = ["A", "B", "C"]
        .into_iter()
        .flat_map(|symbol| (0..100).map(move |minute| jump(symbol, minute, 0.01)));
    let mut engine = engine(vec![Rules::default()]);
    give(&mut engine, by_symbol);
    let sent = sent_to(&engine.settle(Settle::All), "0");
    assert!(sent.len() == 100 && sent.iter().all(|id| id.starts_with("cojump")), "{sent:?}");
    give(&mut engine, [jump("LATE", 99, 0.08)]);
    assert_eq!(sent_to(&engine.settle(Settle::All), "0"), ["LATE99"]);
}

#[test]
fn the_gaps_of_one_outage_are_one_alert_unless_gaps_are_asked_for() {
    let gap = |(symbol, minute, sigmas): (&str, i64, f64)| json!({"type": "gap", "id": symbol, "symbol": symbol, "time": end(minute).to_string(), "cause": "outage", "sigmas": sigmas});
    let gaps =
        [("A", 0, 20.0), ("B", 0, 30.0), ("C", 1, 15.0), ("D", 0, 40.0), ("E", 9, 11.0)].map(gap);
    assert_eq!(sent(Rules::default(), gaps.clone()), ["A", "D", "E"]);
    assert_eq!(sent(of_types(&["gap"]), gaps).len(), 5);
}

#[test]
fn three_of_a_large_market_are_no_cojump_after_a_restart() {
    let mut engine = engine(vec![Rules::default()]);
    give(&mut engine, ["A", "B", "C"].map(|symbol| jump(symbol, 0, 0.01)));
    engine.market.on_resume(&vec!["A".parse().unwrap(); 200]);
    assert_eq!(sent_to(&engine.settle(Settle::All), "0"), ["A0", "B0", "C0"]);
}
