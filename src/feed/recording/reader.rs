//! Reads recordings back, oldest run first.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::{FORMAT, Header, Record, RecordedSettings};
use crate::feed::file::bytes::lines;
use crate::feed::file::parallel::read_ahead;
use crate::feed::file::{self, BytesRead, ReadError, ReadTally, blocks_of, names};
use crate::feed::{Group, InstrumentId, MOST_SYMBOLS, Message, SymbolFilter};
use crate::market::{Symbol, Tick, TickBody, Timestamp};
use crate::monitor::{DropReason, Entry};

pub enum Item<'a> {
    /// A new instrument, or one that a later run has started again.
    Instrument {
        id: InstrumentId,
        symbol: Symbol,
        settings: RecordedSettings,
        state: Vec<Entry>,
    },
    Messages(&'a [Message]),
}

pub struct Recordings {
    files: Vec<(Header, PathBuf)>,
    filter: Option<SymbolFilter>,
    progress: BytesRead,
    /// Each wanted symbol's number, and the run that last declared it.
    instruments: HashMap<Symbol, (InstrumentId, i64)>,
    groups: HashMap<(i64, Group), Group>,
    /// The numbers in the open file; `None` for a symbol that is not wanted.
    ids: HashMap<InstrumentId, Option<InstrumentId>>,
    state: Vec<Entry>,
    pub tally: ReadTally,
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
            (Some(_), None) => Ok(Some(Self {
                files,
                filter,
                progress: BytesRead::default(),
                instruments: HashMap::new(),
                groups: HashMap::new(),
                ids: HashMap::new(),
                state: Vec::new(),
                tally: ReadTally::default(),
            })),
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(|(_, path)| path.as_path())
    }

    pub fn progress(&self) -> BytesRead {
        self.progress.clone()
    }

    /// Reads everything. After an error, `consume` has had all that came before it.
    pub fn read(
        &mut self,
        mut consume: impl FnMut(Item<'_>) -> ControlFlow<()>,
    ) -> Result<(), ReadError> {
        for (header, path) in self.files.clone() {
            let (name, mut number) = (names::display(&path), 0);
            self.ids.clear();
            self.state.clear();
            for block in read_ahead(blocks_of(&path, &self.progress)?)? {
                let (mut messages, mut outcome) = (Vec::new(), Ok(ControlFlow::Continue(())));
                for line in lines(&block.map_err(|error| error.after(&name, number))?) {
                    number += 1;
                    if !line.ends_with(b"\n") {
                        self.tally.notes.push(format!(
                            "{name} ends within a line, as when the daemon is killed or still runs"
                        ));
                    } else if number > 1 {
                        let record =
                            serde_json::from_slice(line).map_err(|cause| cause.to_string());
                        outcome = record.and_then(|record| {
                            self.take(record, header.run, &mut messages, &mut consume)
                        });
                    }
                    if outcome != Ok(ControlFlow::Continue(())) {
                        break;
                    }
                }
                let flow = consume(Item::Messages(&messages));
                let outcome = outcome.map_err(|cause| ReadError::BadRecording {
                    place: format!("{name}:{number}"),
                    cause,
                })?;
                if flow.is_break() || outcome.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn take(
        &mut self,
        record: Record,
        run: i64,
        messages: &mut Vec<Message>,
        consume: &mut impl FnMut(Item<'_>) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, String> {
        match record {
            Record::State(entries) => self.state.extend(entries.into_iter().map(Entry::from)),
            Record::Instrument { id, symbol, settings } => {
                let (symbol, state) = (
                    symbol.parse::<Symbol>().map_err(|cause| cause.to_string())?,
                    std::mem::take(&mut self.state),
                );
                if let Some(id) = self.declare(id, &symbol, run)? {
                    let flow = consume(Item::Messages(&std::mem::take(messages)));
                    return Ok(if flow.is_break() {
                        flow
                    } else {
                        consume(Item::Instrument { id, symbol, settings, state })
                    });
                }
            }
            Record::Join(id, group) => {
                messages.extend(self.id(id)?.map(|id| Message::Join(id, self.group(run, group))))
            }
            Record::Clock(group, now) => {
                messages.push(Message::Clock(self.group(run, group), Timestamp::from_nanos(now)))
            }
            Record::Gap(id, cause) => {
                messages.extend(self.id(id)?.map(|id| Message::Gap(id, cause)))
            }
            Record::Trade(id, time, price, standing) => {
                messages.extend(self.tick(id, time, TickBody::Trade { price, standing })?)
            }
            Record::Quote(id, time, bid, ask, venue, eligible) => messages.extend(self.tick(
                id,
                time,
                TickBody::Quote { bid, ask, venue, eligible },
            )?),
        }
        Ok(ControlFlow::Continue(()))
    }

    /// The instrument's number, if it is wanted and this run has not declared it before.
    fn declare(
        &mut self,
        recorded: InstrumentId,
        symbol: &Symbol,
        run: i64,
    ) -> Result<Option<InstrumentId>, String> {
        if self.filter.as_ref().is_some_and(|filter| !filter.matches(symbol.as_str())) {
            self.ids.insert(recorded, None);
            return Ok(None);
        }
        let known = self.instruments.get(symbol).copied();
        if known.is_none() && self.instruments.len() == MOST_SYMBOLS {
            return Err(format!("it has over {MOST_SYMBOLS} symbols"));
        }
        let id = known.map_or(self.instruments.len() as InstrumentId, |(id, _)| id);
        self.instruments.insert(symbol.clone(), (id, run));
        self.ids.insert(recorded, Some(id));
        Ok((known != Some((id, run))).then_some(id))
    }

    fn id(&self, recorded: InstrumentId) -> Result<Option<InstrumentId>, String> {
        self.ids
            .get(&recorded)
            .copied()
            .ok_or_else(|| format!("instrument {recorded} was not declared"))
    }

    fn group(&mut self, run: i64, recorded: Group) -> Group {
        let next = self.groups.len() as Group;
        *self.groups.entry((run, recorded)).or_insert(next)
    }

    fn tick(
        &mut self,
        recorded: InstrumentId,
        time: i64,
        body: TickBody,
    ) -> Result<Option<Message>, String> {
        let (id, time) = (self.id(recorded)?, Timestamp::from_nanos(time));
        self.tally.rows += 1;
        self.tally.note_time(time);
        self.tally.dropped.add(DropReason::Skipped, id.is_none().into());
        Ok(id.map(|id| Message::Tick(id, Tick { time, body })))
    }
}
