//! What sinks with a budget make of shocks, and what a market makes of them.

use super::*;
use crate::event::MarketShock;

/// An early shock at this second, in an episode of the symbol's own.
pub(super) fn shock(symbol: &str, second: i64, days: f64) -> Value {
    let time = end(0).plus(second * SECOND).to_string();
    let [from, day_until] = [-60, 86_400].map(|it| end(0).plus((second + it) * SECOND).to_string());
    json!({"type": "shock", "id": format!("{symbol}{second}"), "symbol": symbol, "time": time, "tick_time": time,
           "from": from, "day_until": day_until,
           "return": -0.01, "score": 9, "once_in_days": days, "days_seen": 9, "episode": symbol, "escalates": false})
}

fn with_min_days(days: f64) -> Rules {
    Rules { min_days: Some(days), ..Rules::default() }
}

#[test]
fn an_episode_is_sent_from_the_threshold_and_again_when_ten_times_rarer() {
    let shocks = [(0, 6.0), (60, 25.0), (120, 249.0), (180, 500.0), (240, 4000.0)];
    let events = shocks.map(|(second, days)| shock("A", second, days));
    assert_eq!(sent(with_min_days(20.0), events.clone()), ["A60", "A180"]);
    assert_eq!(sent(of_types(&["shock"]), events.clone()).len(), 5);
    assert!(sent(Rules::default(), events).is_empty());
}

#[test]
fn a_budget_without_a_closed_day_counts_those_that_trade_early_in_a_bar_too() {
    let rules = Rules { pages_per_day: Some(2.0), ..Rules::default() };
    let early = |symbol, days| with(shock(symbol, 8, days), json!({"time": end(1).to_string()}));
    let mut live = engine(vec![rules]);
    // The threshold is 1.4 × 300 / 2 days.
    give(&mut live, [early("A", 209.0), early("B", 210.0)]);
    assert_eq!(sent_to(&live.settle(clock(0, 11, 300)), "0"), ["B8"]);
}

#[test]
fn a_crash_that_builds_over_seconds_is_two_shocks_and_a_market_shock_that_names_the_rarest() {
    let (mut engine, mut sent, mut lines) = (engine(vec![with_min_days(20.0)]), vec![], vec![]);
    for second in 1..100 {
        let days = match second {
            10 | 70 => 900.0,
            60 => 199.0,
            80 => 200.0,
            _ => 30.0,
        };
        give(&mut engine, [shock(&format!("S{second}-"), second, days)]);
        let settled = engine.settle(clock(0, second + 1, 250));
        sent.extend(sent_to(&settled, "0"));
        lines.extend(settled.cojumps.iter().map(line));
    }
    assert_eq!(sent, ["S1-1", "S2-2", "market_shock/2024-03-20T18:00:50Z", "S70-70", "S80-80"]);
    assert!(lines[0].contains("among them S10- -1.0%"), "{lines:?}");
}

#[test]
fn a_mild_market_shock_is_held_back_and_the_crash_after_it_is_one_page() {
    let wave =
        |count, second, days| (0..count).map(move |it| shock(&format!("S{it}-"), second, days));
    let mut engine = engine(vec![with_min_days(20.0)]);
    give(&mut engine, wave(18, 0, 8.0).chain(wave(30, 900, 500.0)));
    let sent = sent_to(&engine.settle(clock(0, 2000, 30)), "0");
    assert_eq!(sent, ["market_shock/2024-03-20T18:15:00Z"]);
}

#[test]
fn a_third_shock_waits_a_minute_for_a_market_shock_and_is_then_sent() {
    let mut engine = engine(vec![with_min_days(20.0)]);
    give(&mut engine, [shock("A", 5, 30.0), shock("B", 5, 40.0), shock("C", 5, 50.0)]);
    let sent = [6, 65, 66].map(|second| sent_to(&engine.settle(clock(0, second, 100)), "0"));
    assert_eq!(sent, [vec!["C5", "B5"], vec![], vec!["A5"]]);
}

/// The shock with these fields in place of its own.
pub(super) fn with(mut shock: Value, fields: Value) -> Value {
    shock.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    shock
}

/// A shock of A that goes from the price `before` to `after`.
fn moved(second: i64, days: f64, before: f64, after: f64) -> Value {
    let fields =
        json!({"price_before": before, "price_after": after, "return": (after / before).ln()});
    with(shock("A", second, days), fields)
}

/// A shock of the window of a day.
fn slow(symbol: &str, second: i64, days: f64) -> Value {
    let shock = shock(symbol, second, days);
    let fields = json!({"window": "day", "open_until": shock["day_until"]});
    with(shock, fields)
}

