//! What hours and mutes hold back, what is sent when they end, and when a digest comes.

use jiff::civil::{Weekday, time};
use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::budget::{positions, priced};
use super::shocks::{shock, with};
use super::*;
use crate::market::HOUR;
use crate::universe::Report;

fn stage(rules: Rules) -> AlertStage {
    let mut stage = AlertStage::default();
    let zone = TimeZone::get("America/New_York").ok();
    let rules = Rules { min_days: Some(20.0), zone, ..rules };
    stage.router.set_rules([("desk".into(), rules)].into_iter());
    stage
}

/// What the sink is sent when the stage is given these `reports` at the host's time `now`.
fn sent_at(stage: &mut AlertStage, now: Timestamp, reports: Vec<Report>) -> Vec<Event> {
    let sent = |decision| match decision {
        Decision::Routed(Routed { event, fates, .. }) if fates[0].1.is_ok() => Some(event),
        _ => None,
    };
    stage.settle(reports, Settle::All, now).decisions.into_iter().filter_map(sent).collect()
}

fn reports(events: impl IntoIterator<Item = Value>) -> Vec<Report> {
    events.into_iter().map(|it| Report::Event(event(it))).collect()
}

fn feed_status(state: &str, was: Option<&str>, time: &str) -> Vec<Report> {
    reports([
        json!({"type": "status", "id": format!("status/feed/f/{time}"), "subject": "feed", "name": "f",
                    "state": state, "was": was, "time": time, "reason": "why"}),
    ])
}

#[test]
fn a_night_shift_has_its_start_and_not_its_end_and_belongs_to_the_day_on_which_it_starts() {
    let rules = Rules {
        hours: "22:00-07:00".parse().ok(),
        days: vec![Weekday::Friday],
        ..Rules::default()
    };
    for (now, is_sent) in [
        ("2024-03-22T06:00:00-04:00", false),
        ("2024-03-22T21:59:59-04:00", false),
        ("2024-03-22T22:00:00-04:00", true),
        ("2024-03-23T06:59:59-04:00", true),
        ("2024-03-23T07:00:00-04:00", false),
        ("2024-01-06T06:30:00-05:00", true),
    ] {
        let sent = sent_at(&mut stage(rules.clone()), at(now), reports([shock("A", 0, 99.0)]));
        assert_eq!(sent.len(), usize::from(is_sent), "{now}");
    }
}

#[test]
fn a_fault_of_the_night_is_told_when_the_hours_begin_only_if_it_still_lasts() {
    let by_day = || stage(Rules { hours: "07:00-19:00".parse().ok(), ..Rules::default() });
    let [evening, night, later, morning] =
        ["19T18:00", "20T02:00", "20T03:00", "20T07:00"].map(|it| format!("2024-03-{it}:00-04:00"));
    let mut lasting = by_day();
    assert!(sent_at(&mut lasting, at(&night), feed_status("down", None, &night)).is_empty());
    assert!(
        sent_at(&mut lasting, at(&later), feed_status("silent", Some("down"), &later)).is_empty()
    );
    let told = sent_at(&mut lasting, at(&morning), Vec::new());
    assert!(told.len() == 1 && line(&told[0]).starts_with("The feed f is silent"));
    assert!(sent_at(&mut lasting, at(&morning).plus(HOUR), Vec::new()).is_empty());

    let mut passing = by_day();
    sent_at(&mut passing, at(&night), feed_status("down", None, &night));
    assert!(sent_at(&mut passing, at(&later), feed_status("up", Some("down"), &later)).is_empty());
    assert!(sent_at(&mut passing, at(&morning), Vec::new()).is_empty());

    // An incident of the day is resolved at any hour.
    let mut open = by_day();
    assert_eq!(sent_at(&mut open, at(&evening), feed_status("down", None, &evening)).len(), 1);
    assert_eq!(sent_at(&mut open, at(&night), feed_status("up", Some("down"), &night)).len(), 1);
}

