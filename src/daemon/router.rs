//! The one thread that puts all feeds' messages in order, records them, and hands them to the shards.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::Instant;

use crossbeam::channel::{Receiver, RecvTimeoutError};
use tracing::error;

use super::report_problem;
use crate::config::{Options, recorded_settings};
use crate::feed::live::{Batch, Feed, Registry};
use crate::feed::recording::Recorder;
use crate::feed::{InstrumentId, Message};
use crate::lock;
use crate::market::{Symbol, Timestamp};
use crate::monitor::{Entry, Monitor, Settings};
use crate::pipeline::{CHECKPOINT_INTERVAL, Part, Pipeline, Resume};
use crate::store::{Store, StoreError};
use crate::web::Board;

/// Batches that are waiting are sent on as one, up to about so many messages.
const MESSAGES_A_BATCH: usize = 4096;

/// A checkpoint holds up a shard's ticks, so a busy market's goes in parts of about this many instruments.
const CHECKPOINT_PART: usize = 100;

pub struct Router<'a> {
    pub options: &'a Options,
    pub registry: Registry,
    pub pipeline: Pipeline,
    pub recorder: Option<Recorder>,
    pub store: &'a Mutex<Store>,
    pub board: &'a Board,
}

impl Router<'_> {
    /// Runs until every feed has let go of the queue, and then stops the shards.
    pub fn run(mut self, queue: &Receiver<Batch>) {
        let (mut refused, mut next_checkpoint) = (HashSet::new(), Instant::now());
        let (mut part, mut is_busy) = (Part::WHOLE, false);
        loop {
            let first = match queue.recv_deadline(next_checkpoint) {
                Ok(batch) => Some(batch),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            let (received, mut count) = (first.as_ref().map(|batch| batch.received), 0);
            for batch in first.into_iter().chain(queue.try_iter()) {
                count += batch.messages.len();
                batch.messages.into_iter().for_each(|message| self.route(message, &mut refused));
                if count >= MESSAGES_A_BATCH {
                    break;
                }
            }
            let mut sent = if count > 0 { self.pipeline.flush(received) } else { Ok(()) };
            is_busy |= count > 1;
            if Instant::now() >= next_checkpoint {
                if part.first == 0 {
                    self.flush_recording();
                    let instruments =
                        if std::mem::take(&mut is_busy) { self.pipeline.instruments() } else { 0 };
                    part.of = (instruments as usize / CHECKPOINT_PART).clamp(1, 100);
                }
                next_checkpoint = Instant::now() + CHECKPOINT_INTERVAL / part.of as u32;
                self.pipeline.checkpoint(part);
                part.first = (part.first + 1) % part.of;
                sent = self.pipeline.flush(None);
            }
            if sent.is_err() {
                break;
            }
        }
        self.flush_recording();
        self.pipeline.finish(false);
    }

    #[inline]
    fn route(&mut self, message: Message, refused: &mut HashSet<InstrumentId>) {
        match message {
            Message::Join(id, _) if id >= self.pipeline.instruments() => {
                for (symbol, feed) in self.registry.since(self.pipeline.instruments()) {
                    refused.extend(self.add(&symbol, &feed).err());
                }
            }
            Message::Tick(id, _) if !refused.is_empty() && refused.contains(&id) => return,
            _ => {}
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.record(message);
        }
        self.pipeline.push(message);
    }

    /// Fails with the number of an instrument whose ticks are not to be used.
    fn add(&mut self, symbol: &Symbol, feed: &Feed) -> Result<(), InstrumentId> {
        let id = self.pipeline.instruments();
        let settings = Settings {
            reports_bars: true,
            ..self.options.for_monitor(feed.spec.calendar.clone(), None)
        };
        self.pipeline
            .add(id, Monitor::new(symbol.clone(), &settings).expect("the settings were checked"));
        self.board.add(symbol, &feed.spec.name, &feed.metrics, &settings.calendar);
        let journal = self
            .stored(symbol, &settings)
            .inspect_err(|cause| error!(%symbol, "the symbol is left out: the state file {cause}"));
        if let Some(recorder) = &mut self.recorder {
            recorder.add(
                symbol,
                recorded_settings(&settings),
                journal.as_deref().unwrap_or_default(),
            );
        }
        self.pipeline.restore(id, journal.or(Err(id))?, Resume::AfterRestart);
        Ok(())
    }

    fn stored(&self, symbol: &Symbol, settings: &Settings) -> Result<Vec<Entry>, StoreError> {
        let mut store = lock(self.store);
        store.enrol(symbol, &settings.calendar)?;
        if let Some(day) = store.latest_day(symbol)? {
            self.board.on_day(symbol, &day);
        }
        store.journal(symbol, settings.days_to_restore(), Timestamp::MAX)
    }

    fn flush_recording(&mut self) {
        if let Some(recorder) = &mut self.recorder {
            report_problem(self.board, "the recording", recorder.flush());
        }
    }
}
