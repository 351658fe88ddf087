//! Makes the parts that several commands have, each from its own settings.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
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

/// Refuses a run that would write one of its `results` over one of its `inputs`.
pub fn refuse_to_overwrite<'a>(
    inputs: impl IntoIterator<Item = &'a Path>,
    results: impl IntoIterator<Item = PathBuf>,
) -> Result<(), Failure> {
    let results: Vec<PathBuf> =
        results.into_iter().filter_map(|path| path.canonicalize().ok()).collect();
    let is_a_result =
        |input: &&Path| input.canonicalize().is_ok_and(|path| results.contains(&path));
    match inputs.into_iter().find(is_a_result) {
        Some(input) => Err(Failure::Refused(format!(
            "--out would overwrite the input {}; choose another folder",
            input.display()
        ))),
        None => Ok(()),
    }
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
