//! `jumpwatch replay`.

use std::path::PathBuf;

use jiff::civil::Date;

use super::failure::{Failure, Person};
use crate::config::Options;
use crate::detect::pool::SpanLength;
use crate::job::pooling::Sampling;
use crate::job::replay::{Audience, SinkUse};
use crate::job::{JobInput, ReplayJob};
use crate::settings::Setting;

/// These flags act on all of the input, whatever is reported.
const WHOLE_INPUT: [&str; 2] = ["notify", "replace"];

#[derive(clap::Args)]
#[command(
    after_help = "Each setting can also be given as an environment variable, such as JUMPWATCH_BAR_STAMP for --bar-stamp."
)]
pub struct Command {
    /// Tick or bar files, plain or compressed, recordings, or folders of them; - is standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Pace the replay at N times real time; pauses are cut to five minutes
    #[arg(long, value_name = "N", env = "JUMPWATCH_SPEED", hide_env = true, value_parser = super::simulate::within(0.001..=1e12))]
    speed: Option<f64>,
    /// Send alerts to the config's sinks, which a replay otherwise leaves alone
    #[arg(long)]
    notify: bool,
    /// Print what each sink would get, and how often; contact none, and change no state
    #[arg(long, conflicts_with = "notify")]
    dry_run: bool,
    /// Replace the days in --state with this input's; without it, a stored day is replaced only by a more complete one
    #[arg(long)]
    replace: bool,
    /// Report only from this trading date on; the days before it still warm the monitor up
    #[arg(long, value_name = "DATE", value_parser = Date::read, conflicts_with_all = WHOLE_INPUT)]
    from: Option<Date>,
    /// Report only up to and including this trading date
    #[arg(long, value_name = "DATE", value_parser = Date::read, conflicts_with_all = WHOLE_INPUT)]
    to: Option<Date>,
    /// Also run the tests that need many returns on each day, month, quarter, half or year, or on all days
    #[arg(long, value_name = "SPAN", value_parser = SpanLength::read, conflicts_with = "dry_run")]
    pool: Option<SpanLength>,
    #[command(flatten)]
    sampling: SamplingFlag,
    #[command(flatten)]
    options: Options,
}

/// The flag `--sampling`, which `study empirical` has too.
#[derive(clap::Args)]
pub struct SamplingFlag {
    /// With ticks:N, the finest grid takes every Nth price change, instead of a price every 5s [default: clock]
    #[arg(long, value_name = "clock|ticks:N", value_parser = Sampling::read)]
    sampling: Option<Sampling>,
}

impl SamplingFlag {
    pub fn or_clock(self) -> Sampling {
        self.sampling.unwrap_or_default()
    }
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let Self { paths, speed, notify, dry_run, replace, from, to, pool, sampling, options } =
            self;
        let sampling = sampling.or_clock();
        let sinks = match (notify, dry_run) {
            (true, _) => SinkUse::Notify,
            (false, true) => SinkUse::DryRun,
            (false, false) => SinkUse::None,
        };
        let input = JobInput::of_paths(paths);
        ReplayJob { input, options, speed, sinks, replace, from, to, pool, sampling }
            .run(&Person, Audience::StandardOutput)
    }
}
