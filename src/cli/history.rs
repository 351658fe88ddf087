//! `jumpwatch history`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::failure::{Failure, note, warn};
use crate::alert;
use crate::event::Event;
use crate::figures::counted;
use crate::market::SymbolFilter;
use crate::output::{Folder, TableFormat, Writer};
use crate::settings::Setting;
use crate::store::{Bound, EventFilter, read_calendars, read_events};
use crate::universe::Report;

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
    /// Instead, write them to this folder, as the events and tables of a replay's --out; a state has no bars
    #[arg(long, value_name = "DIR", conflicts_with = "json")]
    out: Option<PathBuf>,
    /// The format of those tables [default: csv]
    #[arg(long, value_name = "csv|parquet", requires = "out", value_parser = TableFormat::read)]
    out_format: Option<TableFormat>,
}

#[derive(clap::Args)]
pub(super) struct EventChoice {
    /// Only these symbols: names or patterns
    #[arg(long, value_name = "A,B*", value_parser = SymbolFilter::read)]
    symbols: Option<SymbolFilter>,
    /// From this date, in the market's zone, or from this RFC 3339 time
    #[arg(long, value_name = "WHEN", value_parser = Bound::read)]
    from: Option<Bound>,
    /// Up to and including this date or time
    #[arg(long, value_name = "WHEN", value_parser = Bound::read)]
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

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let filter = self.events.into();
        if let Some(folder) = &self.out {
            return write_tables(&self.state, &filter, folder, self.out_format.unwrap_or_default());
        }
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

fn write_tables(
    state: &Path,
    filter: &EventFilter,
    path: &Path,
    format: TableFormat,
) -> Result<(), Failure> {
    let calendars = read_calendars(state).map_err(Failure::of_store(state))?;
    let mut folder =
        Folder::for_stored_events(path, format).map_err(Failure::writing(path.display()))?;
    let is_wanted = |symbol: &str| filter.symbols.as_ref().is_none_or(|it| it.matches(symbol));
    calendars
        .iter()
        .filter(|it| is_wanted(it.0.as_str()))
        .for_each(|(_, calendar)| folder.zone.add(calendar));
    let (mut written, mut events, mut damaged) = (Ok(()), 0, 0);
    let write = |json: &str| {
        match serde_json::from_str(json) {
            Ok(event) => (written, events) = (folder.write(&Report::Event(event)), events + 1),
            Err(_) => damaged += 1,
        }
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    read_events(state, filter, write).map_err(Failure::of_store(state))?;
    written
        .and_then(|()| folder.finish(&Default::default(), &Default::default()))
        .map_err(Failure::writing(path.display()))?;
    note(format_args!("wrote {} to {}", counted(events, "event"), path.display()));
    if damaged > 0 {
        warn(format_args!("left out {} of the state", counted(damaged, "damaged event")));
    }
    Ok(())
}
