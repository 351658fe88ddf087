//! `jumpwatch history`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

use jiff::civil::Date;

use super::failure::Failure;
use crate::alert;
use crate::event::Event;
use crate::market::SymbolFilter;
use crate::setting::{Setting, ValueError};
use crate::store::{Bound, EventFilter, read_events};

#[derive(clap::Args)]
pub struct Command {
    /// The state file, which a daemon may be writing
    #[arg(long, value_name = "FILE", env = "JUMPWATCH_STATE", hide_env = true)]
    state: PathBuf,
    #[command(flatten)]
    events: EventChoice,
    /// JSON lines also on a terminal, as they always are in a pipe or a file
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(super) struct EventChoice {
    /// Only these symbols: names or patterns
    #[arg(long, value_name = "A,B*", value_parser = SymbolFilter::read)]
    symbols: Option<SymbolFilter>,
    /// From this date, in the market's zone, or from this RFC 3339 time
    #[arg(long, value_name = "WHEN", value_parser = bound)]
    from: Option<Bound>,
    /// Up to and including this date or time
    #[arg(long, value_name = "WHEN", value_parser = bound)]
    to: Option<Bound>,
    /// Only these types of event
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = Event::STORED_KINDS)]
    types: Vec<String>,
}

impl From<EventChoice> for EventFilter {
    fn from(EventChoice { symbols, from, to, types }: EventChoice) -> Self {
        Self { symbols, types, from, to }
    }
}

fn bound(text: &str) -> Result<Bound, ValueError> {
    let time = text.parse::<jiff::Timestamp>().map(|time| Bound::Time(time.into()));
    time.or_else(|_| Date::read(text).map(Bound::Date)).map_err(|_| {
        ValueError::unexpected(
            text,
            "a date such as 2024-03-20, or a time such as 2024-03-20T14:00:00-04:00",
        )
    })
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let filter = self.events.into();
        let is_for_people = !self.json && io::stdout().is_terminal();
        let (mut out, mut written) = (BufWriter::new(io::stdout().lock()), Ok(()));
        let write = |json: &str| {
            written = match is_for_people.then(|| serde_json::from_str(json)) {
                Some(Ok(event)) => writeln!(out, "{}", alert::line(&event)),
                _ => writeln!(out, "{json}"),
            };
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        read_events(&self.state, &filter, write).map_err(Failure::of_store(&self.state))?;
        written.and_then(|()| out.flush()).map_err(Failure::writing("standard output"))
    }
}
