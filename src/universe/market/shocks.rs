//! Finds the times at which much of a market has a shock in one direction.
//!
//! Each group's falls and rises are counted apart, by a [`MarketShocks`] each. Whenever new shocks come,
//! it counts the members in two ways, at once and slowly, and reports when a count is reached or the
//! market shock that is open has become far worse. `docs/shocks.md` gives the method.

use std::collections::BTreeMap;

use super::quorum::Quorum;
use super::{GroupName, MarketEvent};
use crate::event::{Event, MarketShock, Shock, Status};
use crate::market::{DAY, HOUR, LocalTime, MINUTE, Nanos, SECOND, Timestamp};

/// The shocks of so long came at once. A market shock also stays open for so long after its count has ceased to hold.
pub(super) const AT_ONCE: Nanos = 5 * MINUTE;
/// No shock stays open for longer by the clock, even over a week of holidays.
pub const REMEMBERED: Nanos = 14 * DAY;

/// Shocks are counted at multiples of this, so that early ones need not wait for their bar.
const STEP: Nanos = 5 * SECOND;
/// A market shock is reported again when its members or its rarity have grown by this factor.
const ESCALATION: f64 = 2.0;

/// The shocks and market shocks of one group in one direction.
#[derive(Default)]
pub struct MarketShocks {
    /// By the time at which they were counted.
    shocks: BTreeMap<Timestamp, Vec<Shock>>,
    episodes: Vec<Episode>,
}

struct Episode {
    /// In the order in which they were made, and never empty.
    reports: Vec<MarketShock>,
    open_until: Timestamp,
}

/// How many instruments a group has.
#[derive(Clone, Copy)]
pub struct Headcount<'a> {
    /// Those that are trading now.
    pub active: usize,
    /// Those that traded in the session of an earlier time, or 0 if that is not known.
    pub in_session_of: &'a dyn Fn(LocalTime) -> usize,
}

pub fn counted_at(shock: &Shock) -> Timestamp {
    count_after(shock.known_at())
}

/// The first time from `time` on at which shocks are counted.
pub fn count_after(time: LocalTime) -> Timestamp {
    time.instant().rounded_up(STEP)
}

impl MarketShocks {
    /// A market that has had these shocks, and has not counted them.
    pub fn of(shocks: &[&Shock]) -> Self {
        let mut market = Self::default();
        shocks.iter().for_each(|shock| market.add(shock));
        market
    }

    /// Takes the shocks that were counted at one time, and any market shock that was reported then.
    /// Earlier times have to come first.
    pub fn recall(&mut self, time: Timestamp, events: &[&Event]) {
        for event in events {
            match event {
                Event::Shock(shock) => self.add(shock),
                Event::MarketShock(whole) => self.recall_report((**whole).clone()),
                _ => {}
            }
        }
        self.forget_closed_shocks(time);
        self.prolong_recalled(time);
    }

    fn recall_report(&mut self, whole: MarketShock) {
        let open_until = whole.closes_at();
        match self.episodes.iter_mut().find(|it| it.reports[0].episode == whole.episode) {
            Some(episode) => episode.add(whole, open_until),
            None => self.episodes.push(Episode { reports: vec![whole], open_until }),
        }
    }

    /// What [`recall`](Self::recall) needs to go on from here.
    pub fn memory(&self) -> Vec<Event> {
        let shocks = self.shocks.values().flatten();
        let mut events = Vec::from_iter(shocks.map(|shock| Event::Shock(Box::new(shock.clone()))));
        let latest = self.shocks.keys().next_back().copied().unwrap_or(Timestamp::MIN);
        for episode in self.episodes.iter().filter(|it| it.open_until >= latest.plus(-DAY)) {
            for report in &episode.reports {
                let open_until = Some(report.time.at(episode.open_until));
                events.push(Event::MarketShock(Box::new(MarketShock {
                    open_until,
                    ..report.clone()
                })));
            }
        }
        events
    }

    /// The latest report of the market shock that was open when `shock` was counted. For a late shock,
    /// one that began while the shock was open will do, since it would have been a member of that.
    pub fn open_beside(&self, shock: &Shock) -> Option<&MarketShock> {
        let time = counted_at(shock);
        if !shock.late {
            return self.open_at(time);
        }
        let during = self.episodes.iter().rfind(|it| it.is_during(time, shock.closes_at()));
        during?.reports.last()
    }

