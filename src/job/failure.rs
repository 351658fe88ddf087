//! Why a job or a command has not done its work.

use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::config::ConfigError;
use crate::engine::EngineError;
use crate::feed::bus::BusError;
use crate::feed::file::ReadError;
use crate::output::OutputError;
use crate::output::review::Unreliable;
use crate::store::StoreError;

/// The message is for whoever has asked for the work.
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
    pub(crate) fn refused(cause: impl Display) -> Self {
        Self::Refused(cause.to_string())
    }

    /// For `map_err` on writing to `place`.
    pub(crate) fn writing(place: impl Display) -> impl FnOnce(io::Error) -> Self {
        move |cause| OutputError::at(place)(cause).into()
    }

    /// For `map_err` on using the state file at `path`.
    pub(crate) fn of_store(path: &Path) -> impl Fn(StoreError) -> Self {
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
    pub(crate) fn of_engine(path: &Path) -> impl Fn(EngineError) -> Self {
        move |error| match error {
            EngineError::Store(cause) => Self::of_store(path)(cause),
            EngineError::Read(cause) => cause.into(),
            EngineError::Output(cause) => cause.into(),
            other => Self::Failed(other.to_string()),
        }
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
