//! Tests of the real binary.
//!
//! Those that are ignored need market data that may not be shipped. They look for it in
//! `JUMPWATCH_TEST_DATA`, or in `../shared/data`; `docs/development.md` lists the files.

mod analyze;
mod bar_files;
mod calendars;
mod cases;
#[cfg(unix)]
mod daemon;
mod desk;
mod dry_run;
mod empirical;
mod faults;
mod formats;
mod groups;
mod history_data;
mod manual;
mod misread;
mod order;
mod repair;
mod replay;
mod research;
mod settings;
mod shock_cases;
mod shocks;
mod simulate;
mod stalls;
mod structure;
mod study;
mod support;
mod taq_data;
