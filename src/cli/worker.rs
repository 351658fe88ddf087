//! `jumpwatch run --feed nats`.

use std::sync::Arc;

use tracing::info;

use super::failure::Failure;
use super::output::{Output, serve};
use super::printer::Printer;
use super::run::{USUAL_ADDRESS, start_log};
use crate::cluster::Worker;
use crate::config::Options;
use crate::config::values::LogFormat;
use crate::feed::bus::Broker;
use crate::market::Calendar;

pub fn work(name: &str, broker: &Broker, options: Options) -> Result<(), Failure> {
    if options.state.is_some() || options.record.is_some() || options.retention.is_some() {
        return Err(Failure::refused(
            "a worker keeps its state and ticks in the broker; drop --state, --record and --retention",
        ));
    }
    options.for_monitor(Calendar::always_open(), None).check().map_err(Failure::refused)?;
    let releases = options.alerting()?.releases;
    let (board, address) = serve(options.listen.unwrap_or(USUAL_ADDRESS), &options)?;
    let printer = Arc::new(Printer::start(Output::open(&options, true)?, &board));
    start_log(options.log_format.unwrap_or(LogFormat::Text));
    info!("listening on http://{address}");

    let shared = Arc::clone(&printer);
    let publish = Box::new(move |news| shared.publish(news));
    let outcome =
        Worker { name: name.to_owned(), broker: broker.clone(), options, releases, board, publish }
            .run();
    printer.finish();
    outcome?;
    info!("stopped");
    Ok(())
}
