//! A tick to a line: `time,symbol,price`, the rows under any header that `replay` reads, or JSON.

use std::collections::VecDeque;

use super::json::Json;
use super::{Kind, Listener, Market, Said, TickId, Venue};
use crate::feed::file::bytes::lines;
use crate::feed::file::table::{Cell, Fault, Layout, Line, Problem, Table};
use crate::feed::file::text;
use crate::feed::live::{FeedSpec, Price};
use crate::market::TickBody;

pub const STDIN: Kind = Kind::plain("stdin", Lines::boxed);
pub const TCP: Kind = Kind::plain("tcp", Lines::boxed);
pub const DEMO: Kind = Kind::plain("demo", Lines::boxed);
/// Only named here: a cluster's worker reads the broker, and no connection of a feed does.
pub const NATS: Kind = Kind::plain("nats", Lines::boxed);

/// Prose between a header and its first row does not make it forgotten.
const MOST_CANDIDATES: usize = 8;

struct Lines {
    json: Json,
    table: Table,
    /// Lines that read as headers, oldest first. One counts once a row fits it, and the others were prose.
    candidates: VecDeque<(Table, Option<Fault>)>,
    price: Price,
    zone: jiff::tz::TimeZone,
}

impl Lines {
    fn boxed(spec: &FeedSpec) -> Box<dyn Venue> {
        let usual: &[u8] =
            if spec.price == Price::Trade { b"time,symbol,price" } else { b"time,symbol,bid,ask" };
        let zone = spec.mapping.zone.clone();
        let table = Self::table(usual, &zone).expect("these are the usual names");
        Box::new(Self {
            json: Json::new(spec),
            table,
            candidates: VecDeque::new(),
            price: spec.price,
            zone,
        })
    }

    /// For the rows under `line`, if that is a header.
    fn table(line: &[u8], zone: &jiff::tz::TimeZone) -> Option<Table> {
        Some(Table::new(Layout::of_header(line)?.into(), zone.clone(), None, None))
    }

    #[cold]
    fn choose_header(&mut self, line: &[u8], out: &mut Listener<'_>) {
        // Words with commas between them read as a header with a column for each symbol.
        let still_fits = fits(&mut self.table, line);
        let chosen = self.candidates.iter_mut().rposition(|(table, _)| {
            (table.cells.layout.symbol.is_some() || !still_fits) && fits(table, line)
        });
        if let Some((table, _)) = chosen.and_then(|index| self.candidates.remove(index)) {
            self.table = table;
        } else if !still_fits {
            return;
        }
        self.candidates
            .drain(..)
            .filter_map(|(_, fault)| fault)
            .for_each(|it| out(Said::Unreadable(it.to_string())));
    }

    /// Takes a line that is no row, and which without a `fault` may be the header again.
    #[cold]
    fn on_other_line(&mut self, line: &[u8], mut fault: Option<Fault>, out: &mut Listener<'_>) {
        if fault.is_some() {
            out(Said::Market(self.meaning_of_unreadable(line)));
        }
        if let Some(table) = Self::table(line, &self.zone) {
            self.candidates.push_back((table, fault));
            let oldest =
                (self.candidates.len() > MOST_CANDIDATES).then(|| self.candidates.pop_front()?.1);
            fault = oldest.flatten();
        }
        fault.into_iter().for_each(|it| out(Said::Unreadable(it.to_string())));
    }

    fn meaning_of_unreadable<'a>(&'a mut self, line: &'a [u8]) -> Market<'a> {
        let delimiters = [b',', b';', b'\t', self.table.cells.layout.delimiter];
        if !line.iter().any(u8::is_ascii_digit) || !line.iter().any(|it| delimiters.contains(it)) {
            return Market::NoRow;
        }
        let is_tick = self.table.read(line).is_ok();
        let name = self.table.cells.layout.symbol.map(|it| self.table.fields.get(line, it));
        let symbol = name.and_then(|name| str::from_utf8(name).ok()).unwrap_or_default();
        Market::Malformed { symbol, is_tick }
    }

    /// Says whether it was one.
    fn read_row(&mut self, line: &[u8], out: &mut Listener<'_>) -> Result<bool, Fault> {
        let Line::Row(time) = self.table.read(line)? else { return Ok(false) };
        for cell in 0..self.table.cells.cells() {
            match self.table.cell(line, time, cell)? {
                Cell::Tick(name, tick, _)
                    if matches!(tick.body, TickBody::Quote { .. })
                        == (self.price == Price::Mid) =>
                {
                    let symbol = str::from_utf8(name).ok().filter(|name| !name.is_empty());
                    let symbol =
                        symbol.ok_or_else(|| Fault::field("symbol", name, Problem::Symbol))?;
                    out(Said::tick(symbol, Some(time), tick.body.without_open(), TickId::None));
                }
                _ => out(Said::Market(Market::Skipped)),
            }
        }
        Ok(true)
    }
}

/// Whether `line` has a time, a symbol and a price where `table` expects them.
fn fits(table: &mut Table, line: &[u8]) -> bool {
    let Ok(Line::Row(time)) = table.read(line) else { return false };
    let has_tick = (0..table.cells.cells()).try_fold(false, |has_tick, cell| {
        table.cell(line, time, cell).map(|it| has_tick || matches!(it, Cell::Tick([_, ..], ..)))
    });
    has_tick.unwrap_or(false)
}

impl Venue for Lines {
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        self.json.requests(is_on, symbols)
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        for line in lines(frame).map(text::line) {
            let line = line.as_bytes();
            if matches!(line.trim_ascii_start(), [b'{' | b'[', ..]) {
                self.json.decode(line, out);
                continue;
            } else if !self.candidates.is_empty() {
                self.choose_header(line, out);
            }
            match self.read_row(line, out) {
                Ok(is_row) if is_row || line.trim_ascii().is_empty() => {}
                outcome => self.on_other_line(line, outcome.err(), out),
            }
        }
    }
}