    /// The latest report, as of `time`, of the market shock that was open then.
    fn open_at(&self, time: Timestamp) -> Option<&MarketShock> {
        let open = self.episodes.iter().rev().filter(|episode| time <= episode.open_until);
        open.flat_map(|it| it.reports.iter().rev()).find(|report| report.time.instant() <= time)
    }

    /// Forgets the shocks from `after` a time that `status` takes back, and the reports that they were members of.
    /// Gives the episodes that have no report left.
    pub fn take_back(&mut self, status: &Status, after: Timestamp) -> Vec<String> {
        for shocks in self.shocks.range_mut(after..).map(|(_, shocks)| shocks) {
            shocks.retain(|shock| !status.takes_back_shock(shock));
        }
        self.shocks.retain(|_, shocks| !shocks.is_empty());
        let mut emptied = Vec::new();
        self.episodes.retain_mut(|episode| {
            let name = episode.reports[0].episode.clone();
            let count = episode.reports.len();
            episode.reports.retain(|report| !status.takes_back_market_shock(report));
            match episode.reports.last() {
                None => emptied.push(name),
                Some(last) if episode.reports.len() < count => {
                    episode.open_until = last.closes_at()
                }
                Some(_) => {}
            }
            !episode.reports.is_empty()
        });
        emptied
    }

    /// Forgets the market shocks that had closed by `time`.
    pub fn forget_closed(&mut self, time: Timestamp) {
        self.episodes.retain(|episode| episode.open_until > time);
    }

    /// Takes the `new` shocks of `time`, and gives a market shock if they make one, or make one far worse.
    pub fn find(
        &mut self,
        group: &GroupName,
        time: LocalTime,
        new: &[&Shock],
        headcount: Headcount<'_>,
    ) -> Option<MarketEvent> {
        let now = time.instant();
        let closes = new.iter().map(|shock| shock.closes_at()).max()?;
        new.iter().for_each(|shock| self.add(shock));
        self.forget_closed_shocks(now);
        // Late shocks count by their own times, so they may complete the count of a later time.
        let soon = self.shocks.range(now..now.plus(AT_ONCE)).map(|(time, _)| *time);
        let latest = self.shocks.range(now..=closes.max(now)).map(|(time, _)| *time).next_back();
        let mut times: Vec<Timestamp> = soon.chain(latest).collect();
        times.dedup();
        let is_late = new.iter().all(|shock| shock.late);
        times.into_iter().find_map(|at| self.count(group, time.at(at), headcount, is_late))
    }

    fn add(&mut self, shock: &Shock) {
        self.shocks.entry(counted_at(shock)).or_default().push(shock.clone());
    }

    /// A shock is kept for a while after it has closed, for those of a delayed feed or of an outage.
    fn forget_closed_shocks(&mut self, now: Timestamp) {
        self.shocks.retain(|counted, shocks| {
            shocks.retain(|it| now.since(it.closes_at()) <= if it.late { DAY } else { HOUR });
            !shocks.is_empty() && counted.since(now) <= REMEMBERED
        });
    }

    /// Keeps a market shock open as the count at `now` did when it was made.
    fn prolong_recalled(&mut self, now: Timestamp) {
        let Some(active) = self.open_at(now).map(|report| report.active) else { return };
        let headcount = Headcount { active, in_session_of: &|_| 0 };
        let Some(holds_until) = self.quorum(now, headcount).map(|it| it.holds_until) else {
            return;
        };
        if let Some(episode) = self.episodes.iter_mut().rfind(|it| it.is_during(now, now)) {
            episode.open_until = episode.open_until.max(holds_until.plus(AT_ONCE));
        }
    }

