//! A replay's alert rules: releases and co-jumps always, and the sinks only with `--notify`.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::alert::Settle;
use crate::cli::failure::Failure;
use crate::cli::run::start_log;
use crate::config::Options;
use crate::config::values::LogFormat;
use crate::lock;
use crate::metrics::Metrics;
use crate::pipeline::Report;
use crate::sink::{Alerting, Notifier};
use crate::store::Store;

/// At the end, a sink that takes nothing for this long is given up.
const PATIENCE: Duration = Duration::from_secs(15);

pub struct Alerts<'a> {
    pub notifier: Notifier,
    /// The state, or else an outbox in memory.
    store: Arc<Mutex<Store>>,
    path: &'a Path,
}

impl<'a> Alerts<'a> {
    pub fn start(
        options: &'a Options,
        notifies: bool,
        state: Option<&Arc<Mutex<Store>>>,
        metrics: Option<&Metrics>,
    ) -> Result<Self, Failure> {
        let alerting = if notifies {
            options.alerting()?
        } else {
            Alerting { releases: options.scheduled_releases()?, sinks: Vec::new() }
        };
        if notifies && alerting.sinks.is_empty() {
            return Err(Failure::refused("--notify needs a config with [[sinks]]"));
        } else if notifies {
            start_log(options.log_format.unwrap_or(LogFormat::Text));
        }
        let path = options.state.as_deref().unwrap_or(Path::new("in memory"));
        let store = match state {
            Some(store) => Arc::clone(store),
            None => Arc::new(Mutex::new(Store::in_memory().map_err(Failure::of_store(path))?)),
        };
        let notifier = Notifier::default();
        notifier
            .follow(alerting, &store, metrics.unwrap_or(&Metrics::new(0)))
            .map_err(|cause| Failure::Failed(format!("cannot start a thread: {cause}")))?;
        Ok(Self { notifier, store, path })
    }

    /// Gives `reports` with the co-jumps that they complete, or with all that are left at the end.
    pub fn take(&self, reports: Vec<Report>, is_end: bool) -> Result<Vec<Report>, Failure> {
        let (mut store, mut out) = (lock(&self.store), Vec::with_capacity(reports.len()));
        reports.into_iter().for_each(|report| self.notifier.take(report, &mut store, &mut out));
        self.notifier.settle(
            if is_end { Settle::All } else { Settle::Nothing },
            &mut store,
            &mut out,
        );
        if store.has_staged_mail() {
            self.notifier.commit(&mut store).map_err(Failure::of_store(self.path))?;
        }
        Ok(out)
    }

    /// Waits for the sinks, and fails if one did not take all of its alerts.
    pub fn deliver(&self) -> Result<(), Failure> {
        let problems = self.notifier.drain(PATIENCE, Duration::MAX);
        if problems.is_empty() { Ok(()) } else { Err(Failure::Failed(problems.join("; "))) }
    }
}
