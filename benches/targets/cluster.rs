//! What a tick costs on its way through a broker.

use std::path::Path;
use std::time::{Duration, Instant};

use crate::rig::broker::Broker;
use crate::rig::load::{Load, Venue};
use crate::rig::{Daemon, JUMPWATCH, Outcome, run, spend};

/// A worker that owns every partition.
fn worker(folder: &Path, broker: &Broker) -> Outcome<Daemon> {
    let worker = Daemon::start(folder, &format!("run --feed nats --url {}", broker.url))?;
    worker.metrics_once("jumpwatch_partition_owned", |owned| owned == 16.0)?;
    Ok(worker)
}

fn print_costs(
    ticks: f64,
    alone: f64,
    [publisher, worker]: [f64; 2],
    broker: &Broker,
) -> Outcome<()> {
    let [alone, publisher, server, worker] =
        [alone, publisher, broker.cpu_seconds()?, worker].map(|seconds| 1e9 * seconds / ticks);
    println!(
        "  ns of processor time a tick: alone {alone:.0}; publisher {publisher:.0}, broker {server:.0}, worker {worker:.0}"
    );
    println!("  {:.1} bytes a tick in the stream", broker.bytes_of("JW_TICKS")? as f64 / ticks);
    Ok(())
}

pub fn broker_file(folder: &Path) -> Outcome<()> {
    run(
        folder,
        &format!("{JUMPWATCH} simulate --instruments 1000 --interval 1s --cents --ticks bus.csv"),
    )?;
    let ticks = 1000.0 * 23_401.0;
    let (seconds_alone, alone) = spend(folder, &format!("{JUMPWATCH} replay bus.csv"))?;
    let broker = Broker::start()?;
    let (worker, start) = (worker(folder, &broker)?, Instant::now());
    let (_, publisher) =
        spend(folder, &format!("{JUMPWATCH} publish bus.csv --to {}", broker.url))?;
    worker.metrics_once("jumpwatch_day_verdict", |days| days >= 500.0)?;
    worker.metrics_once("jumpwatch_partition_lag_messages", |waiting| waiting == 0.0)?;
    let seconds = start.elapsed().as_secs_f64();
    println!(
        "a file through the broker: {:.0} ticks/s; replayed: {:.0}",
        ticks / seconds,
        ticks / seconds_alone
    );
    print_costs(ticks, alone, [publisher, worker.cpu_seconds()?], &broker)
}

pub fn broker_live(folder: &Path) -> Outcome<()> {
    for rate in [100_000, 400_000] {
        let load =
            Load { symbols: 5000, ticks_a_second: Some(rate), duration: Duration::from_secs(30) };
        let venue = Venue::listen()?;
        let alone = Daemon::start(folder, &format!("run {} --state {rate}.db", venue.flags()))?;
        venue.send(load)?;
        let cost_alone = alone.cpu_seconds()?;
        drop(alone);

        let broker = Broker::start()?;
        let worker = worker(folder, &broker)?;
        let publisher =
            Daemon::start(folder, &format!("publish {} --to {}", venue.flags(), broker.url))?;
        let sent = venue.send(load)?;
        let metrics = publisher.metrics_once("jumpwatch_ticks_total", |ticks| ticks > 0.0)?;
        let ticks = metrics.sum("jumpwatch_ticks_total");
        worker.metrics_once("jumpwatch_ticks_total", |taken| taken >= ticks)?;
        println!("live through the broker: {:.0} ticks/s of {rate} offered", ticks / sent.seconds);
        print_costs(ticks, cost_alone, [publisher.cpu_seconds()?, worker.cpu_seconds()?], &broker)?;
    }
    Ok(())
}
