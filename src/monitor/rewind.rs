//! Decides when an instrument's latest times were wrong, as its ticks keep coming from before them.
//!
//! Ticks that are sent again, and an old file, come from before them too, and must remove nothing.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::{Entry, ShockDay};
use crate::event::GapCause;
use crate::market::{Calendar, MINUTE, Nanos, SECOND, Timestamp};

/// A time that is wrong by less costs no more than that, and mends itself.
const FAR: Nanos = 30 * SECOND;
const LEAST_TICKS: u64 = 8;
/// More trading than this, or more days, is never given up unless the host's clock shows it to be wrong.
const MOST_COVERED: Nanos = 5 * MINUTE;
const MOST_DAYS: usize = 3;

/// Ticks in a row that were far behind their instrument.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Behind {
    /// The times of those since it was last looked at, and how many they are.
    first: Timestamp,
    pub last: Timestamp,
    ticks: u64,
    before: u64,
}

#[inline]
pub(crate) fn is_behind(time: Timestamp, reached: Timestamp) -> bool {
    reached.since(time) > FAR
}

impl Behind {
    /// Takes a tick that is behind what its instrument has `reached`. Gives the run if that is due for
    /// a look at the journal, which it is less and less often.
    pub fn take(
        run: &mut Option<Self>,
        time: Timestamp,
        (reached, clock): (Timestamp, Option<Timestamp>),
        wall: Timestamp,
    ) -> Option<Self> {
        // The rest of its feed says that it is simply late.
        if clock.is_some_and(|now| is_behind(time, now)) {
            return None;
        }
        let run = run.get_or_insert(Self { first: time, last: time, ticks: 0, before: 0 });
        run.first = if run.ticks == 0 { time } else { run.first.min(time) };
        (run.last, run.ticks) = (time, run.ticks + 1);
        let least = if is_behind(wall, reached) { 1 } else { LEAST_TICKS };
        (run.ticks >= least.max(run.before)).then(|| {
            std::mem::replace(run, Self { ticks: 0, before: run.before + run.ticks, ..*run })
        })
    }

    /// Whether these ticks fill a time that the `journal` has skipped, and are more and last longer than what it has after them.
    pub fn outweighs(
        &self,
        journal: &[Entry],
        days: &[ShockDay],
        calendar: &Calendar,
        wall: Timestamp,
    ) -> bool {
        let Some(date) = calendar.session_at(self.last).map(|it| it.date()) else { return false };
        let is_possible = |time: Timestamp| !is_behind(wall, time) || is_behind(wall, self.last);
        let price = |entry: &Entry| {
            if let Entry::Price(time, _, ticks) = *entry {
                Some((time, u64::from(ticks)))
            } else {
                None
            }
        };
        let later = Vec::from_iter(
            journal
                .iter()
                .filter_map(price)
                .filter(|(time, _)| *time > self.first && is_possible(*time)),
        );
        let covered: Nanos =
            later.windows(2).map(|pair| pair[1].0.since(pair[0].0).min(MINUTE)).sum();
        later.iter().all(|(time, _)| *time > self.last)
            && later.iter().map(|(_, ticks)| ticks).sum::<u64>() < self.ticks
            && covered <= MOST_COVERED.min(self.last.since(self.first))
            && days
                .iter()
                .filter(|day| {
                    day.date > date
                        && calendar.session_on(day.date).is_some_and(|it| is_possible(it.open()))
                })
                .count()
                <= MOST_DAYS
    }
}

/// Ends a journal at `time`, with a gap.
pub(crate) fn cut(pages: &mut BTreeMap<Date, Vec<Entry>>, time: Timestamp) {
    pages.retain(|_, entries| {
        entries.truncate(
            entries.iter().take_while(|it| it.time().is_none_or(|it| it <= time)).count(),
        );
        entries.iter().any(|it| matches!(it, Entry::Price(..)))
    });
    if let Some(last) = pages.values_mut().next_back() {
        while last.pop_if(|it| matches!(it, Entry::Gap(_) | Entry::Open(..))).is_some() {}
        last.push(Entry::Gap(GapCause::Outage));
    }
}

/// For the log.
pub(crate) fn notice(reached: Timestamp, time: Timestamp) -> String {
    format!(
        "its time had got to {reached}, but its ticks are at {time}; it goes on from there with a gap, and what lay beyond is removed"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::at;

    fn time(second: i64) -> Timestamp {
        at("2024-07-10T15:00:00Z").plus(second * SECOND)
    }

    /// The second of the tick at which it rewinds, given those of the `stored` prices and of the host.
    fn rewinds_at(
        stored: impl IntoIterator<Item = i64>,
        ticks: std::ops::Range<i64>,
        wall: i64,
    ) -> Option<i64> {
        let journal = Vec::from_iter(stored.into_iter().map(|it| Entry::Price(time(it), 1.0, 1)));
        let (reached, mut run) = (journal.last()?.time()?, None);
        ticks.filter(|it| is_behind(time(*it), reached)).find(|it| {
            let due = Behind::take(&mut run, time(*it), (reached, None), time(wall));
            due.is_some_and(|run| {
                run.outweighs(&journal, &[], &Calendar::always_open(), time(wall))
            })
        })
    }

    const LATER: i64 = 1 << 25;

    #[test]
    fn a_few_wild_prices_give_way_and_at_once_if_they_lie_in_the_future() {
        let stored = || (0..100).chain([90_000, 90_001]);
        assert_eq!(rewinds_at(stored(), 100..200, LATER), Some(107));
        assert_eq!(rewinds_at(stored(), 100..200, 100), Some(100));
        assert_eq!(rewinds_at(stored(), 0..1000, LATER), Some(255));
    }

    #[test]
    fn ticks_that_come_again_and_an_older_file_remove_nothing() {
        assert_eq!(rewinds_at(0..3000, 0..3000, LATER), None);
        assert_eq!(rewinds_at((0..3000).step_by(200), 0..3000, LATER), None);
        assert_eq!(rewinds_at(0..4000, -80_000..0, LATER), None);
        assert_eq!(rewinds_at(0..600, -80_000..0, LATER), None);
    }
}
