//! The command line: one file per command, and only wiring.

mod alerts;
mod analyze;
mod check;
mod demo;
mod destination;
mod digest;
mod failure;
mod forget;
mod history;
mod keeper;
mod manual;
mod mute;
mod progress;
mod publish;
mod replay;
mod run;
mod simulate;
mod study;

use std::ffi::OsString;
use std::io::Write;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(version, about, max_term_width = 110)]
#[command(after_help = "\
Start with `jumpwatch demo`, and open http://127.0.0.1:9184.

A shock is a move that is rare for its instrument. A jump is one bar that is too large for the volatility just before it. \
A state is the SQLite file in which jumpwatch keeps what it has learnt, and a sink is a place where alerts go.

The exit status is 0 when the job is done, 1 when it failed while running, and 2 when the flags or the input were refused.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Try the daemon and its live page on a simulated feed, offline
    Demo(Box<demo::Command>),
    /// Watch live feeds, and send alerts
    Run(Box<run::Command>),
    /// Send a live feed or files to NATS JetStream, for the workers of run --feed nats
    Publish(Box<publish::Command>),
    /// Find the shocks and jumps in recorded tick or bar files
    Replay(Box<replay::Command>),
    /// Run every estimator and test on returns that you already have
    Analyze(analyze::Command),
    /// Print the events that a state holds
    History(history::Command),
    /// Say what became of each alert, or send parked ones again
    Alerts(alerts::Command),
    /// Say what moved lately, what was held back or muted, and what failed
    Digest(digest::Command),
    /// Hold back the alerts of some symbols for a time
    Mute(mute::Command),
    /// Remove symbols, or some of their days, from a state
    Forget(forget::Command),
    /// Validate a config, say how files would be read, or check a state and list its symbols
    Check(Box<check::Command>),
    /// Write simulated ticks whose jumps are known
    Simulate(Box<simulate::Command>),
    /// Measure how often the tests are wrong, beside the published figures
    Study(study::Command),
    /// Print a script that makes a shell complete jumpwatch's commands and flags
    Completions(manual::Completions),
    /// Print the man page, or write one for each command
    Man(manual::Man),
}

/// Runs the `jumpwatch` command with these `arguments`, and gives its exit status. It may end the process.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    failure::end_on_any_panic();
    let outcome = match Cli::parse_from(arguments).command {
        Command::Demo(command) => command.run(),
        Command::Run(command) => command.run(),
        Command::Publish(command) => command.run(),
        Command::History(command) => command.run(),
        Command::Alerts(command) => command.run(),
        Command::Digest(command) => command.run(),
        Command::Mute(command) => command.run(),
        Command::Forget(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Replay(command) => command.run(),
        Command::Analyze(command) => command.run(),
        Command::Simulate(command) => command.run(),
        Command::Study(command) => command.run(),
        Command::Completions(command) => command.run(),
        Command::Man(command) => command.run(),
    };
    let status = outcome.map_or_else(failure::report, |()| 0);
    _ = crate::output::Stderr.flush();
    status
}
