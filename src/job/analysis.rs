//! An analysis of returns as they are given: it reads and checks them, and runs every estimator and test.

use std::io;
use std::path::Path;

use super::overnight::{Overnight, warn_of_nights};
use super::pooling::{pool_given_days, require_dates};
use super::{Failure, JobInput, Observer, Results};
use crate::config::Options;
use crate::detect::assessment::ready::{Analysis, Choices, DayLabel, LabelledDay, analyse};
use crate::detect::pool::SpanLength;
use crate::detect::{Alpha, Parameters, Series};
use crate::feed::file::returns::{self, ReturnSeries, Returns};
use crate::market::{BarLength, Symbol};
use crate::output::InstrumentSpans;
use crate::output::tables::{
    ANALYSIS_TABLES, ArrowTable, POOLED, TakeRow, Zone, analysis_rows, factor_rows, pooled_rows,
};
use crate::settings::changed_parameters;

/// All that says how an analysis is to go.
#[derive(Default)]
pub struct AnalysisJob {
    /// One file or a frame.
    pub(crate) input: JobInput,
    /// Of these, only the config, alpha and the parameters count.
    pub(crate) options: Options,
    /// The time between returns.
    pub(crate) bar: Option<BarLength>,
    /// The symbol or the file of the series that leads.
    pub(crate) leader: Option<String>,
    /// What to do with each day's first return. If the user has not said, it is kept and checked.
    pub(crate) overnight: Option<Overnight>,
    /// The spans over which the days are also pooled.
    pub(crate) pool: Option<SpanLength>,
}

/// The days of one symbol, or of a table without symbols.
pub(crate) type Instrument = (Option<Symbol>, Vec<LabelledDay>);

/// All that has been read and checked.
pub(crate) struct Work {
    pub instruments: Vec<Instrument>,
    leader: Option<Vec<LabelledDay>>,
    bar: BarLength,
    pool: Option<SpanLength>,
    pub alpha: Alpha,
    pub parameters: Parameters,
    input: JobInput,
}

impl Work {
    pub fn choices(&self) -> Choices<'_> {
        Choices { bar: self.bar, alpha: self.alpha, parameters: &self.parameters }
    }

    /// The factors of all its days, and each of those with its label.
    pub fn analyse<'a>(
        &'a self,
        (symbol, days): &'a Instrument,
    ) -> (Vec<f64>, impl Iterator<Item = (&'a DayLabel, Analysis)>) {
        let name = symbol.as_ref().map_or("", Symbol::as_str);
        let (factors, analyses) = analyse(name, days, self.leader.as_deref(), self.choices());
        (factors, days.iter().map(|(label, _)| label).zip(analyses))
    }

    /// The results of each instrument's spans, if its days are to be pooled.
    pub fn pooled(&self) -> Option<Vec<InstrumentSpans>> {
        let length = self.pool?;
        let wanted = self.instruments.iter().take_while(|_| !self.input.is_stopped());
        Some(wanted.map(|instrument| pool_given_days(instrument, length, self.choices())).collect())
    }

    pub fn tabulate(&self, take: &mut TakeRow<'_>) -> io::Result<()> {
        self.instruments.iter().try_for_each(|instrument| {
            let ((factors, analyses), symbol) = (self.analyse(instrument), instrument.0.as_ref());
            factor_rows(symbol, &factors, take)?;
            let mut wanted = analyses.take_while(|_| !self.input.is_stopped());
            wanted.try_for_each(|(day, analysis)| analysis_rows(symbol, day, &analysis, take))
        })
    }
}

impl AnalysisJob {
    /// Runs the analysis, and gives its tables in memory.
    pub fn collect(self, observer: &dyn Observer) -> Result<Results, Failure> {
        let work = self.prepare(observer)?;
        let mut tables = ANALYSIS_TABLES.map(ArrowTable::new);
        let tabulated = work.tabulate(&mut |table, row| {
            tables[table.index].push(row);
            Ok(())
        });
        tabulated.map_err(Failure::refused)?;
        let mut tables =
            Vec::from(tables.map(|mut table| (table.name(), table.take(&Zone::default()))));
        let pooled = work.pooled().unwrap_or_default();
        tables.push(
            ArrowTable::whole(&POOLED, |take| pooled_rows(&pooled, take))
                .map_err(Failure::refused)?,
        );
        Ok(Results::of_tables(tables, &work.parameters))
    }

