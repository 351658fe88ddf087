//! The native part of the Python package. `jumpwatch/_native.pyi` has its types, and the package around it the interface.

mod monitor;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Display;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use arrow_array::RecordBatch;
use arrow_pyarrow::{PyArrowType, Table};
use jumpwatch::event::Event;
use jumpwatch::job::{self, AnalysisJob, EmpiricalJob, JobInput, Keywords, Observer, ReplayJob};
use pyo3::exceptions::{PyKeyError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// How often a run looks for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

fn refused(cause: impl Display) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

fn json(events: &[Event]) -> String {
    serde_json::to_string(events).expect("events have only text keys")
}

#[pyclass(frozen, module = "jumpwatch._native")]
struct Results(job::Results);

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

/// What a job has said about its input.
#[derive(Default)]
struct Messages {
    notes: RefCell<Vec<String>>,
    warnings: RefCell<Vec<String>>,
}

impl Observer for Messages {
    fn note(&self, message: &str) {
        self.notes.borrow_mut().push(message.to_owned());
    }

    fn warn(&self, message: &str) {
        self.warnings.borrow_mut().push(message.to_owned());
    }
}

/// Runs `replay`, `analyze` or `empirical` on a `frame`, or else on `paths`. `tell` gets the notes and the warnings, also of a job that fails.
#[pyfunction]
fn run(
    py: Python<'_>,
    command: &str,
    keywords: Keywords,
    paths: Vec<PathBuf>,
    frame: Option<PyArrowType<Table>>,
    tell: &Bound<'_, PyAny>,
) -> PyResult<Results> {
    let input = match frame.map(|table| table.0.into_inner()) {
        Some((batches, schema)) => JobInput::of_frame(batches, schema),
        None => JobInput::of_paths(paths),
    };
    let is_stopped = Arc::clone(&input.is_stopped);
    let work = || {
        let messages = Messages::default();
        let outcome = match command {
            "analyze" => {
                AnalysisJob::of_keywords(input, &keywords).and_then(|job| job.collect(&messages))
            }
            "empirical" => {
                EmpiricalJob::of_keywords(input, &keywords).and_then(|job| job.collect(&messages))
            }
            _ => ReplayJob::of_keywords(input, &keywords).and_then(|job| job.collect(&messages)),
        };
        (outcome, messages)
    };
    let (outcome, messages) =
        interruptibly(py, work, || is_stopped.store(true, Ordering::Relaxed))?;
    tell.call1((messages.notes.into_inner(), messages.warnings.into_inner()))?;
    outcome.map(Results).map_err(refused)
}

/// Does `work` on a thread of its own, so that other Python threads run and Ctrl-C is seen. That calls `stop`.
fn interruptibly<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send,
    stop: impl FnOnce(),
) -> PyResult<T> {
    thread::scope(|scope| {
        let (running, ended) = mpsc::channel::<()>();
        let ended = Mutex::new(ended);
        let worker = thread::Builder::new().spawn_scoped(scope, move || {
            let _running = running;
            work()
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
        stop();
        let joined = py.detach(|| worker.join());
        signals?;
        joined.map_err(|_| {
            PyRuntimeError::new_err("a thread has died, which is a fault of jumpwatch")
        })
    })
}

#[pyfunction]
fn run_command_line(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| jumpwatch::run_command_line(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Results>()?;
    module.add_class::<monitor::Pipeline>()?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(run_command_line, module)?)
}
