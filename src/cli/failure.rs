//! How a command ends when it cannot do its job, and what it says on the way.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::{self};
use std::time::Duration;
use std::{panic, thread};

use clap::builder::styling::{AnsiColor, Style};

use indicatif::ProgressBar;

use super::progress::progress_bar;
pub use crate::job::Failure;
use crate::job::Observer;
use crate::output::Stderr;

/// The person who has run a command, who reads standard error.
pub struct Person;

impl Observer for Person {
    fn note(&self, message: &str) {
        note(message);
    }

    fn warn(&self, message: &str) {
        warn(message);
    }

    fn progress_bar(&self, bytes: Option<u64>) -> ProgressBar {
        let bar = progress_bar(bytes, "{bytes} of {total_bytes}");
        bar.enable_steady_tick(Duration::from_millis(200));
        bar
    }
}

/// Prints `failure`, and gives the exit status.
pub fn report(failure: Failure) -> u8 {
    let (status, message) = match failure {
        Failure::Refused(message) => (2, message),
        Failure::Failed(message) => (1, message),
        Failure::PipeClosed => return 0,
    };
    say(AnsiColor::Red.on_default().bold(), "error", message);
    status
}

/// A thread that died alone would leave a process that looks well and does not do its job.
pub fn end_on_any_panic() {
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        // Standard error may be a pipe that nobody reads.
        _ = thread::Builder::new().spawn(|| {
            thread::sleep(Duration::from_secs(5));
            process::exit(1)
        });
        usual(panic);
        let thread = thread::current();
        let name = thread.name().unwrap_or("without a name");
        report(Failure::Failed(format!(
            "the thread {name} has died, which is a fault of jumpwatch"
        )));
        _ = Stderr.flush();
        process::exit(1);
    }));
}

pub fn note(message: impl Display) {
    say(Style::new().bold(), "note", message);
}

pub fn warn(message: impl Display) {
    say(AnsiColor::Yellow.on_default().bold(), "warning", message);
}

fn say(style: Style, label: &str, message: impl Display) {
    // With standard error closed there is nobody left to tell.
    let is_plain = anstream::AutoStream::choice(&io::stderr()) == anstream::ColorChoice::Never;
    let style = if is_plain { Style::new() } else { style };
    let message = anstream::adapter::strip_str(&message.to_string()).to_string();
    _ = Stderr.write_all(format!("{style}{label}:{style:#} {message}\n").as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It runs itself again, as the process that is to die.
    #[test]
    fn a_thread_that_panics_ends_the_process_with_an_error() {
        if std::env::var_os("DIES").is_some() {
            end_on_any_panic();
            _ = thread::Builder::new().name("delivery".into()).spawn(|| panic!()).unwrap().join();
            return;
        }
        let mut again = process::Command::new(std::env::current_exe().unwrap());
        let ran =
            again.args(["a_thread_that_panics", "--nocapture"]).env("DIES", "1").output().unwrap();
        assert_eq!(ran.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&ran.stderr).contains("the thread delivery has died"));
    }
}
