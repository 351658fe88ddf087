//! `jumpwatch mute`.

use std::io::{self, Write};
use std::time::Duration;

use super::failure::{Failure, note, warn};
use super::keeper::KeeperChoice;
use crate::market::{SECOND, SymbolFilter, Timestamp, nanos, parse_duration};
use crate::settings::{Setting, ValueError};

const LONGEST: Duration = Duration::from_secs(366 * 86_400);

#[derive(clap::Args)]
pub struct Command {
    #[command(flatten)]
    keeper: KeeperChoice,
    /// Names or patterns; '*' is all
    #[arg(long, value_name = "A,B*", value_parser = SymbolFilter::read)]
    symbols: Option<SymbolFilter>,
    /// Hold their alerts back for so long, by the host's clock [default: list the mutes]
    #[arg(long = "for", value_name = "LENGTH", value_parser = length, requires = "symbols")]
    length: Option<Duration>,
    /// End their mutes now
    #[arg(long, requires = "symbols", conflicts_with = "length")]
    lift: bool,
}

fn length(text: &str) -> Result<Duration, ValueError> {
    let length = parse_duration(text).filter(|it| (Duration::from_secs(1)..=LONGEST).contains(it));
    length.ok_or_else(|| ValueError::unexpected(text, "a length from 1s to 366d, such as 2h"))
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let keeper = self.keeper.open()?;
        match (&self.symbols, self.length) {
            (Some(symbols), Some(length)) => {
                let end = Timestamp::wall().plus(nanos(length));
                if let Some(known) = keeper.mute(symbols, end.rounded_up(SECOND))? {
                    for pattern in symbols.unmatched(known.iter().map(String::as_str)) {
                        warn(format_args!(
                            "no instrument of this state matches {pattern:?} so far"
                        ));
                    }
                }
            }
            (Some(symbols), None) if self.lift => {
                let mut unknown = Vec::new();
                for pattern in symbols.parts() {
                    if !keeper.lift(&pattern)? {
                        unknown.push(pattern);
                    }
                }
                if let Some(pattern) = unknown.first() {
                    return Err(Failure::Refused(format!(
                        "there is no mute of {pattern:?}; give it as jumpwatch mute lists it"
                    )));
                }
            }
            _ => {}
        }
        let mutes = keeper.mutes()?.0;
        if mutes.is_empty() {
            note("nothing is muted");
        }
        let line = |(muted, until): &(SymbolFilter, _)| {
            writeln!(
                io::stdout(),
                "{} is muted until {until}",
                muted.patterns().join(",").escape_debug()
            )
        };
        mutes.iter().try_for_each(line).map_err(Failure::writing("standard output"))
    }
}
