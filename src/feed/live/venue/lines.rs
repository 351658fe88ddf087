//! A tick to a line: `time,symbol,price`, the rows under any header that `replay` reads, or JSON.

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

struct Lines {
    json: Json,
    table: Table,
    price: Price,
    zone: jiff::tz::TimeZone,
}

impl Lines {
    fn boxed(spec: &FeedSpec) -> Box<dyn Venue> {
        let usual: &[u8] =
            if spec.price == Price::Trade { b"time,symbol,price" } else { b"time,symbol,bid,ask" };
        let zone = spec.mapping.zone.clone();
        let table = Self::table(usual, &zone).expect("these are the usual names");
        Box::new(Self { json: Json::new(spec), table, price: spec.price, zone })
    }

    /// For the rows under `line`, if that is a header.
    fn table(line: &[u8], zone: &jiff::tz::TimeZone) -> Option<Table> {
        Some(Table::new(Layout::of_header(line)?.into(), zone.clone(), None, None))
    }

    fn read_row(&mut self, line: &[u8], out: &mut Listener<'_>) -> Result<(), Fault> {
        let Line::Row(time) = self.table.read(line)? else { return Ok(()) };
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
        Ok(())
    }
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
            } else if let Err(fault) = self.read_row(line, out) {
                match Self::table(line, &self.zone) {
                    Some(table) => self.table = table,
                    None => out(Said::Unreadable(fault.to_string())),
                }
            }
        }
    }
}
