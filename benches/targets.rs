//! Measures every figure of `docs/performance.md`: `cargo bench --bench targets [-- PART…]`.
//!
//! `BASELINE` is a command to compare a replay with; it gets the file as its last argument.
//! `FILES` names a Daily TAQ and a WRDS file, each with its `.gz`, to use instead of simulated ones.

mod rig;

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use rig::load::{Load, Venue};
use rig::{Daemon, JUMPWATCH, Outcome, fastest, run};

type Part = fn(&Path) -> Outcome<()>;

const PARTS: [(&str, Part); 4] =
    [("replay", replay), ("scaling", scaling), ("live", live), ("idle", idle)];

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
        let daemon = Daemon::start(folder, &venue.arguments(state))?;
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
    let daemon = Daemon::start(folder, &venue.arguments("idle.db"))?;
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