#[test]
fn a_crash_that_still_stands_when_a_mute_of_all_ends_is_one_message() {
    let mut stage = stage(Rules::default());
    let mute = Mute { symbols: "*".parse().unwrap(), from: end(0), until: end(60), reason: None };
    stage.router.desk.mutes.add(mute, end(0));
    let names = Vec::from_iter((0..300).map(|it| format!("S{it}-")));
    let crash = reports(names.iter().map(|name| priced(name, 0, 900.0, [100.0, 80.0])));
    assert!(sent_at(&mut stage, end(1), crash).is_empty());
    let price = |(place, name): (usize, &String)| {
        (name.parse().unwrap(), end(59), if place < 200 { 85.0 } else { 95.0 })
    };
    let prices = vec![Report::Prices(names.iter().enumerate().map(price).collect())];
    assert!(sent_at(&mut stage, end(59), prices).is_empty());
    let [whole] = &sent_at(&mut stage, end(60), Vec::new())[..] else { panic!("not one message") };
    assert_eq!(whole.symbols().len(), 200);
    assert!(
        line(whole).ends_with("its mute has ended, and it still stands at -15.0%"),
        "{}",
        line(whole)
    );
}

/// A stage for plain rules, which holds 100 of `A` and has it muted for ten minutes.
fn muted_for_rules() -> AlertStage {
    let mut stage = stage(Rules { digest: Some(time(9, 45, 0, 0)), ..of_types(&["move"]) });
    stage.router.set_positions(positions(&[("A", 100.0, None)]));
    let mute = Mute { symbols: "A".parse().unwrap(), from: end(0), until: end(10), reason: None };
    stage.router.desk.mutes.add(mute, end(0));
    stage
}

/// A rule's move of `A` from 100 to this `price`.
fn rule_move(minute: i64, price: f64) -> Value {
    json!({"type": "move", "id": format!("m{minute}"), "episode": "m", "symbol": "A", "rule": "limit",
           "time": end(minute).to_string(), "price_before": 100.0, "price_after": price, "return": (price / 100.0).ln()})
}

/// The messages that are sent when `A` has this `price` at this `minute`.
fn lines_at(stage: &mut AlertStage, minute: i64, price: f64) -> Vec<String> {
    let prices = Report::Prices(vec![("A".parse().unwrap(), end(minute), price)]);
    sent_at(stage, end(minute), vec![prices]).iter().map(line).collect()
}

#[test]
fn a_muted_move_stands_while_it_is_as_large_as_its_first_report_and_costs_what_it_does_then() {
    let mut stage = muted_for_rules();
    assert!(
        sent_at(&mut stage, end(2), reports([rule_move(1, 94.0), rule_move(2, 80.0)])).is_empty()
    );
    let told = lines_at(&mut stage, 10, 91.0);
    assert!(told[0].contains("cost 900;") && told[0].ends_with("stands at -9.0%"), "{told:?}");
    assert!(lines_at(&mut stage, 11, 91.0).is_empty());
}

#[test]
fn a_muted_move_that_has_faded_is_sent_once_if_it_comes_back_whole() {
    let mut stage = muted_for_rules();
    sent_at(&mut stage, end(1), reports([rule_move(1, 94.0)]));
    let counts = [(10, 99.0), (11, 95.0), (12, 93.0), (13, 92.0)];
    assert_eq!(
        counts.map(|(minute, price)| lines_at(&mut stage, minute, price).len()),
        [0, 0, 1, 0]
    );

    let mut told_anew = muted_for_rules();
    sent_at(&mut told_anew, end(1), reports([rule_move(1, 94.0)]));
    assert!(lines_at(&mut told_anew, 10, 99.0).is_empty());
    assert_eq!(sent_at(&mut told_anew, end(11), reports([rule_move(11, 90.0)])).len(), 1);
    assert!(lines_at(&mut told_anew, 12, 90.0).is_empty());
}

#[test]
fn what_may_be_a_split_has_no_amount_and_is_not_taken_out_of_its_own_line_in_a_digest() {
    let mut stage = muted_for_rules();
    let split = || json!({"possible_split": "2:1"});
    let morning = [
        with(rule_move(20, 50.0), split()),
        with(priced("A", 1200, 900.0, [100.0, 50.0]), split()),
    ];
    let told = sent_at(&mut stage, end(20), reports(morning));
    assert!(
        line(&told[0]).contains("the rule limit; possibly a 2:1 split; at "),
        "{}",
        line(&told[0])
    );
    let digest = details(&sent_at(&mut stage, end(1200), Vec::new())[0]);
    assert!(
        digest.len() == 2 && digest[1].ends_with("possibly a 2:1 split; now -50.0%"),
        "{digest:?}"
    );
}

