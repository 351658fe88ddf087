//! Makes the parts that several commands have, each from its own settings.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use indicatif::{ProgressBar, ProgressStyle};

use super::failure::Failure;
use crate::config::Options;
use crate::engine::{AlertStage, Alerting, Engine, EngineError, Replay, Replayed, Show};
use crate::feed::Consume;
use crate::feed::file::ReadError;
use crate::metrics::Metrics;
use crate::output::{Output, Pace};
use crate::store::{SharedStore, Store};
use crate::web::{self, LiveView};

pub fn output(options: &Options, pace: Pace) -> Result<Output, Failure> {
    Ok(Output::open(
        options.json == Some(true),
        options.out.as_deref(),
        options.out_format.unwrap_or_default(),
        pace,
    )?)
}

/// Serves a new view at `address`, and gives it with the address that was bound.
pub fn serve(
    address: SocketAddr,
    options: &Options,
) -> Result<(Arc<LiveView>, SocketAddr), Failure> {
    let view = Arc::new(LiveView::new(Metrics::new(options.most_metric_symbols())));
    view.set_problem("feeds", Some("starting".to_owned()));
    match web::serve(address, Arc::clone(&view)) {
        Ok(bound) => Ok((view, bound)),
        Err(cause) => Err(Failure::Failed(format!(
            "cannot listen on {address}: {cause}; pass another --listen"
        ))),
    }
}

pub fn replay_without_alerts(
    threads: NonZeroUsize,
    state: Option<&SharedStore>,
    replay: Replay,
    read: impl FnOnce(&mut Consume<'_>) -> Result<(), ReadError> + Send,
    show: &mut Show<'_>,
) -> Result<Replayed, EngineError> {
    let outbox = state.cloned().map_or_else(Store::in_memory, Ok)?;
    let alerts = &Mutex::new(AlertStage::start(Alerting::default(), outbox, &Metrics::new(0))?);
    Engine { threads, state, alerts, view: None }.replay(replay, read, show)
}

/// A bar on standard error, shown only on a terminal. Without a `length` it is a spinner.
pub fn progress_bar(length: Option<u64>, counts: &str) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), format!("{{wide_bar}} {counts}, {{eta}} left")),
        None => (ProgressBar::new_spinner(), "{spinner} {elapsed}".to_owned()),
    };
    let style = ProgressStyle::with_template(&template).expect("the templates are fixed");
    bar.with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}
