//! Feeds a replay's input to the pipeline: with its stored state, at its pace, and on the board.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::clean::Dropped;
use crate::cli::failure::Failure;
use crate::feed::file::ReadTally;
use crate::feed::{InstrumentId, Message, Row};
use crate::lock;
use crate::market::{MINUTE, Nanos, SECOND, Symbol, Timestamp};
use crate::metrics::FeedMetrics;
use crate::monitor::{Entry, Monitor, Settings};
use crate::pipeline::{CHECKPOINT_INTERVAL, Part, Pipeline, Resume, Stopped, Totals};
use crate::store::Store;
use crate::web::Board;

/// A longer pause in the input, such as a night, is cut to this or to one bar.
const LONGEST_PAUSE: Nanos = 5 * MINUTE;

pub struct Driver<'a> {
    pipeline: Pipeline,
    store: Option<(&'a Path, &'a Mutex<Store>)>,
    board: Option<(&'a Board, FeedMetrics, Dropped)>,
    pace: Option<Pace>,
    /// Whether to say how far the rows have got, so that co-jumps need not wait for the end.
    pub tells_the_time: bool,
    count: &'a AtomicUsize,
    /// Each instrument that is still to be restored at its first row, with the days that takes.
    unrestored: Vec<Option<(Symbol, usize)>>,
    checkpointed: Instant,
    failure: Option<Failure>,
}

struct Pace {
    speed: f64,
    longest_bar: Nanos,
    /// The newest time of the input, and when it is due.
    newest: Option<(Timestamp, Instant)>,
}

impl<'a> Driver<'a> {
    pub fn new(
        pipeline: Pipeline,
        store: Option<(&'a Path, &'a Mutex<Store>)>,
        board: Option<&'a Board>,
        speed: Option<f64>,
        count: &'a AtomicUsize,
    ) -> Self {
        let board = board.map(|board| (board, board.metrics.feed("replay"), Dropped::default()));
        if let Some((board, feed, _)) = &board {
            feed.up.set(1);
            board.set_feeds(vec![("replay".to_owned(), feed.clone())]);
        }
        let pace = speed.map(|speed| Pace { speed, longest_bar: 0, newest: None });
        Self {
            pipeline,
            store,
            board,
            pace,
            tells_the_time: false,
            count,
            unrestored: Vec::new(),
            checkpointed: Instant::now(),
            failure: None,
        }
    }

    pub fn instruments(&self) -> InstrumentId {
        self.pipeline.instruments()
    }

    /// Adds an instrument. Without a `recorded` state it goes on from the store's, if there is one.
    pub fn add(
        &mut self,
        id: InstrumentId,
        symbol: &Symbol,
        settings: &Settings,
        recorded: Option<Vec<Entry>>,
    ) -> Result<(), Failure> {
        if let Some((path, store)) = self.store {
            lock(store).enrol(symbol, &settings.calendar).map_err(Failure::of_store(path))?;
        }
        if let Some((board, feed, _)) = &self.board {
            board.add(symbol, "replay", feed, &settings.calendar);
        }
        if let Some(pace) = &mut self.pace {
            pace.longest_bar = pace.longest_bar.max(settings.bar.nanos());
        }
        self.count.fetch_add(1, Ordering::Relaxed);
        self.pipeline.add(id, Monitor::new(symbol.clone(), settings).map_err(Failure::refused)?);
        match recorded {
            Some(journal) => self.pipeline.restore(id, journal, Resume::AfterRestart),
            None => self.unrestored.push(Some((symbol.clone(), settings.days_to_restore()))),
        }
        Ok(())
    }

    pub fn send_rows(&mut self, rows: Vec<Row>, tally: &ReadTally) -> Result<(), Failure> {
        if let Some((path, store)) = self.store {
            for row in &rows {
                if let Some((symbol, days)) = self.unrestored[row.instrument as usize].take() {
                    let journal = lock(store)
                        .journal(&symbol, days, row.tick.time)
                        .map_err(Failure::of_store(path))?;
                    self.pipeline.restore(row.instrument, journal, Resume::At(row.tick.time));
                }
            }
        }
        if self.pace.is_none() {
            self.pipeline.push_rows(rows);
        } else {
            for row in &rows {
                self.wait_for(row.tick.time)?;
                self.pipeline.push_row(row);
            }
        }
        if let Some((_, feed, before)) = &mut self.board {
            feed.dropped_since(&std::mem::replace(before, tally.dropped.clone()), &tally.dropped);
        }
        self.flush()
    }

    pub fn send_messages(&mut self, messages: &[Message]) -> Result<(), Failure> {
        for &message in messages {
            match message {
                Message::Tick(_, tick) => self.wait_for(tick.time)?,
                Message::Clock(_, now) => self.wait_for(now)?,
                Message::Gap(..) | Message::Join(..) => {}
            }
            self.pipeline.push(message);
        }
        self.flush()
    }

    /// Keeps a failure for [`finish`](Self::finish), and tells the reader to stop.
    pub fn flow(&mut self, outcome: Result<(), Failure>) -> ControlFlow<()> {
        self.failure = outcome.err();
        if self.failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    pub fn finish(self, closes_days: bool) -> (Totals, Result<(), Failure>) {
        (self.pipeline.finish(closes_days), self.failure.map_or(Ok(()), Err))
    }

    #[inline]
    fn wait_for(&mut self, time: Timestamp) -> Result<(), Failure> {
        let Some(pace) = &mut self.pace else { return Ok(()) };
        let (newest, due) = pace.newest.get_or_insert_with(|| (time, Instant::now()));
        if time > *newest {
            let pause = time
                .since(std::mem::replace(newest, time))
                .min(LONGEST_PAUSE.max(pace.longest_bar));
            *due += Duration::from_secs_f64(pause as f64 / 1e9 / pace.speed);
            let due = *due;
            while due > Instant::now() + Duration::from_millis(2) {
                self.flush()?;
                thread::sleep(
                    due.saturating_duration_since(Instant::now()).min(CHECKPOINT_INTERVAL),
                );
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Failure> {
        if self.board.is_some() && self.checkpointed.elapsed() >= CHECKPOINT_INTERVAL {
            self.checkpointed = Instant::now();
            self.pipeline.checkpoint(Part::WHOLE);
        }
        if let Some(Pace { newest: Some((newest, _)), longest_bar, .. }) =
            self.pace.as_ref().filter(|_| self.tells_the_time)
        {
            // A file's bar closes at its instrument's next price, which may be a bar later.
            self.pipeline.push(Message::Clock(0, newest.plus(-longest_bar - 5 * SECOND)));
        }
        // Whoever stopped taking the results has the reason.
        self.pipeline.flush(None).map_err(|Stopped| Failure::PipeClosed)
    }
}
