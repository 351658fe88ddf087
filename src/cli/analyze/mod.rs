//! `jumpwatch analyze`.

mod text;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::failure::{Failure, Person, note};
use crate::config::{Options, parameters};
use crate::detect::Alpha;
use crate::detect::assessment::ready::Analysis;
use crate::detect::pool::SpanLength;
use crate::job::analysis::Work;
use crate::job::overnight::Overnight;
use crate::job::parts::refuse_to_overwrite;
use crate::job::{AnalysisJob, JobInput};
use crate::market::{BarLength, Symbol};
use crate::output::tables::{ANALYSIS_TABLES, POOLED, TableFormat, Zone, pooled_rows};
use crate::output::write_pooled;
use crate::settings::{Assignments, Setting};

#[derive(clap::Args)]
pub struct Command {
    /// A table with a column `return` of log returns, and perhaps `day` and `symbol`; or a bars.csv
    file: PathBuf,
    /// The time between returns [default: from a `time` column, else 1m]
    #[arg(long, value_name = "LENGTH", env = "JUMPWATCH_BAR", hide_env = true, value_parser = BarLength::read)]
    bar: Option<BarLength>,
    /// The level of the tests [default: 0.01]
    #[arg(long, value_name = "LEVEL", env = "JUMPWATCH_ALPHA", hide_env = true, value_parser = Alpha::read)]
    alpha: Option<Alpha>,
    /// The same as --set lm_window=N
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(3..=1_000_000))]
    lm_window: Option<u32>,
    /// Set a parameter of the tests; may be repeated. --help lists them
    #[arg(long = "set", value_name = "NAME=VALUE", env = "JUMPWATCH_SET", hide_env = true, long_help = parameters::help(), value_parser = Assignments::read)]
    parameters: Vec<Assignments>,
    /// A config, of which the [parameters] and alpha count
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The series that leads, for cross-excitation: a symbol of the file, or a file with the same days
    #[arg(long, value_name = "SYMBOL|FILE")]
    leader: Option<String>,
    /// Run the tests that need many returns on each day, month, quarter, half or year, or on all days. --out also has the single days
    #[arg(long, value_name = "SPAN", value_parser = SpanLength::read)]
    pool: Option<SpanLength>,
    /// With drop, each day's first return is left out, as one that spans the night [default: keep, with a warning if they look so]
    #[arg(long, value_name = "keep|drop", value_parser = Overnight::read)]
    overnight: Option<Overnight>,
    /// One JSON object per day, instead of text for people
    #[arg(long)]
    json: bool,
    /// Instead, write tables of the tests, measures, rules, signature and time-of-day factors to this folder
    #[arg(long, value_name = "DIR", conflicts_with = "json")]
    out: Option<PathBuf>,
    /// The format of those tables [default: csv]
    #[arg(long, value_name = "csv|parquet", requires = "out", value_parser = TableFormat::read)]
    out_format: Option<TableFormat>,
}

#[derive(Serialize)]
struct Line<'a> {
    symbol: &'a Option<Symbol>,
    day: &'a Option<String>,
    #[serde(flatten)]
    analysis: &'a Analysis,
}

impl Work {
    fn write_tables(&self, folder: &Path, format: TableFormat) -> io::Result<()> {
        std::fs::create_dir_all(folder)?;
        let mut tables = ANALYSIS_TABLES
            .iter()
            .map(|table| format.create(folder, table))
            .collect::<Result<Vec<_>, _>>()?;
        self.tabulate(&mut |table, row| tables[table.index].write(row, &Zone::default()))?;
        tables.iter_mut().try_for_each(|table| table.finish(&Zone::default()))?;
        match self.pooled() {
            Some(pooled) => {
                format.write_table(folder, &POOLED, |take| pooled_rows(&pooled, take))?
            }
            None => format.remove_table(folder, &POOLED)?,
        }
        parameters::write(folder, self.alpha, &self.parameters)
    }

    fn print(&self, is_json: bool) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        if let Some(pooled) = self.pooled() {
            write_pooled(&mut out, &pooled, is_json)?;
            return out.flush();
        }
        for instrument @ (symbol, _) in &self.instruments {
            let (_, mut analyses) = self.analyse(instrument);
            if is_json {
                analyses.try_for_each(|(day, analysis)| {
                    writeln!(
                        out,
                        "{}",
                        serde_json::to_string(&Line {
                            symbol,
                            day: &day.text,
                            analysis: &analysis
                        })?
                    )
                })?;
            } else {
                text::write(&mut out, symbol.as_ref(), analyses, self.choices())?;
            }
        }
        out.flush()
    }
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let Some(folder) = &self.out else {
            return self.prepare()?.print(self.json).map_err(Failure::writing("standard output"));
        };
        let format = self.out_format.unwrap_or_default();
        let tables = ANALYSIS_TABLES.into_iter().chain([&POOLED]);
        refuse_to_overwrite(
            [self.file.as_path()],
            tables.map(|it| folder.join(it.file_name(format))),
        )?;
        self.prepare()?.write_tables(folder, format).map_err(Failure::writing(folder.display()))?;
        note(format_args!("the tables are in {}", folder.display()));
        Ok(())
    }

    fn prepare(&self) -> Result<Work, Failure> {
        let mut parameters = self.parameters.clone();
        if let Some(bars) = self.lm_window {
            parameters.push(Assignments(vec![("lm_window".to_owned(), bars.to_string())]));
        }
        let job = AnalysisJob {
            input: JobInput::of_paths(vec![self.file.clone()]),
            options: Options {
                config: self.config.clone(),
                alpha: self.alpha,
                parameters,
                ..Options::default()
            },
            bar: self.bar,
            leader: self.leader.clone(),
            overnight: self.overnight,
            pool: self.pool,
        };
        job.prepare(&Person)
    }
}
