//! An event as one line of the terminal.

use clap::builder::styling::{AnsiColor, Style};
use jiff::tz::TimeZone;

use super::day_table;
use crate::alert::{self, Severity, words};
use crate::event::{Event, Move};
use crate::figures::{self, MISSING};
use crate::market::LocalTime;

/// The zones of an output's instruments. Where there are several, each time has its offset.
#[derive(Default)]
pub struct Zones {
    first: Option<TimeZone>,
    are_mixed: bool,
}

impl Zones {
    pub fn add(&mut self, zone: &TimeZone) {
        self.are_mixed |=
            self.first.get_or_insert_with(|| zone.clone()).iana_name() != zone.iana_name();
    }

    pub fn time(&self, time: LocalTime) -> String {
        if self.are_mixed {
            format!("{} {}", figures::time(time), time.offset_text())
        } else {
            figures::time(time)
        }
    }
}

/// `None` for an event that people are not shown.
pub fn line(event: &Event, zones: &Zones) -> Option<String> {
    let name = event.symbol().map_or("market".to_owned(), ToString::to_string);
    let start = |time: LocalTime| format!("{}  {name:<8}", zones.time(time));
    let style = match Severity::of(event) {
        Severity::Critical => AnsiColor::Red.on_default().bold(),
        Severity::Warning => AnsiColor::Yellow.on_default().bold(),
        Severity::Info => Style::new().bold(),
    };
    // What the tests say stands back behind the shocks.
    let dim = Style::new().dimmed();
    let of_bar = |bar: &Move, sigmas, evidence: &str| {
        let size = size(bar.log_return, [bar.price_before, bar.price_after], sigmas);
        let (start, kind, release) = (start(bar.time), event.kind(), on(&bar.release));
        format!("{dim}{start} {kind:<5} {size} in {}, {evidence}{release}{dim:#}", bar.bar)
    };
    let line = match event {
        Event::Status(it) => {
            format!("{style}{}  {}{style:#}", zones.time(it.time), words::one_line(&it.headline()))
        }
        Event::Shock(it) => format!(
            "{style}{} {}{}{style:#}",
            start(it.known_at()),
            words::shock(it),
            on(&it.release)
        ),
        Event::MarketShock(it) => format!(
            "{style}{} {}{}{style:#}",
            start(it.time),
            words::one_line(&words::market_shock(it)),
            on(&it.release)
        ),
        Event::Move(it) => {
            let (start, words) = (start(it.time), words::rule_move(it));
            format!("{style}{start} {}{}{style:#}", words::one_line(&words), on(&it.release))
        }
        Event::Jump(it) => of_bar(
            it,
            it.sigmas,
            &format!("p {}", it.p_value.map_or(MISSING.to_owned(), figures::p_value)),
        ),
        Event::Burst(it) => of_bar(it, it.textbook_sigmas, "in rising volatility"),
        Event::Cojump(it) => format!("{dim}{} {}{dim:#}", start(it.time), alert::line(event)),
        Event::Gap(it) if it.is_large() => {
            let size = size(it.log_return, [it.price_before, it.price_after], it.sigmas);
            let (cause, since) = (it.cause.name(), zones.time(it.from));
            format!("{dim}{} gap   {size} over the {cause} since {since}{dim:#}", start(it.time))
        }
        Event::Action(it) => format!("{dim}{} {}{dim:#}", start(it.time), words::action(it)),
        Event::Day(day) => {
            let [date, _, ticks, largest, volatility, .., verdict, _] = day_table::cells(day);
            format!(
                "{date:<width$}  {name:<8} day   largest move {largest}; {verdict}: {}; {ticks} ticks, volatility {volatility}",
                day.reason,
                width = if zones.are_mixed { 26 } else { 19 },
            )
        }
        _ => return None,
    };
    Some(if event.is_late() { line + " (late)" } else { line })
}

fn on(release: &Option<String>) -> String {
    release.as_ref().map(|name| format!(", on {}", name.escape_debug())).unwrap_or_default()
}

fn size(log_return: f64, prices: [f64; 2], sigmas: Option<f64>) -> String {
    let [before, after] = prices.map(figures::price);
    let sigmas = sigmas.map(|sigmas| format!(", {sigmas:.1} sigmas")).unwrap_or_default();
    format!("{:>7}  {before} to {after}{sigmas}", figures::change(log_return))
}
