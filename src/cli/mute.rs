//! `jumpwatch mute`.

use std::io::{self, Write};
use std::time::Duration;

use super::failure::{Failure, note, warn};
use super::keeper::{Keeper, KeeperChoice};
use crate::alert::Mute;
use crate::alert::words::one_line;
use crate::market::{SECOND, SymbolFilter, Timestamp, YEARS, nanos, parse_duration};
use crate::settings::{Setting, ValueError};

const LONGEST: Duration = Duration::from_secs(366 * 86_400);
/// A reason is repeated in the ledger for each alert, and has to fit in a digest.
const LONGEST_REASON: usize = 200;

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
    /// When the mute starts, as in 2025-01-29T16:00-05:00 [default: now]
    #[arg(long, value_name = "TIME", value_parser = start, requires = "length")]
    from: Option<Timestamp>,
    /// Why, for the ledger and the digest
    #[arg(long, value_name = "TEXT", value_parser = reason, requires = "length")]
    reason: Option<String>,
    /// End their mutes now, and cancel those that are to come
    #[arg(long, requires = "symbols", conflicts_with = "length")]
    lift: bool,
}

fn length(text: &str) -> Result<Duration, ValueError> {
    let length = parse_duration(text).filter(|it| (Duration::from_secs(1)..=LONGEST).contains(it));
    length.ok_or_else(|| ValueError::unexpected(text, "a length from 1s to 366d, such as 2h"))
}

/// A time without an offset is refused, since the daemon's host and the desk may be in different zones.
fn start(text: &str) -> Result<Timestamp, ValueError> {
    let in_zone = || text.trim().parse::<jiff::ZonedDateTime>().map(|time| time.timestamp());
    let time = text.trim().parse::<jiff::Timestamp>().or_else(|_| in_zone()).ok();
    let is_in_range =
        |time: &jiff::Timestamp| YEARS.contains(&jiff::tz::Offset::UTC.to_datetime(*time).year());
    time.filter(is_in_range).map(Timestamp::from).ok_or_else(|| {
        let expected = "a time with an offset or a zone, such as 2025-01-29T16:00-05:00 or 2025-01-29T16:00[America/New_York]";
        ValueError::unexpected(text, expected)
    })
}

fn reason(text: &str) -> Result<String, String> {
    match text.trim().chars().count() {
        1..=LONGEST_REASON => Ok(text.trim().to_owned()),
        _ => Err(format!("a reason has 1 to {LONGEST_REASON} characters")),
    }
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let keeper = self.keeper.open()?;
        match (&self.symbols, self.length) {
            (Some(symbols), Some(length)) => self.mute(&keeper, symbols, length)?,
            (Some(symbols), None) if self.lift => lift(&keeper, symbols)?,
            _ => {}
        }
        let now = Timestamp::wall();
        let mut lines = Vec::from_iter(keeper.mutes()?.pending(now).map(|mute| line(mute, now)));
        lines.sort();
        if lines.is_empty() {
            note("nothing is muted");
        }
        let write = |line: &String| writeln!(io::stdout(), "{line}");
        lines.iter().try_for_each(write).map_err(Failure::writing("standard output"))
    }

    fn mute(
        &self,
        keeper: &Keeper,
        symbols: &SymbolFilter,
        length: Duration,
    ) -> Result<(), Failure> {
        let from = self.from.unwrap_or_else(Timestamp::wall);
        let until = from.plus(nanos(length)).rounded_up(SECOND);
        if until <= Timestamp::wall() {
            warn(format_args!(
                "this mute ended at {until}, so only a dry run of that time obeys it"
            ));
        }
        // Each pattern has a mute of its own, so that it can be lifted alone.
        let mute = |symbols| Mute { symbols, from, until, reason: self.reason.clone() };
        let mutes = symbols.parts().into_iter().flat_map(|part| part.parse()).map(mute);
        if let Some(known) = keeper.mute(mutes.collect())? {
            for pattern in symbols.unmatched(known.iter().map(String::as_str)) {
                warn(format_args!("no instrument of this state matches {pattern:?} so far"));
            }
        }
        Ok(())
    }
}

/// Lifts the mutes of all of these `symbols`, or of none.
fn lift(keeper: &Keeper, symbols: &SymbolFilter) -> Result<(), Failure> {
    let mutes = keeper.mutes()?;
    let patterns = symbols.parts();
    if let Some(unknown) = patterns.iter().find(|it| !mutes.has(it, Timestamp::wall())) {
        return Err(Failure::Refused(format!(
            "there is no mute of {unknown:?}, so nothing was lifted; give it as jumpwatch mute lists it"
        )));
    }
    keeper.lift(&patterns)
}

fn line(mute: &Mute, now: Timestamp) -> String {
    let pattern = mute.pattern();
    let start = if mute.from > now { format!(" from {}", mute.from) } else { String::new() };
    let reason = mute.reason.as_ref().map(|it| format!(": {}", one_line(it))).unwrap_or_default();
    format!("{} is muted{start} until {}{reason}", pattern.escape_debug(), mute.until)
}