    /// Reads and checks the settings and the returns.
    pub(crate) fn prepare(self, observer: &dyn Observer) -> Result<Work, Failure> {
        let given = self.options.clone().with_file()?;
        let parameters = given.preferences()?.parameters();
        if parameters.chosen_grids().next().is_some() {
            observer.warn("grids and fine_grid are for replay; these returns are tested as given");
        }
        let drops_first = self.overnight == Some(Overnight::Drop);
        let file = match self.input.frame.clone() {
            Some(frame) => returns::read_frame(frame, drops_first)?,
            None => returns::read(self.path(), drops_first)?,
        };
        let bar = self.bar(file.bar, observer)?;
        let instruments = instruments_of(file, observer)?;
        if self.overnight.is_none() {
            warn_of_nights(&instruments, observer);
        }
        if let Some(length) = self.pool {
            require_dates(&instruments, length)?;
        }
        let leader = self
            .leader
            .as_deref()
            .map(|name| find_leader(name, &instruments, drops_first, observer))
            .transpose()?;
        let mut days = instruments.iter().flat_map(|(_, days)| days);
        if days.all(|(_, day)| day.realized_variance() > 0.02f64.powi(2) * day.n()) {
            observer.warn("these returns are over 2% a bar; if they are in percent, divide them by 100, or `jo` is wrong");
        }
        if let Some(all) = changed_parameters(&parameters) {
            observer.note(&format!("the tests run with --set {all}"));
        }
        Ok(Work {
            instruments,
            leader,
            bar,
            pool: self.pool,
            alpha: given.alpha.unwrap_or_default(),
            parameters,
            input: self.input,
        })
    }

    fn path(&self) -> &Path {
        self.input.paths.first().map_or(Path::new(""), |path| path)
    }

    fn bar(&self, shown: Option<BarLength>, observer: &dyn Observer) -> Result<BarLength, Failure> {
        match (self.bar, shown) {
            (Some(given), Some(shown)) if given != shown => Err(Failure::Refused(format!(
                "--bar is {given}, but the times in {} are {shown} apart; the series is tested as given",
                self.path().display()
            ))),
            (Some(bar), _) | (None, Some(bar)) => Ok(bar),
            (None, None) => {
                observer.note("the returns are taken to be 1m apart; pass --bar if they are not");
                Ok(BarLength::ONE_MINUTE)
            }
        }
    }
}

fn instruments_of(file: Returns, observer: &dyn Observer) -> Result<Vec<Instrument>, Failure> {
    if file.has_days_cut_at_midnight {
        observer.warn("the days were cut at midnight, although trading runs through it and stops at other times; for whole sessions, add a column `date`, as the bars of a replay have");
    }
    let instrument = |ReturnSeries { symbol, days }| {
        let days = days.into_iter().map(|(text, returns): (Option<String>, _)| {
            let date = text.as_deref().and_then(returns::date_of_label);
            Ok((DayLabel { text, date }, Series::new(returns).map_err(Failure::refused)?))
        });
        Ok((symbol, days.collect::<Result<_, Failure>>()?))
    };
    file.series.into_iter().map(instrument).collect()
}

fn find_leader(
    name: &str,
    instruments: &[Instrument],
    drops_first: bool,
    observer: &dyn Observer,
) -> Result<Vec<LabelledDay>, Failure> {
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
    let of_file = instruments_of(returns::read(name.as_ref(), drops_first)?, observer)?;
    match <[Instrument; 1]>::try_from(of_file) {
        Ok([(_, days)]) => Ok(days),
        Err(several) => Err(Failure::Refused(format!(
            "--leader {name} has {} symbols; give a file with one",
            several.len()
        ))),
    }
}
