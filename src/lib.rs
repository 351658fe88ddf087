//! Finds price jumps in tick data, with a false-alarm rate that holds when volatility moves.
//!
//! - [`monitor`] takes one instrument's ticks and gives [`event`]s, as the `jumpwatch` command does.
//! - [`detect`] has each test by itself, for returns that you already have.
//! - [`estimate`] has the incremental estimators of variance.
//! - [`market`] has the ticks, times and calendars.

#![deny(missing_docs)]

pub mod detect;
pub mod estimate;
pub mod event;
pub mod market;
pub mod monitor;

mod alert;
mod clean;
mod cli;
mod cluster;
mod config;
mod daemon;
mod feed;
mod figures;
mod metrics;
mod pipeline;
mod report;
mod sim;
mod sink;
mod store;
#[cfg(test)]
mod testing;
mod view;
mod web;

/// The entry point of the binary. It is not part of the library's interface.
#[doc(hidden)]
pub use cli::main as run_command_line;

#[cfg(fuzzing)]
#[doc(hidden)]
pub use feed::fuzz;

/// A panic ends the process, so a poisoned lock only has to let the other threads wind down.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
