//! The daemon's latency, memory and state.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::rig::load::{Load, Venue};
use crate::rig::{Daemon, JUMPWATCH, Outcome, run};

pub fn whole_market(folder: &Path) -> Outcome<()> {
    sessions(folder, 10_000, 1)
}

/// The state keeps the prices of a few days, and a summary of each day.
pub fn many_days(folder: &Path) -> Outcome<()> {
    [1, 10, 20].into_iter().try_for_each(|days| sessions(folder, 1000, days))
}

/// NYSE sessions with a trade about every ten seconds, read as fast as the daemon can.
fn sessions(folder: &Path, symbols: u32, days: u32) -> Outcome<()> {
    let flags = format!("--instruments {symbols} --days {days} --interval 10s --irregular --cents");
    run(folder, &format!("{JUMPWATCH} simulate {flags} --ticks ticks.csv"))?;
    let sort = "(head -n 1 ticks.csv; tail -n +2 ticks.csv | LC_ALL=C sort -s -t, -k1,1 -k2,2) > sorted.csv";
    Command::new("sh").args(["-c", sort]).current_dir(folder).status()?;
    let state = format!("{symbols}-{days}.db");
    let arguments = format!("run --feed stdin --calendar nyse --state {state}");
    let (seconds, memory) = Daemon::read_to_end(folder, &arguments, "sorted.csv")?;
    let megabytes = folder.join(state).metadata()?.len() / 1_000_000;
    println!(
        "{symbols} symbols, {days} days: {seconds:.0} s, {memory} MiB of memory, a state of {megabytes} MB"
    );
    Ok(())
}

pub fn live(folder: &Path) -> Outcome<()> {
    // From five seconds before a bar's end to ten after the day's.
    let steady =
        Load { symbols: 5000, ticks_a_second: Some(100_000), duration: Duration::from_secs(75) };
    let flat_out = Load { ticks_a_second: None, duration: Duration::from_secs(10), ..steady };
    for (load, state) in [(steady, "steady.db"), (flat_out, "flat-out.db")] {
        let venue = Venue::listen()?;
        let daemon = Daemon::start(folder, &format!("run {} --state {state}", venue.flags()))?;
        let mut sent = venue.send(load)?;
        let metrics = daemon.metrics_once("jumpwatch_queue_depth", |depth| depth == 0.0)?;
        let handled = metrics.sum("jumpwatch_tick_latency_seconds_count");
        let within = |bound: &str| {
            100.0 * metrics.sum(&format!("jumpwatch_tick_latency_seconds_bucket{{le=\"{bound}\"}}"))
                / handled
        };
        println!(
            "live, {:.0} ticks/s handled, {} shed, {} MiB",
            handled / sent.seconds,
            metrics.sum("jumpwatch_ticks_dropped_total{feed=\"massive\",reason=\"shed\"}"),
            daemon.peak_mebibytes()?
        );
        if load.ticks_a_second.is_some() {
            sent.waits.sort_unstable();
            println!(
                "  handled within 0.25 ms {:.2}%, 1 ms {:.2}%, 5 ms {:.3}%, 25 ms {:.3}%",
                within("0.00025"),
                within("0.001"),
                within("0.005"),
                within("0.025")
            );
            let wait = |percent: usize| sent.waits[(sent.waits.len() - 1) * percent / 100];
            println!(
                "  from its place in the schedule until read: median {:.2?}, p99 {:.2?}, most {:.2?}",
                wait(50),
                wait(99),
                wait(100)
            );
        }
    }
    Ok(())
}

pub fn idle(folder: &Path) -> Outcome<()> {
    let venue = Venue::listen()?;
    let daemon = Daemon::start(folder, &format!("run {} --state idle.db", venue.flags()))?;
    venue.send(Load {
        symbols: 5000,
        ticks_a_second: Some(100_000),
        duration: Duration::from_secs(1),
    })?;
    std::thread::sleep(Duration::from_secs(3));
    let before = daemon.cpu_seconds()?;
    std::thread::sleep(Duration::from_secs(20));
    println!(
        "idle with 5,000 symbols: {:.2}% of a core",
        100.0 * (daemon.cpu_seconds()? - before) / 20.0
    );
    Ok(())
}
