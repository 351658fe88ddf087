//! Results as text for people: shocks first, then what the tests say, the days, and a summary.

use std::io::{self, BufWriter, Write};

use anstream::AutoStream;

use super::day_table::DayTable;
use super::lines::{Zones, line};
use super::top::Top;
use super::{InstrumentSpans, write_pooled};
use super::{Pace, Writer};
use crate::event::{Event, Summary};
use crate::figures::{self, count, counted};
use crate::universe::Report;

/// A replay with more lines than this lists none, and ends with its rarest shocks.
const MOST_LINES: usize = 60;
const RAREST: usize = 10;

const SHOCKS: &str = "Shocks";
const MOVES: &str = "Moves that pass your rules";
const OTHERS: &str = "Jumps, bursts and large gaps";

pub struct Terminal {
    out: BufWriter<AutoStream<io::Stdout>>,
    pace: Pace,
    zones: Zones,
    /// How many events have had a line, and the first of them while they are held back.
    lines: usize,
    held: Vec<Event>,
    moves: u64,
    days: DayTable,
    pooled: Vec<InstrumentSpans>,
    /// Each episode by its rarest report.
    shocks: Top<Event, RAREST>,
    market_shocks: Top<Event, RAREST>,
}

fn title_of(event: &Event) -> &'static str {
    match event {
        Event::Shock(_) | Event::MarketShock(_) => SHOCKS,
        Event::Move(_) => MOVES,
        _ => OTHERS,
    }
}

fn write_lines<'a>(
    out: &mut impl Write,
    (title, zones): (&str, &Zones),
    events: impl Iterator<Item = &'a Event>,
) -> io::Result<()> {
    let lines: Vec<String> = events.filter_map(|event| line(event, zones)).collect();
    if lines.is_empty() { Ok(()) } else { writeln!(out, "{title}\n{}", lines.join("\n")) }
}

impl Terminal {
    pub fn new(pace: Pace) -> Self {
        let (lines, held, days, shocks, market_shocks) = Default::default();
        Self {
            out: BufWriter::new(anstream::stdout()),
            pace,
            zones: Zones::default(),
            lines,
            held,
            moves: 0,
            pooled: Vec::new(),
            days,
            shocks,
            market_shocks,
        }
    }

    fn take(&mut self, event: &Event) -> io::Result<()> {
        let ranked = match event {
            Event::Shock(it) => Some((&mut self.shocks, it.once_in_days)),
            Event::MarketShock(it) => Some((&mut self.market_shocks, it.once_in_days)),
            Event::Gap(it) if it.is_large() => None,
            Event::Move(_)
            | Event::Jump(_)
            | Event::Burst(_)
            | Event::Cojump(_)
            | Event::Status(_)
            | Event::Day(_) => None,
            _ => return Ok(()),
        };
        if let Some((top, notability)) = ranked {
            top.offer_once(
                notability,
                |other| other.episode() == event.episode(),
                || event.clone(),
            );
        }
        self.lines += 1;
        self.moves += u64::from(matches!(event, Event::Move(_)));
        if self.pace != Pace::FlatOut {
            return line(event, &self.zones).map_or(Ok(()), |line| writeln!(self.out, "{line}"));
        }
        self.held.extend((self.lines <= MOST_LINES).then(|| event.clone()));
        Ok(())
    }

    fn finish(&mut self, summary: &Summary) -> io::Result<()> {
        let (out, is_long) = (&mut self.out, self.lines > MOST_LINES);
        if !is_long {
            self.held.sort_by_key(|event| event.known_at().map(|time| time.instant()));
            for title in [SHOCKS, MOVES, OTHERS] {
                let mut own = self.held.iter().filter(|it| title_of(it) == title).peekable();
                if own.peek().is_some() {
                    write_lines(out, (title, &self.zones), own).and_then(|()| writeln!(out))?;
                }
            }
        }
        if self.pace == Pace::Streamed && self.lines > 0 {
            writeln!(out)?;
        }
        self.days.write(out)?;
        write_pooled(out, &self.pooled, false)?;
        write!(out, "Read     {}", counted(summary.rows, "row"))?;
        if let (Some(first), Some(last)) = (summary.first_time, summary.last_time) {
            write!(out, ", {} to {}", self.zones.time(first), self.zones.time(last))?;
        }
        writeln!(
            out,
            "\nKept     {} of {}",
            counted(summary.ticks, "tick"),
            counted(summary.instruments, "instrument")
        )?;
        writeln!(out, "Dropped  {}", figures::dropped(&summary.dropped))?;
        writeln!(
            out,
            "Shocks   {} of single instruments, {} of the market",
            count(summary.shocks),
            count(summary.market_shocks)
        )?;
        if self.moves > 0 {
            writeln!(out, "Moves    {} by your rules", count(self.moves))?;
        }
        let [jump, no_jump, undecided] = self.days.verdicts.map(count);
        writeln!(out, "Days     {jump} with a jump, {no_jump} without, {undecided} undecided")?;
        let bars = [
            (summary.jumps, "jump"),
            (summary.bursts, "burst"),
            (summary.flags, "other textbook flag"),
        ];
        writeln!(out, "Bars     {}", bars.map(|(number, noun)| counted(number, noun)).join(", "))?;
        if is_long && self.pace == Pace::FlatOut {
            writeln!(
                out,
                "The events are too many to list; --json prints them all, and --out DIR writes tables of them."
            )?;
        }
        if is_long || summary.shocks > RAREST as u64 {
            write_lines(
                out,
                ("\nThe rarest market shocks", &self.zones),
                self.market_shocks.iter(),
            )?;
            write_lines(out, ("\nThe rarest shocks", &self.zones), self.shocks.iter())?;
        }
        Ok(())
    }
}

impl Writer for Terminal {
    fn write(&mut self, report: &Report) -> io::Result<()> {
        if let Report::Joined(joined) = report {
            self.zones.add(joined.plan.settings.calendar.zone());
        }
        match report.event() {
            // A live feed has no end, and so no table: its days are lines too.
            Some(Event::Day(day)) if self.pace != Pace::Live => self.days.add(day),
            Some(Event::Summary(summary)) => self.finish(summary)?,
            Some(event) => self.take(event)?,
            None => {}
        }
        Ok(())
    }

    fn write_pooled(&mut self, pooled: &[InstrumentSpans]) -> io::Result<()> {
        self.pooled = pooled.to_vec();
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
