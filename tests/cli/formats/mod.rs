//! One day of made-up ticks, written as each vendor and each tool would write it.

mod breaks;
mod columns;
mod real;
mod saved;
mod vendors;
mod writers;

use jiff::{Timestamp, ZonedDateTime};

use crate::support::*;

#[derive(Clone)]
struct Trade {
    id: usize,
    time: ZonedDateTime,
    cents: i64,
}

impl Trade {
    fn local(&self, pattern: &str) -> String {
        self.time.strftime(pattern).to_string()
    }

    fn nanos(&self) -> i64 {
        self.time.timestamp().as_nanosecond() as i64
    }

    fn price(&self) -> f64 {
        self.cents as f64 / 100.0
    }

    /// Bid and ask.
    fn quote(&self) -> [f64; 2] {
        [self.cents - 1, self.cents + 1].map(|cents| cents as f64 / 100.0)
    }
}

/// SIM1's trades of 20 March 2024 in the sample, which hold a jump.
fn trades() -> Vec<Trade> {
    let text = text_of(SAMPLE);
    let rows = text.lines().filter(|row| row.starts_with("2024-03-20") && row.contains("SIM1"));
    let trade = |(id, row): (usize, &str)| {
        let fields: Vec<&str> = row.split(',').collect();
        let time: Timestamp = format!("2024-03-20T{}-04:00", fields[1]).parse().unwrap();
        let cents = (fields[7].parse::<f64>().unwrap() * 100.0).round() as i64;
        Trade { id, time: time.in_tz("America/New_York").unwrap(), cents }
    };
    rows.enumerate().map(trade).collect()
}

fn written(trades: &[Trade], header: &str, row: impl Fn(&Trade) -> String) -> String {
    trades.iter().fold(header.to_owned(), |text, trade| text + &row(trade) + "\n")
}

/// Replays files, and holds each to the events of the first.
struct Comparison {
    desk: Desk,
    expected: String,
}

impl Comparison {
    fn with(text: &str) -> Self {
        let desk = Desk::new();
        let ran = desk.write("clean.csv", text).run("replay clean.csv --calendar nyse --json").ok();
        assert!(!ran.events("jump").is_empty());
        Self { desk, expected: ran.stdout }
    }

    fn of_trades(trades: &[Trade]) -> Self {
        Self::with(&written(trades, "time,symbol,price\n", |t| {
            format!("{},SIM1,{}", t.time.timestamp(), t.price())
        }))
    }

    /// `arguments` start with the file's name.
    #[track_caller]
    fn check(&self, arguments: &str, contents: impl AsRef<[u8]>) -> Ran {
        self.desk.write(arguments.split(' ').next().unwrap(), contents);
        self.check_run(arguments)
    }

    #[track_caller]
    fn check_run(&self, arguments: &str) -> Ran {
        let ran = self.desk.run(&format!("replay {arguments} --json")).ok();
        assert!(
            ran.stdout == self.expected && !ran.stderr.contains("warning"),
            "{arguments}: {}{}",
            ran.stderr,
            ran.summary()
        );
        ran
    }
}
