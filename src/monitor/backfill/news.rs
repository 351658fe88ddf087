//! Which of a rebuilt monitor's outputs the live monitor has not given already.

use std::collections::{BTreeSet, HashSet};

use jiff::civil::Date;

use super::Found;
use crate::event::{self, EPISODE, Event, Extent, RuleMove, Shock, Steps, Told};
use crate::market::Timestamp;
use crate::monitor::{Entry, Monitor, Output};

/// What the live monitor has reported since the first bar that was lacking.
pub(super) struct Reported {
    ids: HashSet<String>,
    shocks: Vec<Shock>,
    moves: Vec<RuleMove>,
    bar_ends: BTreeSet<Timestamp>,
    latest_day: Option<Date>,
    /// The start of that bar, which sets the ids of this backfill apart.
    first_bar: Timestamp,
}

impl Reported {
    /// Finds that out by taking `monitor` through the `journal` without any bars, up to `now`.
    /// No record of it is needed, so this also works after a restart or a take-over.
    pub fn by(
        mut monitor: Monitor,
        journal: &[Entry],
        now: Timestamp,
        first_bar: Timestamp,
    ) -> Self {
        let mut outputs = Vec::new();
        for entry in journal {
            monitor.replay(*entry, &mut outputs);
        }
        monitor.advance_to(now, &mut outputs);
        let mut reported = Self {
            ids: HashSet::new(),
            shocks: Vec::new(),
            moves: Vec::new(),
            bar_ends: BTreeSet::new(),
            latest_day: None,
            first_bar,
        };
        for output in outputs {
            reported.add(output);
        }
        reported
    }

    fn add(&mut self, output: Output) {
        match output {
            Output::Bar(bar) => _ = self.bar_ends.insert(bar.time.instant()),
            Output::Day(day) => self.latest_day = Some(day.date()),
            Output::Event(event) => {
                self.ids.insert(event.id().to_owned());
                match event {
                    Event::Shock(shock) => self.shocks.push(*shock),
                    Event::Move(rule_move) => self.moves.push(*rule_move),
                    _ => {}
                }
            }
        }
    }

    /// Leaves of `found` what is new, and all days. The `latest_stored` day was closed before any of this.
    pub fn leave_news(&self, mut found: Vec<Found>, latest_stored: Option<Date>) -> Vec<Found> {
        let latest_day = self.latest_day.max(latest_stored);
        found.retain_mut(|found| match &mut found.output {
            Output::Bar(bar) => !self.bar_ends.contains(&bar.time.instant()),
            Output::Day(day) => {
                found.is_out_of_turn = Some(day.date()) <= latest_day;
                true
            }
            Output::Event(Event::Shock(shock)) => self.admit_shock(shock),
            Output::Event(Event::Move(rule_move)) => !self.has_move_like(rule_move),
            Output::Event(event) => !self.ids.contains(event.id()),
        });
        found
    }

    /// Says whether `shock` is news beside those that came before it, and gives it an id of its own if it is.
    fn admit_shock(&self, shock: &mut Shock) -> bool {
        let extent = Extent::of(shock);
        let told: Vec<Told> = self.shocks.iter().map(Told::of).collect();
        let overlapping = told.iter().filter(|it| it.time <= extent.time && it.overlaps(extent));
        let is_news = Steps::OF_EVENTS
            .hurdle(overlapping)
            .is_none_or(|it| it.is_cleared_by(shock.whole_move().log_return, shock.once_in_days));
        if self.ids.contains(&shock.id) {
            event::mark_retold(&mut shock.id, self.first_bar);
        }
        is_news
    }

    /// A move that is this near to a reported one is the same, unless it is half as large again.
    fn has_move_like(&self, found: &RuleMove) -> bool {
        self.moves.iter().any(|told| {
            told.rule == found.rule
                && (told.log_return > 0.0) == (found.log_return > 0.0)
                && told.time.instant().distance_to(found.time.instant()) <= EPISODE
                && found.log_return.exp_m1().abs() < 1.5 * told.log_return.exp_m1().abs()
        })
    }
}
