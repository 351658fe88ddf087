use std::ops::Range;

use proptest::prelude::*;

use crate::event::{Event, Status};
use crate::market::{Calendar, SECOND, Symbol, Tick, Timestamp, at};
use crate::monitor::{DropReason, Output, Settings};
use crate::universe::{Input, Universe};

const DAY: i64 = 86_400;

/// One instrument on a market that is always open. Times are seconds from 15:00 on 10 July 2024.
struct Rig {
    universe: Universe,
    symbol: Symbol,
    events: Vec<Event>,
}

fn time(second: i64) -> Timestamp {
    at("2024-07-10T15:00:00Z").plus(second * SECOND)
}

fn settings() -> Settings {
    Settings::new(Calendar::always_open())
}

impl Rig {
    fn new() -> Self {
        let mut rig =
            Self { universe: Universe::new(), symbol: "A".parse().unwrap(), events: Vec::new() };
        rig.universe.add(&rig.symbol, &settings()).unwrap();
        rig
    }

    fn collect(&mut self, outputs: Vec<Output>) {
        for output in outputs {
            match output {
                Output::Event(event) => self.events.push(event),
                Output::Day(day) => self.events.extend(self.universe.judge(&day).into_events()),
                _ => {}
            }
        }
    }

    /// A trade in each of the `seconds`, near the price `level`, and stamped so many seconds `ahead`.
    fn trades(&mut self, seconds: Range<i64>, ahead: i64, level: f64) -> &mut Self {
        for second in seconds {
            let price = level * (1.0 + 1e-4 * ((second * second) as f64).sin());
            let mut outputs = Vec::new();
            self.universe.on_tick(
                &self.symbol,
                Tick::trade(time(second + ahead), price),
                &mut outputs,
            );
            self.collect(outputs);
        }
        self
    }

    fn host(&mut self, second: i64) -> &mut Self {
        self.universe.take(Input::HostTime(time(second)), &mut Vec::new());
        self
    }

    fn clock(&mut self, second: i64) -> &mut Self {
        let mut outputs = Vec::new();
        self.universe.advance_to(time(second), &mut outputs);
        self.collect(outputs);
        self
    }

    fn hand_over(&mut self) {
        self.universe = Universe::restore(&self.universe.save(), |_| settings()).unwrap();
    }

    fn finish(&mut self) -> &mut Self {
        let mut outputs = Vec::new();
        self.universe.finish(&mut outputs);
        self.collect(outputs);
        self
    }

    fn dropped(&self) -> [u64; 2] {
        [DropReason::WildTime, DropReason::Late].map(|reason| self.universe.dropped().count(reason))
    }

    fn rewinds(&self) -> Vec<&Status> {
        self.events.iter().filter_map(Event::as_rewind).collect()
    }

    /// The date and the ticks of each day that no later status has taken back.
    fn days(&self) -> Vec<(String, u64)> {
        let stands = |(index, event): &(usize, &Event)| {
            let mut later = self.events[*index..].iter().filter_map(Event::as_rewind);
            !later.any(|status| status.takes_back(event))
        };
        let day = |(_, event): (usize, &Event)| match event {
            Event::Day(day) => Some((day.date.to_string(), day.ticks)),
            _ => None,
        };
        self.events.iter().enumerate().filter(stands).filter_map(day).collect()
    }
}

fn one_day(ticks: u64) -> Vec<(String, u64)> {
    vec![("2024-07-10".to_owned(), ticks)]
}

#[test]
fn a_few_stamps_ahead_cost_only_themselves_even_at_the_start() {
    for (before, wrong, ahead) in [(600, 1, DAY), (600, 15, 400), (600, 3, 100), (0, 1, DAY)] {
        let mut rig = Rig::new();
        rig.trades(0..before, 0, 100.0).trades(before..before + wrong, ahead, 100.0);
        rig.trades(before + wrong..900, 0, 100.0).finish();
        assert_eq!(rig.dropped(), [wrong as u64, 0]);
        assert_eq!(rig.days(), one_day(900 - wrong as u64));
        assert!(rig.rewinds().is_empty());
    }
}

#[test]
fn a_true_outage_loses_no_tick_however_few_follow_it() {
    for after in [1, 5, 100] {
        let mut rig = Rig::new();
        rig.trades(0..600, 0, 100.0).trades(1500..1500 + after, 0, 100.0).finish();
        assert_eq!((rig.dropped(), rig.days()), ([0, 0], one_day(600 + after as u64)));
    }
}

