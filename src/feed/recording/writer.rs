//! Writes recordings, a file to each UTC day, and removes old ones.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::{FORMAT, Header, Record, RecordedSettings};
use crate::feed::{Group, InstrumentId, Message};
use crate::market::{DAY, Symbol, Timestamp};
use crate::monitor::Entry;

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
    /// What a new file has to say again.
    instruments: Vec<(Symbol, RecordedSettings)>,
    groups: BTreeMap<InstrumentId, Group>,
}

fn write_line(out: &mut impl Write, line: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, line)?;
    out.write_all(b"\n")
}

impl Recorder {
    pub fn create(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let header =
            Header { jumpwatch_recording: FORMAT, run: Timestamp::wall().as_nanos(), part: 0 };
        let file = Err((String::new(), Instant::now()));
        let mut recorder = Self {
            folder: folder.to_owned(),
            header,
            file,
            instruments: Vec::new(),
            groups: BTreeMap::new(),
        };
        recorder.open_next()?;
        Ok(recorder)
    }

    /// Declares the next instrument, with the journal that it starts from.
    pub fn add(&mut self, symbol: &Symbol, settings: RecordedSettings, state: &[Entry]) {
        for entries in state.chunks(ENTRIES_A_LINE) {
            self.write(&Record::State(entries.iter().map(|&entry| entry.into()).collect()));
        }
        self.instruments.push((symbol.clone(), settings));
        self.write(&self.declaration(self.instruments.len() - 1));
    }

    pub fn record(&mut self, message: Message) {
        if let Message::Join(id, group) = message {
            self.groups.insert(id, group);
        }
        self.write(&message.into());
    }

    /// Writes through, and starts a new file on a new day or after a failure. Gives any problem.
    pub fn flush(&mut self) -> Option<String> {
        let outcome = match &mut self.file {
            Ok((file, _, day)) if *day == Timestamp::wall().as_nanos() / DAY => file.flush(),
            Ok((file, ..)) => file.flush().and_then(|()| self.open_next()),
            Err((_, since)) if since.elapsed() < RETRY => Ok(()),
            Err(_) => {
                // With ticks missing this is a new run, so that no return spans the hole.
                self.header = Header { run: Timestamp::wall().as_nanos(), part: 0, ..self.header };
                self.open_next()
            }
        };
        self.check(outcome);
        self.file.as_ref().err().map(|(problem, _)| problem.clone())
    }

    fn declaration(&self, id: usize) -> Record {
        let (symbol, settings) = &self.instruments[id];
        Record::Instrument {
            id: id as InstrumentId,
            symbol: symbol.as_str().to_owned(),
            settings: settings.clone(),
        }
    }

    fn open_next(&mut self) -> io::Result<()> {
        let now = Timestamp::wall();
        self.header.part += 1;
        let path = self.folder.join(format!(
            "{PREFIX}{}{SUFFIX}",
            jiff::Timestamp::from(now).strftime("%Y%m%dT%H%M%S%.6fZ")
        ));
        let mut file = BufWriter::with_capacity(64 * 1024, File::create_new(&path)?);
        let declarations = (0..self.instruments.len()).map(|id| self.declaration(id));
        let mut records =
            declarations.chain(self.groups.iter().map(|(&id, &group)| Record::Join(id, group)));
        let begun = write_line(&mut file, &self.header)
            .and_then(|()| records.try_for_each(|record| write_line(&mut file, &record)));
        // A full disk is not to be littered with empty files.
        begun.and_then(|()| file.flush()).inspect_err(|_| drop(fs::remove_file(&path)))?;
        self.file = Ok((file, path, now.as_nanos() / DAY));
        Ok(())
    }

    fn write(&mut self, record: &Record) {
        if let Ok((file, ..)) = &mut self.file {
            let outcome = write_line(file, record);
            self.check(outcome);
        }
    }

    fn check(&mut self, outcome: io::Result<()>) {
        if let Err(cause) = outcome {
            let place = self.file.as_ref().map_or(&self.folder, |(_, path, _)| path);
            self.file =
                Err((format!("cannot record to {}: {cause}", place.display()), Instant::now()));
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
