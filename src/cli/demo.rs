//! `jumpwatch demo`.

use std::path::Path;
use std::time::Duration;

use super::failure::{Failure, note};
use super::run::{defer_reloads, reloadable, watch};
use crate::config::{FeedOptions, Options};
use crate::engine::{EngineError, Replay, ReplayEngine};
use crate::feed::Consume;
use crate::feed::file::ReadTally;
use crate::feed::live::{DEMO_BAR, Kind, demo_instruments, demo_past};
use crate::settings::{Preferences, Setting};
use crate::store::Store;

#[derive(clap::Args)]
pub struct Command {
    #[command(flatten)]
    options: Options,
}

impl Command {
    fn settings(&self) -> Result<Options, Failure> {
        let mut options = self.options.clone().with_file()?;
        let mut feed = FeedOptions::of(<&Kind>::read("demo").map_err(Failure::refused)?);
        feed.lateness = Some(Duration::from_millis(250));
        let names = demo_instruments().map(|(symbol, _)| symbol).join(",");
        feed.symbols = Some(
            options
                .symbols
                .clone()
                .map_or_else(|| Setting::read(&names), Ok)
                .map_err(Failure::refused)?,
        );
        options.feeds = vec![feed];
        options.bar.get_or_insert(DEMO_BAR);
        Ok(options)
    }

    pub fn run(self) -> Result<(), Failure> {
        defer_reloads()?;
        let options = self.settings()?;
        let wanted = reloadable(&options)?;
        let path = options.state.as_deref().unwrap_or(Path::new("in memory"));
        let store = options.state.as_deref().map_or_else(Store::in_memory, Store::open);
        let mut store = store.map_err(Failure::of_store(path))?;
        let preferences = Preferences { reports_bars: false, ..options.preferences()? };
        let plan =
            preferences.plan(wanted.feeds[0].0.calendar.clone(), None).map_err(Failure::refused)?;
        // As `replay --state` would warm it up.
        let mut warm_up = || -> Result<(), EngineError> {
            let (stored, mut past) = (store.reader()?, Vec::new());
            for (symbol, inputs) in demo_past(&plan) {
                if !stored.knows(&symbol, &plan.settings.calendar)? {
                    past.push(inputs);
                }
            }
            let read = |consume: &mut Consume<'_>| {
                _ = past
                    .into_iter()
                    .try_for_each(|inputs| consume(inputs(), &ReadTally::default()));
                Ok(())
            };
            // Today stays open, and goes on live.
            ReplayEngine::plain(options.shards(), Some(&mut store))
                .run(Replay::default(), read, &mut |_| Ok(()))?
                .reading
        };
        warm_up().map_err(Failure::of_engine(path))?;
        let verdict = |name: &str| {
            let day = store.latest_day(&name.parse().ok()?).ok()??;
            Some(format!("{name} {}", day.verdict.name().replace('_', " ")))
        };
        let verdicts =
            Vec::from_iter(demo_instruments().into_iter().filter_map(|(name, _)| verdict(name)));
        note(format_args!(
            "four simulated instruments on {} bars (yesterday: {}); one jumps every 20 seconds, and the first minute has a shock and a market shock. Ctrl-C stops",
            plan.settings.bar,
            verdicts.join(", ")
        ));
        watch(&options, wanted, (path, &mut store), &|| self.settings())
    }
}
