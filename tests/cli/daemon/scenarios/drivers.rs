//! Each way to run a scenario. A driver gives every event, and each alert that a sink has got.

use std::time::Duration;

use jumpwatch::event::GapCause;
use jumpwatch::market::{Symbol, Tick};
use jumpwatch::pipeline::{Alert, Outcome, Pipeline, Rules};
use jumpwatch::settings::Preferences;
use serde_json::{Value, json};

use super::{Part, Scenario};
use crate::daemon::cluster::broker::Broker;
use crate::daemon::rig::*;
use crate::support::*;

/// A session of two hours and ten minutes, of which seconds 3600 to 4200 are a break.
const MARKET: &str = "calendar = 'nyse'\nsession = '09:30-10:30,10:40-11:40'\n";
/// F, G and H are a market of their own, which stops earlier and has other bars.
const SHARED: &str = "
[[moves]]
percent = 0.9
within = '5m'

[[groups]]
name = 'second'
symbols = ['F', 'G', 'H']
session = '09:30-10:30'
bar = '2m'

[[sinks]]
kind = 'file'
name = 'pager'
path = 'pager.jsonl'
pages_per_day = 2

[[sinks]]
kind = 'file'
name = 'study'
path = 'study.jsonl'
";
const SINKS: [&str; 2] = ["pager", "study"];
const LIVE: &str = "[[feeds]]\nkind = 'stdin'\nlateness = '20s'\n";
const LATENESS: Duration = Duration::from_secs(20);

#[derive(Default)]
pub struct Results {
    pub events: Vec<Value>,
    /// The sink's name and the event of each.
    pub alerts: Vec<(String, Value)>,
}

fn desk(scenario: &Scenario, state: &str) -> Desk {
    let desk = Desk::new();
    desk.write("files.toml", format!("{MARKET}{SHARED}"))
        .write("live.toml", format!("{MARKET}{SHARED}{LIVE}"))
        .write("worker.toml", SHARED);
    if let Some(muted) = scenario.muted.filter(|_| !state.is_empty()) {
        desk.write(state, "").run(&format!("mute --state {state} --symbols {muted} --for 1h")).ok();
    }
    desk
}

fn alerts_on(desk: &Desk) -> Vec<(String, Value)> {
    let mut alerts = Vec::new();
    for sink in SINKS {
        let text = std::fs::read_to_string(desk.path(&format!("{sink}.jsonl"))).unwrap_or_default();
        alerts.extend(text.lines().filter_map(|line| Some((sink.to_owned(), line.parse().ok()?))));
    }
    alerts
}

fn replay_into(desk: &Desk, state: &str, text: &str) -> Ran {
    let command = format!("replay part.csv --config files.toml --state {state} --json --notify");
    desk.write("part.csv", text).run(&command)
}

pub fn replay(scenario: &Scenario) -> Results {
    let desk = desk(scenario, "s.db");
    let mut events = Vec::new();
    for Part::Bars(text) | Part::Ticks(text) in &scenario.parts {
        let (status, words) = scenario.replay_ends;
        events.extend(replay_into(&desk, "s.db", text).ends(status, words).lines());
    }
    Results { events, alerts: alerts_on(&desk) }
}

/// The daemon's results, and its recording's. Bars get into a state by a replay.
pub fn daemon_and_recording(scenario: &Scenario) -> [Results; 2] {
    let desks = [0, 1].map(|_| desk(scenario, "s.db"));
    let [live_desk, recording_desk] = &desks;
    let mut live = Vec::new();
    let mut recorded = Vec::new();
    for part in &scenario.parts {
        match part {
            Part::Bars(text) => {
                live.extend(replay_into(live_desk, "s.db", text).ok().lines());
                recorded.extend(replay_into(recording_desk, "s.db", text).ok().lines());
            }
            Part::Ticks(text) => {
                let run = "run --config live.toml --state s.db --record rec --threads 2";
                live.extend(piped(live_desk, run, text).ok().lines());
            }
        }
    }
    let replay = "replay {} --config files.toml --state s.db --json --threads 3 --notify";
    recorded.extend(
        recording_desk.run_on(replay, live_desk.path("rec").to_str().unwrap()).ok().lines(),
    );
    [
        Results { events: live, alerts: alerts_on(live_desk) },
        Results { events: recorded, alerts: alerts_on(recording_desk) },
    ]
}