fn market_shocks(active: usize, shocks: impl IntoIterator<Item = Value>) -> Vec<MarketShock> {
    let mut engine = engine(Vec::new());
    give(&mut engine, shocks);
    let found = engine.settle(clock(0, 200_000, active)).cojumps.into_iter();
    found
        .filter_map(|it| if let Event::MarketShock(whole) = it { Some(*whole) } else { None })
        .collect()
}

fn named(count: i64) -> impl Iterator<Item = (String, i64)> {
    (0..count).map(|number| (format!("S{number:03}-"), number))
}

/// The ids that a sink is sent by a live market of so many `active` instruments, in which each shock comes in its second.
fn sent_live(rules: Rules, active: usize, mut shocks: Vec<Value>) -> Vec<Event> {
    let second = |shock: &Value| at(shock["time"].as_str().unwrap()).since(end(0)) / SECOND;
    shocks.sort_by_key(second);
    let (mut engine, mut sent) = (engine(vec![rules]), Vec::new());
    for now in 0..second(&shocks[shocks.len() - 1]) + 120 {
        give(&mut engine, shocks.extract_if(.., |shock| second(shock) == now));
        let routed = engine.settle(clock(0, now + 1, active)).routed.into_iter();
        sent.extend(routed.filter(|it| it.fates[0].1.is_ok()).map(|it| it.event));
    }
    sent
}

#[test]
fn a_move_is_sent_again_once_it_is_half_as_large_again() {
    let shocks =
        [moved(0, 30.0, 100.0, 96.0), moved(60, 90.0, 100.0, 94.2), moved(120, 99.0, 100.0, 94.0)];
    assert_eq!(sent(with_min_days(20.0), shocks), ["A0", "A120"]);
}

#[test]
fn a_rebound_is_held_back_until_it_passes_the_start_or_an_hour_is_over() {
    let fall = moved(0, 500.0, 100.0, 90.0);
    for (rebound, is_sent) in [
        (moved(600, 400.0, 90.0, 99.0), false),
        (moved(600, 600.0, 90.0, 99.0), true),
        (moved(600, 400.0, 90.0, 101.0), true),
        (moved(3700, 400.0, 90.0, 99.0), true),
    ] {
        let sent = sent(with_min_days(20.0), [fall.clone(), rebound]);
        assert_eq!(sent.len(), 1 + usize::from(is_sent));
    }
}

#[test]
fn a_price_that_keeps_flapping_is_sent_three_times_in_a_session() {
    let flap = |number: i64| {
        let [before, after] = if number % 2 == 0 { [100.0, 95.0] } else { [95.0, 100.0] };
        moved(number * 7200, 50.0, before, after)
    };
    assert_eq!(sent(with_min_days(20.0), (0..14).map(flap)), ["A0", "A7200", "A14400", "A93600"]);
}

#[test]
fn a_possible_split_is_told_and_is_not_critical_and_hides_nothing() {
    let split =
        |symbol| with(shock(symbol, 0, 1e7), json!({"possible_split": "4:1", "return": -1.39}));
    let rules = Rules { cooldown: Duration::from_secs(3600), ..with_min_days(20.0) };
    let events = [split("A"), split("B"), split("C"), shock("A", 1200, 25.0)];
    assert_eq!(sent(rules, events), ["A0", "B0", "C0", "A1200"]);
    assert_eq!(Severity::of(&event(split("A"))), Severity::Warning);
}

#[test]
fn a_rarity_without_an_earlier_day_is_not_critical() {
    let cold = |(name, _): (String, _)| with(shock(&name, 0, 1e6), json!({"days_seen": 0}));
    let whole = market_shocks(3, named(3).map(cold)).remove(0);
    for event in [event(cold(("A".into(), 0))), Event::MarketShock(Box::new(whole))] {
        assert_eq!(Severity::of(&event), Severity::Warning);
    }
    assert_eq!(Severity::of(&event(shock("A", 0, 250.0))), Severity::Critical);
}

#[test]
fn a_market_shock_has_members_of_one_direction_and_their_true_median() {
    let returns = [-1.3, 0.54, -0.04, -0.02, -0.01, 0.02];
    let member = |(name, at): (String, i64)| {
        with(shock(&name, 0, 30.0), json!({"return": returns[at as usize]}))
    };
    let found = market_shocks(6, named(6).map(member));
    assert_eq!((found.len(), found[0].symbols.len(), found[0].log_return), (1, 4, -0.03));
    assert!(line(&Event::MarketShock(Box::new(found[0].clone()))).contains(
        "4 of 6 instruments fell at once, by a median -3.0% in 1 min, about once a month, going by only 9 days: \
         S000- -72.7%, S002- -3.9%, S003- -2.0%, S004- -1.0%;"
    ));
}

