//! One partition's universe. Its events follow from its messages alone, whoever reads them.

use std::sync::Arc;

use super::checkpoint::{Checkpoint, CheckpointError};
use super::member::Member;
use crate::event::GapCause;
use crate::feed::bus::partition_of;
use crate::feed::bus::wire::{MARKET_KEYS, Preamble, Record};
use crate::feed::setting_keys::{KeyError, preferences_of};
use crate::market::{BarLength, BarLengthError, DAY, SECOND, Symbol, Timestamp};
use crate::monitor::rewind::{self, Behind};
use crate::monitor::{DropReason, Dropped, Plan, SettingsError};
use crate::universe::{
    ById, ClockName, Horizon, Input, InstrumentId, MOST_SYMBOLS, Preferences, Report, Resume,
    Saved, Universe,
};

/// An instrument that no message has named for longer than this, by the broker's clock, is forgotten.
const MOST_IDLE_DAYS: i64 = 45;

/// What is the same for every owner of a partition.
#[derive(Clone)]
pub struct PartitionSettings {
    pub number: u32,
    pub partitions: u32,
    pub feed: String,
    pub preferences: Preferences,
}

pub struct Partition {
    settings: PartitionSettings,
    position: u64,
    /// The broker's day of the latest message, from 1970.
    day: i64,
    lacks_ticks: bool,
    universe: Universe,
    members: ById<Member>,
}

pub struct Message {
    /// Its number in the stream, and the broker's time of it.
    pub position: u64,
    pub published: Timestamp,
    pub preamble: Preamble,
    pub records: Vec<Record>,
}

