//! When an instrument that has stopped trading is let go, so that memory follows those that trade.

use super::{Input, InstrumentId, MOST_SYMBOLS, Report, Universe};
use crate::market::{DAY, Nanos, Timestamp};

/// Where a state keeps its past, an instrument leaves after so long without a tick.
const IDLE_BESIDE_STATE: Nanos = 10 * DAY;
/// Where its past goes with it, an instrument is forgotten after so many of the host's days without an input.
const MOST_IDLE_DAYS: i64 = 45;
/// With more instruments than this, room is short, and one that has had no tick for a day has to go.
const CROWD: usize = MOST_SYMBOLS / 10 * 8;

/// Whether an instrument whose past a state keeps is to leave, after a `silence` among so many `instruments`.
/// A live feed asks this itself, since it has to free the instrument's name and number too.
pub(crate) fn is_idle_beside_state(silence: Nanos, instruments: usize) -> bool {
    silence > IDLE_BESIDE_STATE || must_make_room(silence, instruments)
}

fn must_make_room(silence: Nanos, instruments: usize) -> bool {
    instruments > CROWD && silence > DAY
}

impl Universe {
    /// Notes that the instrument's source has just named it.
    pub(crate) fn note_heard(&mut self, id: InstrumentId) {
        if let Some(today) = self.host_day()
            && let Some(instrument) = self.instruments.get_mut(id)
        {
            instrument.note_heard_on(today);
        }
    }

    /// Forgets the idle instruments with their past, after closing and judging any open day.
    /// It looks for them once on each of the host's days, or else on each day of the clocks.
    pub(crate) fn forget_idle(&mut self, out: &mut Vec<Report>) {
        let latest_clock = || self.clocks.values().filter_map(|clock| clock.now).max();
        let today = self.host.or_else(latest_clock).map(day_of);
        if std::mem::replace(&mut self.swept_on, today) == today {
            return;
        }
        let mut idle = Vec::new();
        for id in self.instruments().into_values() {
            if self.is_idle(id) {
                self.take(Input::CloseDay(id), out);
                idle.push(id);
            }
        }
        self.judge_days(out);
        for id in idle {
            self.forget(id, out);
        }
        // A clock that is still running is added again when its next time arrives.
        self.clocks.retain(|_, clock| clock.has_followers());
    }

    fn is_idle(&mut self, id: InstrumentId) -> bool {
        let today = self.host_day();
        let instruments = self.count();
        let Some(instrument) = self.instruments.get_mut(id) else { return false };
        if let Some(today) = today.filter(|_| instrument.heard_on.is_none()) {
            instrument.note_heard_on(today);
        }
        let idle_days = today.zip(instrument.heard_on).map_or(0, |(today, heard)| today - heard);
        let clock = instrument.clock.as_ref().and_then(|name| self.clocks.get(name)?.now);
        let silence = clock.map_or(0, |now| now.since(instrument.monitor.newest_tick()));
        idle_days > MOST_IDLE_DAYS || must_make_room(silence, instruments)
    }

    fn host_day(&self) -> Option<i64> {
        self.host.map(day_of)
    }
}

fn day_of(time: Timestamp) -> i64 {
    time.as_nanos().div_euclid(DAY)
}
