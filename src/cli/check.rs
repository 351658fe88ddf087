//! `jumpwatch check`.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::failure::{Failure, note, warn};
use crate::alert::Notice;
use crate::config::{CheckedSink, Options};
use crate::feed::file::FileFeed;
use crate::feed::live::Address;
use crate::feed::recording::Recordings;
use crate::figures;
use crate::market::{TickBody, Timestamp};
use crate::sink::SinkSpec;
use crate::universe::Row;

const ROWS_SHOWN: usize = 5;

#[derive(clap::Args)]
pub struct Command {
    /// Files to read as replay would, or a config that ends in .toml
    #[arg(value_name = "PATH", required_unless_present = "config")]
    paths: Vec<PathBuf>,
    /// Send a test alert through each sink of the config
    #[arg(long)]
    send_test: bool,
    #[command(flatten)]
    options: Options,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let (configs, inputs): (Vec<PathBuf>, Vec<PathBuf>) = self
            .paths
            .into_iter()
            .partition(|path| path.extension().is_some_and(|extension| extension == "toml"));
        let (mut text, mut sinks) = (String::new(), Vec::new());
        for path in configs.iter().chain(&self.options.config) {
            let options =
                Options { config: Some(path.clone()), ..self.options.clone() }.with_file()?;
            text += &describe_config(path, &options)?;
            if self.send_test {
                sinks.extend(options.alerting()?.sinks);
            }
        }
        let options = self.options.with_file()?;
        for path in inputs {
            text += &describe_input(&[path], &options)?;
        }
        io::stdout().write_all(text.as_bytes()).map_err(Failure::writing("standard output"))?;
        if self.send_test { send_test(&sinks) } else { Ok(()) }
    }
}

fn send_test(sinks: &[Arc<SinkSpec>]) -> Result<(), Failure> {
    if sinks.is_empty() {
        return Err(Failure::refused("--send-test needs a config with [[sinks]]"));
    }
    let mut failures = Vec::new();
    for sink in sinks {
        let name = sink.name.escape_debug();
        match sink.send(&[Notice::test_alert(Timestamp::wall())]) {
            Ok(()) => note(format_args!("the sink {name} took a test alert")),
            Err(cause) => {
                failures.push(format!("the sink {name} did not take the test alert: {cause}"))
            }
        }
    }
    if failures.is_empty() { Ok(()) } else { Err(Failure::Failed(failures.join("; "))) }
}

fn describe_config(path: &Path, options: &Options) -> Result<String, Failure> {
    let in_file =
        |cause: &dyn std::fmt::Display| Failure::Refused(format!("{}: {cause}", path.display()));
    options.preferences().map_err(|cause| in_file(&cause))?;
    let mut text = format!("{} is valid\n", path.display());
    for feed in options.checked_feeds().map_err(|cause| in_file(&cause))? {
        let (spec, symbols) = (&feed.spec, figures::counted(feed.symbols.len() as u64, "symbol"));
        let (name, address) = (spec.name.escape_debug(), &spec.address);
        text += &match address {
            Address::Broker(_) => format!("  feed {name}: a worker of the cluster at {address}\n"),
            _ => format!("  feed {name}: {symbols} from {address}; session {}\n", spec.calendar),
        };
        // They may well be set only where the daemon runs.
        for variable in feed.missing_variables {
            warn(format_args!("the feed {} needs {variable}, which is not set here", spec.name));
        }
    }
    options.scheduled_releases()?;
    for CheckedSink { spec, missing_variables } in
        options.checked_sinks().map_err(|cause| in_file(&cause))?
    {
        let name = spec.name.escape_debug();
        let budget =
            [(spec.rules.pages_per_day, "pages_per_day"), (spec.rules.min_days, "min_days")];
        let budget: String = budget
            .iter()
            .filter_map(|(figure, key)| Some(format!(", {key} {}", (*figure)?)))
            .collect();
        text += &format!("  sink {name}: {}{budget}\n", spec.kind.name);
        for variable in missing_variables {
            warn(format_args!("the sink {name} needs {variable}, which is not set here"));
        }
    }
    Ok(text)
}

fn describe_input(path: &[PathBuf; 1], options: &Options) -> Result<String, Failure> {
    if let Some(recordings) = Recordings::find(path, None)? {
        return Ok(recordings
            .paths()
            .map(|path| format!("{}: a recording of a live feed\n", path.display()))
            .collect());
    }
    let mut feed = FileFeed::open(path, &options.for_files())?;
    let mut text = String::new();
    for (source, plan) in feed.sources().iter().zip(feed.plans(&options.preferences()?)?) {
        text += &format!(
            "{}: {source}; {} bars\n  columns: {}\n",
            source.input.name,
            plan.settings.bar,
            source.columns()
        );
    }
    feed.tally.notes.drain(..).for_each(note);
    feed.read_unsorted(&mut |feed: &FileFeed, rows: Vec<Row>| {
        text.extend(rows.iter().take(ROWS_SHOWN).map(|row| describe_row(feed, row)));
        if rows.is_empty() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    feed.tally.first_unreadable.inspect(|first| warn(first));
    Ok(text)
}

fn describe_row(feed: &FileFeed, row: &Row) -> String {
    let source = &feed.sources()[row.origin.source as usize];
    let calendar = &source.calendar;
    let prices = match row.tick.body {
        TickBody::Trade { price, .. } => price.to_string(),
        TickBody::Bar { open, close } => format!("{close}, from an open of {open}"),
        TickBody::Quote { bid, ask, .. } => format!("{bid} / {ask}"),
    };
    let remark =
        if calendar.session_at(row.tick.time).is_some() { "" } else { "  (outside the session)" };
    let (time, symbol) =
        (row.tick.time.in_zone(calendar.zone()), &feed.instruments_from(row.instrument)[0].0);
    format!("  line {}: {time}  {symbol}  {prices}{remark}\n", source.own_line(row.origin.line))
}
