//! The log on standard error.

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
