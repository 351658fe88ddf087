//! Reads recordings back, oldest run first.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use super::{ClockNumber, FORMAT, Header, Position, Record};
use crate::feed::file::bytes::lines;
use crate::feed::file::parallel::read_ahead;
use crate::feed::file::{self, BytesRead, ReadError, ReadTally, blocks_of, names};
use crate::feed::{Consume, REPLAY};
use crate::figures::counted;
use crate::market::{MINUTE, Nanos, Symbol, SymbolFilter, Tick, TickBody, Timestamp};
use crate::monitor::{Backfill, DropReason, FetchedBar, OlderDay, SettingsError};
use crate::settings::{Preferences, PreferencesError};
use crate::universe::{ClockName, Earlier, Input, InstrumentId, MOST_SYMBOLS, Resume};

/// No shock that comes later than this after a run has ended is counted at a time within that run.
const RUN_OVERLAP: Nanos = 2 * MINUTE;

#[derive(Default)]
pub struct Recordings {
    files: Vec<(Header, PathBuf)>,
    filter: Option<SymbolFilter>,
    progress: BytesRead,
    /// Each wanted symbol's number, and the run that last declared it.
    instruments: HashMap<Symbol, (InstrumentId, i64)>,
    free_ids: Vec<InstrumentId>,
    /// By the numbers in the open file; `None` for a symbol that is not wanted.
    ids: HashMap<InstrumentId, Option<(InstrumentId, Symbol)>>,
    earlier: Earlier,
    /// Those of the next backfill.
    bars: Vec<FetchedBar>,
    /// The run and the latest time of each clock that may still count instruments as trading.
    clocks: BTreeMap<ClockName, (i64, Timestamp)>,
    pub tally: ReadTally,
}

