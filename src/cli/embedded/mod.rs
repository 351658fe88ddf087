//! The commands for a program that holds the results itself. Settings are flags, so they have one meaning and one set of messages.

mod results;
mod watch;

use std::ffi::OsString;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use clap::FromArgMatches;

pub use super::caller::Messages;
pub use results::Results;
pub use watch::Watch;

use super::caller::Caller;
use super::failure::Failure;
use super::{analyze, replay};
use crate::feed::file::Frame;
use crate::lock;
use crate::output::tables::{ANALYSIS_TABLES, ArrowTable, Zone};
use results::Collector;

/// The command's own message.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl<T: Into<Failure>> From<T> for Error {
    fn from(cause: T) -> Self {
        Self(cause.into().to_string())
    }
}

/// One run of a command. Another thread can read its messages, and stop it.
#[derive(Clone)]
pub struct Call(Caller);

/// Runs the whole command line, and gives its exit status. It may end the process.
pub fn run_command_line(arguments: Vec<OsString>) -> u8 {
    super::run(arguments)
}

fn parse<T: clap::Args + FromArgMatches>(flags: &[OsString], refused: &[&str]) -> Result<T, Error> {
    let command = T::augment_args(clap::Command::new("jumpwatch"))
        .no_binary_name(true)
        .disable_help_flag(true);
    let message = |cause: clap::Error| {
        let text = cause.render().to_string();
        let parts = text
            .split("\n\n")
            .map(str::trim)
            .take_while(|it| !it.starts_with("Usage:") && !it.starts_with("For more"));
        let parts = Vec::from_iter(
            parts.map(|it| it.lines().next().unwrap_or(it)).filter(|it| !it.contains("as a value")),
        );
        Error(parts.join("; ").trim_start_matches("error: ").to_owned())
    };
    let matches = command.try_get_matches_from(flags).map_err(message)?;
    let is_given =
        |name: &&&str| matches.value_source(name) == Some(clap::parser::ValueSource::CommandLine);
    match refused.iter().find(is_given) {
        Some(name) => Err(Error(format!("{name} is only for the command"))),
        None => T::from_arg_matches(&matches).map_err(message),
    }
}

impl Call {
    /// With a frame, the command reads that instead of its paths.
    pub fn new(frame: Option<(Vec<RecordBatch>, SchemaRef)>) -> Self {
        let frame = frame.map(|(batches, schema)| Frame { schema, batches: batches.into() });
        Self(Caller { frame, messages: Some(Arc::default()), is_stopped: Arc::default() })
    }

    /// Setting it ends the run soon.
    pub fn stop_flag(&self) -> &AtomicBool {
        &self.0.is_stopped
    }

    /// Those so far, also of a run that has failed.
    pub fn take_messages(&self) -> Messages {
        self.0.messages.as_deref().map(|it| std::mem::take(&mut *lock(it))).unwrap_or_default()
    }

    /// `jumpwatch replay`.
    pub fn replay(&self, flags: &[OsString]) -> Result<Results, Error> {
        let mut command: replay::Command =
            parse(flags, &["json", "listen", "notify", "dry_run", "speed"])?;
        let results = Arc::new(Mutex::new(None));
        command.results = Mutex::new(Some(Box::new(Collector::new(Arc::clone(&results)))));
        command.caller = self.0.clone();
        command.run()?;
        Ok(lock(&results).take().expect("a replay that succeeds has finished its output"))
    }

    /// `jumpwatch analyze`.
    pub fn analyze(&self, flags: &[OsString]) -> Result<Results, Error> {
        let mut command: analyze::Command = parse(flags, &["json", "out"])?;
        command.caller = self.0.clone();
        let (work, mut tables) = (command.prepare()?, ANALYSIS_TABLES.map(ArrowTable::new));
        work.tabulate(&mut |table, row| {
            tables[table.index].push(row);
            Ok(())
        })
        .map_err(Failure::refused)?;
        let tables = tables.map(|mut table| (table.name(), table.take(&Zone::default()))).into();
        Ok(Results::of_tables(tables, &work.parameters))
    }
}
