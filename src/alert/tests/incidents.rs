//! What a pager gets, in which order, and when that is resolved.

use super::shocks::{shock, with};
use super::*;
use crate::universe::Report;

struct Pager {
    stage: AlertStage,
    is_behind: bool,
}

impl Pager {
    fn new() -> Self {
        let mut stage = AlertStage::default();
        let rules = Rules { min_days: Some(20.0), resolves: true, ..Rules::default() };
        stage.router.set_rules([("pager".into(), rules)].into_iter());
        Self { stage, is_behind: false }
    }

    /// Gives the stage `events`, with both clocks at this second. Each message is an action and a key.
    fn at(&mut self, second: i64, events: impl IntoIterator<Item = Value>) -> Vec<String> {
        self.with_clocks_at(second, second, events)
    }

    fn with_clocks_at(
        &mut self,
        market: i64,
        host: i64,
        events: impl IntoIterator<Item = Value>,
    ) -> Vec<String> {
        let now = end(0).plus(host * SECOND);
        self.stage.wait_for_sinks(|| Vec::from_iter(self.is_behind.then(|| "pager".into())), now);
        let reports = events.into_iter().map(|it| Report::Event(event(it))).collect();
        let message = |decision| match decision {
            Decision::Routed(Routed { event, fates, .. }) if fates[0].1.is_ok() => {
                Some(format!("trigger {}", Notice::of(&event, String::new()).episode))
            }
            Decision::Resolved { episode, .. } => Some(format!("resolve {episode}")),
            _ => None,
        };
        let settled = self.stage.settle(reports, clock(0, market, 300), now);
        settled.decisions.into_iter().filter_map(message).collect()
    }

    /// The first minute, of these, at which it gets anything, with what it gets.
    fn next_in(&mut self, minutes: std::ops::Range<i64>) -> Option<(i64, Vec<String>)> {
        minutes.map(|minute| (minute, self.at(60 * minute, []))).find(|(_, sent)| !sent.is_empty())
    }
}

fn late(symbol: &str, second: i64) -> Value {
    with(shock(symbol, second, 900.0), json!({"late": true, "return": -0.1}))
}

#[test]
fn a_rise_in_severity_is_an_incident_of_its_own_and_all_are_resolved_together() {
    let mut pager = Pager::new();
    assert_eq!(pager.at(1, [shock("A", 0, 30.0)]), ["trigger A"]);
    assert_eq!(pager.at(601, [shock("A", 600, 400.0)]), ["trigger A/critical"]);
    assert_eq!(pager.at(661, [shock("A", 660, 9000.0)]), ["trigger A/critical"]);
    let resolved = ["resolve A", "resolve A/critical"].map(String::from);
    assert_eq!(pager.next_in(12..60), Some((42, resolved.to_vec())));
}

/// The first report of a plain rule on a fall of `symbol`.
fn rule_move(symbol: &str, second: i64) -> Value {
    json!({"type": "move", "id": format!("rule-{symbol}{second}"), "episode": format!("rule-{symbol}"), "rule": "fast",
           "symbol": symbol, "time": end(0).plus(second * SECOND).to_string(), "return": -0.05})
}

#[test]
fn a_rule_and_a_shock_on_one_move_are_one_incident_whichever_comes_first() {
    let mut pager = Pager::new();
    assert_eq!(pager.at(6, [rule_move("A", 1), shock("A", 2, 900.0)]), ["trigger A"; 2]);
    assert_eq!(pager.at(1206, [rule_move("A", 1200)]), ["trigger A"]);
    assert_eq!(pager.next_in(21..60), Some((51, vec!["resolve A".to_owned()])));

    let mut pager = Pager::new();
    assert_eq!(pager.at(6, [rule_move("A", 1)]), ["trigger rule-A"]);
    assert_eq!(pager.at(61, [shock("A", 60, 30.0)]), ["trigger rule-A"]);
    let rise = with(rule_move("A", 90), json!({"return": 0.05, "episode": "rise"}));
    assert_eq!(pager.at(91, [rise]), ["trigger rise"]);
}

#[test]
fn the_rules_of_a_crash_join_its_market_shock_and_without_one_make_two_incidents() {
    let names = Vec::from_iter((0..100).map(|it| format!("S{it}-")));
    let moves = || names.iter().map(|name| rule_move(name, 1));
    let keys = |sent: Vec<String>| (sent.len(), std::collections::BTreeSet::from_iter(sent).len());
    let shocks = names.iter().map(|name| shock(name, 2, 900.0));
    assert_eq!(keys(Pager::new().at(6, moves().chain(shocks))), (101, 1));
    assert_eq!(keys(Pager::new().at(6, moves())), (100, 2));
}

