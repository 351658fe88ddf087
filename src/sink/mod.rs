//! Where results go.

mod courier;
mod folder;
mod json_lines;
mod notifier;
pub mod remote;
mod terminal;

use std::io;

pub use folder::Folder;
pub use json_lines::JsonLines;
pub use notifier::{Alerting, Notifier};
pub use terminal::Terminal;

use crate::pipeline::Report;

/// Takes every result, and writes those that concern it.
pub trait Sink: Send {
    fn write(&mut self, report: &Report) -> io::Result<()>;

    fn flush(&mut self) -> io::Result<()>;
}