#[test]
fn a_market_shock_takes_a_fifth_at_once_or_more_slowly_and_has_that_members_rarity() {
    let wave = |count, apart| {
        named(count).map(move |(name, at)| slow(&name, at * apart, 100.0 - at as f64))
    };
    let summary = |whole: &MarketShock| (whole.symbols.len(), whole.once_in_days, whole.at_once);
    let found =
        |count, apart| Vec::from_iter(market_shocks(100, wave(count, apart)).iter().map(summary));
    assert_eq!([found(19, 0), found(29, 600)], [[]; 2]);
    assert_eq!([found(20, 0), found(30, 600)], [[(20, 81.0, true)], [(30, 71.0, false)]]);
    // Shocks of five minutes have closed before the next ones come.
    assert_eq!(market_shocks(100, named(90).map(|(name, at)| shock(&name, 600 * at, 50.0))), []);
}

#[test]
fn a_market_shock_escalates_with_twice_the_members_or_twice_a_rarity() {
    let first = || named(20).map(|(name, _)| shock(&name, 0, 10.0));
    let later = |count, days| named(count).map(move |(name, _)| shock(&name, 60, days));
    for (count, days, escalates) in
        [(39, 10.0, false), (40, 10.0, true), (2, 900.0, false), (3, 19.0, false), (3, 20.0, true)]
    {
        let found = market_shocks(100, first().chain(later(count, days)));
        assert_eq!(found.len(), 1 + usize::from(escalates), "{count} of {days} days");
        assert!(found.iter().all(|it| it.episode == found[0].id));
    }
    let after_it_closed = named(20).map(|(name, _)| shock(&name, 605, 10.0));
    assert!(!market_shocks(100, first().chain(after_it_closed))[1].escalates);
}

#[test]
fn the_first_few_to_trade_in_a_morning_make_no_market_with_yesterdays_shocks() {
    let mut engine = engine(Vec::new());
    give(&mut engine, named(15).map(|(name, at)| slow(&name, 600 * at, 9.0)));
    give(&mut engine, named(100).map(|(name, _)| json!({"type": "day", "symbol": name})));
    assert!(engine.settle(clock(0, 10_000, 100)).cojumps.is_empty());
    give(&mut engine, [slow("EARLY", 50_000, 9.0)]);
    assert!(engine.settle(clock(0, 50_010, 5)).cojumps.is_empty());
}

#[test]
fn late_shocks_count_by_their_own_times_in_whatever_order_they_come() {
    let mut engine = engine(vec![with_min_days(20.0)]);
    let mut sent = Vec::new();
    for (name, at) in named(60) {
        give(&mut engine, [with(shock(&name, 120 - 60 * (at % 3), 400.0), json!({"late": true}))]);
        sent.extend(sent_to(&engine.settle(clock(0, 7200 + at / 4, 100)), "0"));
    }
    let kinds = Vec::from_iter(sent.iter().map(|id| id.starts_with("market_shock")));
    assert_eq!(kinds.iter().filter(|it| **it).count(), 2, "{sent:?}");
    assert!(sent.len() <= 2 + 2 + 2, "{sent:?}");
}

#[test]
fn a_live_fall_that_is_rarer_than_what_history_showed_is_sent_though_not_twice_as_rare() {
    for (is_late, messages) in [(true, 2), (false, 1)] {
        let mut engine = engine(vec![with_min_days(20.0)]);
        give(
            &mut engine,
            named(70).map(|(name, _)| with(shock(&name, 0, 100.0), json!({"late": is_late}))),
        );
        let mut sent = sent_to(&engine.settle(clock(0, 100, 100)), "0");
        give(&mut engine, named(100).map(|(name, _)| shock(&name, 120, 150.0)));
        sent.extend(sent_to(&engine.settle(clock(0, 130, 100)), "0"));
        assert_eq!(
            sent.iter().filter(|id| id.starts_with("market_shock")).count(),
            messages,
            "{sent:?}"
        );
    }
}

