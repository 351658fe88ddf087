//! Which events go to which sink, and in what words. None of it thins the event log.
//!
//! The [`AlertStage`] is the way in. Nothing here has I/O or reads a clock.

pub mod digest;
mod dry_run;
mod headcount;
mod ledger;
mod link;
mod memory;
mod mute;
mod notice;
mod positions;
mod prices;
mod releases;
mod route;
mod router;
mod rules;
mod schedule;
mod sent_shocks;
mod severity;
mod stage;
pub mod words;

pub use dry_run::{DryRun, Mailbox, Missed};
pub use ledger::{Dealt, Fate, LedgerEntry, Outbox, QueueLength, Queued, Retry};
pub use link::PublicUrl;
pub use memory::{Memory, Sent};
pub use mute::{Mute, Mutes};
pub use notice::{Content, Notice, RESOLVE, details, line, line_in, most_urgent_first, summary};
pub use positions::Positions;
pub use prices::LatestPrices;
pub use releases::{Release, Releases};
pub use route::GroupBudget;
pub use router::{Routed, Router};
pub use rules::{Direction, Held, Rules};
pub use sent_shocks::SentShocks;
pub use severity::Severity;
pub use stage::{AlertStage, Decision, Settled};

#[cfg(test)]
mod tests;
