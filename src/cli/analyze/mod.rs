//! `jumpwatch analyze`.

mod text;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::caller::Caller;
use super::failure::Failure;
use crate::config::{Options, parameters};
use crate::detect::assessment::ready::{Analysis, Choices, LabelledDay, analyse};
use crate::detect::{Alpha, Parameters, Series};
use crate::feed::file::returns::{self, ReturnSeries, Returns};
use crate::market::{BarLength, Symbol};
use crate::output::tables::{
    ANALYSIS_TABLES, TableFormat, TakeRow, Zone, analysis_rows, factor_rows,
};
use crate::settings::{Assignments, Setting, changed_parameters};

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
    /// One JSON object per day, instead of text for people
    #[arg(long)]
    json: bool,
    /// Instead, write tables of the tests, measures, rules and time-of-day factors to this folder
    #[arg(long, value_name = "DIR", conflicts_with = "json")]
    out: Option<PathBuf>,
    /// The format of those tables [default: csv]
    #[arg(long, value_name = "csv|parquet", requires = "out", value_parser = TableFormat::read)]
    out_format: Option<TableFormat>,
    #[arg(skip)]
    pub(super) caller: Caller,
}

type Instrument = (Option<Symbol>, Vec<LabelledDay>);

#[derive(Serialize)]
struct Line<'a> {
    symbol: &'a Option<Symbol>,
    day: &'a Option<String>,
    #[serde(flatten)]
    analysis: &'a Analysis,
}

/// All that has been read and checked.
pub(super) struct Work {
    instruments: Vec<Instrument>,
    leader: Option<Vec<LabelledDay>>,
    bar: BarLength,
    alpha: Alpha,
    pub parameters: Parameters,
    caller: Caller,
}

