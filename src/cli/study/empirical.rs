//! `jumpwatch study empirical`.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use jiff::civil::Date;

use crate::cli::failure::{Failure, Person, note};
use crate::cli::replay::SamplingFlag;
use crate::config::{Options, parameters};
use crate::empirical::{self, Findings};
use crate::job::parts::refuse_to_overwrite;
use crate::job::{EmpiricalJob, JobInput, ReplayJob};
use crate::output::tables::{FIGURES, TableFormat, figure_rows};
use crate::settings::Setting;

const REPORT: &str = "empirical.html";

/// Beside the flags that say how to read a file, only these apply.
const SHOWN_FLAGS: [&str; 6] = ["json", "out", "out_format", "alpha", "parameters", "threads"];

#[derive(clap::Args)]
#[command(mut_args = |flag| match (flag.get_id().as_str(), flag.get_help_heading()) {
    ("alpha", _) => flag.help("The level of the tests [default: 0.05, as in the papers]"),
    ("out", _) => flag.help("Also write empirical.html, with the plots, and a table of all figures to this folder"),
    ("out_format", _) => flag.help("The format of that table [default: csv]"),
    ("json", _) => flag.help("One JSON object per figure, instead of Markdown tables"),
    (id, Some("Detection" | "Output" | "Daemon" | "Cluster")) if !SHOWN_FLAGS.contains(&id) => flag.hide(true),
    _ => flag,
})]
pub struct Command {
    /// Tick or bar files as replay reads them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Use only the trading dates from this one on
    #[arg(long, value_name = "DATE", value_parser = Date::read)]
    from: Option<Date>,
    /// Use only the trading dates up to and including this one
    #[arg(long, value_name = "DATE", value_parser = Date::read)]
    to: Option<Date>,
    #[command(flatten)]
    sampling: SamplingFlag,
    #[command(flatten)]
    options: Options,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let Self { paths, from, to, sampling, options } = self;
        let is_json = options.json == Some(true);
        let folder = options.out.clone();
        let format = options.out_format.unwrap_or_default();
        if let Some(folder) = &folder {
            let table = folder.join(FIGURES.file_name(format));
            refuse_to_overwrite(paths.iter().map(PathBuf::as_path), [table])?;
            fs::create_dir_all(folder).map_err(Failure::writing(folder.display()))?;
        }
        let input = JobInput::of_paths(paths);
        let replay = ReplayJob {
            input,
            options,
            from,
            to,
            sampling: sampling.or_clock(),
            ..ReplayJob::default()
        };
        let findings = EmpiricalJob(replay).run(&Person)?;

        if let Some(folder) = &folder {
            write_files(&findings, folder, format).map_err(Failure::writing(folder.display()))?;
        }
        print(&findings, is_json).map_err(Failure::writing("standard output"))?;
        match folder {
            Some(folder) => {
                note(format_args!("the plots are in {}", folder.join(REPORT).display()))
            }
            None => note("--out DIR also writes the plots, and a table of all figures"),
        }
        Ok(())
    }
}

fn write_files(findings: &Findings, folder: &Path, format: TableFormat) -> io::Result<()> {
    format.write_table(folder, &FIGURES, |take| figure_rows(findings, take))?;
    parameters::write(folder, findings.alpha, &findings.parameters)?;
    fs::write(folder.join(REPORT), empirical::report(findings))
}

fn print(findings: &Findings, is_json: bool) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    if is_json {
        for entry in findings.entries() {
            writeln!(out, "{}", serde_json::to_string(&entry)?)?;
        }
    } else {
        write!(out, "{}", empirical::markdown(findings))?;
    }
    out.flush()
}