#[test]
fn stamps_that_come_back_take_back_what_followed_and_lose_no_right_tick() {
    for ahead in [3600, DAY, 20 * DAY] {
        let mut rig = Rig::new();
        rig.trades(0..600, 0, 100.0).trades(600..680, ahead, 100.0).trades(680..750, ahead, 94.0);
        rig.trades(750..900, 0, 94.0).finish();
        let set_aside = rig.rewinds()[0].set_aside.unwrap();
        let times = [set_aside.after, set_aside.from, set_aside.to].map(|it| it.instant());
        assert_eq!(times, [599, 600 + ahead, 749 + ahead].map(time));
        assert_eq!((rig.dropped(), rig.days()), ([150, 0], one_day(750)));
        let mut ids: Vec<&str> = rig.events.iter().map(Event::id).collect();
        ids.sort_unstable();
        assert!(ids.windows(2).all(|pair| pair[0] != pair[1]), "{ids:?}");
    }
}

#[test]
fn a_backfill_after_live_ticks_takes_nothing_back() {
    // The second backfill starts so late that only its price shows it for what it is.
    for first_missed in [600, 780] {
        let mut rig = Rig::new();
        rig.trades(0..600, 0, 100.0).trades(2820..3020, 0, 94.0);
        rig.trades(first_missed..2820, 0, 100.0).trades(3020..3100, 0, 94.0).finish();
        assert!(rig.rewinds().is_empty());
        assert_eq!(rig.dropped(), [0, 2820 - first_missed as u64]);
    }
}

#[test]
fn a_leap_to_the_hosts_time_is_believed_at_once_and_never_taken_back() {
    let mut rig = Rig::new();
    rig.host(300).trades(0..300, 0, 100.0).host(DAY).trades(0..10, DAY, 100.0);
    assert_eq!(rig.days(), one_day(300));
    rig.host(2 * DAY).trades(310..900, 0, 100.0);
    assert!(rig.rewinds().is_empty());
}

#[test]
fn a_host_and_a_feed_that_go_back_together_take_nothing_back() {
    let mut rig = Rig::new();
    for second in (0..3 * DAY).step_by(20) {
        rig.host(second).trades(second..second + 1, 0, 100.0);
    }
    for second in -5 * DAY..-5 * DAY + 300 {
        rig.host(second).trades(second..second + 1, 0, 100.0);
    }
    assert_eq!((rig.rewinds().len(), rig.dropped(), rig.days().len()), (0, [0, 300], 3));
}

#[test]
fn hours_of_stamps_ahead_of_the_host_are_taken_back_by_ticks_of_its_time() {
    let mut rig = Rig::new();
    rig.host(0).trades(0..7200, 2 * DAY, 100.0).host(7200).trades(7200..7210, 0, 100.0).finish();
    assert_eq!((rig.dropped(), rig.days()), ([7200, 0], one_day(10)));
}

#[test]
fn a_feed_that_keeps_the_hosts_time_is_not_believed_ahead_of_it() {
    let mut rig = Rig::new();
    rig.host(100).trades(80..100, 0, 100.0).trades(100..200, 3600, 100.0).clock(3600);
    rig.trades(100..120, 0, 100.0);
    assert_eq!(rig.dropped(), [100, 0]);
}

#[test]
fn the_clock_confirms_a_held_tick_and_has_to_come_back_before_the_instrument_does() {
    let mut rig = Rig::new();
    rig.trades(0..600, 0, 100.0).trades(600..602, DAY, 100.0).clock(DAY + 600);
    assert_eq!(rig.days(), one_day(600));
    assert!(rig.trades(602..650, 0, 100.0).rewinds().is_empty());
    rig.clock(648).trades(650..700, 0, 100.0).finish();
    assert_eq!((rig.dropped(), rig.days()), ([2, 0], one_day(698)));
}

#[test]
fn a_clock_that_follows_wrong_stamps_at_any_moment_costs_one_rewind_and_no_right_tick() {
    for moment in [1000, 1005, 1012] {
        let mut rig = Rig::new();
        rig.trades(0..1000, 0, 100.0).trades(0..20, 20 * DAY, 100.0).trades(1000..moment, 0, 100.0);
        rig.clock(20 * DAY + 17).trades(moment..1016, 0, 100.0).clock(1014).trades(
            1016..1100,
            0,
            100.0,
        );
        rig.finish();
        assert_eq!((rig.rewinds().len(), rig.dropped(), rig.days()), (1, [20, 0], one_day(1100)));
    }
}

#[test]
fn a_quiet_instrument_follows_its_clock_back() {
    let mut rig = Rig::new();
    rig.trades(0..600, 0, 100.0)
        .clock(600)
        .clock(DAY)
        .clock(700)
        .trades(700..800, 0, 100.0)
        .finish();
    assert_eq!((rig.dropped(), rig.days()), ([0, 0], one_day(700)));
}