#[test]
fn a_mild_market_shock_leaves_its_members_alone_until_three_reach_the_sink() {
    let mut shocks = Vec::from_iter(named(20).map(|(name, _)| shock(&name, 0, 200.0)));
    shocks.extend([
        shock("A", 70, 260.0),
        shock("B", 140, 270.0),
        shock("C", 210, 280.0),
        shock("D", 280, 290.0),
    ]);
    let sent = sent_live(with_min_days(250.0), 100, shocks);
    assert_eq!(
        Vec::from_iter(sent.iter().map(Event::id)),
        ["A70", "B140", "market_shock/2024-03-20T18:00:00Z"]
    );
    assert!(line(&sent[2]).contains("among them C -1.0%, B -1.0%, A -1.0%"), "{}", line(&sent[2]));
}

#[test]
fn a_slow_count_that_dips_and_is_reached_again_is_sent_once() {
    let mut shocks = Vec::from_iter(named(30).map(|(name, at)| slow(&name, 600 * at, 6.0)));
    // The first has been closed for over five minutes when the next comes.
    shocks.push(slow("NEXT", 86_900, 6.0));
    assert_eq!(market_shocks(100, shocks.clone()).iter().filter(|it| !it.escalates).count(), 2);
    let mut engine = engine(vec![Rules { pages_per_day: Some(2.0), ..Rules::default() }]);
    give(&mut engine, shocks);
    assert_eq!(sent_to(&engine.settle(clock(0, 200_000, 100)), "0").len(), 1);
}

#[test]
fn a_market_shock_names_the_sinks_own_instrument_however_many_are_rarer() {
    let mut shocks = Vec::from_iter(named(30).map(|(name, _)| shock(&name, 0, 900.0)));
    shocks.push(shock("OURS", 0, 25.0));
    let sent =
        sent_live(Rules { symbols: "OURS".parse().ok(), ..with_min_days(20.0) }, 100, shocks);
    assert!(sent.len() == 1 && line(&sent[0]).contains("among them OURS -1.0%"), "{sent:?}");
}

#[test]
fn a_very_rare_market_shock_raises_the_bar_only_tenfold_and_only_in_its_direction() {
    let mut shocks = Vec::from_iter(named(3).map(|(name, _)| shock(&name, 0, 7000.0)));
    let rise = with(shock("UP", 100, 20.0), json!({"return": 0.01}));
    shocks.extend([rise, shock("A", 110, 199.0), shock("B", 120, 200.0), shock("C", 900, 20.0)]);
    let sent = sent_live(with_min_days(20.0), 12, shocks);
    assert_eq!(Vec::from_iter(sent.iter().skip(1).map(Event::id)), ["UP100", "B120", "C900"]);
}

#[test]
fn a_crash_of_a_whole_market_is_a_few_pages_however_long_it_takes_to_spread() {
    for seconds in [1, 30, 240, 3600] {
        let member = |(name, at): (String, i64)| {
            slow(&name, at * seconds / 300, 3000.0 + (at * 37 % 100) as f64)
        };
        let sent = sent_live(with_min_days(20.0), 300, named(300).map(member).collect());
        let incidents = std::collections::BTreeSet::from_iter(sent.iter().map(Event::episode));
        assert!(sent.iter().any(Event::is_of_market), "{seconds} s");
        // Members that have waited a minute go alone, until the slow count of 300 / 5 + √300 is reached.
        let alone = if seconds == 3600 { 77 } else { 2 };
        assert!(incidents.len() <= alone + 1 + 2, "{} incidents in {seconds} s", incidents.len());
    }
}

#[test]
fn crashes_beside_a_mild_market_shock_are_all_told_in_a_few_pages() {
    let mut shocks = Vec::from_iter(named(40).map(|(name, _)| slow(&name, 0, 30.0)));
    let crashes =
        [("A", 3e7), ("B", 1e6), ("C", 2e7), ("D", 5e6), ("E", 4e6), ("F", 3e6), ("G", 2e6)];
    shocks.extend(
        crashes.iter().zip(0..).map(|((name, days), at)| shock(name, 600 + 10 * at, *days)),
    );
    let lines = Vec::from_iter(sent_live(with_min_days(20.0), 100, shocks).iter().map(line));
    // C ends its wait by making the market shock worse, and the four after it are one page.
    assert!(lines.len() == 5, "{lines:#?}");
    for (name, _) in crashes {
        assert!(
            lines.iter().any(|line| line.contains(&format!("{name} -1.0%"))),
            "{name}: {lines:#?}"
        );
    }
}

#[test]
fn an_opening_gap_is_no_rebound_of_the_bounce_in_its_own_bar() {
    let gap = with(
        moved(0, 1000.0, 100.0, 90.0),
        json!({"id": "gap", "across": "night", "tick_time": null}),
    );
    let bounce = with(moved(0, 9000.0, 90.0, 97.0), json!({"id": "bounce", "tick_time": null}));
    assert_eq!(sent(with_min_days(20.0), [gap, bounce]), ["gap", "bounce"]);
}

