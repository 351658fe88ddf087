//! `jumpwatch forget`.

use std::path::PathBuf;

use jiff::civil::{Date, date};

use super::failure::{Failure, note, warn};
use crate::config::Options;
use crate::detect::Alpha;
use crate::engine::forget;
use crate::figures::counted;
use crate::market::{Symbol, SymbolFilter};
use crate::output::review;
use crate::settings::Setting;
use crate::store::Store;

/// Before and after any session.
const EVER: [Date; 2] = [date(1900, 1, 1), date(9000, 1, 1)];

#[derive(clap::Args)]
pub struct Command {
    /// The state file, which no daemon may be using
    #[arg(long, value_name = "FILE", env = "JUMPWATCH_STATE", hide_env = true)]
    state: PathBuf,
    /// Names or patterns; '*' is all
    #[arg(long, value_name = "A,B*", value_parser = SymbolFilter::read)]
    symbols: SymbolFilter,
    /// Only the trading days from this one on
    #[arg(long, value_name = "DATE", value_parser = Date::read)]
    from: Option<Date>,
    /// Only those up to and including this one
    #[arg(long, value_name = "DATE", value_parser = Date::read)]
    to: Option<Date>,
    /// The level at which later days are tested again [default: the config's, or 0.01]
    #[arg(long, value_name = "LEVEL", env = "JUMPWATCH_ALPHA", hide_env = true, value_parser = Alpha::read)]
    alpha: Option<Alpha>,
    /// The config that the state was made with, for its alpha and that of its groups
    #[arg(long, value_name = "FILE", env = "JUMPWATCH_CONFIG", hide_env = true)]
    config: Option<PathBuf>,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let dates = self.from.unwrap_or(EVER[0])..=self.to.unwrap_or(EVER[1]);
        if dates.is_empty() {
            return Err(Failure::refused("--from is after --to"));
        }
        let options = Options { config: self.config, alpha: self.alpha, ..Options::default() };
        let (preferences, failure) =
            (options.with_file()?.preferences()?, Failure::of_store(&self.state));
        // Opening it for writing would create it.
        self.state.metadata().map_err(|cause| failure(cause.into()))?;
        let store = Store::open(&self.state).map_err(&failure)?;
        let removal = forget(&store, &self.symbols, &dates, &preferences).map_err(&failure)?;
        if removal.symbols == 0 {
            let (state, wanted) = (self.state.display(), self.symbols.patterns().join(","));
            return Err(Failure::Refused(format!(
                "no symbol of {state} matches {wanted:?}; jumpwatch check --state lists them"
            )));
        }
        for pattern in self.symbols.unmatched(removal.known.iter().map(Symbol::as_str)) {
            warn(format_args!("no symbol of this state matches {pattern:?}"));
        }
        let [days, events, symbols] =
            [(removal.days, "day"), (removal.events, "event"), (removal.symbols, "symbol")]
                .map(|(count, noun)| counted(count, noun));
        note(format_args!("removed {days} and {events} of {symbols}"));
        review::stored_days(&removal.later, true).concat().into_iter().for_each(note);
        Ok(())
    }
}
