//! The monitor of a user's own feed, which is the library's pipeline. Each method gives the new events as a
//! JSON list, or `None` if there are none.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_pyarrow::PyArrowType;
use jiff::tz::{Offset, TimeZone};
use jumpwatch::job::{self, Keywords};
use jumpwatch::market::{Symbol, Tick, Timestamp};
use jumpwatch::pipeline::{self, Alert, Outcome};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::refused;

/// The names that have been read are forgotten at this many, which is twice what a pipeline can watch.
const MOST_NAMES: usize = 200_000;

/// Nanoseconds since 1970, and whether they are in UTC and not on the market's clocks.
type Time = (i64, bool);

/// Each rolling estimator's name and its variance.
type Estimates = [(&'static str, Option<f64>); 5];

#[pyclass(frozen, module = "jumpwatch._native")]
pub struct Pipeline(Mutex<Watched>);

struct Watched {
    pipeline: pipeline::Pipeline,
    /// The symbol and the zone of each name, which would else be worked out for every tick.
    names: HashMap<Box<str>, (Symbol, TimeZone)>,
}

/// The instant of `time`, which may be on the clocks of `zone`.
fn instant((nanos, is_utc): Time, zone: &TimeZone) -> PyResult<Timestamp> {
    let written = Timestamp::from_nanos(nanos);
    if is_utc {
        return Ok(written);
    }
    let found = zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(written.into())).unambiguous();
    found.map(Into::into).map_err(|cause| refused(format_args!("{cause}; give the time a zone")))
}

/// The events and then the alerts that are to be sent, in the form that a dry run prints.
fn json_of(Outcome { events, alerts, .. }: Outcome) -> Option<String> {
    let events = events
        .iter()
        .map(|event| serde_json::to_string(event).expect("events have only text keys"));
    let sent = alerts.iter().filter_map(|alert| match alert {
        Alert::Send { sink, event, message, .. } => {
            Some(serde_json::json!({"type": "alert", "sink": &**sink, "event": event, "message": message}).to_string())
        }
        _ => None,
    });
    let items: Vec<String> = events.chain(sent).collect();
    (!items.is_empty()).then(|| format!("[{}]", items.join(",")))
}

impl Watched {
    /// Takes a trade, or with an `ask` a quote whose bid is the `price`.
    fn on_tick(&mut self, name: &str, time: Time, price: f64, ask: Option<f64>) -> PyResult<()> {
        if !self.names.contains_key(name) {
            self.learn(name)?;
        }
        let (symbol, zone) = &self.names[name];
        let time = instant(time, zone)?;
        let tick = ask.map_or(Tick::trade(time, price), |ask| Tick::quote(time, price, ask));
        self.pipeline.on_tick(symbol, tick).map_err(refused)
    }

    fn learn(&mut self, name: &str) -> PyResult<()> {
        let symbol: Symbol = name.parse().map_err(refused)?;
        let zone = self.pipeline.calendar_of(Some(&symbol)).zone().clone();
        if self.names.len() >= MOST_NAMES {
            self.names.clear();
        }
        self.names.insert(name.into(), (symbol, zone));
        Ok(())
    }

    /// The instant of a `time` that is of no one symbol.
    fn shared_instant(&self, time: Time) -> PyResult<Timestamp> {
        instant(time, self.pipeline.calendar_of(None).zone())
    }
}

impl Pipeline {
    fn lock(&self) -> MutexGuard<'_, Watched> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// After an error, the events so far come with the next call.
    fn events_after(
        &self,
        act: impl FnOnce(&mut Watched) -> PyResult<()>,
    ) -> PyResult<Option<String>> {
        let mut watched = self.lock();
        act(&mut watched)?;
        Ok(json_of(watched.pipeline.poll()))
    }
}

#[pymethods]
impl Pipeline {
    #[new]
    fn new(keywords: Keywords, saved: Option<&[u8]>, has_sinks: bool) -> PyResult<Self> {
        let pipeline = job::pipeline(&keywords, saved, has_sinks).map_err(refused)?;
        Ok(Self(Mutex::new(Watched { pipeline, names: HashMap::new() })))
    }

    fn tick(
        &self,
        symbol: &str,
        time: Time,
        price: f64,
        ask: Option<f64>,
    ) -> PyResult<Option<String>> {
        self.events_after(|watched| watched.on_tick(symbol, time, price, ask))
    }

    /// The columns are the symbol, the time in nanoseconds, and the price or the bid and the ask.
    fn ticks(
        &self,
        py: Python<'_>,
        rows: PyArrowType<RecordBatch>,
        is_utc: bool,
    ) -> PyResult<Option<String>> {
        let column = |index: usize| rows.0.columns().get(index);
        let prices = |index| column(index)?.as_primitive_opt::<Float64Type>();
        let (Some(symbols), Some(times), Some(first), asks) = (
            column(0).and_then(|it| it.as_string_opt::<i32>()),
            column(1).and_then(|it| it.as_primitive_opt::<Int64Type>()),
            prices(2),
            prices(3),
        ) else {
            return Err(PyValueError::new_err("the columns are not a symbol, a time and prices"));
        };
        let give_all = |watched: &mut Watched| {
            (0..rows.0.num_rows()).try_for_each(|row| {
                let ask = asks.map(|asks| asks.value(row));
                watched.on_tick(
                    symbols.value(row),
                    (times.value(row), is_utc),
                    first.value(row),
                    ask,
                )
            })
        };
        py.detach(|| self.events_after(give_all))
    }

    fn gap(&self, symbol: &str, cause: &str) -> PyResult<Option<String>> {
        let cause = job::gap_cause(cause).map_err(refused)?;
        self.events_after(|watched| {
            watched.pipeline.on_gap(&symbol.parse().map_err(refused)?, cause);
            Ok(())
        })
    }

    fn advance(&self, py: Python<'_>, time: Time) -> PyResult<Option<String>> {
        let advance = |watched: &mut Watched| {
            let now = watched.shared_instant(time)?;
            watched.pipeline.advance_to(now);
            Ok(())
        };
        py.detach(|| self.events_after(advance))
    }

    fn mute(&self, symbols: &str, until: Time) -> PyResult<()> {
        let mut watched = self.lock();
        let until = watched.shared_instant(until)?;
        watched.pipeline.mute(symbols.parse().map_err(refused)?, until);
        Ok(())
    }

    fn finish(&self, py: Python<'_>) -> Option<String> {
        py.detach(|| json_of(self.lock().pipeline.finish()))
    }

    /// The rolling estimates by their names in the table of bars, or `None` for a symbol that is not watched.
    fn estimates(&self, symbol: &str) -> PyResult<Option<Estimates>> {
        let estimates = self.lock().pipeline.estimates(&symbol.parse().map_err(refused)?);
        Ok(estimates.map(|it| {
            [
                ("rv", it.realized),
                ("bipower", it.bipower),
                ("threshold", it.threshold),
                ("preaveraged", it.preaveraged),
                ("local", it.local),
            ]
        }))
    }

    fn dropped(&self) -> Vec<(&'static str, u64)> {
        let dropped = self.lock().pipeline.dropped();
        dropped
            .iter()
            .filter(|(_, count)| *count > 0)
            .map(|(reason, count)| (reason.name(), count))
            .collect()
    }

    fn save(&self) -> Vec<u8> {
        self.lock().pipeline.save()
    }
}