#[derive(Debug, thiserror::Error)]
enum RecordError {
    #[error(transparent)]
    Json(#[from] serde_json::Error),
    #[error("instrument {0} was not declared")]
    Undeclared(InstrumentId),
    #[error("it has over {MOST_SYMBOLS} symbols")]
    TooManySymbols,
    #[error(transparent)]
    Keys(#[from] PreferencesError),
    #[error(transparent)]
    Settings(#[from] SettingsError),
}

fn clock_name(run: i64, number: ClockNumber) -> ClockName {
    format!("{run}/{number}").into()
}

fn header_of(path: &Path) -> Option<Header> {
    // A pipe could not be read a second time.
    let mut blocks =
        blocks_of(Some(path).filter(|path| path.is_file())?, &BytesRead::default()).ok()?;
    serde_json::from_slice(lines(&blocks.next()?.ok()?).next()?).ok()
}

impl Recordings {
    /// The recordings that `paths` name or hold, or `None` if there are only other files.
    pub fn find(
        paths: &[PathBuf],
        filter: Option<SymbolFilter>,
    ) -> Result<Option<Self>, ReadError> {
        let is_candidate =
            |path: &PathBuf| paths.contains(path) || path.to_string_lossy().contains(".jsonl");
        let candidates = file::files(paths)?.into_iter().filter(is_candidate);
        let (mut files, mut other) = (Vec::new(), None);
        for path in candidates {
            match header_of(&path) {
                Some(Header { jumpwatch_recording: found, .. }) if found > FORMAT => {
                    return Err(ReadError::NewerRecording { place: names::display(&path), found });
                }
                Some(header) => files.push((header, path)),
                None if paths.contains(&path) => other = Some(path),
                None => {}
            }
        }
        files.sort();
        files.dedup_by_key(|(header, _)| *header);
        match (files.first(), other) {
            (None, _) => Ok(None),
            (Some((_, first)), Some(other)) => Err(ReadError::MixedInputs {
                place: names::display(first),
                other: names::display(&other),
            }),
            (Some(_), None) => Ok(Some(Self { files, filter, ..Self::default() })),
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(|(_, path)| path.as_path())
    }

    pub fn progress(&self) -> BytesRead {
        self.progress.clone()
    }

    pub fn bytes(&self) -> Option<u64> {
        self.paths().map(|path| Some(path.metadata().ok()?.len())).sum()
    }

    /// Reads everything, with the recorded settings for what the `preferences` leave open. After an
    /// error, `consume` has had all that came before it.
    pub fn read_inputs(
        &mut self,
        preferences: &Preferences,
        consume: &mut Consume<'_>,
    ) -> Result<(), ReadError> {
        for (header, path) in self.files.clone() {
            let (name, mut number) = (names::display(&path), 0);
            let (stored_lines, mut left_out) = (self.stored_lines(header), 0);
            self.ids.clear();
            self.earlier = Earlier::default();
            for block in read_ahead(blocks_of(&path, &self.progress)?)? {
                let (block, mut inputs) =
                    (block.map_err(|error| error.after(&name, number))?, Vec::new());
                let outcome = lines(&block).try_for_each(|line| {
                    number += 1;
                    if number > stored_lines {
                        left_out += 1;
                    } else if !line.ends_with(b"\n") {
                        self.tally.notes.push(format!(
                            "{name} ends within a line, as when the daemon is killed or still runs"
                        ));
                    } else if number > 1 {
                        let input =
                            self.input(serde_json::from_slice(line)?, header.run, preferences)?;
                        if let Some(Input::Clock(clock, now)) = &input {
                            inputs.extend(self.recount_ended_clocks(clock, header.run, *now));
                        }
                        inputs.extend(input);
                    }
                    Ok(())
                });
                let flow = consume(inputs, &self.tally);
                outcome.map_err(|cause| match (format!("{name}:{number}"), cause) {
                    (place, RecordError::Settings(cause)) => ReadError::Settings { place, cause },
                    (place, cause) => ReadError::BadRecording { place, cause: cause.into() },
                })?;
                if flow.is_break() {
                    return Ok(());
                }
            }
            if left_out > 0 {
                let lines = counted(left_out, "line");
                self.tally.notes.push(format!("{name}: the daemon was killed before it had stored the last {lines}, so they count only if this run is replayed alone"));
            }
        }
        Ok(())
    }

    /// Notes that `clock` of this `run` is at `now`, and repeats the last time of each clock of an earlier run.
    /// Such a clock then gives up the instruments that have joined this run, which would else count twice.
    fn recount_ended_clocks(&mut self, clock: &ClockName, run: i64, now: Timestamp) -> Vec<Input> {
        self.clocks.insert(clock.clone(), (run, now));
        let ended = self.clocks.iter().filter(|(_, (own_run, _))| *own_run != run);
        let again = ended.map(|(name, (_, time))| Input::Clock(name.clone(), *time)).collect();
        self.clocks.retain(|_, (own_run, time)| *own_run == run || now.since(*time) <= RUN_OVERLAP);
        again
    }

    /// How many lines of a file the next run has gone on from.
    fn stored_lines(&self, file: Header) -> u64 {
        let next = self.files.iter().find(|(other, _)| other.run > file.run);
        match next.and_then(|(next, _)| next.after).filter(|it| it.run == file.run) {
            Some(Position { part, lines, .. }) if part == file.part => lines,
            Some(Position { part, .. }) if part < file.part => 0,
            _ => u64::MAX,
        }
    }

    fn input(
        &mut self,
        record: Record,
        run: i64,
        preferences: &Preferences,
    ) -> Result<Option<Input>, RecordError> {
        Ok(match record {
            Record::State(entries) => {
                self.earlier.journal.extend(entries);
                None
            }
            Record::RatedDays(days) => {
                self.earlier.past.shocks = days;
                None
            }
            Record::ShockDays(days) => {
                let before = OlderDay::before_journal(&days, &self.earlier.journal);
                self.earlier.past.shocks = Vec::from_iter(before);
                None
            }
            Record::Doubts(doubts) => {
                self.earlier.doubts = doubts;
                None
            }
            Record::HostTime(now) => Some(Input::HostTime(now)),
            Record::Instrument { id, symbol, settings, awaits_earlier_bars } => {
                // A run that was killed may have ended within a backfill.
                self.bars.clear();
                let earlier = std::mem::take(&mut self.earlier);
                let Some(id) = self.declare(id, &symbol, run)? else { return Ok(None) };
                let plan = preferences.of(&symbol).or(Preferences::of_keys(&settings)?);
                let plan = plan.plan_on_own_calendar(None)?;
                let join = Input::join(id, symbol, REPLAY, &plan, Resume::AfterRestart);
                Some(join.with(earlier).awaiting_earlier_bars(awaits_earlier_bars))
            }
            Record::Leave(id) => self.ids.remove(&id).flatten().map(|(id, symbol)| {
                self.free_ids.extend(self.instruments.remove(&symbol).map(|_| id));
                Input::Leave(id)
            }),
            Record::Join(id, clock) => {
                self.id(id)?.map(|id| Input::Follow(id, clock_name(run, clock)))
            }
            Record::Clock(clock, now) => Some(Input::Clock(clock_name(run, clock), now)),
            Record::Fetched(id, bar) => {
                self.count_row(id, bar.start)?.map(|id| Input::Fetched(id, bar))
            }
            Record::AwaitBars(id) => self.id(id)?.map(Input::AwaitBars),
            Record::Bars(bars) => {
                self.bars.extend(bars);
                None
            }
            Record::Backfill { id, is_other_kind, has_more } => {
                let bars = std::mem::take(&mut self.bars);
                for bar in &bars {
                    self.count_row(id, bar.start)?;
                }
                let backfill = Box::new(Backfill { bars, is_other_kind, has_more });
                self.id(id)?.map(|id| Input::Backfill(id, backfill))
            }
            Record::Gap(id, cause) => self.id(id)?.map(|id| Input::Gap(id, cause)),
            Record::Trade(id, time, price, standing) => {
                self.tick(id, time, TickBody::Trade { price, standing })?
            }
            Record::Bar(id, time, open, close) => {
                self.tick(id, time, TickBody::Bar { open, close })?
            }
            Record::Quote(id, time, bid, ask, venue, eligible) => {
                self.tick(id, time, TickBody::Quote { bid, ask, venue, eligible })?
            }
        })
    }

    /// The instrument's number, if it is wanted and this run has not declared it before.
    fn declare(
        &mut self,
        recorded: InstrumentId,
        symbol: &Symbol,
        run: i64,
    ) -> Result<Option<InstrumentId>, RecordError> {
        if self.filter.as_ref().is_some_and(|filter| !filter.matches(symbol.as_str())) {
            self.ids.insert(recorded, None);
            return Ok(None);
        }
        let known = self.instruments.get(symbol).copied();
        if known.is_none() && self.instruments.len() == MOST_SYMBOLS {
            return Err(RecordError::TooManySymbols);
        }
        let id = known.map(|(id, _)| id).or_else(|| self.free_ids.pop());
        let id = id.unwrap_or(self.instruments.len() as InstrumentId);
        self.instruments.insert(symbol.clone(), (id, run));
        self.ids.insert(recorded, Some((id, symbol.clone())));
        Ok((known != Some((id, run))).then_some(id))
    }

    fn id(&self, recorded: InstrumentId) -> Result<Option<InstrumentId>, RecordError> {
        self.ids
            .get(&recorded)
            .map(|it| it.as_ref().map(|(id, _)| *id))
            .ok_or(RecordError::Undeclared(recorded))
    }

    fn tick(
        &mut self,
        recorded: InstrumentId,
        time: Timestamp,
        body: TickBody,
    ) -> Result<Option<Input>, RecordError> {
        Ok(self.count_row(recorded, time)?.map(|id| Input::Tick(id, Tick { time, body })))
    }

    fn count_row(
        &mut self,
        recorded: InstrumentId,
        time: Timestamp,
    ) -> Result<Option<InstrumentId>, RecordError> {
        let id = self.id(recorded)?;
        self.tally.rows += 1;
        self.tally.note_time(time);
        self.tally.dropped.add(DropReason::Skipped, id.is_none().into());
        Ok(id)
    }
}
