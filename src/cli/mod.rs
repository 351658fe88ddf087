//! The command line: one file per command, and only wiring.

mod failure;
mod output;
mod replay;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(version, about, max_term_width = 110)]
#[command(after_help = "Exit status: 0 done, 1 failed while running, 2 refused.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Find the jumps in recorded tick or bar files
    Replay(Box<replay::Replay>),
}

/// Runs the `jumpwatch` command with the process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Replay(replay) => replay.run(),
    };
    outcome.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
