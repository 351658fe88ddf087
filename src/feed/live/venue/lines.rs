//! A tick to a line: `time,symbol,price`, the rows under any header that `replay` reads, or JSON.

use super::json::Json;
use super::{Kind, Listener, Market, Said, TickId, Venue};
use crate::feed::file::bytes::lines;
use crate::feed::file::table::{Clock, Fault, Header, Line, Problem, Table};
use crate::feed::live::{FeedSpec, Price};
use crate::market::TickBody;

pub const STDIN: Kind = Kind::plain("stdin", Lines::boxed);
pub const TCP: Kind = Kind::plain("tcp", Lines::boxed);
pub const DEMO: Kind = Kind::plain("demo", Lines::boxed);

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
        let (header, zone) =
            (Header::find(usual).expect("these are the usual names"), spec.mapping.zone.clone());
        Box::new(Self {
            json: Json::new(spec),
            table: Self::table(header, &zone),
            price: spec.price,
            zone,
        })
    }

    fn table(header: Header, zone: &jiff::tz::TimeZone) -> Table {
        let clock = Clock::new(header.format, zone.clone(), None);
        Table::new(header, clock, None)
    }

    fn read_row(&mut self, line: &[u8], out: &mut Listener<'_>) -> Result<(), Fault> {
        let Line::Row(time) = self.table.read(line)? else { return Ok(()) };
        for cell in 0..self.table.cells() {
            let tick = self.table.cell(line, time, cell)?;
            match tick.filter(|(_, tick)| {
                matches!(tick.body, TickBody::Quote { .. }) == (self.price == Price::Mid)
            }) {
                Some((name, tick)) => {
                    let symbol = str::from_utf8(name).ok().filter(|name| !name.is_empty());
                    let symbol =
                        symbol.ok_or_else(|| Fault::field("symbol", name, Problem::Symbol))?;
                    out(Said::tick(symbol, Some(time), tick.body, TickId::None));
                }
                None => out(Said::Market(Market::Skipped)),
            }
        }
        Ok(())
    }
}

impl Venue for Lines {
    fn requests(&self, is_on: bool, symbols: &[String]) -> Vec<String> {
        self.json.requests(is_on, symbols)
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        for line in lines(frame) {
            if matches!(line.trim_ascii_start(), [b'{' | b'[', ..]) {
                self.json.decode(line, out);
            } else if let Err(fault) = self.read_row(line, out) {
                match Header::find(line) {
                    Ok(header) => self.table = Self::table(header, &self.zone),
                    Err(_) => out(Said::Unreadable(fault.to_string())),
                }
            }
        }
    }
}
