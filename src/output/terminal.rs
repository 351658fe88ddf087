//! Results as text for people: a line per jump, then a table of days and a summary.

use std::io::{self, BufWriter, Write};

use anstream::AutoStream;
use clap::builder::styling::{AnsiColor, Style};

use super::Writer;
use crate::alert;
use crate::detect::Decision;
use crate::event::{Day, Event, Gap, Move, Summary, Verdict};
use crate::figures::{self, MISSING, count, counted};
use crate::market::{BarLength, LocalTime, Symbol};
use crate::universe::Report;

/// A longer table is not read, and would hold memory for every day of every instrument.
const MOST_DAYS: usize = 40;

const JUMP: Style = AnsiColor::Red.on_default().bold();
const OTHER_MOVE: Style = AnsiColor::Yellow.on_default().bold();

pub struct Terminal {
    out: BufWriter<AutoStream<io::Stdout>>,
    /// A live feed has no end, and so no table: its days are lines too.
    is_live: bool,
    has_lines: bool,
    /// The most notable days so far, most notable first.
    days: Vec<DayRow>,
    /// Days with a jump, without one, and undecided.
    verdicts: [u64; 3],
}

struct DayRow {
    notability: f64,
    cells: [String; 10],
}

impl Terminal {
    pub fn new(is_live: bool) -> Self {
        Self {
            out: BufWriter::new(anstream::stdout()),
            is_live,
            has_lines: false,
            days: Vec::new(),
            verdicts: [0; 3],
        }
    }

    fn line(
        &mut self,
        time: LocalTime,
        symbol: &Symbol,
        (style, kind): (Style, &str),
        rest: &str,
    ) -> io::Result<()> {
        self.has_lines = true;
        writeln!(self.out, "{}  {symbol:<8} {style}{kind:<5}{style:#} {rest}", figures::time(time))
    }

    fn bar(
        &mut self,
        kind: (Style, &str),
        bar: &Move,
        sigmas: Option<f64>,
        evidence: &str,
    ) -> io::Result<()> {
        let size = size(bar.log_return, [bar.price_before, bar.price_after], sigmas);
        let release = bar
            .release
            .as_ref()
            .map(|name| format!(", on {}", name.escape_debug()))
            .unwrap_or_default();
        self.line(
            bar.time,
            &bar.symbol,
            kind,
            &format!("{size} in {}, {evidence}{release}", bar.bar),
        )
    }

    fn gap(&mut self, gap: &Gap) -> io::Result<()> {
        let size = size(gap.log_return, [gap.price_before, gap.price_after], gap.sigmas);
        let rest =
            format!("{size} over the {} since {}", gap.cause.name(), figures::time(gap.from));
        self.line(gap.time, &gap.symbol, (OTHER_MOVE, "gap"), &rest)
    }

    fn keep(&mut self, day: &Day) {
        let (verdict, notability) = match day.verdict {
            Verdict::Jump => (0, 1.0 + day.jump_share.unwrap_or(0.0)),
            Verdict::NoJump => (1, 0.0),
            Verdict::Undecided => (2, 0.5 * f64::from(day.bursts.min(1))),
        };
        self.verdicts[verdict] += 1;
        let rank = self.days.partition_point(|row| row.notability >= notability);
        if rank < MOST_DAYS {
            self.days.insert(rank, DayRow { notability, cells: cells(day) });
            self.days.truncate(MOST_DAYS);
        }
    }

    fn summary(&mut self, summary: &Summary) -> io::Result<()> {
        if self.has_lines {
            writeln!(self.out)?;
        }
        if !self.days.is_empty() {
            self.table_of_days(summary.days)?;
        }
        write!(self.out, "Read     {}", counted(summary.rows, "row"))?;
        if let (Some(first), Some(last)) = (summary.first_time, summary.last_time) {
            write!(self.out, ", {} to {}", figures::time(first), figures::time(last))?;
        }
        writeln!(
            self.out,
            "\nKept     {} of {}",
            counted(summary.ticks, "tick"),
            counted(summary.instruments, "instrument")
        )?;
        writeln!(self.out, "Dropped  {}", figures::dropped(&summary.dropped))?;
        let [jump, no_jump, undecided] = self.verdicts.map(count);
        writeln!(
            self.out,
            "Days     {jump} with a jump, {no_jump} without, {undecided} undecided"
        )?;
        let bars = [
            (summary.jumps, "jump"),
            (summary.bursts, "burst"),
            (summary.flags, "other textbook flag"),
        ];
        writeln!(
            self.out,
            "Bars     {}",
            bars.map(|(number, noun)| counted(number, noun)).join(", ")
        )
    }

