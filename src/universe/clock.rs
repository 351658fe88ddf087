//! A clock and its followers. An advance visits only those for which it may close something, so its cost
//! follows the bars that end, and neither the ticks nor the followers.

use std::collections::BTreeSet;

use super::guard::LEAST_DOUBTED_LEAP;
use super::instrument::Instrument;
use super::pulse::{PULSE_INTERVAL, Pulse};
use super::{Active, ById, InstrumentId, Report};
use crate::clean::LONGEST_DELAY;
use crate::market::{HOUR, MINUTE, Nanos, Timestamp};
use crate::monitor::Monitor;

/// The alerts learn every price so often, and with each pulse only that of an instrument which has
/// had a shock or a rule's move so lately. In a cluster, each price passes through the broker.
const ALL_PRICES_INTERVAL: Nanos = 5 * MINUTE;
const MOVED_LATELY: Nanos = 2 * HOUR;
/// So many prices are far below a broker's limit on a message.
const PRICES_A_REPORT: usize = 2000;

#[derive(Debug, Default)]
pub(super) struct Clock {
    pub now: Option<Timestamp>,
    awake: BTreeSet<InstrumentId>,
    /// By the time after which each is due.
    resting: BTreeSet<(Timestamp, InstrumentId)>,
    /// Those of them that are in a session, and those that hold a tick.
    active: Active,
    holding: usize,
}

/// As [`Monitor::rest`](crate::monitor::Monitor::rest) gave it.
pub(super) type Rest = (Timestamp, bool);

impl Clock {
    pub fn has_followers(&self) -> bool {
        !self.awake.is_empty() || !self.resting.is_empty()
    }

    pub fn add(
        &mut self,
        id: InstrumentId,
        instrument: &mut Instrument,
        host: Option<Timestamp>,
        out: &mut Vec<Report>,
    ) {
        self.awake.insert(id);
        if let Some(now) = self.now {
            instrument.advance_to(now, host, out);
        }
    }

    pub fn remove(&mut self, id: InstrumentId, instrument: &mut Instrument) {
        self.wake(id, instrument);
        self.awake.remove(&id);
    }

    /// Lets `act` change a resting follower. It rests on if an advance still has nothing to do for it, as after most ticks.
    #[inline]
    pub fn change<T>(
        &mut self,
        id: InstrumentId,
        instrument: &mut Instrument,
        act: impl FnOnce(&mut Instrument) -> T,
    ) -> T {
        let now = self.now.unwrap_or(Timestamp::MIN);
        instrument.monitor.rest_to(now);
        let result = act(instrument);
        let Instrument { monitor, guard, rest, was_active, .. } = &*instrument;
        if monitor.rest(now) != *rest || monitor.is_active() != *was_active || guard.holds_leap() {
            self.wake(id, instrument);
        }
        result
    }

    /// Brings a resting follower up to the clock's time, and has the next advance visit it.
    pub fn wake(&mut self, id: InstrumentId, instrument: &mut Instrument) {
        let Some(((until, holds), now)) = instrument.rest.take().zip(self.now) else { return };
        self.resting.remove(&(until, id));
        self.awake.insert(id);
        self.holding -= usize::from(holds);
        if instrument.was_active {
            self.active.remove(&instrument.monitor.plan().settings.group);
        }
        instrument.monitor.rest_to(now);
    }

    /// The pulse of the followers, if the step from the time `before` has made that due.
    pub fn pulse(
        &self,
        before: Option<Timestamp>,
        instruments: &ById<Box<Instrument>>,
    ) -> Option<Pulse> {
        let now = self.now?;
        let interval = |time: Timestamp| time.as_nanos().div_euclid(PULSE_INTERVAL);
        if before.is_some_and(|before| before < now && interval(before) == interval(now)) {
            return None;
        }
        let mut pulse = Pulse::default();
        for instrument in self.followers(instruments) {
            pulse.add(&instrument.monitor, now);
        }
        Some(pulse)
    }

    /// The last prices that go with a pulse: of the followers that have moved lately, and of all if the step
    /// from the time `before` has made that due.
    pub fn prices(
        &self,
        before: Option<Timestamp>,
        instruments: &ById<Box<Instrument>>,
    ) -> Vec<Report> {
        let Some(now) = self.now else { return Vec::new() };
        let round = |time: Timestamp| time.as_nanos().div_euclid(ALL_PRICES_INTERVAL);
        let wants_all = before.map(round) != Some(round(now));
        let has_moved = |monitor: &&Monitor| monitor.moved_at() >= Some(now.plus(-MOVED_LATELY));
        let monitors = self.followers(instruments).map(|instrument| &instrument.monitor);
        let wanted = monitors.filter(|monitor| wants_all || has_moved(monitor));
        let prices = Vec::from_iter(wanted.filter_map(Monitor::last_print));
        prices.chunks(PRICES_A_REPORT).map(|some| Report::Prices(some.to_vec())).collect()
    }

    fn followers<'a>(
        &self,
        instruments: &'a ById<Box<Instrument>>,
    ) -> impl Iterator<Item = &'a Instrument> {
        let ids = self.awake.iter().chain(self.resting.iter().map(|(_, id)| id));
        ids.filter_map(|id| instruments.get(*id)).map(Box::as_ref)
    }

    /// Gives the followers' horizon, and those of them that are in a session. It may go back, where it was wrong.
    pub fn advance(
        &mut self,
        now: Timestamp,
        host: Option<Timestamp>,
        instruments: &mut ById<Box<Instrument>>,
        out: &mut Vec<Report>,
    ) -> (Timestamp, Active) {
        // Every follower's guard has to see a step that it may have to take back.
        let is_smooth =
            self.now.is_some_and(|before| (0..=LEAST_DOUBTED_LEAP).contains(&now.since(before)));
        while let Some(&(until, id)) = self.resting.first()
            && (until < now || !is_smooth)
            && let Some(instrument) = instruments.get_mut(id)
        {
            self.wake(id, instrument);
        }
        self.now = Some(now);
        let (mut time, mut active) =
            (now.plus(if self.holding > 0 { -LONGEST_DELAY } else { 0 }), self.active.clone());
        let known = out.len();
        self.awake.retain(|&id| {
            let Some(it) = instruments.get_mut(id) else { return false };
            // A session's last bar is counted among those that were trading in it.
            let is_active = it.monitor.is_active();
            it.advance_to(now, host, out);
            let group = &it.monitor.plan().settings.group;
            if std::mem::replace(&mut it.was_active, is_active) || is_active {
                active.add(group);
            }
            time = time.min(it.monitor.horizon());
            let can_rest = is_active == it.monitor.is_active()
                && !it.guard.holds_leap()
                && it.monitor.reached() >= now;
            it.rest = it.monitor.rest(now).filter(|_| can_rest);
            let Some((until, holds)) = it.rest else { return true };
            self.resting.insert((until, id));
            self.holding += usize::from(holds);
            if is_active {
                self.active.add(group);
            }
            false
        });
        // This order does not depend on when each joined.
        out[known..].sort_by(|a, b| a.symbol().cmp(&b.symbol()));
        (time, active)
    }
}
