//! Hands a replay's inputs to the shards, at full speed or at a pace.

use std::thread;
use std::time::{Duration, Instant};

use super::Replay;
use crate::engine::EngineError;
use crate::engine::dispatch::{CHANGES_INTERVAL, Dispatcher};
use crate::market::{MINUTE, Nanos, SECOND, Timestamp};
use crate::output::OutputError;
use crate::queue::Closed;
use crate::universe::{Input, Totals};

/// A longer pause in the input, such as a night, is cut to this or to one bar.
const LONGEST_PAUSE: Nanos = 5 * MINUTE;

/// Says how far paced rows have got, so that co-jumps need not wait for the end.
pub(super) const PACE_CLOCK: &str = "pace";

pub(super) struct Pacer {
    replay: Replay,
    dispatcher: Dispatcher,
    is_watched: bool,
    longest_bar: Nanos,
    /// The newest time of a paced input, and when it is due.
    newest: Option<(Timestamp, Instant)>,
}

impl Pacer {
    /// If the replay `is_watched`, the shards are asked for snapshots as it goes.
    pub fn new(replay: Replay, dispatcher: Dispatcher, is_watched: bool) -> Self {
        Self { replay, dispatcher, is_watched, longest_bar: 0, newest: None }
    }

    pub fn send_all(&mut self, inputs: Vec<Input>) -> Result<(), EngineError> {
        inputs.into_iter().try_for_each(|input| self.send(input))?;
        self.flush()
    }

    /// Ends every instrument's input, and waits for the shards.
    pub fn finish(self) -> Totals {
        self.dispatcher.finish(self.replay.closes_days)
    }

    fn send(&mut self, mut input: Input) -> Result<(), EngineError> {
        match &input {
            Input::Join(_, joining) => {
                self.longest_bar = self.longest_bar.max(joining.plan.settings.bar.nanos())
            }
            Input::Tick(_, tick) if self.is_early(tick.time) => self.wait()?,
            Input::Clock(_, now) if self.is_early(*now) => self.wait()?,
            Input::Rows(rows) if self.replay.speed.is_some() => {
                let mut start = 0;
                for (at, row) in rows.iter().enumerate() {
                    if self.is_early(row.tick.time) {
                        self.push(Input::Rows(
                            rows[std::mem::replace(&mut start, at)..at].to_vec().into(),
                        ))?;
                        self.wait()?;
                    }
                }
                input = Input::Rows(rows[start..].to_vec().into());
            }
            _ => {}
        }
        self.push(input)
    }

    fn push(&mut self, input: Input) -> Result<(), EngineError> {
        self.dispatcher.push(input).map_err(|(_, cause)| cause.into())
    }

    /// Moves the pace on to `time`, and says whether that is not due yet.
    fn is_early(&mut self, time: Timestamp) -> bool {
        let Some(speed) = self.replay.speed else { return false };
        let (newest, due) = self.newest.get_or_insert_with(|| (time, Instant::now()));
        if time <= *newest {
            return false;
        }
        let pause =
            time.since(std::mem::replace(newest, time)).min(LONGEST_PAUSE.max(self.longest_bar));
        *due += Duration::from_secs_f64(pause as f64 / 1e9 / speed);
        *due > Instant::now() + Duration::from_millis(2)
    }

    fn wait(&mut self) -> Result<(), EngineError> {
        while let Some(left) =
            self.newest.and_then(|(_, due)| due.checked_duration_since(Instant::now()))
        {
            self.flush()?;
            thread::sleep(left.min(CHANGES_INTERVAL));
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), EngineError> {
        if self.replay.speed.is_none() && self.dispatcher.wants_more_rows() {
            return Ok(());
        }
        if self.is_watched && Instant::now() >= self.dispatcher.changes_due {
            self.dispatcher.ask_for_changes(false);
        }
        if let Some((newest, _)) = self.newest.filter(|_| self.replay.is_sorted) {
            // A file's bar closes at its instrument's next price, which may be a bar later.
            self.push(Input::Clock(
                PACE_CLOCK.into(),
                newest.plus(-self.longest_bar - 5 * SECOND),
            ))?;
        }
        // Whoever stopped taking the results has the reason.
        self.dispatcher.flush(None).map_err(|Closed| OutputError::PipeClosed.into())
    }
}
