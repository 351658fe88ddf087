//! Which events go to which sink, and in what words. None of it thins the event log.

mod dry_run;
mod link;
mod memory;
mod mute;
mod notice;
mod releases;
mod route;
mod router;
mod rules;
mod sent_shocks;
mod severity;
pub mod words;

pub use dry_run::{DryRun, Mailbox};
pub use link::PublicUrl;
pub use memory::{Memory, Sent};
pub use mute::Mutes;
pub use notice::{Notice, RESOLVE, digest, line};
pub use releases::Releases;
pub use router::{Routed, Router};
pub use rules::{Held, Rules};
pub use sent_shocks::SentShocks;
pub use severity::Severity;

#[cfg(test)]
mod tests;
