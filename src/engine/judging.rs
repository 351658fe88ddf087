//! Judges a closed day by the days that a state has before it.
//!
//! Looking the past up needs a connection and is quick. Judging is slow, and any thread can do it.

use crate::event::Day;
use crate::monitor::{ClosedDay, History, StoredPast};
use crate::store::StagedDay;

/// A closed day with what the earlier days have left for it.
pub(super) struct DueDay {
    pub closed: Box<ClosedDay>,
    pub past: StoredPast,
}

pub(super) struct JudgedDay {
    pub closed: Box<ClosedDay>,
    pub day: Day,
    /// What the day adds to the stored past.
    pub record: StoredPast,
}

impl DueDay {
    pub fn judge(self) -> JudgedDay {
        let (day, record) = self.closed.judge_and_record(&mut History::of(self.past));
        JudgedDay { closed: self.closed, day, record }
    }
}

impl JudgedDay {
    /// The day as the state stores it.
    pub fn encode(&self) -> StagedDay {
        StagedDay::new(&self.closed, &self.day, &self.record)
    }
}
