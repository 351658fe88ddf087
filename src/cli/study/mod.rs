//! `jumpwatch study`.

mod empirical;
mod shocks;

use std::io::{self, Write};
use std::num::NonZeroUsize;

use clap::ValueEnum;

use super::failure::Failure;
use super::progress::progress_bar;
use crate::config::cores;
use crate::settings::Setting;
use crate::sim::study::{Lab, Study, Table};

const LEGEND: &str = "Each cell is a measured figure ± its standard error, with the published one in brackets.\n\
                      A star marks a figure that is over three standard errors, the paper's included, from the published one.\n";

#[derive(clap::Subcommand)]
enum OnFiles {
    /// How often your own files have a shock, and how many of their largest moves are found
    Shocks(Box<shocks::Command>),
    /// Each paper's empirical tables and plots for your own prices, beside the published figures
    Empirical(Box<empirical::Command>),
}

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Command {
    #[command(subcommand)]
    on_files: Option<OnFiles>,
    /// The studies to run [default: all]
    #[arg(value_name = "STUDY")]
    studies: Vec<Study>,
    /// Days or paths per cell [default: 1,000 to 10,000, by study]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(10..=1_000_000))]
    replications: Option<u32>,
    /// The same seed gives the same tables, whatever the threads
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// [default: all cores]
    #[arg(long, value_name = "N", value_parser = NonZeroUsize::read)]
    threads: Option<NonZeroUsize>,
    /// One JSON object per cell, instead of Markdown tables
    #[arg(long)]
    json: bool,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        match self.on_files {
            Some(OnFiles::Shocks(command)) => return command.run(),
            Some(OnFiles::Empirical(command)) => return command.run(),
            None => {}
        }
        let threads = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads.unwrap_or_else(cores).get())
            .build();
        let threads =
            threads.map_err(|cause| Failure::Failed(format!("cannot start a thread: {cause}")))?;
        let studies = if self.studies.is_empty() { Study::value_variants() } else { &self.studies };
        if !self.json {
            writeln!(io::stdout(), "{LEGEND}").map_err(Failure::writing("standard output"))?;
        }
        for (study, number) in studies.iter().zip(1..) {
            let progress = progress_bar(Some(0), "{msg}");
            let on_progress = |name: &str, parts: usize| {
                if progress.position() == progress.length().unwrap_or(0) {
                    progress.reset();
                }
                progress.set_length(parts as u64);
                progress.set_message(format!("study {number} of {}: {name}", studies.len()));
                progress.inc(1);
            };
            let replications =
                self.replications.map_or(study.usual_replications(), |count| count as usize);
            let tables = threads.install(|| {
                study.run(&Lab { seed: self.seed, replications, on_progress: &on_progress })
            });
            progress.finish_and_clear();
            tables
                .iter()
                .try_for_each(|table| self.print(table))
                .map_err(Failure::writing("standard output"))?;
        }
        Ok(())
    }

    fn print(&self, table: &Table) -> io::Result<()> {
        let mut out = io::stdout().lock();
        if self.json {
            table
                .entries()
                .try_for_each(|entry| writeln!(out, "{}", serde_json::to_string(&entry)?))
        } else {
            writeln!(out, "{table}")
        }
    }
}
