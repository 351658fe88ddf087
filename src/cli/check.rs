//! `jumpwatch check`.

use std::collections::{BTreeSet, HashSet};
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::failure::{Failure, note, warn};
use crate::alert::Notice;
use crate::config::{CheckedSink, Options};
use crate::feed::file::{FileFeed, Instrument};
use crate::feed::live::{Address, is_pattern};
use crate::feed::recording::Recordings;
use crate::figures;
use crate::figures::counted;
use crate::market::{Calendar, Symbol, SymbolFilter, TickBody, Timestamp};
use crate::market::{DAY, nanos};
use crate::output::{review, write_state_table};
use crate::settings::Group;
use crate::settings::Preferences;
use crate::sink::SinkSpec;
use crate::store::inspect;
use crate::universe::Row;

const ROWS_SHOWN: usize = 5;

#[derive(clap::Args)]
pub struct Command {
    /// Files to read as replay would, or a config that ends in .toml
    #[arg(value_name = "PATH", required_unless_present_any = ["config", "state"])]
    paths: Vec<PathBuf>,
    /// Send a test alert through each sink of the config
    #[arg(long)]
    send_test: bool,
    #[command(flatten)]
    options: Options,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let is_config =
            |path: &PathBuf| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("toml"));
        let (configs, inputs): (Vec<PathBuf>, Vec<PathBuf>) =
            self.paths.into_iter().partition(is_config);
        let (mut text, mut sinks) = (String::new(), Vec::new());
        for path in configs.iter().chain(&self.options.config) {
            let options =
                Options { config: Some(path.clone()), ..self.options.clone() }.with_file()?;
            text += &describe_config(path, &options)?;
            if self.send_test {
                sinks.extend(options.alerting()?.sinks);
            }
        }
        // Files are read by a config that is named among them, too.
        let (state, config) =
            (self.options.state.clone(), self.options.config.clone().or(configs.first().cloned()));
        let options = Options { config, ..self.options }.with_file()?;
        for path in inputs {
            text += &describe_input(&[path], &options)?;
        }
        io::stdout().write_all(text.as_bytes()).map_err(Failure::writing("standard output"))?;
        state.as_deref().map(describe_state).transpose()?;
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
    let preferences = options.preferences().map_err(|cause| in_file(&cause))?;
    let (mut text, mut named) = (format!("{} is valid\n", path.display()), Vec::new());
    for feed in options.checked_feeds().map_err(|cause| in_file(&cause))? {
        let (spec, symbols) = (&feed.spec, figures::counted(feed.symbols.len() as u64, "symbol"));
        let (name, address) = (spec.name.escape_debug(), &spec.address);
        text += &match address {
            Address::Broker(_) => format!("  feed {name}: a worker of the cluster at {address}\n"),
            _ => {
                let days = spec
                    .history
                    .as_ref()
                    .map(|it| nanos(it.warm_up).min(it.api.reach) as f64 / DAY as f64);
                let history = days
                    .map(|days| format!("; up to {days:.1} days of history"))
                    .unwrap_or_default();
                format!(
                    "  feed {name}: {symbols} from {address}; session {}{history}\n",
                    spec.calendar
                )
            }
        };
        let calendar = |symbol: Symbol| (spec.calendar_of(&symbol, &options.groups), symbol);
        named.extend(spec.named(&feed.symbols).into_iter().map(calendar));
        // They may well be set only where the daemon runs.
        for variable in feed.missing_variables {
            warn(format_args!("the feed {} needs {variable}, which is not set here", spec.name));
        }
    }
    text.extend(
        describe_groups(named, options, &preferences).iter().map(|line| format!("  {line}\n")),
    );
    if let Some(file) = options.alerting_without_sinks()?.positions {
        text += &format!("  {}\n", counted(file.positions().symbols().count() as u64, "position"));
    }
    if let Some(actions) = &preferences.actions {
        text += &format!("  {}\n", counted(actions.count() as u64, "corporate action"));
    }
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

