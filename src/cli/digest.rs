//! `jumpwatch digest`.

use std::collections::HashMap;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::failure::Failure;
use super::keeper::{Keeper, KeeperChoice};
use crate::alert::digest::{self, Request};
use crate::alert::{Fate, Held, LedgerEntry, Memory, Rules};
use crate::event::Event;
use crate::feed::file::side_tables::positions;
use crate::market::{LocalTime, SymbolFilter, Timestamp, nanos};
use crate::settings::Setting;
use crate::store::LedgerFilter;

/// The text lists so many under each heading, and `--json` lists all.
const MOST_LISTED: usize = 20;

#[derive(clap::Args)]
pub struct Command {
    #[command(flatten)]
    keeper: KeeperChoice,
    /// How far back it goes from now
    #[arg(long, value_name = "LENGTH", default_value = "24h", value_parser = Duration::read)]
    since: Duration,
    /// Go by what became of the alerts at this sink [default: a move is held back if no sink got it]
    #[arg(long, value_name = "NAME")]
    sink: Option<String>,
    /// Only these symbols: names or patterns
    #[arg(long, value_name = "A,B*", value_parser = SymbolFilter::read)]
    symbols: Option<SymbolFilter>,
    /// A CSV of positions, to say what each move has cost
    #[arg(long, value_name = "FILE", env = "JUMPWATCH_POSITIONS", hide_env = true)]
    positions: Option<PathBuf>,
    /// The zone of its times [default: UTC]
    #[arg(long, value_name = "ZONE", env = "JUMPWATCH_TZ", hide_env = true, value_parser = TimeZone::read)]
    tz: Option<TimeZone>,
    /// One line of JSON with all of each list, instead of text for people
    #[arg(long)]
    json: bool,
}

/// What became of each alert, by its id.
type Fates = HashMap<String, Result<(), Held>>;

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let positions = self.positions.as_deref().map(positions::read).transpose();
        let positions = positions.map_err(Failure::refused)?.unwrap_or_default();
        let keeper = self.keeper.open()?;
        let now = Timestamp::wall();
        let from = now.plus(-nanos(self.since)).max(Timestamp::from_nanos(0));
        let rules =
            Rules { symbols: self.symbols.clone(), zone: self.tz.clone(), ..Rules::default() };
        let mut memory = self.notes(&keeper, from, &rules)?;
        let request = Request {
            id: format!("digest/{now}"),
            from,
            time: now,
            rules: &rules,
            prices: &keeper.latest_prices()?,
            positions: &positions,
            mutes: &keeper.mutes()?,
            is_dry_run: false,
            most_listed: usize::MAX,
        };
        let compiled = request.compile(&mut memory);
        let lines = match self.json {
            true => vec![Event::Digest(Box::new(compiled)).json()],
            false => [vec![digest::headline(&compiled)], digest::details(&compiled, MOST_LISTED)]
                .concat(),
        };
        writeln!(io::stdout(), "{}", lines.join("\n")).map_err(Failure::writing("standard output"))
    }

    /// The notes that a sink with these `rules` would have taken since the time `from`.
    fn notes(&self, keeper: &Keeper, from: Timestamp, rules: &Rules) -> Result<Memory, Failure> {
        let (fates, earliest) = self.fates(keeper, from)?;
        let mut memory = Memory::default();
        let mut has_begun = false;
        // A fault that began long ago may still last, so all statuses are gone through.
        for event in keeper.digest_events(earliest)?.iter().filter(|it| rules.concerns(it)) {
            let is_recent = event.time().is_some_and(|time| time.instant() >= from);
            if is_recent && !std::mem::replace(&mut has_begun, true) {
                digest::forget_ended_faults(&mut memory);
            }
            if let Some((symbol, factor)) = event.symbol().zip(event.adjustment()) {
                digest::adjust(&mut memory, symbol, factor);
            }
            digest::note_fault(&mut memory, event);
            // A move that was found late is older than its alert.
            if let Some(fate) = fates.get(event.id()).or(is_recent.then_some(&Ok(()))) {
                digest::note_move(&mut memory, event, fate);
            }
        }
        if !has_begun {
            digest::forget_ended_faults(&mut memory);
        }
        Ok(memory)
    }

    /// What has become of the alerts that were decided on since `from`, and the time of the oldest of their events.
    fn fates(&self, keeper: &Keeper, from: Timestamp) -> Result<(Fates, Timestamp), Failure> {
        let mut fates = Fates::new();
        let mut earliest = from;
        let mut knows_sink = self.sink.is_none();
        let filter = LedgerFilter { sink: self.sink.clone(), ..LedgerFilter::default() };
        keeper.read_ledger(&filter, |entry| {
            knows_sink = true;
            if Timestamp::from(entry.at) >= from {
                earliest = earliest.min(entry.time.map_or(from, LocalTime::instant));
                let fate = fate_of(entry);
                if fates.get(&entry.id).is_none_or(|known| nearness(&fate) > nearness(known)) {
                    fates.insert(entry.id.clone(), fate);
                }
            }
            ControlFlow::Continue(())
        })?;
        match &self.sink {
            Some(sink) if !knows_sink => Err(Failure::Refused(format!(
                "the ledger has no alert of a sink {sink:?}; jumpwatch alerts lists its entries"
            ))),
            _ => Ok((fates, earliest)),
        }
    }
}

fn fate_of(entry: &LedgerEntry) -> Result<(), Held> {
    let reason = entry.reason.clone().unwrap_or_default();
    match entry.fate {
        Fate::Sent | Fate::Summarised => Ok(()),
        Fate::Waiting => {
            Err(Held { rule: "waiting", reason: "it is in the sink's queue".to_owned() })
        }
        Fate::Parked => Err(Held { rule: "parked", reason }),
        Fate::Held => Err(Held::of_stored(entry.rule.as_deref().unwrap_or_default(), reason)),
    }
}

/// How near an alert came to somebody. Of its fates at several sinks, the nearest counts.
fn nearness(fate: &Result<(), Held>) -> u8 {
    match fate {
        Ok(()) => 4,
        Err(held) if held.was_told_otherwise() => 4,
        Err(Held { rule: "waiting" | "parked" | "mute" | "hours", .. }) => 3,
        Err(Held { rule: "symbols", .. }) => 0,
        Err(Held { rule: "events", .. }) => 1,
        Err(_) => 2,
    }
}
