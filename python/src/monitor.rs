//! The monitor of a user's own feed. Each method gives the new events as a JSON list, or `None` if there are none.

use std::ffi::OsString;
use std::sync::{Mutex, MutexGuard, PoisonError};

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_pyarrow::PyArrowType;
use jumpwatch::embedded::{self, Error};
use jumpwatch::market::{Tick, Timestamp};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::{json, refused};

/// Nanoseconds since 1970, and whether they are in UTC and not on the market's clocks.
type Time = (i64, bool);

#[pyclass(frozen, module = "jumpwatch._native")]
pub struct Watch(Mutex<embedded::Watch>);

fn instant(
    watch: &mut embedded::Watch,
    symbol: Option<&str>,
    (nanos, is_utc): Time,
) -> Result<Timestamp, Error> {
    let time = Timestamp::from_nanos(nanos);
    if is_utc { Ok(time) } else { watch.localise(symbol, time) }
}

/// A trade, or with an `ask` a quote whose bid is the `price`.
fn give(
    watch: &mut embedded::Watch,
    symbol: &str,
    time: Time,
    price: f64,
    ask: Option<f64>,
) -> Result<(), Error> {
    let time = instant(watch, Some(symbol), time)?;
    watch.on_tick(symbol, ask.map_or(Tick::trade(time, price), |ask| Tick::quote(time, price, ask)))
}

impl Watch {
    fn lock(&self) -> MutexGuard<'_, embedded::Watch> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// After an error, the events so far come with the next call.
    fn events_after(
        &self,
        act: impl FnOnce(&mut embedded::Watch) -> Result<(), Error>,
    ) -> PyResult<Option<String>> {
        let mut watch = self.lock();
        act(&mut watch).map_err(refused)?;
        let events = watch.take_events();
        Ok((!events.is_empty()).then(|| json(&events)))
    }
}

#[pymethods]
impl Watch {
    #[new]
    fn new(flags: Vec<OsString>, saved: Option<&[u8]>) -> PyResult<Self> {
        embedded::Watch::new(&flags, saved).map(|watch| Self(watch.into())).map_err(refused)
    }

    fn tick(
        &self,
        symbol: &str,
        time: Time,
        price: f64,
        ask: Option<f64>,
    ) -> PyResult<Option<String>> {
        self.events_after(|watch| give(watch, symbol, time, price, ask))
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
        let give_all = |watch: &mut embedded::Watch| {
            (0..rows.0.num_rows()).try_for_each(|row| {
                give(
                    watch,
                    symbols.value(row),
                    (times.value(row), is_utc),
                    first.value(row),
                    asks.map(|it| it.value(row)),
                )
            })
        };
        py.detach(|| self.events_after(give_all))
    }

    fn gap(&self, symbol: &str, cause: &str) -> PyResult<Option<String>> {
        self.events_after(|watch| watch.on_gap(symbol, cause))
    }

    fn advance(&self, py: Python<'_>, time: Time) -> PyResult<Option<String>> {
        py.detach(|| {
            self.events_after(|watch| instant(watch, None, time).map(|now| watch.advance_to(now)))
        })
    }

    fn finish(&self, py: Python<'_>) -> String {
        py.detach(|| json(&self.lock().finish()))
    }

    fn dropped(&self) -> Vec<(&'static str, u64)> {
        self.lock().dropped()
    }

    fn save(&self) -> Vec<u8> {
        self.lock().save()
    }
}
