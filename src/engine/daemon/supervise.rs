//! Keeps live feeds running, for the daemon and for a publisher.

use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, interval, interval_at};
use tracing::error;

use super::signals::{Signal, Signals};
use super::status;
use crate::engine::EngineError;
use crate::feed::live::{FeedList, Feeds};
use crate::web::LiveView;

const MINUTE: Duration = Duration::from_secs(60);

pub enum Chore {
    Reload,
    /// Several times a second, and when a feed has failed.
    CheckHealth,
    EachMinute,
    EachHour,
}

#[derive(PartialEq, Eq)]
pub enum Ending {
    Stopped,
    InputOver,
}

/// Runs until a signal or `stop`, or until no feed is left. What they have read is then in their queue.
pub async fn supervise(
    mut feeds: Feeds,
    wanted: FeedList,
    view: &LiveView,
    stop: &Notify,
    mut chores: impl FnMut(Chore, &mut Feeds),
) -> Result<Ending, EngineError> {
    let mut signals = Signals::listen()?;
    feeds.follow(wanted, &view.metrics);
    let (mut refreshes, mut hours) = (interval(Duration::from_millis(250)), interval(60 * MINUTE));
    let (mut minutes, mut failure) = (interval_at(Instant::now() + MINUTE, MINUTE), None);
    let outcome = loop {
        tokio::select! {
            () = stop.notified() => break Ok(Ending::Stopped),
            signal = signals.next() => match signal {
                Signal::Stop => break Ok(Ending::Stopped),
                Signal::Reload => chores(Chore::Reload, &mut feeds),
            },
            end = feeds.next_end() => match end {
                Some(Ok(())) => {}
                Some(Err(cause)) => {
                    // The last one is the error of the whole run.
                    if !feeds.is_empty() {
                        error!("{cause}");
                    }
                    failure = Some(cause);
                    chores(Chore::CheckHealth, &mut feeds);
                }
                None => break failure.map_or(Ok(Ending::InputOver), |cause| Err(cause.into())),
            },
            _ = refreshes.tick() => {
                status::refresh(&feeds.list(), view);
                chores(Chore::CheckHealth, &mut feeds);
            }
            _ = minutes.tick() => chores(Chore::EachMinute, &mut feeds),
            _ = hours.tick() => chores(Chore::EachHour, &mut feeds),
        }
    };
    view.health.set_problem("daemon", Some("stopping".to_owned()));
    feeds.stop().await;
    outcome
}
