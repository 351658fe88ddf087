//! The expected values are those of a monitor that is given the same prices in the order of time.

use rand::prelude::*;

use super::*;
use crate::event::Shock;
use crate::market::{Calendar, SECOND, Tick, at};
use crate::monitor::{MoveRule, Settings, cut_journal};

/// The minute, counted from a midnight, in which every price falls by a tenth.
const CRASH: i64 = 3 * 1440 + 610;

fn time(minute: i64) -> Timestamp {
    at("2024-07-08T00:00:00Z").plus(minute * MINUTE)
}

fn price(minute: i64, second: i64) -> f64 {
    let level = if minute > CRASH { 90.0 } else { 100.0 };
    level * (1.0 + 1e-4 * ((minute * minute + second) as f64).sin())
}

fn bar(minute: i64) -> FetchedBar {
    let [open, close] = [price(minute, 0), price(minute + 1, 0)];
    FetchedBar { start: time(minute), open, close, is_news: true }
}

/// A monitor with its whole journal, and all that it has reported.
struct Rig {
    monitor: Monitor,
    journal: Vec<Page>,
    baseline: Option<Baseline>,
    events: Vec<Event>,
}

impl Rig {
    fn new() -> Self {
        let mut settings = Settings::new(Calendar::always_open());
        settings.moves.push(MoveRule::new("fast", 3.0, std::time::Duration::from_secs(3600)));
        let mut monitor = Monitor::new("X".parse().unwrap(), &settings).unwrap();
        monitor.keep_journal();
        Self { monitor, journal: Vec::new(), baseline: None, events: Vec::new() }
    }

    fn act(&mut self, act: impl FnOnce(&mut Monitor, &mut Vec<Output>)) {
        let mut outputs = Vec::new();
        act(&mut self.monitor, &mut outputs);
        self.note(outputs);
        let pages = self.monitor.take_journal();
        if let Some(baseline) = &mut self.baseline {
            baseline.extend(&pages);
        }
        self.journal.extend(pages);
    }

    fn note(&mut self, outputs: impl IntoIterator<Item = Output>) {
        for output in outputs {
            if let Output::Event(event) = output {
                self.events.push(event);
            }
        }
    }

    fn ticks(&mut self, minutes: std::ops::Range<i64>) {
        for (minute, second) in minutes.flat_map(|it| [10, 20, 30, 40, 50].map(|at| (it, at))) {
            let tick = Tick::trade(time(minute).plus(second * SECOND), price(minute, second));
            self.act(|monitor, out| _ = monitor.on_tick(tick, out));
        }
    }

    fn bars_in_order(&mut self, minutes: std::ops::Range<i64>) {
        for minute in minutes {
            self.act(|monitor, out| monitor.on_fetched(bar(minute), out));
        }
    }

    fn outage(&mut self) {
        self.act(|monitor, out| monitor.on_gap(GapCause::Outage, out));
        self.baseline.get_or_insert_with(|| Baseline::of_present(&self.monitor));
    }

    /// Gives the events that the bars of these `minutes` add.
    fn backfill(&mut self, minutes: std::ops::Range<i64>) -> Vec<Event> {
        let backfill = Backfill { bars: minutes.map(bar).collect(), ..Backfill::default() };
        let filled = self.baseline.as_mut().unwrap().fill(backfill, &mut self.monitor).unwrap();
        cut_journal(&mut self.journal, filled.after);
        self.journal.extend(filled.pages);
        let known = self.events.len();
        self.note(filled.found.into_iter().map(|found| found.output));
        self.events[known..].to_vec()
    }

    fn prices(&self, from_minute: i64) -> Vec<Entry> {
        let entries = self.journal.iter().flat_map(|page| &page.entries);
        entries.filter(|entry| price_time(entry) >= Some(time(from_minute))).copied().collect()
    }

    fn shocks(&self) -> Vec<&Shock> {
        self.events.iter().filter_map(Event::as_shock).collect()
    }

    #[track_caller]
    fn assert_is_as(&self, other: &Self, from_minute: i64) {
        assert!(self.prices(from_minute) == other.prices(from_minute));
        assert_eq!(self.monitor.variance(), other.monitor.variance());
        assert_eq!(self.monitor.snapshot().thresholds, other.monitor.snapshot().thresholds);
        let mut ids = Vec::from_iter(self.events.iter().map(Event::id));
        ids.sort_unstable();
        assert!(ids.windows(2).all(|pair| pair[0] != pair[1]), "{ids:?}");
    }
}

