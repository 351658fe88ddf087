//! `jumpwatch simulate`.

use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ValueEnum, value_parser};
use jiff::ToSpan;
use jiff::civil::Date;

use super::destination::Destination;
use super::failure::{Failure, note};
use super::progress::progress_bar;
use crate::figures::counted;
use crate::market::{BarLength, Calendar, HOUR, MILLISECOND, MINUTE, Nanos, Session, YEARS};
use crate::settings::{Setting, ValueError};
use crate::sim::{Arrivals, Jumps, Model, Scenario, Simulator, Sizes, TickFile};

#[derive(clap::Args)]
pub struct Command {
    /// Where the trades go; gzipped if it ends in .gz, and - is standard output
    #[arg(long, value_name = "FILE", default_value = "-")]
    ticks: PathBuf,
    /// Also write the true jumps here, as symbol,time,return
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    /// Trading days
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=40_000))]
    days: u32,
    /// Independent instruments, named SIM1, SIM2 and so on
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=100_000))]
    instruments: u32,
    /// The same seed and settings give the same file
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The first date
    #[arg(long, value_name = "YYYY-MM-DD", default_value = "2024-01-02", value_parser = Date::read)]
    start: Date,
    /// Any calendar of replay; nyse is written as a WRDS export, the others as time,symbol,price
    #[arg(long, value_name = "NAME", default_value = "nyse", value_parser = Calendar::read)]
    calendar: Calendar,

    #[command(flatten, next_help_heading = "Prices")]
    process: Process,
    #[command(flatten, next_help_heading = "Trades")]
    trades: Trades,
}

#[derive(clap::Args)]
struct Process {
    /// The model of volatility
    #[arg(long, value_name = "NAME", default_value = "sv1f")]
    model: Model,
    /// High volatility at the open and the close
    #[arg(long)]
    u_shape: bool,
    /// The standard deviation of a fresh shock to each day's log volatility
    #[arg(long, value_name = "SD", default_value_t = 0.0, value_parser = within(0.0..=2.0))]
    overnight: f64,
    /// The kind of jumps
    #[arg(long, value_name = "KIND", default_value = "poisson")]
    jumps: JumpKind,
    /// Jumps a day, on average
    #[arg(long, value_name = "N", default_value_t = 0.5, value_parser = within(0.0..=1000.0))]
    jump_rate: f64,
    /// The standard deviation of a jump, or a stable process's scale over a day, as a log return
    #[arg(long, value_name = "SD", default_value_t = 0.015, value_parser = within(0.0..=0.5))]
    jump_size: f64,
    /// The index of stable jumps; from 1 on they have infinite variation
    #[arg(long, value_name = "BETA", default_value_t = 1.5, value_parser = within(0.3..=1.99))]
    stable_index: f64,
    /// The first price
    #[arg(long, value_name = "PRICE", default_value_t = 100.0, value_parser = within(0.01..=1e6))]
    price: f64,
}

#[derive(clap::Args)]
struct Trades {
    /// The time between trades, from 10ms to 1h
    #[arg(long, value_name = "LENGTH", default_value = "1s", value_parser = interval)]
    interval: Nanos,
    /// Trades at random times, with that mean interval
    #[arg(long)]
    irregular: bool,
    /// The standard deviation of the noise in each log price; Dumitru and Urga use 0.00052
    #[arg(long, value_name = "SD", default_value_t = 0.0, value_parser = within(0.0..=0.1))]
    noise: f64,
    /// Round prices to a cent
    #[arg(long)]
    cents: bool,
    /// The share of trades that are off by 1%, 5% or a factor of ten
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = within(0.0..=1.0))]
    bad_prints: f64,
}

#[derive(Clone, Copy, ValueEnum)]
enum JumpKind {
    /// No jumps
    None,
    /// Independent arrivals of normal size
    Poisson,
    /// The same, but each jump brings on two thirds of another within hours
    Hawkes,
    /// Infinitely many small jumps and a few large ones
    Stable,
}

pub(super) fn within(
    range: RangeInclusive<f64>,
) -> impl Fn(&str) -> Result<f64, ValueError> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| {
            ValueError::unexpected(
                text,
                format!("a number from {} to {}", range.start(), range.end()),
            )
        })
    }
}

