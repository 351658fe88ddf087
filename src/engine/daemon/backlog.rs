//! The closed days that wait to be judged on a thread of their own, so that a whole market's close holds up no alert.
//!
//! The thread gets one day at a time, since an instrument's next day is judged by its last, which must then be stored.

use std::collections::VecDeque;
use std::{io, thread};

use crossbeam::channel::{self, Receiver, Sender};

use super::writer::LiveWriter;
use crate::engine::judging::{DueDay, JudgedDay};
use crate::monitor::ClosedDay;
use crate::store::StagedDay;

#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;

pub(super) struct DayBacklog {
    waiting: VecDeque<Box<ClosedDay>>,
    /// Whether the thread has a day.
    is_judging: bool,
    due: Sender<DueDay>,
    pub judged: Receiver<(JudgedDay, StagedDay)>,
}

impl DayBacklog {
    /// Starts the thread, which ends when the backlog is dropped.
    pub fn start() -> io::Result<Self> {
        let (due, due_days) = channel::unbounded::<DueDay>();
        let (answers, judged) = channel::unbounded();
        let judge_each = move || {
            // A tick is not to wait for a core. Elsewhere than on Linux this would apply to the whole process.
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(NICENESS);
            for day in due_days {
                let judged = day.judge();
                let encoded = judged.encode();
                _ = answers.send((judged, encoded));
            }
        };
        thread::Builder::new().name("days".to_owned()).spawn(judge_each)?;
        Ok(Self { waiting: VecDeque::new(), is_judging: false, due, judged })
    }

    /// The days that have not come back.
    pub fn len(&self) -> usize {
        self.waiting.len() + usize::from(self.is_judging)
    }

    pub fn push(&mut self, closed: Box<ClosedDay>) {
        self.waiting.push_back(closed);
    }

    /// Notes that the thread's day has come back and has been staged.
    pub fn on_judged(&mut self) {
        self.is_judging = false;
    }

    /// Gives the thread the next day that the state lacks, unless it has one.
    pub fn start_next(&mut self, writer: &LiveWriter<'_>) {
        while !self.is_judging
            && let Some(closed) = self.waiting.pop_front()
        {
            self.is_judging = writer.look_up(closed).is_some_and(|day| self.due.send(day).is_ok());
        }
    }
}
