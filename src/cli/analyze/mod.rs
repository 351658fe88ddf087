//! `jumpwatch analyze`.

mod text;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::failure::{Failure, note, warn};
use crate::detect::assessment::ready::{Analysis, Choices, LabelledDay, analyse};
use crate::detect::{Alpha, Series};
use crate::feed::file::returns::{self, ReturnSeries};
use crate::market::{BarLength, Symbol};
use crate::setting::Setting;

#[derive(clap::Args)]
pub struct Command {
    /// A table with a column `return` of log returns, and perhaps `day` and `symbol`; or a bars.csv
    file: PathBuf,
    /// The time between returns [default: from a `time` column, else 1m]
    #[arg(long, value_name = "LENGTH", env = "JUMPWATCH_BAR", hide_env = true, value_parser = BarLength::read)]
    bar: Option<BarLength>,
    /// The level of the tests
    #[arg(long, value_name = "LEVEL", env = "JUMPWATCH_ALPHA", hide_env = true, default_value_t, value_parser = Alpha::read)]
    alpha: Alpha,
    /// The bars in LM's window [default: the root of 252 days' bars]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(3..=1_000_000))]
    lm_window: Option<u32>,
    /// The series that leads, for cross-excitation: a symbol of the file, or a file with the same days
    #[arg(long, value_name = "SYMBOL|FILE")]
    leader: Option<String>,
    /// One JSON object per day, instead of text for people
    #[arg(long)]
    json: bool,
}

type Instrument = (Option<Symbol>, Vec<LabelledDay>);

#[derive(Serialize)]
struct Line<'a> {
    symbol: &'a Option<Symbol>,
    day: &'a Option<String>,
    #[serde(flatten)]
    analysis: &'a Analysis,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let (instruments, shown) = read(&self.file)?;
        let choices = Choices {
            bar: self.bar(shown)?,
            alpha: self.alpha,
            lm_window: self.lm_window.map(|bars| bars as usize),
        };
        let leader =
            self.leader.as_deref().map(|name| find_leader(name, &instruments)).transpose()?;
        if instruments
            .iter()
            .flat_map(|(_, days)| days)
            .all(|(_, day)| day.sum_of_powers(2) > 0.02f64.powi(2) * day.n())
        {
            warn(
                "these returns are over 2% a bar; if they are in percent, divide them by 100, or `jo` is wrong",
            );
        }
        let mut out = BufWriter::new(io::stdout().lock());
        let written = instruments.iter().try_for_each(|(symbol, days)| {
            let name = symbol.as_ref().map_or("", Symbol::as_str);
            let mut analyses = days.iter().map(|(label, _)| label).zip(analyse(
                name,
                days,
                leader.as_deref(),
                choices,
            ));
            if self.json {
                analyses.try_for_each(|(day, analysis)| {
                    writeln!(
                        out,
                        "{}",
                        serde_json::to_string(&Line { symbol, day, analysis: &analysis })?
                    )
                })
            } else {
                text::write(&mut out, symbol.as_ref(), analyses, choices)
            }
        });
        written.and_then(|()| out.flush()).map_err(Failure::writing("standard output"))
    }

    fn bar(&self, shown: Option<BarLength>) -> Result<BarLength, Failure> {
        match (self.bar, shown) {
            (Some(given), Some(shown)) if given != shown => Err(Failure::Refused(format!(
                "--bar is {given}, but the times in {} are {shown} apart; the series is tested as given",
                self.file.display()
            ))),
            (Some(bar), _) | (None, Some(bar)) => Ok(bar),
            (None, None) => {
                note("the returns are taken to be 1m apart; pass --bar if they are not");
                Ok(BarLength::ONE_MINUTE)
            }
        }
    }
}

fn read(path: &Path) -> Result<(Vec<Instrument>, Option<BarLength>), Failure> {
    let file = returns::read(path)?;
    let instrument = |ReturnSeries { symbol, days }| {
        let days = days
            .into_iter()
            .map(|(label, returns)| Ok((label, Series::new(returns).map_err(Failure::refused)?)));
        Ok((symbol, days.collect::<Result<_, Failure>>()?))
    };
    Ok((file.series.into_iter().map(instrument).collect::<Result<_, Failure>>()?, file.bar))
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
    match <[Instrument; 1]>::try_from(read(name.as_ref())?.0) {
        Ok([(_, days)]) => Ok(days),
        Err(several) => Err(Failure::Refused(format!(
            "--leader {name} has {} symbols; give a file with one",
            several.len()
        ))),
    }
}
