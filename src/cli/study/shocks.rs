//! `jumpwatch study shocks`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::cli::failure::{Failure, note, warn};
use crate::config::Options;
use crate::engine::{Replay, ReplayEngine, Replayed};
use crate::feed::file::FileFeed;
use crate::figures::{MISSING, count};
use crate::output::review::{self, Review};
use crate::output::shock_study::{Counts, RARITIES, ShockStudy};
use crate::settings::Preferences;
use crate::universe::Report;

const HEADER: &str = "\
| Input | Instrument-days | Days with a shock of 5 (promised: 20%) | of 20 (5%) | of 250 (0.4%) | Told at 5 days | Told at 20 days |
|---|---|---|---|---|---|---|";
const LEGEND: &str = "\
Each instrument starts cold, and its days from the eleventh on are cut into stretches of 60. Told is the share of
stretches whose largest move of five minutes, of an hour and of a day reached a sink with that min_days: by a page
in its direction, of at least 60% of its size, no later than two bars after its end.";

/// Only the flags that say how to read a file apply.
#[derive(clap::Args)]
#[command(mut_args = |flag| match flag.get_help_heading() {
    Some("Detection" | "Output" | "Daemon" | "Cluster") if flag.get_id() != "json" => flag.hide(true),
    _ => flag,
})]
pub struct Command {
    /// Tick or bar files as replay reads them. Each file or folder is one row of the table
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    options: Options,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let options = self.options.with_file()?;
        let (mut lines, is_json) = (Vec::new(), options.json == Some(true));
        for path in &self.paths {
            let (counts, name) = (measure(path, &options)?, path.display().to_string());
            lines.push(match is_json {
                true => serde_json::json!({"input": name, "counts": counts}).to_string(),
                false => row(&name, &counts),
            });
        }
        let text = if is_json {
            lines.join("\n")
        } else {
            format!("{HEADER}\n{}\n\n{LEGEND}", lines.join("\n"))
        };
        writeln!(io::stdout(), "{text}").map_err(Failure::writing("standard output"))
    }
}

fn measure(path: &Path, options: &Options) -> Result<Counts, Failure> {
    let mut feed = FileFeed::open(&[path.to_owned()], &options.for_files())?;
    let shock_days = Some(RARITIES[0]);
    let preferences =
        Preferences { bar: None, shock_days, groups: Default::default(), ..options.preferences()? };
    review::assumptions(&mut feed, None).into_iter().for_each(note);
    let (mut study, mut review) = (ShockStudy::default(), Review::default());
    let mut show = |mut reports: Vec<Report>| {
        review.take(&mut reports);
        reports.iter().for_each(|report| study.take(report));
        Ok(())
    };
    let replay = Replay { closes_days: true, ..Replay::default() };
    let replayed = ReplayEngine::plain(options.shards(), None).run(
        replay,
        |consume| feed.read_inputs(&preferences, consume),
        &mut show,
    );
    let Replayed { totals, reading, .. } = replayed.map_err(Failure::of_engine(path))?;
    reading.map_err(Failure::of_engine(path))?;
    let summary = review.summary(&feed.tally, &totals, feed.sources()[0].calendar.zone());
    review.warnings(&feed, (&summary, &totals), options.symbols.as_ref()).iter().for_each(warn);
    review.accept(&feed, &summary, &totals)?;
    Ok(study.finish())
}

fn row(name: &str, counts: &Counts) -> String {
    let share = |part: u64, all: u64| match 100.0 * part as f64 / all as f64 {
        _ if all == 0 => MISSING.to_owned(),
        share @ ..9.95 => format!("{share:.1}%"),
        share => format!("{share:.0}%"),
    };
    let days = counts.days_with_a_shock.map(|days| share(days, counts.instrument_days)).join(" | ");
    let told = [counts.told_at_5_days, counts.told_at_20_days].map(|told| {
        let shares = told.into_iter().zip(counts.stretches).map(|(told, all)| share(told, all));
        shares.collect::<Vec<_>>().join(", ")
    });
    let name = name.escape_debug().to_string().replace('|', "\\|");
    format!("| {name} | {} | {days} | {} |", count(counts.instrument_days), told.join(" | "))
}
