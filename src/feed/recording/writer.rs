//! Writes recordings, a file to each UTC day, and removes old ones.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::{ClockNumber, FORMAT, Header, Position, Record};
use crate::market::{DAY, Tick, TickBody, Timestamp};
use crate::monitor::Backfill;
use crate::settings::keys_for;
use crate::universe::{ById, ClockName, Doubts, Input, InstrumentId, Joining};
use crate::{private, timer};

const PREFIX: &str = "jumpwatch-";
const SUFFIX: &str = ".jsonl";
/// Keeps a line of restored state well under the longest that is read.
const ENTRIES_A_LINE: usize = 4096;
const RETRY: Duration = Duration::from_secs(5);

pub struct Recorder {
    folder: PathBuf,
    header: Header,
    /// The open file with its path and UTC day; or why there is none, and since when.
    file: Result<(BufWriter<File>, PathBuf, i64), (String, Instant)>,
    lines: u64,
    /// When it last made sure that the file is still there.
    looked_for: Instant,
    /// What a new file has to say again.
    instruments: ById<Record>,
    followed: BTreeMap<InstrumentId, ClockNumber>,
    clocks: HashMap<ClockName, ClockNumber>,
}

fn write_line(out: &mut impl Write, line: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, line)?;
    out.write_all(b"\n")
}

impl Recorder {
    pub fn create(folder: &Path, after: Option<Position>) -> io::Result<Self> {
        let header = Header {
            jumpwatch_recording: FORMAT,
            run: Timestamp::wall().as_nanos(),
            part: 0,
            after,
        };
        let file = Err((String::new(), timer::now()));
        let mut recorder = Self {
            folder: folder.to_owned(),
            header,
            file,
            lines: 0,
            looked_for: timer::now(),
            instruments: ById::default(),
            followed: BTreeMap::new(),
            clocks: HashMap::new(),
        };
        recorder.open_next()?;
        Ok(recorder)
    }

    /// Takes a live feed's next input.
    pub fn record(&mut self, input: &Input) {
        // JSON has no NaN, and a price this large is dropped for the same reason.
        let finite = |price: f64| if price.is_finite() { price } else { f64::MAX };
        let record = match *input {
            Input::Join(id, ref joining) => return self.declare(id, joining),
            Input::Follow(id, ref clock) => {
                let number = self.number_of(clock);
                self.followed.insert(id, number);
                Record::Join(id, number)
            }
            Input::Clock(ref clock, now) => Record::Clock(self.number_of(clock), now),
            Input::HostTime(now) => Record::HostTime(now),
            Input::Leave(id) => {
                *self.instruments.slot(id) = None;
                self.followed.remove(&id);
                Record::Leave(id)
            }
            Input::Fetched(id, bar) => Record::Fetched(id, bar),
            Input::AwaitBars(id) => Record::AwaitBars(id),
            Input::Backfill(id, ref backfill) => {
                let Backfill { ref bars, is_other_kind, has_more } = **backfill;
                for bars in bars.chunks(ENTRIES_A_LINE) {
                    self.write(&Record::Bars(bars.to_vec()));
                }
                Record::Backfill { id, is_other_kind, has_more }
            }
            Input::Gap(id, cause) => Record::Gap(id, cause),
            Input::Tick(id, Tick { time, body }) => match body {
                TickBody::Trade { price, standing } => {
                    Record::Trade(id, time, finite(price), standing)
                }
                TickBody::Bar { open, close } => Record::Bar(id, time, finite(open), finite(close)),
                TickBody::Quote { bid, ask, venue, eligible } => {
                    Record::Quote(id, time, finite(bid), finite(ask), venue, eligible)
                }
            },
            Input::Rows(_) | Input::Action(..) | Input::CloseDay(_) | Input::End { .. } => return,
        };
        self.write(&record);
    }

