//! The daemon's latency, memory and state.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use crate::rig::load::{Load, Venue};
use crate::rig::{Daemon, JUMPWATCH, Outcome, run, sort_by_time};

const TICKS: &str = "ticks.csv";

/// A session is closed by the ticks of the next.
pub fn whole_market(folder: &Path) -> Outcome<()> {
    write_sessions(folder, 10_000, 1)?;
    read_ticks(folder, "10000 symbols, 1 day")?;
    let path = folder.join(TICKS);
    let mut end = BufWriter::new(File::options().append(true).open(&path)?);
    for line in BufReader::new(File::open(&path)?).lines().skip(1).take(100_000) {
        writeln!(end, "{}", line?.replacen("2024-01-02", "2024-01-03", 1))?;
    }
    end.flush()?;
    read_ticks(folder, "the same, and the first 100 seconds of the next day")
}

/// The state keeps the prices of a few days, and a summary of each day.
pub fn many_days(folder: &Path) -> Outcome<()> {
    [1, 10, 20].into_iter().try_for_each(|days| {
        write_sessions(folder, 1000, days)?;
        read_ticks(folder, &format!("1000 symbols, {days} days"))
    })
}

/// NYSE sessions from 2024-01-02 on, with a trade about every ten seconds.
fn write_sessions(folder: &Path, symbols: u32, days: u32) -> Outcome<()> {
    let flags = format!("--instruments {symbols} --days {days} --interval 10s --irregular --cents");
    run(folder, &format!("{JUMPWATCH} simulate {flags} --ticks {TICKS}"))?;
    sort_by_time(folder, TICKS)
}

/// As fast as the daemon can, into a new state.
fn read_ticks(folder: &Path, what: &str) -> Outcome<()> {
    let home = tempfile::tempdir_in(folder)?;
    let arguments = "run --feed stdin --calendar nyse --state state.db";
    let (seconds, memory) = Daemon::read_to_end(home.path(), arguments, &format!("../{TICKS}"))?;
    let megabytes = home.path().join("state.db").metadata()?.len() / 1_000_000;
    println!("{what}: {seconds:.0} s, {memory} MiB of memory, a state of {megabytes} MB");
    Ok(())
}

const LATENCY: &str = "jumpwatch_tick_latency_seconds";
/// By then all symbols have joined.
const START: Duration = Duration::from_secs(2);

fn print_latency(which: &str, count: impl Fn(&str) -> f64) {
    let within = |milliseconds: f64| {
        let bucket = format!("{LATENCY}_bucket{{le=\"{}\"}}", milliseconds / 1000.0);
        let share = count(&bucket) / count(&format!("{LATENCY}_count"));
        format!("{milliseconds} ms {:.3}%", 100.0 * share)
    };
    println!(
        "  {which} handled within {}",
        [0.1, 0.25, 0.5, 1.0, 5.0, 25.0].map(within).join(", ")
    );
}

pub fn live(folder: &Path) -> Outcome<()> {
    // From five seconds before a bar's end to ten after the day's.
    let steady =
        Load { symbols: 5000, ticks_a_second: Some(100_000), duration: Duration::from_secs(75) };
    let flat_out = Load { ticks_a_second: None, duration: Duration::from_secs(10), ..steady };
    for (load, state) in [(steady, "steady.db"), (flat_out, "flat-out.db")] {
        let venue = Venue::listen()?;
        let daemon = Daemon::start(folder, &format!("run {} --state {state}", venue.flags()))?;
        let (sent, started) = std::thread::scope(|scope| {
            let started = scope.spawn(|| {
                std::thread::sleep(START);
                daemon.metrics_once(LATENCY, |_| true).ok()
            });
            (venue.send(load), started.join())
        });
        let (mut sent, started) = (sent?, started.ok().flatten().ok_or("no metrics")?);
        let metrics = daemon.metrics_once("jumpwatch_queue_depth", |depth| depth == 0.0)?;
        let handled = metrics.sum(&format!("{LATENCY}_count"));
        println!(
            "live, {:.0} ticks/s handled, {} shed, {} MiB",
            handled / sent.seconds,
            metrics.sum("jumpwatch_ticks_dropped_total{feed=\"massive\",reason=\"shed\"}"),
            daemon.peak_mebibytes()?
        );
        if load.ticks_a_second.is_some() {
            sent.waits.sort_unstable();
            print_latency("all ticks", |series| metrics.sum(series));
            print_latency("after the start", |series| metrics.sum(series) - started.sum(series));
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
