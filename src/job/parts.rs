//! Makes the parts that several commands have, each from its own settings.

use std::net::SocketAddr;
use std::sync::Arc;

use super::Failure;
use crate::config::Options;
use crate::metrics::Metrics;
use crate::output::{Output, Pace};
use crate::settings::Setting;
use crate::web::{self, HostName, LiveView};

pub fn output(options: &Options, pace: Pace) -> Result<Output, Failure> {
    Ok(Output::open(
        options.json == Some(true),
        options.out.as_deref(),
        options.out_format.unwrap_or_default(),
        options.rolling == Some(true),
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
    let allowed = options.allow_host.as_ref().map_or(&[][..], |names| &names.0);
    let public = options.public_url.as_ref().and_then(|url| HostName::read(url.authority()).ok());
    match web::serve(address, allowed, public, Arc::clone(&view)) {
        Ok(bound) => Ok((view, bound)),
        Err(cause) => Err(Failure::Failed(format!(
            "cannot listen on {address}: {cause}; pass another --listen"
        ))),
    }
}
