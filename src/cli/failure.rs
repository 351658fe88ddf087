//! How a command ends when it cannot do its job, and what it says on the way.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::{self};
use std::time::Duration;
use std::{panic, thread};

use clap::builder::styling::{AnsiColor, Style};

use crate::config::ConfigError;
use crate::engine::EngineError;
use crate::feed::bus::BusError;
use crate::feed::file::ReadError;
use crate::output::review::Unreliable;
use crate::output::{OutputError, Stderr};
use crate::store::StoreError;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    /// The command, the config or the input cannot be used: status 2.
    #[error("{0}")]
    Refused(String),
    /// Something broke while running: status 1.
    #[error("{0}")]
    Failed(String),
    /// The reader of standard output has seen enough, which is no error.
    #[error("standard output is closed")]
    PipeClosed,
}

impl Failure {
    pub fn refused(cause: impl Display) -> Self {
        Self::Refused(cause.to_string())
    }

    /// For `map_err` on writing to `place`.
    pub fn writing(place: impl Display) -> impl FnOnce(io::Error) -> Self {
        move |cause| OutputError::at(place)(cause).into()
    }

    /// For `map_err` on using the state file at `path`.
    pub fn of_store(path: &Path) -> impl Fn(StoreError) -> Self {
        move |cause| {
            let message = format!("the state file {} {cause}", path.display());
            if matches!(cause, StoreError::Database(_)) {
                Self::Failed(message)
            } else {
                Self::Refused(message)
            }
        }
    }

    /// For `map_err` on running the engine with the state file at `path`.
    pub fn of_engine(path: &Path) -> impl Fn(EngineError) -> Self {
        move |error| match error {
            EngineError::Store(cause) => Self::of_store(path)(cause),
            EngineError::Read(cause) => cause.into(),
            EngineError::Output(cause) => cause.into(),
            other => Self::Failed(other.to_string()),
        }
    }

    /// Gives the exit status.
    pub fn report(self) -> u8 {
        let (status, message) = match self {
            Self::Refused(message) => (2, message),
            Self::Failed(message) => (1, message),
            Self::PipeClosed => return 0,
        };
        say(AnsiColor::Red.on_default().bold(), "error", message);
        status
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        if error.is_refusal() { Self::refused(error) } else { Self::Failed(error.to_string()) }
    }
}

impl From<BusError> for Failure {
    fn from(error: BusError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<OutputError> for Failure {
    fn from(error: OutputError) -> Self {
        if let OutputError::PipeClosed = error {
            Self::PipeClosed
        } else {
            Self::Failed(error.to_string())
        }
    }
}

impl From<Unreliable> for Failure {
    fn from(error: Unreliable) -> Self {
        if let Unreliable::NoTick { .. } | Unreliable::Zone = error {
            Self::refused(error)
        } else {
            Self::Failed(error.to_string())
        }
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::refused(error)
    }
}

/// A thread that died alone would leave a process that looks well and does not do its job.
pub fn end_on_any_panic() {
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        // Standard error may be a pipe that nobody reads.
        _ = thread::Builder::new().spawn(|| {
            thread::sleep(Duration::from_secs(5));
            process::exit(1)
        });
        usual(panic);
        let thread = thread::current();
        let name = thread.name().unwrap_or("without a name");
        Failure::Failed(format!("the thread {name} has died, which is a fault of jumpwatch"))
            .report();
        _ = Stderr.flush();
        process::exit(1);
    }));
}

pub fn note(message: impl Display) {
    say(Style::new().bold(), "note", message);
}

pub fn warn(message: impl Display) {
    say(AnsiColor::Yellow.on_default().bold(), "warning", message);
}

fn say(style: Style, label: &str, message: impl Display) {
    // With standard error closed there is nobody left to tell.
    let is_plain = anstream::AutoStream::choice(&io::stderr()) == anstream::ColorChoice::Never;
    let style = if is_plain { Style::new() } else { style };
    let message = anstream::adapter::strip_str(&message.to_string()).to_string();
    _ = Stderr.write_all(format!("{style}{label}:{style:#} {message}\n").as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It runs itself again, as the process that is to die.
    #[test]
    fn a_thread_that_panics_ends_the_process_with_an_error() {
        if std::env::var_os("DIES").is_some() {
            end_on_any_panic();
            _ = thread::Builder::new().name("delivery".into()).spawn(|| panic!()).unwrap().join();
            return;
        }
        let mut again = process::Command::new(std::env::current_exe().unwrap());
        let ran =
            again.args(["a_thread_that_panics", "--nocapture"]).env("DIES", "1").output().unwrap();
        assert_eq!(ran.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&ran.stderr).contains("the thread delivery has died"));
    }
}
