//! The log on standard error.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use jiff::civil::Date;

use crate::event::Event;
use crate::market::{Symbol, Timestamp};
use crate::monitor::Plan;
use crate::universe::Report;
use std::io::{self, IsTerminal};

use tracing::subscriber::set_global_default;
use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

pub fn start_log(format: LogFormat) {
    // Only this crate's lines: those of the WebSocket library would show the login.
    let level = std::env::var("JUMPWATCH_LOG")
        .ok()
        .and_then(|level| level.parse().ok())
        .unwrap_or(tracing::Level::INFO);
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(format!("jumpwatch={level}")))
        .with_writer(io::stderr)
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
            _ => None,
        };
        caveat
            .into_iter()
            .filter(|it| self.said.insert(it.clone()))
            .for_each(|it| tracing::warn!("{it}"));
    }
}