#[test]
fn bars_that_come_in_any_order_behind_the_ticks_leave_the_monitor_of_the_same_prices_in_order() {
    for seed in 0..20 {
        let mut random = StdRng::seed_from_u64(seed);
        let [mut late, mut ordered] = [Rig::new(), Rig::new()];
        let mut minute = 3 * 1440 - random.random_range(0..200);
        for rig in [&mut late, &mut ordered] {
            rig.bars_in_order(1440..minute);
        }
        let mut holes = Vec::new();
        for _ in 0..3 {
            let lost = minute + random.random_range(1..60);
            let back = lost + random.random_range(1..300);
            for rig in [&mut late, &mut ordered] {
                rig.ticks(minute..lost);
                rig.outage();
            }
            ordered.bars_in_order(lost..back);
            holes.push(lost..back);
            minute = back;
        }
        for rig in [&mut late, &mut ordered] {
            rig.ticks(minute..minute + 20);
        }
        holes.shuffle(&mut random);
        for hole in holes {
            late.backfill(hole);
        }
        late.assert_is_as(&ordered, 0);
        assert_eq!(late.monitor.ticks(), ordered.monitor.ticks());
    }
}

#[test]
fn a_crash_in_an_outage_is_scored_by_the_first_tick_and_dated_by_the_bars() {
    let mut rig = Rig::new();
    rig.bars_in_order(0..CRASH - 30);
    rig.ticks(CRASH - 30..CRASH - 10);
    rig.outage();
    rig.ticks(CRASH + 10..CRASH + 11);
    let [live] = rig.shocks()[..] else { panic!("{:?}", rig.shocks()) };
    assert!(live.across == Some(GapCause::Outage) && (live.log_return - 0.9f64.ln()).abs() < 1e-3);

    let found = rig.backfill(CRASH - 10..CRASH + 10);
    let at_crash = |kind| {
        found.iter().any(|it| it.kind() == kind && it.time().unwrap().instant() == time(CRASH + 1))
    };
    assert!(at_crash("shock") && at_crash("jump"));
    // The plain rule has passed with the first tick, and nothing is said a second time afterwards.
    let known = rig.events.len();
    rig.ticks(CRASH + 11..CRASH + 90);
    assert_eq!(rig.events.iter().filter(|event| event.kind() == "move").count(), 1);
    assert!(rig.events[known..].iter().all(|event| event.kind() != "shock"));
}

#[test]
fn a_cold_monitor_obeys_its_plain_rules_at_once_and_finds_the_shock_when_its_bars_come() {
    let [mut cold, mut ordered] = [Rig::new(), Rig::new()];
    cold.baseline = Some(Baseline::of_present(&cold.monitor));
    cold.ticks(CRASH - 5..CRASH + 2);
    assert!(cold.shocks().is_empty() && cold.events.iter().any(|event| event.kind() == "move"));
    cold.backfill(0..CRASH - 5);
    let [shock] = cold.shocks()[..] else { panic!("{:?}", cold.shocks()) };
    assert!(shock.days_seen == 3 && (shock.log_return - 0.9f64.ln()).abs() < 1e-3);

    ordered.bars_in_order(0..CRASH - 5);
    ordered.ticks(CRASH - 5..CRASH + 2);
    cold.assert_is_as(&ordered, 2 * 1440);
}

#[test]
fn a_crash_from_before_the_first_start_is_no_news_when_the_history_comes_in_two_parts() {
    let mut cold = Rig::new();
    cold.baseline = Some(Baseline::of_present(&cold.monitor));
    cold.ticks(CRASH + 200..CRASH + 202);
    let mut fill = |minutes: std::ops::Range<i64>| {
        let bars = minutes.map(|minute| FetchedBar { is_news: false, ..bar(minute) }).collect();
        let backfill = Backfill { bars, ..Backfill::default() };
        cold.baseline.as_mut().unwrap().fill(backfill, &mut cold.monitor).unwrap().found
    };
    fill(CRASH - 5..CRASH + 200);
    let found = fill(0..CRASH - 5);
    let is_crash = |it: &&Found| matches!(&it.output, Output::Event(Event::Shock(shock)) if shock.log_return < -0.09);
    assert_eq!(Vec::from_iter(found.iter().filter(is_crash).map(|it| it.is_news)), [false]);
}

#[test]
fn bars_that_end_early_leave_a_gap_and_no_jump() {
    let mut rig = Rig::new();
    rig.bars_in_order(1440..CRASH - 20);
    rig.outage();
    rig.ticks(CRASH + 2..CRASH + 5);
    rig.backfill(CRASH - 20..CRASH - 3);
    assert!(rig.events.iter().all(|event| event.kind() != "jump"));
    let found = rig.backfill(CRASH - 3..CRASH + 2);
    assert!(
        found
            .iter()
            .any(|it| it.kind() == "jump" && it.time().unwrap().instant() == time(CRASH + 1))
    );
}
