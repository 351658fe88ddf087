//! The native part of the Python package. `jumpwatch/_native.pyi` has its types, and the package around it the interface.

mod monitor;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use arrow_array::RecordBatch;
use arrow_pyarrow::{PyArrowType, Table};
use jumpwatch::embedded::{self, Call, Error};
use jumpwatch::event::Event;
use pyo3::exceptions::{PyKeyError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// How often a run looks for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

fn refused(cause: Error) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

fn json(events: &[Event]) -> String {
    serde_json::to_string(events).expect("events have only text keys")
}

#[pyclass(frozen, module = "jumpwatch._native")]
struct Results(embedded::Results);

#[pymethods]
impl Results {
    fn table(&self, name: &str) -> PyResult<PyArrowType<RecordBatch>> {
        let found = self.0.tables.iter().find(|(own, _)| *own == name);
        found
            .map(|(_, rows)| PyArrowType(rows.clone()))
            .ok_or_else(|| PyKeyError::new_err(name.to_owned()))
    }

    /// As a JSON list: the last so many, or all.
    #[pyo3(signature = (last = None))]
    fn events(&self, py: Python<'_>, last: Option<usize>) -> String {
        let events = &self.0.events;
        py.detach(|| json(&events[last.map_or(0, |count| events.len().saturating_sub(count))..]))
    }

    fn parameters(&self) -> BTreeMap<String, String> {
        self.0.parameters.clone()
    }

    fn report(&self, py: Python<'_>) -> &str {
        py.detach(|| self.0.report())
    }
}

/// Runs `replay` or `analyze` on a thread of its own. `tell` gets the notes and the warnings, also of a run that fails.
#[pyfunction]
fn run(
    py: Python<'_>,
    command: &str,
    flags: Vec<OsString>,
    frame: Option<PyArrowType<Table>>,
    tell: &Bound<'_, PyAny>,
) -> PyResult<Results> {
    let call = &Call::new(frame.map(|it| it.0.into_inner()));
    let job = if command == "analyze" { Call::analyze } else { Call::replay };
    let outcome = thread::scope(|scope| {
        let (running, ended) = mpsc::channel::<()>();
        let ended = Mutex::new(ended);
        let work = thread::Builder::new().spawn_scoped(scope, move || {
            let _running = running;
            job(call, &flags)
        })?;
        let mut signals = Ok(());
        let goes_on = || {
            ended.lock().is_ok_and(|it| {
                it.recv_timeout(SIGNAL_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout)
            })
        };
        while signals.is_ok() && py.detach(goes_on) {
            signals = py.check_signals();
        }
        call.stop_flag().store(true, Ordering::Relaxed);
        let joined = py.detach(|| work.join());
        signals.and(joined.map_err(|_| {
            PyRuntimeError::new_err("a thread has died, which is a fault of jumpwatch")
        }))
    })?;
    let messages = call.take_messages();
    tell.call1((messages.notes, messages.warnings))?;
    outcome.map(Results).map_err(refused)
}

#[pyfunction]
fn run_command_line(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| embedded::run_command_line(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Results>()?;
    module.add_class::<monitor::Watch>()?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(run_command_line, module)?)
}
