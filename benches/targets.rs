//! Measures every figure of `docs/performance.md` and `docs/cluster.md`:
//! `cargo bench --bench targets [-- PART…]`.
//!
//! `BASELINE` is a command to compare a replay with; it gets the file as its last argument.
//! `FILES` names a Daily TAQ and a WRDS file, each with its `.gz`, to use instead of simulated ones.

mod rig;

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use rig::broker::Broker;
use rig::load::{Load, Venue};
use rig::{Daemon, JUMPWATCH, Outcome, fastest, run, spend};

type Part = fn(&Path) -> Outcome<()>;

const PARTS: [(&str, Part); 6] = [
    ("replay", replay),
    ("scaling", scaling),
    ("live", live),
    ("idle", idle),
    ("broker-file", broker_file),
    ("broker-live", broker_live),
];

fn main() -> Outcome<()> {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let folder = tempfile::tempdir()?;
    let mut chosen = PARTS
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name));
    chosen.try_for_each(|(_, part)| part(folder.path()))
}

/// Five million trades of 1,000 symbols, in both layouts, plain and gzipped.
fn simulated_files(folder: &Path) -> Outcome<Vec<String>> {
    run(
        folder,
        &format!(
            "{JUMPWATCH} simulate --instruments 1000 --interval 4680ms --irregular --cents --ticks ticks.csv"
        ),
    )?;
    let names = ["EQY_US_ALL_TRADE_20240102", "wrds.csv"];
    let [mut taq, mut wrds] = [
        BufWriter::new(File::create(folder.join(names[0]))?),
        BufWriter::new(File::create(folder.join(names[1]))?),
    ];
    let mut lines = BufReader::new(File::open(folder.join("ticks.csv"))?).lines();
    writeln!(wrds, "{}", lines.next().ok_or("no header")??)?;
    writeln!(
        taq,
        "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|Trade Stop Stock Indicator|Trade Correction Indicator|Sequence Number|Trade Id|Source of Trade|Trade Reporting Facility|Participant Timestamp|Trade Reporting Facility TRF Timestamp|Trade Through Exempt Indicator"
    )?;
    let mut rows = 0;
    for line in lines {
        let line = line?;
        let [_, clock, _, symbol, _, _, _, price, _] = line.split(',').collect::<Vec<_>>()[..]
        else {
            return Err(line.into());
        };
        let time = format!("{}{:06}", clock.replace([':', '.'], ""), rows % 1_000_000);
        rows += 1;
        writeln!(taq, "{time}|N|{symbol}| F  |100|{price}|N|00|{rows}|{rows}|C||{time}||0")?;
        writeln!(wrds, "20240102,{clock}{},N,{symbol},,F,100,{price},00", &time[9..])?;
    }
    writeln!(taq, "END|20240102|{rows}||||||||||||")?;
    taq.flush().and(wrds.flush())?;
    run(folder, &format!("gzip -k {}", names.join(" ")))?;
    Ok(names.map(String::from).to_vec())
}

fn replay(folder: &Path) -> Outcome<()> {
    let given = std::env::var("FILES").map(|files| files.split(' ').map(String::from).collect());
    for file in given.or_else(|_| simulated_files(folder))? {
        let replay = format!("{JUMPWATCH} replay {file}");
        let mut commands =
            vec![format!("taskset -c 0,1 {replay}"), format!("taskset -c 0 {replay}")];
        commands.extend(
            std::env::var("BASELINE").map(|baseline| format!("taskset -c 0,1 {baseline} {file}")),
        );
        let times = fastest(folder, &commands)?;
        println!(
            "{file}: {:.2} s on 2 cores, {:.2}x the speed on 1",
            times[0],
            times[1] / times[0]
        );
        times.get(2).into_iter().for_each(|baseline| {
            println!("  baseline {baseline:.2} s: {:.2}x faster", baseline / times[0])
        });

        let inflaters = ["igzip", "libdeflate-gzip", "gzip"].into_iter();
        let inflater = inflaters
            .map(|name| format!("{name} -t {file}.gz"))
            .find(|command| run(folder, command).is_ok());
        let times = fastest(
            folder,
            &[format!("taskset -c 0,1 {replay}.gz"), inflater.clone().ok_or("no gzip")?],
        )?;
        let start = Instant::now();
        let mut own =
            flate2::read::MultiGzDecoder::new(File::open(folder.join(format!("{file}.gz")))?);
        let mut block = vec![0; 256 * 1024];
        while own.read(&mut block)? > 0 {}
        println!(
            "  gzipped {:.2} s: {:.2}x the time of `{}`, {:.2}x that of zlib-rs alone",
            times[0],
            times[0] / times[1],
            inflater.unwrap_or_default(),
            times[0] / start.elapsed().as_secs_f64()
        );
    }
    Ok(())
}

fn scaling(folder: &Path) -> Outcome<()> {
    let measure = |name: &str, scenarios: &[&str]| {
        let mut first = None;
        for scenario in scenarios {
            run(
                folder,
                &format!("{JUMPWATCH} simulate {scenario} --irregular --cents --ticks scaled.csv"),
            )?;
            let command = format!("{JUMPWATCH} replay scaled.csv");
            let (seconds, memory) = (
                fastest(folder, std::slice::from_ref(&command))?[0],
                rig::peak_mebibytes(folder, &command)?,
            );
            println!(
                "{name} ({scenario}): {seconds:.2} s, {:.1}x; {memory} MiB",
                seconds / *first.get_or_insert(seconds)
            );
        }
        Outcome::Ok(())
    };
    measure("a whole market", &["--instruments 10000 --interval 10s"])?;
    measure("rows", &["--instruments 100 --interval 1s", "--instruments 100 --interval 100ms"])?;
    measure(
        "days",
        &[
            "--instruments 2 --interval 20s --days 500",
            "--instruments 2 --interval 20s --days 5000",
        ],
    )
}

fn live(folder: &Path) -> Outcome<()> {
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
                "  handled within 0.25 ms {:.2}%, 1 ms {:.2}%, 2.5 ms {:.2}%, 25 ms {:.2}%",
                within("0.00025"),
                within("0.001"),
                within("0.0025"),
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

fn idle(folder: &Path) -> Outcome<()> {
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

fn broker_file(folder: &Path) -> Outcome<()> {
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

fn broker_live(folder: &Path) -> Outcome<()> {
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