    /// Counts the members as of `time`, and gives a market shock if that is news.
    pub fn count(
        &mut self,
        group: &GroupName,
        time: LocalTime,
        headcount: Headcount<'_>,
        is_late: bool,
    ) -> Option<MarketEvent> {
        let now = time.instant();
        let quorum = self.quorum(now, headcount)?;
        let open_until = quorum.holds_until.plus(AT_ONCE);
        let open = self.episodes.iter().rposition(|episode| episode.is_during(now, open_until));
        if let Some(index) =
            open.filter(|index| !self.episodes[*index].is_outdone_by(&quorum, is_late))
        {
            let episode = &mut self.episodes[index];
            episode.open_until = episode.open_until.max(open_until);
            return None;
        }
        let mut whole = MarketShock { late: is_late, ..quorum.event(group, time) };
        let members =
            quorum.members.iter().map(|it| Event::Shock(Box::new((*it).clone()))).collect();
        match open {
            Some(index) => self.episodes[index].escalate(&mut whole, open_until),
            None => self.episodes.push(Episode { reports: vec![whole.clone()], open_until }),
        }
        Some(MarketEvent { event: Event::MarketShock(Box::new(whole)), members })
    }

    /// The count that is reached at `now`. Where both are, it has the slow count's members, and the higher rarity.
    fn quorum(&self, now: Timestamp, headcount: Headcount<'_>) -> Option<Quorum<'_>> {
        let counted = |from: Timestamp| {
            let batches = self.shocks.range(from..=now);
            batches.flat_map(|(time, shocks)| shocks.iter().map(|it| (it, time.plus(AT_ONCE))))
        };
        let at_once = Quorum::of(counted(now.plus(1 - AT_ONCE)), headcount.active, |_| 0.0);

        let open = || {
            let all = counted(Timestamp::MIN).map(|(it, fresh)| (it, it.closes_at().max(fresh)));
            all.filter(|(_, until)| *until > now)
        };
        // Just after an opening few instruments have traded, while yesterday's shocks are still open.
        let earlier = open().next().map_or(0, |(oldest, _)| (headcount.in_session_of)(oldest.time));
        // Chance fills a long window, so it takes more members.
        let slowly = Quorum::of(open(), headcount.active.max(earlier), f64::sqrt);
        match (at_once, slowly) {
            (Some(at_once), Some(mut slowly)) => {
                if at_once.deciding.once_in_days > slowly.deciding.once_in_days {
                    slowly.deciding = at_once.deciding;
                }
                slowly.holds_until = slowly.holds_until.max(at_once.holds_until);
                Some(Quorum { at_once: true, ..slowly })
            }
            (Some(at_once), None) => Some(Quorum { at_once: true, ..at_once }),
            (None, slowly) => slowly,
        }
    }
}

impl Episode {
    fn add(&mut self, report: MarketShock, open_until: Timestamp) {
        self.reports.push(report);
        self.open_until = self.open_until.max(open_until);
    }

    fn is_during(&self, start: Timestamp, end: Timestamp) -> bool {
        start <= self.open_until && self.reports.iter().any(|report| report.time.instant() <= end)
    }

    fn is_outdone_by(&self, quorum: &Quorum<'_>, is_late: bool) -> bool {
        // History ends before the live prices begin, so a late report has not told of a move that only they show.
        let follows_history = !is_late && self.reports.last().is_some_and(|report| report.late);
        let is_rarer = self.reports.iter().all(|it| quorum.deciding.once_in_days > it.once_in_days);
        let has_doubled = |now: f64, figure: fn(&MarketShock) -> f64| {
            self.reports.iter().all(|report| now >= ESCALATION * figure(report))
        };
        follows_history && quorum.at_once && is_rarer
            || has_doubled(quorum.members.len() as f64, |report| report.symbols.len() as f64)
            || has_doubled(quorum.deciding.once_in_days, |report| report.once_in_days)
            || has_doubled(quorum.third_rarity(), MarketShock::third_rarity)
    }

    /// Makes `whole` the next report of this episode.
    fn escalate(&mut self, whole: &mut MarketShock, open_until: Timestamp) {
        // Late shocks can make the count of one time worse.
        if self.reports.iter().any(|report| report.time == whole.time) {
            whole.id = format!("{}/{}", whole.id, self.reports.len());
        }
        whole.episode.clone_from(&self.reports[0].episode);
        whole.escalates = true;
        whole.days_before =
            self.reports.iter().map(MarketShock::counted_rarity).fold(0.0, f64::max);
        self.add(whole.clone(), open_until);
    }
}
