//! Finds price jumps in tick data, with a false-alarm rate that holds when volatility moves.
//!
//! - [`pipeline`] takes ticks and gives the [`event`]s and alerts that the `jumpwatch` daemon would, by its [`settings`].
//! - [`universe`] gives the events of each of many instruments, without those of the market and without alerts.
//! - [`monitor`] does the same for one instrument, and believes every stamp.
//! - [`detect`] has the tests, for returns that you already have.
//! - [`estimate`] has the incremental estimators of variance.
//! - [`market`] has the ticks, times and calendars.
//!
//! With `default-features = false` these are all there is, and they need no C compiler. The feature
//! `files` adds the module `file`, which reads tick files. The default, `cli`, adds the command.

#![deny(missing_docs)]
// What the command needs of the core is private, and so unused without it.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports, unused_macros))]

pub mod detect;
pub mod estimate;
pub mod event;
#[cfg(feature = "files")]
pub mod file;
pub mod market;
pub mod monitor;
pub mod pipeline;
pub mod settings;
pub mod universe;

mod alert;
mod clean;
mod figures;
#[cfg(test)]
mod testing;

#[cfg(feature = "files")]
mod feed;
#[cfg(feature = "files")]
mod private;
#[cfg(feature = "files")]
mod timer;

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod cluster;
#[cfg(feature = "cli")]
mod config;
#[cfg(feature = "cli")]
mod empirical;
#[cfg(feature = "cli")]
mod engine;
#[cfg(feature = "cli")]
mod health;
#[cfg(feature = "cli")]
mod metrics;
#[cfg(feature = "cli")]
mod output;
#[cfg(feature = "cli")]
mod proxy;
#[cfg(feature = "cli")]
mod queue;
#[cfg(feature = "cli")]
mod report;
#[cfg(feature = "cli")]
mod sim;
#[cfg(feature = "cli")]
mod sink;
#[cfg(feature = "cli")]
mod store;
#[cfg(feature = "cli")]
mod view;
#[cfg(feature = "cli")]
mod web;

/// The entry point of the binary. It is not part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run as run_command_line;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod job;

#[cfg(fuzzing)]
#[doc(hidden)]
pub use feed::fuzz;

/// A panic ends the process, so a poisoned lock only has to let the other threads wind down.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
