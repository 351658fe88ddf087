//! `jumpwatch demo`.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::failure::{Failure, note};
use super::run::{plan_of, watch};
use crate::config::values::Setting;
use crate::config::{FeedOptions, Options};
use crate::feed::live::{DEMO_BAR, Kind, demo_instruments};
use crate::lock;
use crate::market::{DAY, SECOND, Symbol, Tick, Timestamp};
use crate::monitor::{Monitor, Output, Settings};
use crate::pipeline::Report;
use crate::sim::{Arrivals, Jumps, Scenario, Simulator, Sizes};
use crate::store::{DayKeeper, Store, StoreError};

/// Enough for the long-span tests to decide.
const WARM_DAYS: i64 = 22;

#[derive(clap::Args)]
pub struct Command {
    #[command(flatten)]
    options: Options,
}

impl Command {
    fn settings(&self) -> Result<Options, Failure> {
        let mut options = self.options.clone().with_file()?;
        let mut feed = FeedOptions::of(<&Kind>::read("demo").map_err(Failure::Refused)?);
        feed.lateness = Some(Duration::from_millis(250));
        let names = demo_instruments().map(|(symbol, _)| symbol).join(",");
        feed.symbols = Some(
            options
                .symbols
                .clone()
                .map_or_else(|| Setting::read(&names), Ok)
                .map_err(Failure::Refused)?,
        );
        options.feeds = vec![feed];
        options.bar.get_or_insert(DEMO_BAR);
        Ok(options)
    }

    pub fn run(self) -> Result<(), Failure> {
        let options = self.settings()?;
        let plan = plan_of(&options)?;

        let path = options.state.as_deref().unwrap_or(Path::new("in memory"));
        let store = options.state.as_deref().map_or_else(Store::in_memory, Store::open);
        let store = Arc::new(Mutex::new(store.map_err(Failure::of_store(path))?));
        let settings = Settings {
            reports_bars: false,
            ..options.for_monitor(plan.feeds[0].0.calendar.clone(), None)
        };
        note(format_args!(
            "four simulated instruments on {} bars; one jumps every 20 seconds. Ctrl-C stops",
            settings.bar
        ));
        for ((symbol, scenario), number) in demo_instruments().into_iter().zip(0..) {
            let symbol = symbol.parse().map_err(Failure::refused)?;
            warm_up(&store, &symbol, &settings, scenario, number)
                .map_err(Failure::of_store(path))?;
        }
        watch(&options, plan, (path, &store), &|| self.settings())
    }
}

/// Stores weeks of simulated trades that end now and at the scenario's price, as `replay --state` would.
fn warm_up(
    store: &Mutex<Store>,
    symbol: &Symbol,
    settings: &Settings,
    scenario: Scenario,
    number: u64,
) -> Result<(), StoreError> {
    if lock(store).knows(symbol, &settings.calendar)? {
        return Ok(());
    }
    lock(store).enrol(symbol, &settings.calendar)?;
    let jumps = Jumps::Compound(Arrivals::poisson(0.5), Sizes::Normal { mean: 0.0, sd: 0.005 });
    let (price, length) = (scenario.price, WARM_DAYS * DAY);
    let scenario =
        Scenario { jumps, interval: 5 * SECOND, irregular: false, bad_prints: 0.0, ..scenario };
    let trades = Simulator::new(scenario, 2, number).day(length, None).trades;
    let (start, scale) = (Timestamp::wall().plus(-length), price / trades[trades.len() - 1].1);

    let (mut monitor, mut outputs) =
        (Monitor::new(symbol.clone(), settings).expect("the settings were checked"), Vec::new());
    monitor.keep_journal();
    for (time, price) in trades {
        monitor.on_tick(Tick::trade(start.plus(time), scale * price), &mut outputs);
    }
    monitor.finish(&mut outputs);
    let reports = outputs.into_iter().map(|output| match output {
        Output::Event(event) => Report::Event(event),
        Output::Bar(bar) => Report::Bar(bar),
        Output::Day(day) => Report::Closed(day),
    });
    let mut keeper = DayKeeper::new(store);
    [Report::Journal(symbol.clone(), monitor.take_journal())]
        .into_iter()
        .chain(reports)
        .try_for_each(|report| keeper.take(report, &mut Vec::new()))
}