/// The group of each symbol that a feed, `--symbols` or a group itself names, with its calendar.
fn describe_groups(
    mut named: Vec<(Calendar, Symbol)>,
    options: &Options,
    preferences: &Preferences,
) -> Vec<String> {
    let lists = options.groups.0.iter().map(|group| &group.symbols).chain(&options.symbols);
    let of_feeds: HashSet<Symbol> = named.iter().map(|(_, symbol)| symbol.clone()).collect();
    let others = lists
        .flat_map(SymbolFilter::patterns)
        .filter(|name| !is_pattern(name))
        .flat_map(|name| name.parse());
    let calendar =
        |symbol| (preferences.of(&symbol).calendar.resolve(Calendar::always_open()), symbol);
    named.extend(others.filter(|symbol| !of_feeds.contains(symbol)).map(calendar));

    let today = |calendar: &Calendar| {
        calendar.caveat_on(Timestamp::wall().in_zone(calendar.zone()).civil().date())
    };
    named.iter().filter_map(|it| today(&it.0)).collect::<BTreeSet<_>>().into_iter().for_each(warn);
    let plans = named.iter().filter(|_| !options.groups.0.is_empty());
    let plans: Vec<_> = plans
        .filter_map(|(calendar, it)| {
            Some((it, preferences.of(it).plan(calendar.clone(), None).ok()?))
        })
        .collect();
    let is_unnamed =
        |group: &&Group| plans.iter().all(|(_, it)| it.settings.group != group.preferences.group);
    let by_patterns =
        options.groups.0.iter().filter(is_unnamed).map(|Group { symbols, preferences }| {
            let (name, patterns) =
                (preferences.group.as_deref().unwrap_or_default(), symbols.patterns().join(", "));
            format!(
                "group {}: no named symbol; it takes {}",
                name.escape_debug(),
                patterns.escape_debug()
            )
        });
    let by_patterns: Vec<String> = by_patterns.collect();
    [review::groups(plans.into_iter(), usize::MAX), by_patterns].concat()
}

fn describe_state(path: &Path) -> Result<(), Failure> {
    let (symbols, damage) = inspect(path).map_err(Failure::of_store(path))?;
    write_state_table(&mut io::stdout(), path, &symbols, damage.is_empty())
        .map_err(Failure::writing("standard output"))?;
    let parts: Vec<String> = damage.iter().map(ToString::to_string).collect();
    match parts.is_empty() {
        true => Ok(()),
        false => Err(Failure::Failed(format!(
            "the state file {} is damaged in {}. Each is passed over; replay --replace mends a day, and forget removes it",
            path.display(),
            crate::figures::first_of(&parts, 10)
        ))),
    }
}

fn describe_input(path: &[PathBuf; 1], options: &Options) -> Result<String, Failure> {
    if let Some(recordings) = Recordings::find(path, None)? {
        return Ok(recordings
            .paths()
            .map(|path| format!("{}: a recording of a live feed\n", path.display()))
            .collect());
    }
    let mut feed = FileFeed::open(path, &options.for_files())?;
    let (mut text, preferences) = (String::new(), options.preferences()?);
    feed.check(&preferences)?;
    for source in feed.sources() {
        let plan =
            source.first_symbol().map(|it| feed.plan(it, source, &preferences)).transpose()?;
        let bars = plan.map(|plan| format!("; {} bars", plan.settings.bar)).unwrap_or_default();
        text +=
            &format!("{}: {source}{bars}\n  columns: {}\n", source.input.name, source.columns());
    }
    text.extend(
        review::groups_in(&feed, &preferences, usize::MAX).iter().map(|line| format!("  {line}\n")),
    );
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
    let Instrument { symbol, calendar, .. } = &feed.instruments()[row.instrument as usize];
    let prices = match row.tick.body {
        TickBody::Trade { price, .. } => price.to_string(),
        TickBody::Bar { open, close } => format!("{close}, from an open of {open}"),
        TickBody::Quote { bid, ask, .. } => format!("{bid} / {ask}").replace("NaN", "unchanged"),
    };
    let remark =
        if calendar.session_at(row.tick.time).is_some() { "" } else { "  (outside the session)" };
    let time = row.tick.time.in_zone(calendar.zone());
    format!("  line {}: {time}  {symbol}  {prices}{remark}\n", source.own_line(row.origin.line))
}