impl Work {
    fn choices(&self) -> Choices<'_> {
        Choices { bar: self.bar, alpha: self.alpha, parameters: &self.parameters }
    }

    /// The factors of all its days, and each of those with its label.
    fn analyse<'a>(
        &'a self,
        (symbol, days): &'a Instrument,
    ) -> (Vec<f64>, impl Iterator<Item = (&'a Option<String>, Analysis)>) {
        let name = symbol.as_ref().map_or("", Symbol::as_str);
        let (factors, analyses) = analyse(name, days, self.leader.as_deref(), self.choices());
        (factors, days.iter().map(|(label, _)| label).zip(analyses))
    }

    pub fn tabulate(&self, take: &mut TakeRow<'_>) -> io::Result<()> {
        self.instruments.iter().try_for_each(|instrument| {
            let ((factors, analyses), symbol) = (self.analyse(instrument), instrument.0.as_ref());
            factor_rows(symbol, &factors, take)?;
            let mut wanted = analyses.take_while(|_| self.caller.require_interest().is_ok());
            wanted.try_for_each(|(day, analysis)| {
                analysis_rows(symbol, day.as_deref(), &analysis, take)
            })
        })
    }

    fn write_tables(&self, folder: &Path, format: TableFormat) -> io::Result<()> {
        std::fs::create_dir_all(folder)?;
        let mut tables = ANALYSIS_TABLES
            .iter()
            .map(|table| format.create(folder, table))
            .collect::<Result<Vec<_>, _>>()?;
        self.tabulate(&mut |table, row| tables[table.index].write(row, &Zone::default()))?;
        tables.iter_mut().try_for_each(|table| table.finish(&Zone::default()))?;
        let values: String =
            self.parameters.values().map(|(name, value)| format!("{name} = {value:?}\n")).collect();
        std::fs::write(
            folder.join("parameters.toml"),
            format!("alpha = {:?}\n\n[parameters]\n{values}", self.alpha.get()),
        )
    }

    fn print(&self, is_json: bool) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        for instrument @ (symbol, _) in &self.instruments {
            let (_, mut analyses) = self.analyse(instrument);
            if is_json {
                analyses.try_for_each(|(day, analysis)| {
                    writeln!(
                        out,
                        "{}",
                        serde_json::to_string(&Line { symbol, day, analysis: &analysis })?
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
        let (format, input) = (self.out_format.unwrap_or_default(), self.file.canonicalize().ok());
        if input.is_some()
            && ANALYSIS_TABLES
                .iter()
                .any(|it| folder.join(it.file_name(format)).canonicalize().ok() == input)
        {
            return Err(Failure::refused("--out would overwrite the input; choose another folder"));
        }
        self.prepare()?.write_tables(folder, format).map_err(Failure::writing(folder.display()))?;
        self.caller.note(format_args!("the tables are in {}", folder.display()));
        Ok(())
    }

    pub(super) fn prepare(&self) -> Result<Work, Failure> {
        let (config, alpha, given) = (self.config.clone(), self.alpha, self.parameters.clone());
        let options =
            Options { config, alpha, parameters: given, ..Options::default() }.with_file()?;
        let mut parameters = options.preferences()?.parameters();
        parameters.lm_window = self.lm_window.map(|bars| bars as usize).or(parameters.lm_window);
        if parameters.chosen_grids().next().is_some() {
            self.caller
                .warn("grids and fine_grid are for replay; these returns are tested as given");
        }
        let file = self
            .caller
            .frame
            .clone()
            .map_or_else(|| returns::read(&self.file), returns::read_frame)?;
        let bar = self.bar(file.bar)?;
        let instruments = instruments_of(file)?;
        let leader =
            self.leader.as_deref().map(|name| find_leader(name, &instruments)).transpose()?;
        let mut days = instruments.iter().flat_map(|(_, days)| days);
        if days.all(|(_, day)| day.realized_variance() > 0.02f64.powi(2) * day.n()) {
            self.caller.warn("these returns are over 2% a bar; if they are in percent, divide them by 100, or `jo` is wrong");
        }
        if let Some(all) = changed_parameters(&parameters) {
            self.caller.note(format_args!("the tests run with --set {all}"));
        }
        Ok(Work {
            instruments,
            leader,
            bar,
            alpha: options.alpha.unwrap_or_default(),
            parameters,
            caller: self.caller.clone(),
        })
    }

    fn bar(&self, shown: Option<BarLength>) -> Result<BarLength, Failure> {
        match (self.bar, shown) {
            (Some(given), Some(shown)) if given != shown => Err(Failure::Refused(format!(
                "--bar is {given}, but the times in {} are {shown} apart; the series is tested as given",
                self.file.display()
            ))),
            (Some(bar), _) | (None, Some(bar)) => Ok(bar),
            (None, None) => {
                self.caller
                    .note("the returns are taken to be 1m apart; pass --bar if they are not");
                Ok(BarLength::ONE_MINUTE)
            }
        }
    }
}

fn instruments_of(file: Returns) -> Result<Vec<Instrument>, Failure> {
    let instrument = |ReturnSeries { symbol, days }| {
        let days = days
            .into_iter()
            .map(|(label, returns)| Ok((label, Series::new(returns).map_err(Failure::refused)?)));
        Ok((symbol, days.collect::<Result<_, Failure>>()?))
    };
    file.series.into_iter().map(instrument).collect()
}

fn find_leader(name: &str, instruments: &[Instrument]) -> Result<Vec<LabelledDay>, Failure> {
    if let Some((_, days)) = instruments
        .iter()
        .find(|(symbol, _)| symbol.as_ref().is_some_and(|symbol| symbol.as_str() == name))
    {
        return Ok(days.clone());
    }
    if !Path::new(name).exists() {
        return Err(Failure::Refused(format!(
            "--leader {name:?} is neither a symbol of the input nor a file"
        )));
    }
    match <[Instrument; 1]>::try_from(instruments_of(returns::read(name.as_ref())?)?) {
        Ok([(_, days)]) => Ok(days),
        Err(several) => Err(Failure::Refused(format!(
            "--leader {name} has {} symbols; give a file with one",
            several.len()
        ))),
    }
}
