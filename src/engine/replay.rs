//! Runs the engine on files or recordings, at full speed or at a pace.

use std::ops::ControlFlow;
use std::thread;
use std::time::{Duration, Instant};

use super::dispatch::{CHANGES_INTERVAL, Dispatcher};
use super::{Engine, EngineError, Mode, Show, StoredDays};
use crate::clean::Dropped;
use crate::feed::file::ReadError;
use crate::feed::{Consume, REPLAY};
use crate::market::{MINUTE, Nanos, SECOND, Timestamp};
use crate::output::OutputError;
use crate::queue::Closed;
use crate::universe::{Input, Totals};

/// A longer pause in the input, such as a night, is cut to this or to one bar.
const LONGEST_PAUSE: Nanos = 5 * MINUTE;

/// Says how far paced rows have got, so that co-jumps need not wait for the end.
pub(super) const PACE_CLOCK: &str = "pace";

#[derive(Clone, Copy, Default)]
pub struct Replay {
    /// So many times real time.
    pub speed: Option<f64>,
    /// Whether the rows of all instruments come in the order of their times.
    pub is_sorted: bool,
    /// The end of a file closes the days; that of a recording does not.
    pub closes_days: bool,
    /// Whether its days take the place of stored ones.
    pub replaces: bool,
}

pub struct Replayed {
    pub totals: Totals,
    pub stored_days: StoredDays,
    /// Why the input ended early. The results up to there are written all the same.
    pub reading: Result<(), EngineError>,
}

struct Sender {
    replay: Replay,
    dispatcher: Dispatcher,
    is_watched: bool,
    longest_bar: Nanos,
    /// The newest time of a paced input, and when it is due.
    newest: Option<(Timestamp, Instant)>,
}

impl Engine<'_> {
    pub fn replay(
        self,
        replay: Replay,
        read: impl FnOnce(&mut Consume<'_>) -> Result<(), ReadError> + Send,
        show: &mut Show<'_>,
    ) -> Result<Replayed, EngineError> {
        let metrics = self.view.map(|view| {
            let feed = view.metrics.feed(REPLAY);
            feed.up.set(1);
            view.set_feeds(vec![(REPLAY.to_owned(), feed.clone())]);
            view.set_problem("feeds", None);
            feed
        });
        let feed = |dispatcher| {
            let is_watched = metrics.is_some();
            let mut sender =
                Sender { replay, dispatcher, is_watched, longest_bar: 0, newest: None };
            let (mut sent, mut counted) = (Ok(()), Dropped::default());
            let read = read(&mut |inputs, tally| {
                if let Some(feed) = &metrics {
                    feed.dropped_since(
                        &std::mem::replace(&mut counted, tally.dropped.clone()),
                        &tally.dropped,
                    );
                }
                sent = inputs
                    .into_iter()
                    .try_for_each(|it| sender.send(it))
                    .and_then(|()| sender.flush());
                if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            let totals = sender.dispatcher.finish(replay.closes_days);
            (totals, read.map_err(Into::into).and(sent))
        };
        let ((totals, reading), stored_days) =
            self.run((Mode::Replay { replaces: replay.replaces }, None), feed, show)?;
        Ok(Replayed { totals, stored_days, reading })
    }
}

impl Sender {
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
