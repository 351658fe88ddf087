//! Runs and measures processes, on Linux.

pub mod broker;
pub mod load;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

pub const JUMPWATCH: &str = env!("CARGO_BIN_EXE_jumpwatch");
/// It is removed before each run that is compared.
pub const FRESH_STATE: &str = "fresh.db";

fn command(folder: &Path, line: &str) -> Command {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words).current_dir(folder).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

/// The seconds that `line` takes.
pub fn run(folder: &Path, line: &str) -> Outcome<f64> {
    let start = Instant::now();
    if command(folder, line).status()?.success() {
        Ok(start.elapsed().as_secs_f64())
    } else {
        Err(format!("{line} failed").into())
    }
}

/// Of a `file` that `simulate` has written.
pub fn sort_by_time(folder: &Path, file: &str) -> Outcome<()> {
    let sort = format!(
        "(head -n 1 {file}; tail -n +2 {file} | LC_ALL=C sort -s -t, -k1,1 -k2,2) > sorted && mv sorted {file}"
    );
    let is_sorted = Command::new("sh").args(["-c", &sort]).current_dir(folder).status()?.success();
    if is_sorted { Ok(()) } else { Err(format!("{file} was not sorted").into()) }
}

/// The seconds that `line` takes, and those of processor time.
pub fn spend(folder: &Path, line: &str) -> Outcome<(f64, f64)> {
    let before = times_of("self", CHILDREN)?;
    Ok((run(folder, line)?, times_of("self", CHILDREN)? - before))
}

/// Where user and system time stand in `/proc/PID/stat`.
const OWN: usize = 13;
const CHILDREN: usize = 15;

fn times_of(process: impl std::fmt::Display, field: usize) -> Outcome<f64> {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat"))?;
    // In hundredths of a second.
    Ok(stat.split(' ').skip(field).take(2).flat_map(str::parse::<f64>).sum::<f64>() / 100.0)
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    /// Processor time.
    pub spent: f64,
}

/// The least cost of each command in so many `rounds`. They take turns, so that all meet the same noise.
pub fn least_costs(folder: &Path, lines: &[String], rounds: usize) -> Outcome<Vec<Cost>> {
    let mut least = vec![Cost { seconds: f64::INFINITY, spent: f64::INFINITY }; lines.len()];
    for index in (0..lines.len()).cycle().take(rounds * lines.len()) {
        _ = std::fs::remove_file(folder.join(FRESH_STATE));
        let (seconds, spent) = spend(folder, &lines[index])?;
        least[index] = Cost {
            seconds: seconds.min(least[index].seconds),
            spent: spent.min(least[index].spent),
        };
    }
    Ok(least)
}

fn peak_of(process: &Child) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.id())).ok()?;
    Some(status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<u64>().ok()? / 1024)
}

pub fn peak_mebibytes(folder: &Path, line: &str) -> Outcome<u64> {
    peak_until_end(command(folder, line).spawn()?)
}

fn peak_until_end(mut process: Child) -> Outcome<u64> {
    let mut peak = 0;
    while process.try_wait()?.is_none() {
        peak = peak_of(&process).unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(peak)
}

pub struct Daemon {
    process: Child,
    address: String,
}

pub struct Metrics(String);

impl Metrics {
    /// Of the series that start with `prefix`.
    pub fn sum(&self, prefix: &str) -> f64 {
        self.0
            .lines()
            .filter(|line| line.starts_with(prefix))
            .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
            .sum()
    }
}

impl Daemon {
    pub fn start(folder: &Path, arguments: &str) -> Outcome<Self> {
        let mut command = command(folder, &format!("{JUMPWATCH} {arguments} --listen 127.0.0.1:0"));
        let mut process = command.env("MASSIVE_API_KEY", "none").stderr(Stdio::piped()).spawn()?;
        let mut log =
            BufReader::new(process.stderr.take().ok_or("no log")?).lines().map_while(Result::ok);
        let address = log.find_map(|line| {
            Some(line.split_once("listening on ")?.1.split(' ').next()?.to_owned())
        });
        std::thread::spawn(move || log.count());
        Ok(Self { process, address: address.ok_or("the daemon did not start")? })
    }

    /// The seconds and the mebibytes that a daemon takes to read a file as its standard input.
    pub fn read_to_end(folder: &Path, arguments: &str, input: &str) -> Outcome<(f64, u64)> {
        let (start, mut command) = (
            Instant::now(),
            command(folder, &format!("{JUMPWATCH} {arguments} --listen 127.0.0.1:0")),
        );
        let peak =
            peak_until_end(command.stdin(std::fs::File::open(folder.join(input))?).spawn()?)?;
        Ok((start.elapsed().as_secs_f64(), peak))
    }

    /// The metrics, as soon as the sum of those that start with `prefix` passes `is_reached`.
    pub fn metrics_once(&self, prefix: &str, is_reached: impl Fn(f64) -> bool) -> Outcome<Metrics> {
        let deadline = Instant::now() + Duration::from_secs(120);
        while Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(100));
            let metrics =
                Metrics(reqwest::blocking::get(format!("{}/metrics", self.address))?.text()?);
            if is_reached(metrics.sum(prefix)) {
                return Ok(metrics);
            }
        }
        Err(format!("{prefix} did not get there").into())
    }

    pub fn peak_mebibytes(&self) -> Outcome<u64> {
        Ok(peak_of(&self.process).ok_or("the daemon has ended")?)
    }

    pub fn cpu_seconds(&self) -> Outcome<f64> {
        times_of(self.process.id(), OWN)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
