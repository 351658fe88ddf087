//! The log on standard error.

use std::collections::{HashMap, HashSet};
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use jiff::civil::Date;
use tracing::subscriber::set_global_default;
use tracing_subscriber::EnvFilter;

use super::queued::Queued;
use crate::event::Event;
use crate::figures::counted;
use crate::market::{Symbol, Timestamp};
use crate::monitor::Plan;
use crate::universe::Report;

const QUEUED_LINES: usize = 16 * 1024;

static LOG: OnceLock<Queued<Vec<u8>>> = OnceLock::new();
static LOST_LINES: AtomicU64 = AtomicU64::new(0);

/// Standard error, which once the log has started is written in order with it and never waited for.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let Some(log) = LOG.get() else { return io::stderr().write(line) };
        LOST_LINES.fetch_add((!log.send(line.to_vec(), Duration::ZERO)).into(), Ordering::Relaxed);
        Ok(line.len())
    }

    /// Waits only for as long as the reader keeps reading.
    fn flush(&mut self) -> io::Result<()> {
        LOG.get().map(Queued::flush);
        Ok(())
    }
}

/// Why the log cannot be written. Once it can again, it says what it has left out.
pub(super) fn check() -> Option<String> {
    let problem = LOG.get()?.problem("the log");
    if problem.is_none()
        && let lost @ 1.. = LOST_LINES.swap(0, Ordering::Relaxed)
    {
        tracing::warn!("the log has left out {}, as it was not being read", counted(lost, "line"));
    }
    problem
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

pub fn start_log(format: LogFormat) {
    let write = |line: Vec<u8>| {
        io::stderr().write_all(&line).err().map(|cause| format!("cannot write the log: {cause}"))
    };
    LOG.get_or_init(|| Queued::start(QUEUED_LINES, write));
    // Only this crate's lines: those of the WebSocket library would show the login.
    let level = std::env::var("JUMPWATCH_LOG")
        .ok()
        .and_then(|level| level.parse().ok())
        .unwrap_or(tracing::Level::INFO);
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(format!("jumpwatch={level}")))
        .with_writer(|| Stderr)
        .with_target(false);
    let log = log.log_internal_errors(false);
    let is_coloured = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    // Not `init`, which would take in the `log` crate's lines: that can cost reqwest a wake-up.
    _ = match format {
        LogFormat::Text => set_global_default(log.with_ansi(is_coloured).finish()),
        LogFormat::Json => set_global_default(log.json().flatten_event(true).finish()),
    };
}

/// Says once for each calendar and year that its holidays are not known.
#[derive(Default)]
pub(super) struct CalendarNotes {
    calendars: HashMap<Symbol, Arc<Plan>>,
    said: HashSet<String>,
}

impl CalendarNotes {
    pub fn take(&mut self, report: &Report) {
        let caveat = match report {
            Report::Joined(joined) => {
                let calendar = &joined.plan.settings.calendar;
                if calendar.caveat_on(Date::MAX).is_some() {
                    self.calendars.insert(joined.symbol.clone(), Arc::clone(&joined.plan));
                }
                calendar.caveat_on(Timestamp::wall().in_zone(calendar.zone()).civil().date())
            }
            Report::Event(Event::Day(day)) => self
                .calendars
                .get(&day.symbol)
                .and_then(|plan| plan.settings.calendar.caveat_on(day.date)),
            Report::Left(symbol) => self.calendars.remove(symbol).and(None),
            _ => None,
        };
        caveat
            .into_iter()
            .filter(|it| self.said.insert(it.clone()))
            .for_each(|it| tracing::warn!("{it}"));
    }
}
