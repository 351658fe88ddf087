//! How a command ends when it cannot do its job, and what it says on the way.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::builder::styling::{AnsiColor, Style};

use crate::config::ConfigError;
use crate::feed::bus::BusError;
use crate::feed::file::ReadError;
use crate::store::StoreError;

#[derive(Clone, Debug)]
pub enum Failure {
    /// The command, the config or the input cannot be used: status 2.
    Refused(String),
    /// Something broke while running: status 1.
    Failed(String),
    /// The reader of standard output has seen enough, which is no error.
    PipeClosed,
}

impl Failure {
    pub fn refused(cause: impl Display) -> Self {
        Self::Refused(cause.to_string())
    }

    /// For `map_err` on writing to `place`.
    pub fn writing(place: impl Display) -> impl FnOnce(io::Error) -> Self {
        move |cause| match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::PipeClosed,
            _ => Self::Failed(format!("cannot write to {place}: {cause}")),
        }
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

    pub fn message(self) -> String {
        match self {
            Self::Refused(message) | Self::Failed(message) => message,
            Self::PipeClosed => "standard output is closed".to_owned(),
        }
    }

    pub fn report(self) -> ExitCode {
        let (status, message) = match self {
            Self::Refused(message) => (2, message),
            Self::Failed(message) => (1, message),
            Self::PipeClosed => return ExitCode::SUCCESS,
        };
        say(AnsiColor::Red.on_default().bold(), "error", message);
        ExitCode::from(status)
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        if error.is_refusal() { Self::refused(error) } else { Self::Failed(error.to_string()) }
    }
}

impl From<BusError> for Failure {
    fn from(error: BusError) -> Self {
        Self::Failed(error.0)
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::refused(error)
    }
}

pub fn note(message: impl Display) {
    say(Style::new().bold(), "note", message);
}

pub fn warn(message: impl Display) {
    say(AnsiColor::Yellow.on_default().bold(), "warning", message);
}

fn say(style: Style, label: &str, message: impl Display) {
    // With standard error closed there is nobody left to tell.
    _ = writeln!(anstream::stderr(), "{style}{label}:{style:#} {message}");
}