#[derive(Default)]
pub struct News {
    pub reports: Vec<Report>,
    /// For whoever runs the market stage.
    pub horizon: Option<Horizon>,
    /// The ticks that reached no monitor, and why one of their symbols cannot be followed.
    pub dropped: Dropped,
    pub refusal: Option<(Symbol, Refusal)>,
    pub forgotten: Vec<Symbol>,
    /// Those whose time has proved wrong, with the words for that.
    pub rewound: Vec<(Symbol, String)>,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("it belongs on jw.ticks.{0}")]
    OtherPartition(u32),
    #[error("the partition has {MOST_SYMBOLS} instruments already")]
    Full,
    #[error("its market has the key {0:?}, and not one of {keys}", keys = MARKET_KEYS.join(", "))]
    MarketKey(String),
    #[error(transparent)]
    Market(#[from] KeyError),
    #[error(transparent)]
    Spacing(#[from] BarLengthError),
    #[error(transparent)]
    Settings(#[from] SettingsError),
}

impl PartitionSettings {
    fn plan(&self, symbol: &Symbol, preamble: &Preamble) -> Result<Arc<Plan>, Refusal> {
        let Preamble { market, spacing, .. } = preamble;
        if let Some(key) = market.keys().find(|key| !MARKET_KEYS.contains(&key.as_str())) {
            return Err(Refusal::MarketKey(key.clone()));
        }
        let mut own = self.preferences.clone();
        if !market.is_empty() {
            (own.calendar.calendar, own.calendar.hours, own.calendar.zone) = (None, None, None);
        }
        let spacing = spacing.map(BarLength::from_seconds).transpose()?;
        Ok(own.or(preferences_of(market)?).of(symbol).plan_on_own_calendar(spacing)?)
    }

    /// The whole of a partition's checkpoints.
    pub fn fold(&self, parts: &[Vec<u8>]) -> Result<Checkpoint, CheckpointError> {
        Checkpoint::fold(parts, |symbol, preamble| {
            Some(self.plan(symbol, preamble).ok()?.settings.calendar.clone())
        })
    }
}

impl Message {
    fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.records
            .iter()
            .filter_map(|it| if let Record::Symbol(name) = it { Some(name) } else { None })
    }
}

impl Partition {
    pub fn restore(
        settings: PartitionSettings,
        whole: Checkpoint,
        news: &mut News,
    ) -> Result<Self, Refusal> {
        let Checkpoint { position, day, mut members, universe: saved } = whole;
        let universe = Universe::with_clocks_of(&saved);
        let mut partition = Self {
            settings,
            position,
            day,
            lacks_ticks: false,
            universe,
            members: ById::default(),
        };
        for (instrument, member) in
            saved.instruments.iter().filter_map(|it| Some((it, members.remove(it.0)?)))
        {
            let (plan, feed) = (
                partition.settings.plan(instrument.0, &member.preamble)?,
                &partition.settings.feed,
            );
            let id = partition.universe.restore_one(instrument, feed, &plan, &mut news.reports);
            *partition.members.slot(id) = Some(member);
        }
        Ok(partition)
    }

    pub fn settings(&self) -> &PartitionSettings {
        &self.settings
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn symbols(&self) -> impl Iterator<Item = Symbol> {
        self.universe.instruments().into_keys()
    }

    /// Whether it has ticks for an instrument of bars, or for one whose time is in doubt. That may be rebuilt from its
    /// prices, so [`take`](Self::take) needs all that has been saved up to this message.
    pub fn needs_saved_prices(&self, message: &Message) -> bool {
        let mut known =
            message.symbols().filter_map(|it| self.members.get(self.universe.id_of(it)?));
        known.any(|member| {
            member.preamble.spacing != message.preamble.spacing || member.doubt.is_some()
        })
    }

    pub fn take(&mut self, message: &Message, saved: Option<&Saved>, news: &mut News) {
        let source = ClockName::from(message.preamble.source.as_str());
        let day_before = std::mem::replace(&mut self.day, message.published.as_nanos() / DAY);
        self.position = message.position;
        let admit =
            |symbol: &Symbol| match self.admit(symbol, &message.preamble, saved, &mut news.reports)
            {
                Ok(id) => {
                    news.rewound.extend(self.settle_doubt(
                        id,
                        symbol,
                        message.published,
                        saved,
                        &mut news.reports,
                    ));
                    self.universe.take(Input::Follow(id, source.clone()), &mut news.reports);
                    Some(id)
                }
                Err(cause) => {
                    news.refusal = Some((symbol.clone(), cause));
                    None
                }
            };
        let named: Vec<Option<InstrumentId>> = message.symbols().map(admit).collect();
        if self.day != day_before {
            self.forget_idle(news);
        }
        if std::mem::take(&mut self.lacks_ticks) {
            for id in self.universe.instruments().into_values() {
                self.universe.take(Input::Gap(id, GapCause::Outage), &mut news.reports);
            }
        }
        for record in &message.records {
            let id = |place: u16| named[usize::from(place)];
            let input = match *record {
                Record::Tick(place, tick) => {
                    match id(place).and_then(|id| Some((id, self.members.get_mut(id)?))) {
                        Some((id, member)) => {
                            let reached = self
                                .universe
                                .reached(id)
                                .filter(|it| rewind::is_behind(tick.time, *it));
                            match reached.map(|it| (it, self.universe.time_of(&source))) {
                                Some(times) => {
                                    member.doubt = Behind::take(
                                        &mut member.behind,
                                        tick.time,
                                        times,
                                        message.published,
                                    )
                                    .or(member.doubt)
                                }
                                None => (member.behind, member.doubt) = (None, None),
                            }
                            let is_repeat =
                                member.is_repeat(tick.time, || self.universe.newest_tick(id));
                            news.dropped.add(DropReason::Late, is_repeat.into());
                            (!is_repeat).then_some(Input::Tick(id, tick))
                        }
                        None => {
                            news.dropped.add(DropReason::Unreadable, 1);
                            None
                        }
                    }
                }
                Record::Fetched(place, bar) => id(place).map(|id| Input::Fetched(id, bar)),
                Record::Gap(place, cause) => id(place).map(|id| Input::Gap(id, cause)),
                Record::Close(place) => id(place).map(Input::CloseDay),
                Record::Clock(now) => {
                    self.advance(&source, now, news);
                    None
                }
                Record::End => {
                    news.horizon = Some(Horizon::end_of(source.clone()));
                    None
                }
                Record::Symbol(_) => None,
            };
            input.into_iter().for_each(|input| self.universe.take(input, &mut news.reports));
        }
        self.universe.judge_days(&mut news.reports);
    }

    /// Says that no message up to this number has anything more for it.
    pub fn pass(&mut self, position: u64) {
        self.position = position;
    }

    /// Says that ticks are missing before the next message.
    pub fn interrupt(&mut self) {
        self.lacks_ticks = true;
    }

    /// What has changed since the last one.
    pub fn checkpoint(&mut self) -> Checkpoint {
        let changed = |(symbol, id)| {
            let member = self.members.get_mut(id)?;
            std::mem::take(&mut member.has_changed).then(|| (symbol, member.clone()))
        };
        let members = self.universe.instruments().into_iter().filter_map(changed).collect();
        Checkpoint {
            position: self.position,
            day: self.day,
            members,
            universe: self.universe.take_changes(),
        }
    }

    /// Of each instrument that has changed.
    pub fn snapshots(&mut self) -> Vec<Report> {
        let mut reports = Vec::new();
        self.universe.report_changes(0..InstrumentId::MAX, &mut reports);
        reports
    }

    fn admit(
        &mut self,
        symbol: &Symbol,
        preamble: &Preamble,
        saved: Option<&Saved>,
        out: &mut Vec<Report>,
    ) -> Result<InstrumentId, Refusal> {
        let id = match self.universe.id_of(symbol) {
            Some(id) => id,
            None => self.join(symbol, preamble, out)?,
        };
        let changed = self.members.get(id).filter(|it| it.preamble.spacing != preamble.spacing);
        if let Some((member, saved)) = changed.zip(saved.and_then(|it| it.instruments.get(symbol)))
        {
            let plan = self
                .settings
                .plan(symbol, &Preamble { spacing: preamble.spacing, ..member.preamble.clone() })?;
            self.universe.restore_one((symbol, saved), &self.settings.feed, &plan, out);
        }
        if let Some(member) = self.members.get_mut(id) {
            member.set_source(&preamble.source);
            (member.preamble.spacing, member.day, member.has_changed) =
                (preamble.spacing, Some(self.day), true);
        }
        Ok(id)
    }

    fn settle_doubt(
        &mut self,
        id: InstrumentId,
        symbol: &Symbol,
        wall: Timestamp,
        saved: Option<&Saved>,
        out: &mut Vec<Report>,
    ) -> Option<(Symbol, String)> {
        let member = self.members.get_mut(id)?;
        let (run, preamble) = (member.doubt.take()?, member.preamble.clone());
        let (saved, plan) =
            (saved?.instruments.get(symbol)?, self.settings.plan(symbol, &preamble).ok()?);
        let journal = Vec::from_iter(saved.journal.values().flatten().copied());
        run.outweighs(&journal, &saved.past.shocks, &plan.settings.calendar, wall).then_some(())?;
        let notice = rewind::notice(self.universe.reached(id)?, run.last);
        self.universe.rewind((symbol, saved), run.last, &self.settings.feed, &plan, out);
        self.members.slot(id).insert(Member::new(preamble)).day = Some(self.day);
        Some((symbol.clone(), notice))
    }

    fn join(
        &mut self,
        symbol: &Symbol,
        preamble: &Preamble,
        out: &mut Vec<Report>,
    ) -> Result<InstrumentId, Refusal> {
        let partition = partition_of(symbol.as_str(), self.settings.partitions);
        if partition != self.settings.number {
            return Err(Refusal::OtherPartition(partition));
        } else if self.universe.count() == MOST_SYMBOLS {
            return Err(Refusal::Full);
        }
        let (plan, id) = (self.settings.plan(symbol, preamble)?, self.universe.id_for(symbol));
        let join =
            Input::join(id, symbol.clone(), &self.settings.feed, &plan, Resume::AfterRestart);
        self.universe.take(join, out);
        *self.members.slot(id) = Some(Member::new(preamble.clone()));
        Ok(id)
    }

    /// A message's market goes before the worker's own, and that of the symbol's group before both.
    /// A horizon goes out once a second.
    fn advance(&mut self, source: &ClockName, now: Timestamp, news: &mut News) {
        let second = |time: Timestamp| time.as_nanos() / SECOND;
        let is_due = Some(second(now)) != self.universe.time_of(source).map(second);
        self.universe.take(Input::Clock(source.clone(), now), &mut news.reports);
        if let (Some(Report::Horizon(horizon)), true) = (news.reports.pop(), is_due) {
            news.horizon = Some(horizon);
        }
    }

    /// An open day is closed and judged first.
    fn forget_idle(&mut self, news: &mut News) {
        let mut idle = self.universe.instruments();
        idle.retain(|_, id| {
            self.members.get_mut(*id).is_some_and(|member| {
                member.has_changed |= member.day.is_none();
                self.day - *member.day.get_or_insert(self.day) > MOST_IDLE_DAYS
            })
        });
        idle.values().for_each(|id| self.universe.take(Input::CloseDay(*id), &mut news.reports));
        self.universe.judge_days(&mut news.reports);
        for (symbol, id) in idle {
            self.universe.remove(id);
            *self.members.slot(id) = None;
            news.forgotten.push(symbol);
        }
        self.universe.remove_unfollowed_clocks();
    }
}

#[cfg(test)]
mod tests;