    /// Writes through, and starts a new file on a new day or after a failure.
    pub fn flush(&mut self) {
        let is_due = timer::since(self.looked_for) >= RETRY;
        if is_due {
            self.looked_for = timer::now();
        }
        let outcome = match &mut self.file {
            Ok((_, path, _)) if is_due && !path.exists() => {
                Err(io::Error::other("it has been deleted"))
            }
            Ok((file, _, day)) if *day == Timestamp::wall().as_nanos() / DAY => file.flush(),
            Ok((file, ..)) => file.flush().and_then(|()| self.open_next()),
            Err((_, failed)) if timer::since(*failed) < RETRY => Ok(()),
            Err(_) => {
                // With ticks missing this is a new run, so that no return spans the hole.
                self.header = Header {
                    run: Timestamp::wall().as_nanos(),
                    part: 0,
                    after: None,
                    ..self.header
                };
                self.open_next()
            }
        };
        self.check(outcome);
    }

    /// Of all that it has written, while it can.
    pub fn position(&self) -> Option<Position> {
        let Header { run, part, .. } = self.header;
        self.file.is_ok().then_some(Position { run, part, lines: self.lines })
    }

    pub fn problem(&self) -> Option<String> {
        self.file.as_ref().err().map(|(problem, _)| problem.clone())
    }

    fn declare(&mut self, id: InstrumentId, joining: &Joining) {
        let Joining { symbol, plan, earlier, awaits_earlier_bars, .. } = joining;
        for entries in earlier.iter().flat_map(|it| it.journal.chunks(ENTRIES_A_LINE)) {
            self.write(&Record::State(entries.to_vec()));
        }
        if let Some(days) = earlier.as_ref().map(|it| &it.past.shocks).filter(|it| !it.is_empty()) {
            self.write(&Record::RatedDays(days.clone()));
        }
        if let Some(doubts) =
            earlier.as_ref().map(|it| &it.doubts).filter(|it| **it != Doubts::default())
        {
            self.write(&Record::Doubts(doubts.clone()));
        }
        let record = Record::Instrument {
            id,
            symbol: symbol.clone(),
            settings: keys_for(symbol, &plan.settings),
            awaits_earlier_bars: *awaits_earlier_bars,
        };
        self.write(&record);
        *self.instruments.slot(id) = Some(record);
    }

    fn number_of(&mut self, clock: &ClockName) -> ClockNumber {
        let next = self.clocks.len() as ClockNumber;
        *self.clocks.entry(clock.clone()).or_insert(next)
    }

    fn open_next(&mut self) -> io::Result<()> {
        let now = Timestamp::wall();
        self.header.part += 1;
        fs::create_dir_all(&self.folder)?;
        let path = self.folder.join(format!(
            "{PREFIX}{}{SUFFIX}",
            jiff::Timestamp::from(now).strftime("%Y%m%dT%H%M%S%.6fZ")
        ));
        let created = private::file().create_new(true).open(&path)?;
        let mut file = BufWriter::with_capacity(64 * 1024, created);
        let joins = self.followed.iter().map(|(&id, &clock)| Record::Join(id, clock));
        let joins: Vec<Record> = joins.collect();
        let mut records = self.instruments.iter().map(|(_, record)| record).chain(&joins);
        self.lines = 1 + (self.instruments.iter().count() + joins.len()) as u64;
        let begun = write_line(&mut file, &self.header)
            .and_then(|()| records.try_for_each(|record| write_line(&mut file, &record)));
        // A full disk is not to be littered with empty files.
        begun.and_then(|()| file.flush()).inspect_err(|_| drop(fs::remove_file(&path)))?;
        self.file = Ok((file, path, now.as_nanos() / DAY));
        Ok(())
    }

    fn write(&mut self, record: &Record) {
        if let Ok((file, ..)) = &mut self.file {
            self.lines += 1;
            let outcome = write_line(file, record);
            self.check(outcome);
        }
    }

    fn check(&mut self, outcome: io::Result<()>) {
        if let Err(cause) = outcome {
            let place = self.file.as_ref().map_or(&self.folder, |(_, path, _)| path);
            self.file =
                Err((format!("cannot record to {}: {cause}", place.display()), timer::now()));
        }
    }
}

/// Removes the recordings in `folder` that were last written more than `age` ago.
pub fn prune(folder: &Path, age: Duration) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let is_ours = entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX));
        if is_ours && entry.metadata()?.modified()?.elapsed().is_ok_and(|elapsed| elapsed > age) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