#[test]
fn a_market_shock_is_muted_with_the_only_member_that_goes_against_the_desk() {
    for (muted, messages) in [("S0-", 0), ("S1-", 1)] {
        let mut stage = stage(Rules { direction: Some(Direction::Against), ..Rules::default() });
        stage.router.set_positions(positions(&[("S0-", 1.0, None), ("S1-", -1.0, None)]));
        let mute =
            Mute { symbols: muted.parse().unwrap(), from: end(0), until: end(60), reason: None };
        stage.router.desk.mutes.add(mute, end(0));
        let crash = (0..30).map(|it| priced(&format!("S{it}-"), 0, 900.0, [100.0, 80.0]));
        assert_eq!(sent_at(&mut stage, end(1), reports(crash)).len(), messages, "{muted}");
    }
}

#[test]
fn the_digest_of_a_crash_begins_with_the_market_and_the_desks_own_position() {
    let digest = Some(time(9, 45, 0, 0));
    let mut stage =
        stage(Rules { direction: Some(Direction::Against), digest, ..Rules::default() });
    stage.router.set_positions(positions(&[("S7-", 1.0, None)]));
    let crash = (0..30).map(|it| priced(&format!("S{it}-"), 0, f64::from(900 + it), [100.0, 80.0]));
    sent_at(&mut stage, end(1), reports(crash));
    let lines = details(&sent_at(&mut stage, end(1200), Vec::new())[0]);
    assert!(
        lines[1].starts_with("• 30 instruments") && lines[2].starts_with("• S7- "),
        "{lines:?}"
    );
}

#[test]
fn an_empty_book_is_a_fault_in_the_digest_of_a_sink_for_moves_against_the_desk() {
    let digest = Some(time(9, 45, 0, 0));
    let mut stage =
        stage(Rules { direction: Some(Direction::Against), digest, ..Rules::default() });
    sent_at(&mut stage, end(0), Vec::new());
    let lines = details(&sent_at(&mut stage, end(1200), Vec::new())[0]);
    assert!(lines[1].contains("The desk has no position that this sink follows"), "{lines:?}");
}

#[test]
fn a_split_after_a_move_changes_neither_where_it_stands_nor_whether_it_does() {
    let mut stage = stage(Rules { digest: Some(time(9, 45, 0, 0)), ..Rules::default() });
    let mute = Mute { symbols: "A".parse().unwrap(), from: end(0), until: end(1200), reason: None };
    stage.router.desk.mutes.add(mute, end(0));
    sent_at(&mut stage, end(1), reports([priced("A", 0, 900.0, [100.0, 90.0])]));
    let split = json!({"type": "action", "symbol": "A", "time": end(1170).to_string(), "split": 10.0,
                       "price_before": 99.0, "price_adjusted": 9.9});
    let mut morning = reports([split]);
    morning.push(Report::Prices(vec![("A".parse().unwrap(), end(1171), 9.9)]));
    sent_at(&mut stage, end(1171), morning);
    let [digest] = &sent_at(&mut stage, end(1200), Vec::new())[..] else {
        panic!("not one message")
    };
    assert!(details(digest)[1].ends_with("; now -1.0%"), "{:?}", details(digest));
}

proptest! {
    #![proptest_config(crate::testing::seeded(16))]

    /// The fortnight has the night on which New York's clocks skip 02:30.
    #[test]
    fn digests_come_once_a_day_and_each_move_is_in_exactly_one(
        hour in 0..24i8,
        moves in prop::collection::btree_set(0..13 * 48i64, 0..40),
    ) {
        let mut stage = stage(Rules { digest: Some(time(hour, 30, 0, 0)), ..Rules::default() });
        let start = at("2024-03-03T00:10:00-05:00");
        let mut digests = Vec::new();
        for step in 0..15 * 48 {
            let shocks = moves.contains(&step).then(|| shock(&format!("S{step}-"), 0, 6.0));
            let sent = sent_at(&mut stage, start.plus(step * 30 * MINUTE), reports(shocks));
            digests.extend(sent.into_iter().filter_map(|it| if let Event::Digest(it) = it { Some(it) } else { None }));
        }
        let days = Vec::from_iter(digests.iter().map(|it| it.time.civil().day()));
        prop_assert_eq!(&days[..14], Vec::from_iter(3..17));
        prop_assert!(digests.windows(2).all(|pair| pair[0].time == pair[1].from));
        let listed = digests.iter().flat_map(|it| &it.moves).filter(|it| it.symbol.is_some());
        prop_assert_eq!(listed.count(), moves.len());
    }
}
