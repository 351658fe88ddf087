mod days;
mod gaps;
mod jumps;
mod properties;

use serde_json::Value;

use super::*;
use crate::market::{BarLength, Calendar, at};
use crate::testing::normal_returns;

/// The open of a summer session in New York.
const OPEN: &str = "2024-07-10T13:30:00Z";

/// A trade every two seconds from `start`, with about 1% of volatility in 6.5 hours.
fn walk(start: &str, minutes: usize, price: f64) -> Vec<Tick> {
    let mut price = price;
    let steps =
        normal_returns(at(start).as_nanos() as u64, 30 * minutes, 1e-4).into_iter().zip(1..);
    let trade = |(step, count): (f64, i64)| {
        price *= step.exp();
        Tick::trade(at(start).plus(2 * count * SECOND), price)
    };
    steps.map(trade).collect()
}

fn price_of(tick: &mut Tick) -> &mut f64 {
    match &mut tick.body {
        TickBody::Trade { price, .. } => price,
        _ => panic!("not a trade"),
    }
}

/// Multiplies the prices from `from` up to, but not at, `to`.
fn shift(ticks: &mut [Tick], from: &str, to: &str, factor: f64) {
    let moved = ticks.iter_mut().filter(|tick| (at(from)..at(to)).contains(&tick.time));
    moved.for_each(|tick| *price_of(tick) *= factor);
}

const END: &str = "2030-01-01T00:00:00Z";

fn nyse() -> Settings {
    Settings::new(Calendar::nyse())
}

struct Run {
    monitor: Monitor,
    outputs: Vec<Output>,
}

impl Run {
    fn new(settings: &Settings) -> Self {
        Self {
            monitor: Monitor::new("XYZ".parse().unwrap(), settings).unwrap(),
            outputs: Vec::new(),
        }
    }

    fn feed(mut self, ticks: &[Tick]) -> Self {
        for &tick in ticks {
            self.monitor.on_tick(tick, &mut self.outputs);
        }
        self
    }

    /// The events as JSON, with bars as a type of their own.
    fn events(mut self) -> Vec<Value> {
        self.monitor.finish(&mut self.outputs);
        let mut history = History::default();
        let json = |output| match output {
            Output::Event(event) => serde_json::json!(event),
            Output::Day(day) => serde_json::json!(Event::Day(Box::new(day.judge(&mut history)))),
            Output::Bar(bar) => {
                serde_json::json!({"type": "bar", "time": bar.time, "return": bar.log_return, "sigma": bar.sigma})
            }
        };
        self.outputs.into_iter().map(json).collect()
    }
}

fn events(settings: &Settings, ticks: &[Tick]) -> Vec<Value> {
    Run::new(settings).feed(ticks).events()
}

/// The types of the events, without flags, which the textbook tests raise by chance.
/// Of what the tests say, without their routine flags.
fn types(events: &[Value]) -> Vec<&str> {
    events
        .iter()
        .map(|event| event["type"].as_str().unwrap())
        .filter(|kind| !["flag", "shock"].contains(kind))
        .collect()
}

fn only<'a>(events: &'a [Value], kind: &str) -> &'a Value {
    let found: Vec<&Value> = events.iter().filter(|event| event["type"] == kind).collect();
    assert_eq!(found.len(), 1, "{kind} among {:?}", types(events));
    found[0]
}

fn measures(day: &Value, seconds: u32) -> &Value {
    day["measures"].as_array().unwrap().iter().find(|grid| grid["bar_seconds"] == seconds).unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}