/// Each part has a worker of its own, which hands over wherever it has got to. The last runs until `is_whole` holds.
pub fn cluster(scenario: &Scenario, is_whole: impl Fn(&Results) -> bool) -> Results {
    let desk = desk(scenario, "");
    let broker = Broker::start(&desk);
    let url = broker.url();
    let mut worker = None::<Daemon>;
    for part in &scenario.parts {
        worker.take().map(Daemon::stop);
        let run = format!("run --feed nats --url {url} --partitions 2 --config worker.toml");
        worker.insert(Daemon::start(&desk, &run)).reaches("partition_owned", "", 2.0);
        if let Some(muted) = scenario.muted {
            desk.run(&format!("mute --url {url} --symbols {muted} --for 1h")).ok();
        }
        match part {
            Part::Bars(text) => desk
                .write("part.csv", text)
                .run(&format!("publish part.csv --config files.toml --to {url}"))
                .ok(),
            Part::Ticks(text) => {
                piped(&desk, &format!("publish --config live.toml --to {url}"), text).ok()
            }
        };
    }
    let results = || Results {
        events: broker.events().into_iter().map(|(_, event)| event).collect(),
        alerts: alerts_on(&desk),
    };
    eventually(|| is_whole(&results()).then_some(()));
    worker.map(Daemon::stop);
    results()
}

/// The same settings as the config's, as a program gives them.
fn preferences(spacing: Option<&str>) -> Preferences {
    let of = |keys: &[(&str, &str)]| {
        let mut preferences = Preferences::default();
        keys.iter().for_each(|(key, text)| preferences.set(key, text).unwrap());
        preferences
    };
    let mut all =
        of(&[("calendar", "nyse"), ("session", "09:30-10:30,10:40-11:40"), ("move", "0.9%/5m")]);
    all.add_group("second", "F,G,H", of(&[("session", "09:30-10:30"), ("bar", "2m")])).unwrap();
    if let Some(spacing) = spacing {
        all.set("spacing", spacing).unwrap();
    }
    all
}

impl Results {
    fn add(&mut self, outcome: Outcome) {
        self.events.extend(outcome.events.iter().map(|event| json!(event)));
        for alert in outcome.alerts {
            if let Alert::Send { sink, event, .. } = alert {
                self.alerts.push((sink.to_string(), json!(event)));
            }
        }
    }
}

/// Each part has a pipeline of its own, which is restored from the one before. The clock follows the earlier of the last two ticks.
pub fn library(scenario: &Scenario) -> Results {
    let mut results = Results::default();
    let mut saved = None::<Vec<u8>>;
    for part in &scenario.parts {
        let (Part::Bars(text) | Part::Ticks(text)) = part;
        let preferences = preferences(matches!(part, Part::Bars(_)).then_some("1m"));
        let mut pipeline = match saved {
            Some(bytes) => Pipeline::restore(&bytes, preferences).unwrap(),
            None => Pipeline::new(preferences).unwrap(),
        };
        let mut pager = Rules::default();
        pager.pages_per_day = Some(2.0);
        pipeline.set_sinks(SINKS.into_iter().zip([pager, Rules::default()]));
        if let Some(muted) = scenario.muted {
            pipeline.mute(muted.parse().unwrap(), jiff::Timestamp::MAX.into());
        }
        let mut symbols = std::collections::BTreeSet::new();
        let mut before = None;
        for row in text.lines().skip(1) {
            let cells: Vec<&str> = row.split(',').collect();
            let time: jiff::Timestamp = cells[0].parse().unwrap();
            let symbol: Symbol = cells[1].parse().unwrap();
            let price = |column: usize| cells[column].parse().unwrap();
            if symbols.insert(symbol.clone()) {
                pipeline.on_gap(&symbol, GapCause::Restart);
            }
            if let Part::Bars(_) = part {
                let end = time + Duration::from_secs(60);
                pipeline.on_tick(&symbol, Tick::bar(end.into(), price(2), price(3))).unwrap();
            } else {
                pipeline.on_tick(&symbol, Tick::trade(time.into(), price(2))).unwrap();
                let vouched = before.replace(time).unwrap_or(time).min(time);
                pipeline.advance_to((vouched - LATENESS).into());
            }
            results.add(pipeline.poll());
        }
        if let Part::Bars(_) = part {
            results.add(pipeline.finish());
        }
        saved = Some(pipeline.save());
    }
    results
}

/// As the library's driver, by Python's `Monitor`.
pub fn python(scenario: &Scenario) -> Results {
    let desk = desk(scenario, "");
    let mut command = assert_cmd::Command::new("python3");
    command
        .current_dir(desk.path(""))
        .arg(fixture("tests/peers/scenario.py"))
        .arg(scenario.muted.unwrap_or(""));
    for (number, Part::Bars(text) | Part::Ticks(text)) in scenario.parts.iter().enumerate() {
        let name = format!("part-{number}.csv");
        desk.write(&name, text);
        command.arg(name);
    }
    let (alerts, events) = Ran::of(&mut command)
        .ok()
        .lines()
        .into_iter()
        .partition::<Vec<_>, _>(|it| it["type"] == "alert");
    let alert = |it: Value| (it["sink"].as_str().unwrap().to_owned(), it["event"].clone());
    Results { events, alerts: alerts.into_iter().map(alert).collect() }
}