#[test]
fn a_late_page_lasts_half_an_hour_from_its_sending() {
    let mut pager = Pager::new();
    assert_eq!(pager.at(2400, [late("A", 0)]), ["trigger A"]);
    assert_eq!(pager.next_in(41..90), Some((71, vec!["resolve A".to_owned()])));

    // The market's clock catches up with the outage only after the page.
    let mut pager = Pager::new();
    assert_eq!(pager.with_clocks_at(5, 2390, [late("A", 0)]), ["trigger A"]);
    assert_eq!(pager.next_in(40..90), Some((71, vec!["resolve A".to_owned()])));
}

#[test]
fn a_page_that_waits_for_its_sink_lasts_half_an_hour_from_its_delivery() {
    let mut pager = Pager::new();
    pager.at(1, [shock("A", 0, 30.0)]);
    pager.is_behind = true;
    assert_eq!(pager.next_in(1..100), None);
    pager.is_behind = false;
    assert_eq!(pager.next_in(100..200).map(|(minute, _)| minute), Some(129));
}

#[test]
fn late_shocks_that_trickle_in_are_sent_together() {
    let mut pager = Pager::new();
    // One instrument's history comes every three seconds, and a market shock takes 60 of them.
    let sent = (0..100).flat_map(|step| {
        let found = (step < 50).then(|| late(&format!("S{step}-"), 0));
        pager.at(2400 + 3 * step, found)
    });
    let sent: Vec<String> = sent.collect();
    assert_eq!(sent[..2], ["trigger S0-", "trigger S1-"]);
    assert!(sent[2..].iter().all(|it| it.starts_with("trigger market_shock/")), "{sent:?}");
    assert_eq!(sent.len(), 5);
}

#[test]
fn late_shocks_beside_a_market_shock_are_sent_together_once_unless_they_get_far_rarer() {
    let mut pager = Pager::new();
    let across = json!({"from": end(-1).to_string(), "across": "outage", "return": -0.05});
    let fall = (0..300).map(|it| with(shock(&format!("S{it}-"), 2400, 30.0), across.clone()));
    assert_eq!(pager.at(2401, fall).len(), 1);
    // Every six seconds, history brings one more instrument's late shock, twice the size of the fall that was sent.
    let found = |step: i64| late(&format!("S{step}-"), 2340);
    let trickle =
        (0..60).flat_map(|step| pager.at(2410 + 6 * step, (step < 40).then(|| found(step))));
    assert_eq!(trickle.count(), 1);
    let collapse = with(found(40), json!({"once_in_days": 9000.0, "return": -0.5}));
    pager.at(2800, [collapse]);
    assert_eq!(pager.at(2870, []), ["trigger S40-"]);
}

#[test]
fn a_late_shock_within_the_move_across_its_outage_is_news_only_if_it_is_far_larger() {
    let across = json!({"from": end(-1).to_string(), "across": "outage", "return": -0.1});
    for (size, pages) in [(-0.14, 0), (-0.16, 1)] {
        let mut pager = Pager::new();
        assert_eq!(pager.at(2401, [with(shock("A", 2400, 30.0), across.clone())]).len(), 1);
        let found = with(late("A", 600), json!({"return": size, "episode": "found"}));
        assert_eq!(pager.at(2410, [found]).len(), pages);
    }
}

#[test]
fn a_late_market_shock_is_not_sent_if_it_is_a_mild_part_of_the_fall_that_was() {
    let names = Vec::from_iter((0..300).map(|number| format!("S{number}-")));
    let across = json!({"from": end(-1).to_string(), "across": "outage", "return": -0.2});
    let mild = json!({"late": true, "return": -0.02, "episode": "found"});
    for was_fall_sent in [true, false] {
        let mut pager = Pager::new();
        let rules = Rules { pages_per_day: Some(2.0), resolves: true, ..Rules::default() };
        pager.stage.router.set_rules([("pager".into(), rules)].into_iter());
        let fall = names.iter().map(|name| with(shock(name, 2400, 900.0), across.clone()));
        let sent = pager.at(2401, fall.filter(|_| was_fall_sent));
        assert_eq!(sent.len(), usize::from(was_fall_sent));
        let found = names.iter().map(|name| with(shock(name, 600, 15.0), mild.clone()));
        let mut sent = pager.at(2410, found);
        sent.extend(pager.at(2480, []));
        assert_eq!(sent.len(), usize::from(!was_fall_sent), "{sent:?}");
    }
}

#[test]
fn a_sink_that_is_behind_gets_the_worst_first_and_each_episode_in_order() {
    let notice = |fields| Notice::of(&event(fields), String::new());
    let fall = |symbol, days, size| notice(with(shock(symbol, 0, days), json!({"return": size})));
    let down = json!({"type": "status", "id": "status/feed/f/1", "subject": "feed", "name": "f", "state": "down"});
    let waiting = [
        Notice::resolution("OLD"),
        fall("MILD", 30.0, -0.2),
        fall("A", 900.0, -0.1),
        Notice::resolution("B"),
        fall("B", 900.0, -0.26),
        notice(down),
    ];
    assert_eq!(most_urgent_first(&waiting), [5, 3, 4, 2, 1, 0]);
}
