//! Who has asked for a replay or an analysis: someone at a terminal, or a program that takes the results.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::failure::{Failure, note, warn};
use crate::feed::file::Frame;
use crate::lock;

#[derive(Clone, Default)]
pub struct Caller {
    /// It stands in for the files.
    pub frame: Option<Frame>,
    /// Without this, they go to standard error.
    pub messages: Option<Arc<Mutex<Messages>>>,
    pub is_stopped: Arc<AtomicBool>,
}

/// What the command would have written to standard error.
#[derive(Debug, Default)]
pub struct Messages {
    /// What was assumed.
    pub notes: Vec<String>,
    /// What looks wrong.
    pub warnings: Vec<String>,
}

impl Caller {
    pub fn note(&self, message: impl Display) {
        match &self.messages {
            Some(messages) => lock(messages).notes.push(message.to_string()),
            None => note(message),
        }
    }

    pub fn warn(&self, message: impl Display) {
        match &self.messages {
            Some(messages) => lock(messages).warnings.push(message.to_string()),
            None => warn(message),
        }
    }

    /// A caller that has stopped the work reads no more of it.
    pub fn require_interest(&self) -> Result<(), Failure> {
        if self.is_stopped.load(Ordering::Relaxed) { Err(Failure::PipeClosed) } else { Ok(()) }
    }
}
