//! One partition's universe. Its events follow from its messages alone, whoever reads them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::checkpoint::{Checkpoint, CheckpointError};
use crate::event::GapCause;
use crate::feed::bus::partition_of;
use crate::feed::bus::wire::{MARKET_KEYS, Preamble, Record};
use crate::market::{BarLength, BarLengthError, MINUTE, Nanos, SECOND, Symbol, Timestamp};
use crate::monitor::{Backfill, DropReason, Dropped, FetchedBar, Plan, SettingsError};
use crate::settings::{Preferences, PreferencesError};
use crate::universe::{
    ClockName, Horizon, Input, InstrumentId, MOST_SYMBOLS, Report, Resume, Saved, Universe,
};

/// A backfill's messages follow each other at once, so one that has paused this long has lost its publisher.
const LONGEST_BACKFILL_PAUSE: Nanos = MINUTE;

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
    lacks_ticks: bool,
    universe: Universe,
    /// Each instrument's market as of its first message, and its source and spacing as of its latest.
    preambles: BTreeMap<Symbol, Preamble>,
    /// The instruments whose preamble the next checkpoint has to hold.
    changed_preambles: BTreeSet<Symbol>,
    /// The bars of each backfill whose end is still to come, and the broker's time of the latest of them.
    gathered: BTreeMap<InstrumentId, Vec<FetchedBar>>,
    gathered_at: Timestamp,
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
    Market(#[from] PreferencesError),
    #[error(transparent)]
    Spacing(#[from] BarLengthError),
    #[error(transparent)]
    Settings(#[from] SettingsError),
}

impl PartitionSettings {
    /// A message's market goes before the worker's own, and that of the symbol's group before both.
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
        Ok(own.or(Preferences::of_keys(market)?).of(symbol).plan_on_own_calendar(spacing)?)
    }

    /// The whole of a partition's checkpoints.
    pub fn fold(&self, parts: &[Vec<u8>]) -> Result<Checkpoint, CheckpointError> {
        Checkpoint::fold(parts, |symbol, preamble| {
            Some(self.plan(symbol, preamble).ok()?.settings.calendar.clone())
        })
    }
}

impl Message {
    /// The places of the symbols whose backfills end in this message.
    fn filled_places(&self) -> impl Iterator<Item = usize> {
        self.records.iter().filter_map(|record| match record {
            Record::Fill(place, _) => Some(usize::from(*place)),
            _ => None,
        })
    }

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
        let Checkpoint { position, preambles, universe: saved } = whole;
        let mut universe = Universe::with_clocks_of(&saved);
        for (symbol, preamble) in &preambles {
            let plan = settings.plan(symbol, preamble)?;
            universe.restore_one(symbol, &saved, &settings.feed, &plan, &mut news.reports);
        }
        let changed_preambles = BTreeSet::new();
        Ok(Self {
            settings,
            position,
            lacks_ticks: false,
            universe,
            preambles,
            changed_preambles,
            gathered: BTreeMap::new(),
            gathered_at: Timestamp::MIN,
        })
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

    /// Whether a backfill has begun and not ended. No checkpoint holds its bars, so a successor has to read them again.
    pub fn is_within_backfill(&self) -> bool {
        !self.gathered.is_empty()
    }

    /// Whether `message` ends a backfill, or changes an instrument from bars to ticks or back. That one is rebuilt from its
    /// prices, so [`take`](Self::take) needs all that has been saved up to this message.
    pub fn needs_saved_prices(&self, message: &Message) -> bool {
        let mut known = message.symbols().filter_map(|symbol| self.preambles.get(symbol));
        known.any(|preamble| preamble.spacing != message.preamble.spacing)
            || message.filled_places().next().is_some()
    }

    pub fn take(&mut self, message: &Message, saved: Option<&Saved>, news: &mut News) {
        let source = ClockName::from(message.preamble.source.as_str());
        self.position = message.position;
        self.universe.take(Input::HostTime(message.published), &mut news.reports);
        let mut named = Vec::new();
        for symbol in message.symbols() {
            match self.admit(symbol, &message.preamble, saved, &mut news.reports) {
                Ok(id) => {
                    self.universe.take(Input::Follow(id, source.clone()), &mut news.reports);
                    self.universe.note_heard(id);
                    named.push(Some(id));
                }
                Err(cause) => {
                    news.refusal = Some((symbol.clone(), cause));
                    named.push(None);
                }
            }
        }
        self.forget_idle(&mut news.reports);
        if std::mem::take(&mut self.lacks_ticks) {
            for id in self.universe.instruments().into_values() {
                self.universe.take(Input::Gap(id, GapCause::Outage), &mut news.reports);
            }
        }
        if message.published.since(self.gathered_at) > LONGEST_BACKFILL_PAUSE {
            self.gathered.clear();
        }
        if let Some(saved) = saved {
            for id in message.filled_places().filter_map(|place| named[place]) {
                self.universe.await_any_bars(id, saved);
            }
        }
        for record in &message.records {
            self.take_record(record, &named, &source, news);
        }
        if matches!(message.records.last(), Some(Record::ToFill(..))) {
            self.gathered_at = message.published;
        }
        self.universe.judge_days(&mut news.reports);
    }

    /// Takes a record of a message that has `named` these instruments, with `None` for one that was refused.
    #[inline]
    fn take_record(
        &mut self,
        record: &Record,
        named: &[Option<InstrumentId>],
        source: &ClockName,
        news: &mut News,
    ) {
        let id = |place: u16| named[usize::from(place)];
        let input = match *record {
            Record::Tick(place, _) if id(place).is_none() => {
                return news.dropped.add(DropReason::Unreadable, 1);
            }
            Record::Tick(place, tick) => id(place).map(|id| Input::Tick(id, tick)),
            Record::Fetched(place, bar) => id(place).map(|id| Input::Fetched(id, bar)),
            Record::ToFill(place, bar) => {
                if let Some(id) = id(place) {
                    self.gathered.entry(id).or_default().push(bar);
                }
                None
            }
            Record::Fill(place, is_other_kind) => id(place).map(|id| {
                let bars = self.gathered.remove(&id).unwrap_or_default();
                Input::Backfill(id, Box::new(Backfill { bars, is_other_kind, has_more: false }))
            }),
            Record::Gap(place, cause) => id(place).map(|id| Input::Gap(id, cause)),
            Record::Action(place, action) => id(place).map(|id| Input::Action(id, action)),
            Record::Close(place) => id(place).map(Input::CloseDay),
            Record::Clock(now) => return self.advance(source, now, news),
            Record::End => return news.horizon = Some(Horizon::end_of(source.clone())),
            Record::Symbol(_) => None,
        };
        if let Some(input) = input {
            self.universe.take(input, &mut news.reports);
        }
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
        let changed = std::mem::take(&mut self.changed_preambles).into_iter();
        let with_preamble = |symbol| Some((self.preambles.get(&symbol)?.clone(), symbol));
        let preambles =
            changed.filter_map(with_preamble).map(|(preamble, symbol)| (symbol, preamble));
        Checkpoint {
            position: self.position,
            preambles: preambles.collect(),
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
        let Some(known) = self.preambles.get_mut(symbol) else { return Ok(id) };
        if known.spacing == preamble.spacing && known.source == preamble.source {
            return Ok(id);
        }
        let latest = Preamble { market: known.market.clone(), ..preamble.clone() };
        if let Some(saved) = saved.filter(|_| known.spacing != preamble.spacing) {
            let plan = self.settings.plan(symbol, &latest)?;
            self.universe.restore_one(symbol, saved, &self.settings.feed, &plan, out);
        }
        *known = latest;
        self.changed_preambles.insert(symbol.clone());
        Ok(id)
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
        self.preambles.insert(symbol.clone(), preamble.clone());
        self.changed_preambles.insert(symbol.clone());
        Ok(id)
    }

    /// Advances a source's clock. Its horizon goes out only once a second.
    fn advance(&mut self, source: &ClockName, now: Timestamp, news: &mut News) {
        let second = |time: Timestamp| time.as_nanos() / SECOND;
        let is_due = Some(second(now)) != self.universe.time_of(source).map(second);
        self.universe.take(Input::Clock(source.clone(), now), &mut news.reports);
        let last = news.reports.pop_if(|report| matches!(report, Report::Horizon(_)));
        if let Some(Report::Horizon(horizon)) = last.filter(|_| is_due) {
            news.horizon = Some(horizon);
        }
    }

    fn forget_idle(&mut self, out: &mut Vec<Report>) {
        let instruments = self.universe.count();
        self.universe.forget_idle(out);
        if self.universe.count() < instruments {
            self.preambles.retain(|symbol, _| self.universe.id_of(symbol).is_some());
        }
    }
}

#[cfg(test)]
mod tests;
