//! The estimators, the monitor, the end of a day, and each parser within a replay.

use std::hint::black_box;
use std::num::NonZeroUsize;
use std::process::{Command, Stdio};

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use jumpwatch::estimate::{
    Bipower, Estimator, Horizon, MedRv, PreAveragedVariance, ThresholdVariation,
};
use jumpwatch::market::{BarLength, Calendar, Tick, Timestamp};
use jumpwatch::monitor::{History, Monitor, Output, Settings};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, Normal};

/// Ten a second, as in a heavily traded stock.
const TICKS: usize = 234_000;

fn returns() -> Vec<f64> {
    let law = Normal::new(0.0, 0.01 / (TICKS as f64).sqrt()).expect("the deviation is positive");
    law.sample_iter(ChaCha8Rng::seed_from_u64(1)).take(TICKS).collect()
}

fn busy_day() -> Vec<Tick> {
    let open = Calendar::nyse()
        .session_on(jiff::civil::date(2024, 7, 10))
        .expect("it is a trading day")
        .open();
    let mut price = 200.0;
    let trade = |(step, count): (f64, i64)| {
        price *= step.exp();
        Tick::trade(
            Timestamp::from_nanos(open.as_nanos() + count * 100_000_000),
            (100.0 * price).round() / 100.0,
        )
    };
    returns().into_iter().zip(1..).map(trade).collect()
}

fn watch(ticks: &[Tick]) -> Vec<Output> {
    let symbol = "XYZ".parse().expect("it is a symbol");
    let mut monitor =
        Monitor::new(symbol, &Settings::new(Calendar::nyse())).expect("they are the defaults");
    let mut outputs = Vec::new();
    for &tick in ticks {
        monitor.on_tick(tick, &mut outputs);
    }
    monitor.finish(&mut outputs);
    outputs
}

fn estimator(criterion: &mut Criterion, name: &str, fresh: impl Estimator + Clone) {
    let returns = returns();
    criterion
        .benchmark_group("estimate")
        .throughput(Throughput::Elements(TICKS as u64))
        .bench_function(name, |bench| {
            bench.iter(|| {
                let mut estimator = fresh.clone();
                returns.iter().for_each(|&r| estimator.push(black_box(r)));
                estimator.value()
            });
        });
}

fn estimators(criterion: &mut Criterion) {
    let window = Horizon::Rolling(NonZeroUsize::new(360).expect("it is not zero"));
    estimator(criterion, "bipower", Bipower::new(window));
    estimator(criterion, "medrv", MedRv::new(window));
    estimator(criterion, "threshold", ThresholdVariation::new(window, BarLength::FIVE_SECONDS));
    estimator(criterion, "preaveraged", PreAveragedVariance::new(window, 24));
}

fn monitor(criterion: &mut Criterion) {
    let ticks = busy_day();
    let mut group = criterion.benchmark_group("monitor");
    group
        .throughput(Throughput::Elements(TICKS as u64))
        .bench_function("ticks", |bench| bench.iter(|| watch(&ticks)));
    let Some(Output::Day(day)) = watch(&ticks).pop() else {
        panic!("the input's end closes the day")
    };
    group.throughput(Throughput::Elements(1)).bench_function("end_of_day", |bench| {
        bench.iter_batched_ref(
            History::default,
            |history| day.judge(history),
            BatchSize::SmallInput,
        );
    });
}

/// The parsers are not exported. With `--symbols` set to one of a hundred, they are all the work.
fn replay(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    let run = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_jumpwatch"));
        command
            .args(arguments.split(' '))
            .current_dir(&folder)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        assert!(
            command.status().is_ok_and(|status| status.success()),
            "jumpwatch {arguments} failed"
        );
    };
    let mut group = criterion.benchmark_group("replay");
    group.sample_size(10).throughput(Throughput::Elements(100 * 23_401));
    for file in ["wrds.csv", "wrds.csv.gz"] {
        run(&format!("simulate --instruments 100 --cents --ticks {file}"));
        group.bench_function(file, |bench| bench.iter(|| run(&format!("replay {file} --json"))));
    }
    let wrds =
        std::fs::read_to_string(folder.path().join("wrds.csv")).expect("it was just written");
    type Writer = fn(&[&str]) -> String;
    let layouts: [(&str, &str, Writer); 4] = [
        ("wrds", wrds.lines().next().unwrap_or_default(), |row| row.join(",")),
        ("taq", "Time|Exchange|Symbol|Sale Condition|Trade Price", |row| {
            format!("{}000000|N|{}| F  |{}", row[1].replace([':', '.'], ""), row[3], row[7])
        }),
        ("quoted", "time,symbol,price", |row| {
            format!("\"{} {}\",\"{}\",{}", row[0], row[1], row[3], row[7])
        }),
        ("json", "", |row| {
            format!(
                r#"{{"time":"{}T{}Z","symbol":"{}","price":{}}}"#,
                row[0], row[1], row[3], row[7]
            )
        }),
    ];
    for (name, header, write) in layouts {
        let rows =
            wrds.lines().skip(1).map(|row| write(&row.split(',').collect::<Vec<_>>()) + "\n");
        std::fs::write(folder.path().join(name), format!("{header}\n{}", rows.collect::<String>()))
            .expect("there is room");
        let arguments = format!("replay {name} --symbols SIM1 --date 2024-01-02 --threads 1");
        group.bench_function(format!("parse/{name}"), |bench| bench.iter(|| run(&arguments)));
    }
}

criterion_group!(benches, estimators, monitor, replay);
criterion_main!(benches);
