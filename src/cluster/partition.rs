//! One partition's monitors. Its events follow from its messages alone, whoever reads them.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::saved::{Checkpoint, Saved, SavedPast};
use crate::config::Options;
use crate::event::GapCause;
use crate::feed::MOST_SYMBOLS;
use crate::feed::bus::partition_of;
use crate::feed::bus::wire::{MARKET_KEYS, Preamble, Record};
use crate::feed::recording::StateEntry;
use crate::market::{BarLength, Calendar, SECOND, Symbol, Timestamp};
use crate::monitor::{Entry, Monitor, Output, Settings};
use crate::pipeline::Report;

pub struct Partition {
    /// Its number, and how many there are.
    number: [u32; 2],
    options: Options,
    position: u64,
    lacks_ticks: bool,
    clocks: BTreeMap<String, i64>,
    places: FxHashMap<Symbol, usize>,
    instruments: Vec<Instrument>,
}

struct Instrument {
    monitor: Monitor,
    preamble: Preamble,
    days_kept: usize,
    past: SavedPast,
    unsaved_past: SavedPast,
    is_saved: bool,
    is_shown: bool,
    was_active: bool,
}

/// How far a partition has got with one source, for whoever groups co-jumps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mark {
    pub source: String,
    /// All bars that end before this many nanoseconds have closed; `None` once the source has ended.
    pub horizon: Option<i64>,
    /// The instruments that were in a session.
    pub active: usize,
}

#[derive(Default)]
pub struct News {
    /// The instruments that are new to this worker.
    pub added: Vec<(Symbol, Calendar)>,
    pub reports: Vec<Report>,
    pub marks: Vec<Mark>,
    /// The ticks of symbols that cannot be followed, and why one of those cannot.
    pub refused: (u64, Option<String>),
}

impl Partition {
    pub fn restore(
        number: [u32; 2],
        options: Options,
        checkpoint: Checkpoint,
        news: &mut News,
    ) -> Result<Self, String> {
        let Checkpoint { position, clocks, instruments } = checkpoint;
        let mut partition = Self {
            number,
            options,
            position,
            lacks_ticks: false,
            clocks,
            places: FxHashMap::default(),
            instruments: Vec::new(),
        };
        for (name, saved) in instruments {
            let symbol = name.parse().map_err(|cause| format!("{cause}"))?;
            let place = partition.add(&symbol, &saved.preamble, news)?;
            let (instrument, mut again) = (&mut partition.instruments[place], Vec::new());
            let entries: Vec<Entry> =
                saved.journal.into_values().flatten().map(Entry::from).collect();
            instrument.monitor.restore(&entries, &mut again);
            instrument.monitor.take_journal();
            instrument.monitor.take_over(&saved.handover);
            // Only a clock that made it say something has had it saved.
            if let Some(&now) = partition.clocks.get(&saved.preamble.source) {
                instrument.monitor.advance_to(Timestamp::from_nanos(now), &mut again);
            }
            (instrument.past, instrument.is_saved) = (saved.past, true);
            let mut bars: Vec<_> = again
                .into_iter()
                .filter_map(|output| if let Output::Bar(bar) = output { Some(bar) } else { None })
                .collect();
            news.reports.push(Report::RestoredBars(
                bars.split_off(bars.len().saturating_sub(crate::web::MOST_BARS)),
            ));
        }
        Ok(partition)
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.places.keys()
    }