#[test]
fn old_ticks_before_or_among_the_right_ones_do_not_stop_the_return() {
    for (old, moment) in [(500..501, 750), (500..501, 753), (300..600, 750)] {
        let mut rig = Rig::new();
        rig.trades(0..600, 0, 100.0).trades(600..750, DAY, 100.0).trades(750..moment, 0, 100.0);
        rig.trades(old.clone(), 0, 100.0).trades(moment..900, 0, 100.0).finish();
        assert_eq!((rig.dropped(), rig.days()), ([150, old.count() as u64], one_day(750)));
    }
}

#[test]
fn wrong_stamps_soon_after_a_true_outage_or_after_other_wrong_ones_are_taken_back() {
    let mut rig = Rig::new();
    rig.trades(0..600, 0, 100.0).trades(7800..8400, 0, 100.0).trades(8400..8520, 3600, 100.0);
    rig.trades(8520..8600, 0, 100.0).finish();
    assert_eq!((rig.dropped(), rig.days()), ([120, 0], one_day(1280)));

    let mut rig = Rig::new();
    rig.trades(0..600, 0, 100.0).trades(600..660, DAY, 100.0).trades(660..720, 20 * DAY, 100.0);
    rig.trades(720..800, 0, 100.0).finish();
    assert_eq!((rig.dropped(), rig.days()), ([120, 0], one_day(680)));
}

#[test]
fn a_slow_host_neither_hides_wrong_stamps_nor_makes_a_backfill_take_anything_back() {
    for slow in [45, 1800] {
        let mut rig = Rig::new();
        rig.host(-slow).trades(0..600, 0, 100.0).host(2820 - slow).trades(2820..3020, 0, 94.0);
        rig.host(3020 - slow).trades(600..2820, 0, 100.0).trades(3020..3100, 0, 94.0);
        assert!(rig.rewinds().is_empty());
        rig.trades(3100..3130, DAY, 94.0).trades(3130..3200, 0, 94.0).finish();
        assert_eq!(rig.days(), one_day(950));
    }
}

#[test]
fn a_jump_just_before_the_leap_is_told_once_and_a_day_keeps_its_new_id_through_a_second_rewind() {
    let mut rig = Rig::new();
    rig.trades(0..3610, 0, 100.0).trades(3610..3630, 0, 102.0).trades(3630..3750, DAY, 102.0);
    rig.trades(3750..9000, 0, 102.0)
        .trades(9000..9120, 1200, 102.0)
        .trades(9120..9200, 0, 102.0)
        .finish();
    let jumps: Vec<&Event> = rig.events.iter().filter(|event| event.kind() == "jump").collect();
    assert!(jumps.len() == 1 && rig.rewinds().iter().all(|status| !status.takes_back(jumps[0])));
    let days: Vec<&str> =
        rig.events.iter().filter(|event| event.kind() == "day").map(Event::id).collect();
    assert!(rig.rewinds().len() == 2 && days.len() == 2 && days[0] != days[1], "{days:?}");
}

#[test]
fn ticks_that_are_sent_again_count_once() {
    let mut rig = Rig::new();
    rig.trades(0..590, 0, 100.0).trades(300..700, 0, 100.0).finish();
    assert_eq!((rig.dropped(), rig.days()), ([0, 290], one_day(700)));
}

#[test]
fn a_saved_universe_of_version_three_takes_back_the_leap_that_it_had_in_doubt() {
    let mut rig = Rig::new();
    // It was saved after 60 right ticks, 30 that were a day ahead, and four more right ones.
    let bytes = include_bytes!("../../../tests/formats/universe-3.bin");
    rig.universe = Universe::restore(bytes, |_| settings()).unwrap();
    rig.trades(94..120, 0, 94.0).finish();
    assert_eq!((rig.rewinds()[0].set_aside.unwrap().ticks, rig.days()), (30, one_day(90)));
}

proptest! {
    #![proptest_config(crate::testing::seeded(32))]

    #[test]
    fn a_hand_over_at_any_tick_changes_no_event_around_a_rewind(
        ahead in prop::sample::select(vec![3600, 32_400 - 700, DAY]),
        hand_overs in prop::collection::btree_set(prop_oneof![595..620i64, 620..745i64, 745..765i64], 1..6),
    ) {
        let [steady, moved] = [false, true].map(|hands_over| {
            let mut rig = Rig::new();
            for second in 0..900 {
                if hands_over && hand_overs.contains(&second) {
                    rig.hand_over();
                }
                let ahead = if (600..750).contains(&second) { ahead } else { 0 };
                rig.trades(second..second + 1, ahead, if second < 680 { 100.0 } else { 94.0 });
            }
            // The next day is judged by the history that the rewind has left.
            rig.trades(0..300, DAY, 94.0);
            if hands_over {
                rig.hand_over();
            }
            rig.finish();
            prop_assert_eq!(rig.rewinds().len(), 1);
            Ok(rig.events.iter().map(Event::json).collect::<Vec<_>>())
        });
        prop_assert_eq!(moved?, steady?);
    }
}
