//! `jumpwatch alerts`.

use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;

use super::failure::{Failure, note};
use super::history::EventChoice;
use super::keeper::KeeperChoice;
use crate::alert::words::one_line;
use crate::alert::{Fate, LedgerEntry};
use crate::figures::counted;
use crate::store::LedgerFilter;

#[derive(clap::Args)]
pub struct Command {
    #[command(flatten)]
    keeper: KeeperChoice,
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
        let keeper = self.keeper.open()?;
        if self.retry {
            let queued = keeper.retry(&filter, self.move_to.as_deref())?;
            note(format_args!("{} queued again", counted(queued as u64, "alert")));
            return Ok(());
        }
        let (mut out, mut written) = (BufWriter::new(io::stdout().lock()), None);
        let write = |entry: &LedgerEntry| {
            let line = if self.json { entry.json() } else { line(entry) };
            let is_ok = written.insert(writeln!(out, "{line}")).is_ok();
            if is_ok { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        keeper.read_ledger(&filter, write)?;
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