    /// Takes the message of this number in the stream.
    pub fn take(
        &mut self,
        position: u64,
        preamble: &Preamble,
        records: &[Record],
        news: &mut News,
    ) {
        let (mut named, mut outputs) = (Vec::new(), Vec::new());
        self.position = position;
        if std::mem::take(&mut self.lacks_ticks) {
            for instrument in &mut self.instruments {
                instrument.is_saved = false;
                instrument.monitor.on_gap(GapCause::Outage, &mut outputs);
                instrument.report(&mut outputs, news);
            }
        }
        for record in records {
            let place = match record {
                Record::Tick(place, _) | Record::Gap(place, _) | Record::Close(place) => {
                    named[usize::from(*place)]
                }
                Record::Symbol(symbol) => {
                    named.push(
                        self.join(symbol, preamble, news)
                            .map_err(|cause| news.refused.1 = Some(format!("{symbol}: {cause}")))
                            .ok(),
                    );
                    continue;
                }
                Record::Clock(now) => {
                    self.advance(&preamble.source, *now, news);
                    continue;
                }
                Record::End => {
                    news.marks.push(Mark {
                        source: preamble.source.clone(),
                        horizon: None,
                        active: 0,
                    });
                    continue;
                }
            };
            let Some(instrument) = place.map(|place: usize| &mut self.instruments[place]) else {
                news.refused.0 += u64::from(matches!(record, Record::Tick(..)));
                continue;
            };
            match *record {
                Record::Tick(_, tick) => _ = instrument.monitor.on_tick(tick, &mut outputs),
                Record::Gap(_, cause) => instrument.monitor.on_gap(cause, &mut outputs),
                _ => instrument.monitor.close_day(&mut outputs),
            }
            if !outputs.is_empty() {
                instrument.report(&mut outputs, news);
            }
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
        let unsaved = self.instruments.iter_mut().filter(|instrument| !instrument.is_saved);
        let instruments = unsaved
            .map(|instrument| (instrument.monitor.symbol().as_str().to_owned(), instrument.save()))
            .collect();
        Checkpoint { position: self.position, clocks: self.clocks.clone(), instruments }
    }

    /// Of each instrument that has changed.
    pub fn snapshots(&mut self) -> Vec<Report> {
        let changed = self
            .instruments
            .iter_mut()
            .filter_map(|it| (!std::mem::replace(&mut it.is_shown, true)).then_some(&it.monitor));
        changed.map(|monitor| Report::Snapshot(Box::new(monitor.snapshot()))).collect()
    }

    fn join(
        &mut self,
        symbol: &Symbol,
        preamble: &Preamble,
        news: &mut News,
    ) -> Result<usize, String> {
        let (place, is_new) = match self.places.get(symbol) {
            Some(&place) => (place, false),
            None => (self.add(symbol, preamble, news)?, true),
        };
        let instrument = &mut self.instruments[place];
        (instrument.is_saved, instrument.is_shown) = (false, false);
        if is_new || instrument.preamble.source != preamble.source {
            preamble.source.clone_into(&mut instrument.preamble.source);
            if let Some(&now) = self.clocks.get(&preamble.source) {
                instrument.advance_to(Timestamp::from_nanos(now), news);
            }
        }
        Ok(place)
    }

    fn add(
        &mut self,
        symbol: &Symbol,
        preamble: &Preamble,
        news: &mut News,
    ) -> Result<usize, String> {
        let [own, all] = self.number;
        if partition_of(symbol.as_str(), all) != own {
            return Err(format!("it belongs on jw.ticks.{}", partition_of(symbol.as_str(), all)));
        } else if self.instruments.len() == MOST_SYMBOLS {
            return Err(format!("the partition has {MOST_SYMBOLS} instruments already"));
        }
        let options = self.options_for(preamble)?;
        let spacing = preamble
            .spacing
            .map(BarLength::from_seconds)
            .transpose()
            .map_err(|cause| cause.to_string())?;
        let calendar = options.calendar_choice().resolve(Calendar::always_open());
        let settings =
            Settings { reports_bars: true, ..options.for_monitor(calendar.clone(), spacing) };
        let mut monitor =
            Monitor::new(symbol.clone(), &settings).map_err(|cause| cause.to_string())?;
        monitor.keep_journal();
        news.added.push((symbol.clone(), calendar));
        self.places.insert(symbol.clone(), self.instruments.len());
        self.instruments.push(Instrument {
            monitor,
            preamble: preamble.clone(),
            days_kept: settings.days_to_restore() + 1,
            past: SavedPast::default(),
            unsaved_past: SavedPast::default(),
            is_saved: false,
            is_shown: false,
            was_active: false,
        });
        Ok(self.instruments.len() - 1)
    }

    /// A message's market goes before the worker's own.
    fn options_for(&self, Preamble { market, .. }: &Preamble) -> Result<Options, String> {
        if let Some(key) = market.keys().find(|key| !MARKET_KEYS.contains(&key.as_str())) {
            return Err(format!(
                "its market has the key {key:?}, and not one of {}",
                MARKET_KEYS.join(", ")
            ));
        }
        let mut own = self.options.clone();
        if !market.is_empty() {
            (own.calendar, own.session, own.tz) = (None, None, None);
        }
        own.with_recorded(market.clone()).map_err(|cause| cause.to_string())
    }

    fn advance(&mut self, source: &str, now: Timestamp, news: &mut News) {
        let clock = self.clocks.entry(source.to_owned()).or_insert(i64::MIN);
        let before = std::mem::replace(clock, now.as_nanos().max(*clock));
        let (mut horizon, mut active) = (now, 0);
        // A restored partition holds them in another order, which the events' must not depend on.
        let mut own: Vec<_> = self
            .instruments
            .iter_mut()
            .filter(|instrument| instrument.preamble.source == source)
            .collect();
        own.sort_unstable_by(|a, b| a.monitor.symbol().cmp(b.monitor.symbol()));
        for instrument in own {
            // A session's last bar is counted among those that were trading in it.
            let is_active = instrument.monitor.is_active();
            instrument.advance_to(now, news);
            active +=
                usize::from(std::mem::replace(&mut instrument.was_active, is_active) || is_active);
            horizon = horizon.min(instrument.monitor.horizon());
        }
        if now.as_nanos() / SECOND > before / SECOND {
            news.marks.retain(|mark| mark.source != source);
            news.marks.push(Mark {
                source: source.to_owned(),
                horizon: Some(horizon.as_nanos()),
                active,
            });
        }
    }
}

impl Instrument {
    fn advance_to(&mut self, now: Timestamp, news: &mut News) {
        let mut outputs = Vec::new();
        self.monitor.advance_to(now, &mut outputs);
        self.report(&mut outputs, news);
    }

    fn report(&mut self, outputs: &mut Vec<Output>, news: &mut News) {
        for output in outputs.drain(..) {
            (self.is_saved, self.is_shown) = (false, false);
            match output {
                Output::Event(event) => news.reports.push(Report::Event(event)),
                Output::Bar(bar) => news.reports.push(Report::Bar(bar)),
                Output::Day(closed) => {
                    let (day, record) = closed.judge_after(self.past.stored());
                    self.past.append(SavedPast::of(&record));
                    self.unsaved_past.append(SavedPast::of(&record));
                    news.reports.extend(day.into_events().map(Report::Event));
                }
            }
        }
    }

    fn save(&mut self) -> Saved {
        self.is_saved = true;
        let mut journal = BTreeMap::<_, Vec<_>>::new();
        for page in self.monitor.take_journal() {
            journal
                .entry(page.date)
                .or_default()
                .extend(page.entries.into_iter().map(StateEntry::from));
        }
        Saved {
            preamble: self.preamble.clone(),
            days_kept: self.days_kept,
            journal,
            handover: self.monitor.handover(),
            past: std::mem::take(&mut self.unsaved_past),
        }
    }
}

#[cfg(test)]
mod tests;