#[test]
fn a_market_that_keeps_flapping_pages_no_more_than_one_instrument() {
    let flap = |number: i64, name: String| {
        let [before, after] = if number % 2 == 0 { [100.0, 97.0] } else { [97.0, 100.0] };
        let fields = json!({"symbol": name, "id": format!("{name}{number}"), "episode": format!("{name}{number}")});
        with(moved(number * 2400, 50.0, before, after), fields)
    };
    let flaps = |count| {
        Vec::from_iter((0..12).flat_map(|number| named(count).map(move |it| flap(number, it.0))))
    };
    let pages =
        [1, 5].map(|count| sent_live(with_min_days(20.0), count as usize, flaps(count)).len());
    assert_eq!(pages, [3, 3]);
}

#[test]
fn a_rebound_that_is_news_for_many_is_one_market_shock_although_it_is_none_for_most() {
    let own = |name: &str, shock: Value| {
        let id = format!("{name}/{}", shock["id"]);
        with(shock, json!({"symbol": name, "id": id, "episode": id}))
    };
    let falls = named(100).skip(9).map(|(name, _)| own(&name, moved(0, 900.0, 100.0, 90.0)));
    // The nine that did not fall rise first, and so before the market shock begins.
    let rises = named(100).map(|(name, number)| {
        let second = if number < 9 { 600 + number } else { 620 };
        own(&name, moved(second, 50.0, 90.0, 95.0))
    });
    let sent = sent_live(with_min_days(20.0), 100, falls.chain(rises).collect());
    let kinds = Vec::from_iter(sent.iter().map(Event::kind));
    assert_eq!(kinds, ["market_shock", "shock", "shock", "market_shock"]);
}

#[test]
fn a_price_from_before_a_split_is_said_to_be_adjusted() {
    let shock = with(moved(0, 50.0, 103.735_25, 96.59), json!({"adjusted": true}));
    assert!(line(&event(shock)).contains(", 103.74 (adjusted) to 96.59; "));
}

#[test]
fn a_market_that_is_recalled_goes_on_as_one_that_never_stopped() {
    let shocks = Vec::from_iter(
        named(90).map(|(name, at)| event(shock(&name, 10 * at, 9.0 + (at / 80 * 50) as f64))),
    );
    let count = |market: &mut Market, shocks: &[Event]| {
        shocks.iter().for_each(|shock| market.take(shock, NOW));
        Vec::from_iter(market.settle(clock(0, 2000, 100), NOW).into_iter().map(|it| it.event))
    };
    let mut steady = Market::default();
    let reported = count(&mut steady, &shocks[..80]);
    let pasts = [steady.memory(), [&shocks[..80], &reported].concat()];
    let expected = count(&mut steady, &shocks[80..]);
    assert!(matches!(&expected[0], Event::MarketShock(it) if it.escalates));
    for past in pasts {
        let mut successor = Market::default();
        successor.recall(&past, false, NOW);
        assert_eq!(count(&mut successor, &shocks[80..]), expected);
    }
}

#[test]
fn a_message_tells_the_whole_move_at_the_time_of_its_tick() {
    let fields = json!({
        "symbol": "ETHUSDT", "time": "2025-10-10T21:16:00Z", "tick_time": "2025-10-10T21:15:42Z", "window": "5m",
        "from": "2025-10-10T21:11:00Z", "return": 0.927f64.ln(), "price_before": 3883.5, "price_after": 3600.0,
        "whole": {"window": "day", "from": "2025-10-10T13:36:00Z", "price_before": 4390.0, "return": (3600.0f64 / 4390.0).ln()},
        "days_seen": 250, "largest_since": "2025-10-01",
    });
    let shock = event(with(shock("", 0, 395.0), fields));
    assert_eq!(
        line(&shock),
        "ETHUSDT -7.3% in 5 min, and -18% since 13:36, 4390 to 3600; rarer than once a year; at 2025-10-10 21:15:42 +00:00"
    );
    assert_eq!(
        Notice::of(&shock, String::new()).time.unwrap().instant(),
        at("2025-10-10T21:15:42Z")
    );
}

#[test]
fn no_common_move_is_called_the_largest_of_a_year() {
    let words = |days| line(&event(with(shock("A", 0, days), json!({"days_seen": 250}))));
    assert!(
        !words(12.0).contains("largest")
            && words(125.0).contains("the largest in the 250 days seen")
    );
}
