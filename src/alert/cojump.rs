//! Finds the bars in which a market jumps as a whole.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Instant;

use jiff::civil::Date;

use super::Settle;
use super::notice::{BarKey, Notice};
use crate::event::{Cojump, Event};
use crate::feed::Group;
use crate::market::{BarLength, Nanos, SECOND, Timestamp};

const LEAST_INSTRUMENTS: usize = 3;
/// One in so many active instruments: 2%.
const LEAST_SHARE: usize = 50;

/// A clock further behind a bar's end than this is of a delayed or dead feed, and is not waited for.
const IN_STEP: Nanos = 10 * SECOND;
const REMEMBERED_COJUMPS: usize = 64;

/// How far a connection's instruments have got.
#[derive(Clone, Copy, Debug)]
pub struct Horizon {
    pub group: Group,
    /// All their bars that end before this have closed.
    pub time: Timestamp,
    /// Those of them that were in a session.
    pub active: usize,
}

#[derive(Default)]
pub(super) struct Grouper {
    /// The jumps and bursts of each bar that may get more, and since when.
    open: BTreeMap<BarKey, (Vec<Notice>, Instant)>,
    horizons: HashMap<Group, Horizon>,
    /// Where there is no clock, the instruments of a date are known by their days.
    days: HashMap<Date, usize>,
    /// For bars that were open at a restart, the instruments that the state knows.
    resumed: HashMap<BarKey, usize>,
    /// A straggler does not make a second co-jump of one bar.
    announced: BTreeSet<BarKey>,
}

impl Grouper {
    pub fn count_days(&mut self, date: Date, instruments: usize) {
        *self.days.entry(date).or_default() += instruments;
    }

    pub fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    pub fn take(&mut self, notice: &Notice, now: Instant) {
        if let Some(key) = notice.bar_key().filter(|key| !self.announced.contains(key)) {
            // A long replay holds every member until its end.
            let mut member = notice.clone();
            member.json = String::new();
            self.open.entry(key).or_insert_with(|| (Vec::new(), now)).0.push(member);
        }
    }

    pub fn on_resume(&mut self, instruments: usize) {
        self.resumed = self.open.keys().map(|key| (*key, instruments)).collect();
    }

    pub fn is_open(&self, notice: &Notice) -> bool {
        notice.bar_key().is_some_and(|key| self.open.contains_key(&key))
    }

    /// Closes bars, and gives the co-jumps among them with their members.
    pub fn settle(&mut self, which: Settle, now: Instant) -> Vec<(Event, Vec<Notice>)> {
        match which {
            Settle::At(horizon) => _ = self.horizons.insert(horizon.group, horizon),
            // A long replay has many open bars, and asks after each batch.
            Settle::Nothing => return Vec::new(),
            Settle::After(_) | Settle::All => {}
        }
        let is_complete = |&(end, _): &BarKey, (_, since): &mut (Vec<Notice>, Instant)| match which
        {
            Settle::At(horizon) => {
                end < horizon.time
                    && !self
                        .horizons
                        .values()
                        .any(|other| (0..IN_STEP).contains(&end.since(other.time)))
            }
            Settle::After(patience) => now - *since >= patience,
            Settle::All => true,
            Settle::Nothing => false,
        };
        let complete: Vec<_> = self.open.extract_if(.., is_complete).collect();
        complete
            .into_iter()
            .filter_map(|(key, (members, _))| Some((self.cojump(key, &members)?, members)))
            .collect()
    }

    fn cojump(&mut self, key: BarKey, members: &[Notice]) -> Option<Event> {
        let time = members.first()?.time?;
        let by_clock = self
            .horizons
            .values()
            .filter(|horizon| key.0.since(horizon.time) < IN_STEP)
            .map(|horizon| horizon.active)
            .sum();
        // A session that opens in the evening has the next date.
        let dates = [Ok(time.date_before()), time.date_before().tomorrow()];
        let by_days = dates
            .iter()
            .flatten()
            .find_map(|date| self.days.get(date).copied())
            .filter(|_| self.horizons.is_empty());
        let active = self.resumed.remove(&key).or(by_days).unwrap_or(by_clock).max(members.len());
        if members.len() < LEAST_INSTRUMENTS || members.len() * LEAST_SHARE < active {
            return None;
        }
        self.announced.insert(key);
        if self.announced.len() > REMEMBERED_COJUMPS {
            self.announced.pop_first();
        }
        let mut returns: Vec<f64> = members.iter().filter_map(|member| member.log_return).collect();
        returns.sort_by(f64::total_cmp);
        let symbols: BTreeSet<_> =
            members.iter().filter_map(|member| member.symbol.parse().ok()).collect();
        Some(Event::Cojump(Box::new(Cojump {
            id: format!("cojump/{}/{}", key.0, key.1),
            time,
            bar: BarLength::from_seconds(key.1).ok()?,
            symbols: symbols.into_iter().collect(),
            active,
            log_return: *returns.get(returns.len() / 2)?,
            release: members[0].release.clone(),
        })))
    }
}
