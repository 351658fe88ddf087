//! What the guard against wrong stamps needs of a monitor: to see where a tick would take it, to copy it, and to put it back.

use super::{Cleaning, DropReason, Entry, Monitor, ShockDay, has_price};
use crate::event::GapCause;
use crate::market::{Nanos, Standing, Tick, TickBody, Timestamp};

impl Monitor {
    /// Whether the monitor would drop `tick` without moving on to its time, so that its stamp can do no harm.
    pub(crate) fn ignores(&mut self, tick: Tick) -> bool {
        let settings = &self.plan.settings;
        let is_irregular = matches!(
            tick.body,
            TickBody::Trade { standing: Standing::Corrected | Standing::Irregular, .. }
        );
        !has_price(tick)
            || is_irregular && settings.cleaning == Cleaning::Standard
            || self.periods.find(&settings.calendar, tick.time).is_none()
    }

    /// Whether a step to `time` would skip more than this `length` of trading. A night or a break takes none.
    pub(crate) fn skips_trading(&self, time: Timestamp, length: Nanos) -> bool {
        if time.since(self.now) <= length {
            return false;
        }
        time <= self.stops_at
            || self.plan.settings.calendar.after_trading_time(self.now, length) < time
    }

    pub(crate) fn last_price(&self) -> Option<f64> {
        self.bars.last().map(|last| last.price)
    }

    pub(crate) fn pending_gap(&self) -> Option<GapCause> {
        self.bars.pending_gap()
    }

    pub(crate) fn count_dropped(&mut self, reason: DropReason, ticks: usize) {
        self.dropped.add(reason, ticks);
    }

    /// A copy to [go back to](Self::go_back_to). The journal is brought up to here first, so that it can be cut here.
    pub(crate) fn copy(&mut self) -> Self {
        self.bars.note_last_price();
        let pages = self.bars.journal.take();
        let copy = self.clone();
        self.bars.journal.put_back(pages);
        copy
    }

    /// The same copy for a monitor that is about to be restored from `entries` and `days`, as it was at `time`.
    pub(crate) fn restored_up_to(
        &self,
        time: Timestamp,
        entries: &[Entry],
        days: &[ShockDay],
    ) -> Self {
        let is_early = |entry: &&Entry| entry.time().is_none_or(|own| own <= time);
        let mut entries = &entries[..entries.iter().take_while(is_early).count()];
        while let [earlier @ .., Entry::Gap(_) | Entry::Open(..)] = entries {
            entries = earlier;
        }
        let calendar = &self.plan.settings.calendar;
        let had_closed = |day: &&ShockDay| {
            calendar.session_on(day.date).is_none_or(|session| session.close() < time)
        };
        let days: Vec<ShockDay> = days.iter().filter(had_closed).cloned().collect();
        let mut copy = self.clone();
        copy.restore(entries, &days, &mut Vec::new());
        copy.advance_to(time, &mut Vec::new());
        copy.take_journal();
        copy
    }

    /// After [going back](Self::go_back_to), closes the bars that end before the `first_right` tick without
    /// reporting them: they had only right ticks, and the wrong leap has reported them. Gives the time up to which it has.
    pub(crate) fn close_bars_silently(&mut self, first_right: Timestamp) -> Timestamp {
        // The day stays open, to be reported again.
        self.advance_to(first_right.min(self.stops_at), &mut Vec::new());
        self.now
    }

    /// Becomes an `earlier` copy of itself, with a gap of this `cause` before its next price.
    /// Gives the count of the ticks that it had accepted since, which are now dropped as `wild_time`.
    pub(crate) fn go_back_to(&mut self, earlier: Self, cause: GapCause) -> u64 {
        let wrong = std::mem::replace(self, earlier);
        self.filter.reset(&mut self.dropped);
        self.book = Default::default();
        self.bars.replace_gap(cause);
        let set_aside = wrong.bars.ticks().saturating_sub(self.bars.ticks());
        // An earlier run has counted the ticks that were restored from its journal.
        let of_this_run = set_aside.min(wrong.ticks());
        self.restored_ticks = self.bars.ticks().saturating_sub(wrong.ticks() - of_this_run);
        self.dropped = wrong.dropped;
        self.dropped.add(DropReason::WildTime, of_this_run as usize + wrong.filter.held());
        set_aside
    }
}
