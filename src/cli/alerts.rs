//! `jumpwatch alerts`.

use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

use super::failure::{Failure, note};
use super::history::EventChoice;
use crate::alert::words::one_line;
use crate::figures::counted;
use crate::store::{Fate, LedgerEntry, LedgerFilter, Requests, read_ledger};

#[derive(clap::Args)]
pub struct Command {
    /// The state file, which a daemon may be writing
    #[arg(long, value_name = "FILE", env = "JUMPWATCH_STATE", hide_env = true)]
    state: PathBuf,
    #[command(flatten)]
    events: EventChoice,
    /// Only this sink's
    #[arg(long, value_name = "NAME")]
    sink: Option<String>,
    /// Only those with one of these fates
    #[arg(long = "fate", value_name = "FATE", value_delimiter = ',')]
    fates: Vec<Fate>,
    /// JSON lines, instead of text for people
    #[arg(long)]
    json: bool,
    /// Queue the parked ones among them again
    #[arg(long)]
    retry: bool,
    /// With --retry, give all that is parked or waits for --sink to the sink of this name
    #[arg(long, value_name = "NAME", requires_all = ["retry", "sink"])]
    move_to: Option<String>,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let filter =
            LedgerFilter { events: self.events.into(), sink: self.sink, fates: self.fates };
        let failure = Failure::of_store(&self.state);
        if self.retry {
            let queued = Requests::open(&self.state)
                .and_then(|mut it| it.retry(&filter, self.move_to.as_deref()));
            note(format_args!(
                "{} queued again",
                counted(queued.map_err(failure)? as u64, "alert")
            ));
            return Ok(());
        }
        let (mut out, mut written) = (BufWriter::new(io::stdout().lock()), None);
        let write = |entry: &LedgerEntry| {
            let line = if self.json { entry.json() } else { line(entry) };
            let is_ok = written.insert(writeln!(out, "{line}")).is_ok();
            if is_ok { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        read_ledger(&self.state, &filter, write).map_err(failure)?;
        let Some(written) = written else {
            note(
                "no such alert was sent or held back; jumpwatch history shows whether there was an event",
            );
            return Ok(());
        };
        written.and_then(|()| out.flush()).map_err(Failure::writing("standard output"))
    }
}

fn line(LedgerEntry { sink, fate, at, rule, reason, message, .. }: &LedgerEntry) -> String {
    let (rule, reason) =
        (rule.as_deref().unwrap_or_default(), reason.as_deref().unwrap_or_default());
    let fate = match fate {
        Fate::Sent => "sent".to_owned(),
        Fate::Summarised => "sent late, in a summary".to_owned(),
        Fate::Waiting => "waiting".to_owned(),
        Fate::Parked => format!("parked ({reason})"),
        Fate::Held => format!("held back by {rule} ({reason})"),
    };
    one_line(&format!("{at:.0}  {sink}  {fate}: {message}"))
}
