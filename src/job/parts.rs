//! Makes the parts that several commands have, each from its own settings.

use std::net::SocketAddr;
use std::sync::Arc;

use super::Failure;
use crate::config::Options;
use crate::metrics::Metrics;
use crate::output::{Output, Pace};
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
    view.health.set_problem("feeds", Some("starting".to_owned()));
    match web::serve(address, Arc::clone(&view)) {
        Ok(bound) => Ok((view, bound)),
        Err(cause) => Err(Failure::Failed(format!(
            "cannot listen on {address}: {cause}; pass another --listen"
        ))),
    }
}