fn interval(text: &str) -> Result<Nanos, ValueError> {
    let nanos = Some(crate::market::nanos(Duration::read(text)?));
    let nanos =
        nanos.filter(|nanos| (10 * MILLISECOND..=HOUR).contains(nanos) && nanos % MILLISECOND == 0);
    nanos.ok_or_else(|| ValueError::unexpected(text, "whole milliseconds from 10ms to 1h"))
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let dates = self.start.series(1.day()).take_while(|date| YEARS.contains(&date.year()));
        let sessions: Vec<Session> = dates
            .filter_map(|date| self.calendar.session_on(date))
            .take(self.days as usize)
            .collect();
        if sessions.len() < self.days as usize {
            return Err(Failure::Refused(format!(
                "the days would run past the year {}; start earlier",
                YEARS.end()
            )));
        }
        if self.truth.as_ref() == Some(&self.ticks) {
            return Err(Failure::refused("--ticks and --truth name the same file"));
        }
        let truth_path = self.truth.as_deref().unwrap_or(Path::new("--truth"));
        let truth = self
            .truth
            .as_deref()
            .map(Destination::create)
            .transpose()
            .map_err(Failure::writing(truth_path.display()))?;
        let (trades, jumps) =
            self.write_ticks(&sessions).map_err(Failure::writing(self.ticks.display()))?;
        if let Some(mut truth) = truth {
            let written = writeln!(truth, "symbol,time,return")
                .and_then(|()| jumps.iter().try_for_each(|line| writeln!(truth, "{line}")));
            written.and_then(|()| truth.close()).map_err(Failure::writing(truth_path.display()))?;
        }
        note(format_args!(
            "simulated {} and {}",
            counted(trades, "trade"),
            counted(jumps.len() as u64, "jump")
        ));
        Ok(())
    }

    /// The number of trades, and a line for each true jump.
    fn write_ticks(&self, sessions: &[Session]) -> io::Result<(u64, Vec<String>)> {
        let mut file = TickFile::new(Destination::create(&self.ticks)?, &self.calendar)?;
        let instrument = |number: u32| {
            (format!("SIM{number}"), Simulator::new(self.scenario(), self.seed, number.into()))
        };
        let mut instruments: Vec<_> = (1..=self.instruments).map(instrument).collect();
        let progress = progress_bar(
            Some(u64::from(self.days) * u64::from(self.instruments)),
            "{pos} of {len} days",
        );
        let (mut trades, mut jumps) = (0, Vec::new());
        for (number, session) in sessions.iter().enumerate() {
            // Where a day opens as the last one closes, that instant has had its trade.
            let follows_on = number > 0 && sessions[number - 1].close() == session.open();
            for (symbol, simulator) in &mut instruments {
                let day = simulator.day(session.length(), None);
                for &(time, price) in day.trades.iter().filter(|(time, _)| *time > 0 || !follows_on)
                {
                    file.write(symbol, session.open().plus(time), price)?;
                    trades += 1;
                }
                let local = |time| session.open().plus(time).in_zone(self.calendar.zone());
                jumps.extend(
                    day.jumps
                        .iter()
                        .map(|&(time, size)| format!("{symbol},{},{size}", local(time))),
                );
                progress.inc(1);
            }
        }
        file.into_inner().close()?;
        Ok((trades, jumps))
    }

    fn scenario(&self) -> Scenario {
        let (process, trades) = (&self.process, &self.trades);
        let sizes = Sizes::Normal { mean: 0.0, sd: process.jump_size };
        let jumps = match process.jumps {
            JumpKind::None => Jumps::None,
            JumpKind::Poisson => Jumps::Compound(Arrivals::poisson(process.jump_rate), sizes),
            // Corradi, Silvapulle and Swanson's (3, 2), which triples the base rate.
            JumpKind::Hawkes => {
                Jumps::Compound(Arrivals::hawkes(process.jump_rate / 3.0, 3.0, 2.0), sizes)
            }
            JumpKind::Stable => {
                Jumps::Stable { index: process.stable_index, scale: process.jump_size }
            }
        };
        Scenario {
            jumps,
            u_shape: process.u_shape,
            overnight: process.overnight,
            price: process.price,
            noise: trades.noise,
            rounds_to_cents: trades.cents,
            interval: trades.interval,
            irregular: trades.irregular,
            bad_prints: trades.bad_prints,
            day: self.calendar.regular_bars(BarLength::ONE_MINUTE) as Nanos * MINUTE,
            ..Scenario::new(process.model)
        }
    }
}