    fn table_of_days(&mut self, all_days: u64) -> io::Result<()> {
        let header = [
            "Date",
            "Symbol",
            "Ticks",
            "Vol",
            "Jump share",
            "MedRV",
            "AJ",
            "Tricity",
            "Verdict",
            "Reason",
        ];
        let mut table = figures::table(header, 2..=7);
        self.days.sort_by(|a, b| a.cells[..2].cmp(&b.cells[..2]));
        table.add_rows(self.days.iter().map(|row| &row.cells));
        writeln!(self.out, "{}", table.trim_fmt())?;
        writeln!(
            self.out,
            "Daily volatility and p-values are on 5-minute bars; {MISSING} is undecided."
        )?;
        if all_days > MOST_DAYS as u64 {
            writeln!(
                self.out,
                "These are the {MOST_DAYS} most notable of {} days; --out DIR writes them all.",
                count(all_days)
            )?;
        }
        writeln!(self.out)
    }
}

fn size(log_return: f64, prices: [f64; 2], sigmas: Option<f64>) -> String {
    let [before, after] = prices.map(figures::price);
    let sigmas = sigmas.map(|sigmas| format!(", {sigmas:.1} sigmas")).unwrap_or_default();
    format!("{:>7}  {before} to {after}{sigmas}", figures::change(log_return))
}

fn cells(day: &Day) -> [String; 10] {
    let or_missing = |figure: Option<String>| figure.unwrap_or_else(|| MISSING.to_owned());
    let p_value = |test| {
        let result = day
            .assessment
            .test(test, BarLength::FIVE_MINUTES)
            .filter(|r| r.decision != Decision::Undecided);
        or_missing(result.and_then(|result| result.p_value).map(figures::p_value))
    };
    let variance = day.assessment.measures_at(BarLength::FIVE_MINUTES).and_then(|grid| grid.rv);
    [
        day.date.to_string(),
        day.symbol.to_string(),
        count(day.ticks),
        or_missing(variance.map(|variance| format!("{:.2}%", 100.0 * variance.sqrt()))),
        or_missing(day.jump_share.map(|share| format!("{:.0}%", 100.0 * share))),
        p_value("medrv"),
        p_value("aj_threshold"),
        p_value("tricity"),
        day.verdict.name().replace('_', " "),
        if day.verdict == Verdict::NoJump { String::new() } else { day.reason.clone() },
    ]
}

impl Writer for Terminal {
    fn write(&mut self, report: &Report) -> io::Result<()> {
        let Report::Event(event) = report else { return Ok(()) };
        match event {
            Event::Jump(bar) => {
                let evidence = format!(
                    "p {}",
                    bar.p_value.map_or_else(|| MISSING.to_owned(), figures::p_value)
                );
                self.bar((JUMP, "jump"), bar, bar.sigmas, &evidence)
            }
            Event::Burst(bar) => {
                self.bar((OTHER_MOVE, "burst"), bar, bar.textbook_sigmas, "in rising volatility")
            }
            Event::Cojump(_) => writeln!(self.out, "{JUMP}{}{JUMP:#}", alert::line(event)),
            Event::Gap(gap) if gap.is_large() => self.gap(gap),
            Event::Day(day) if self.is_live => {
                let [date, symbol, ticks, volatility, .., verdict, _] = cells(day);
                writeln!(
                    self.out,
                    "{date:<19}  {symbol:<8} day   {verdict}: {}; {ticks} ticks, volatility {volatility}",
                    day.reason
                )
            }
            Event::Day(day) => {
                self.keep(day);
                Ok(())
            }
            Event::Summary(summary) => self.summary(summary),
            _ => Ok(()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
