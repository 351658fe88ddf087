//! Delimited text: finds out how a table is laid out, and decodes its lines.

mod clock;
mod date;
mod detect;
mod fault;
mod fields;
mod formats;
mod layout;
mod names;
mod number;
mod quick;
mod scan;
mod time;

pub use clock::{Clock, RowOrder};
pub use date::{DateForm, parse_date};
pub use detect::{Hints, LayoutError};
pub use fault::{Fault, Problem};
pub use fields::Fields;
pub use formats::{FORMATS, Format};
pub use layout::{ColumnChoice, Layout, Prices};
pub use names::Names;
pub use number::Decimal;
pub use quick::{Lesson, Quick};
pub use time::{TimeForm, TimeFormat};

use std::hash::BuildHasher;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use rustc_hash::FxBuildHasher;

use crate::feed::conditions::{self, Codes, SaleConditions};
use crate::market::{Standing, Symbol, Tick, TickBody, Timestamp};
use layout::Conditions;
use number::is_missing;

/// Databento's "no price", as a whole number of billionths.
const UNDEFINED_PRICE: f64 = i64::MAX as f64;

/// What a line holds.
#[derive(Debug, PartialEq)]
pub enum Line {
    /// Nothing, a comment, or the header again.
    Blank,
    /// The last line of a Daily TAQ file, with its count of records.
    Trailer(Option<u64>),
    /// Prices for this time, which [`Table::cell`] gives.
    Row(Timestamp),
}

/// What a row says about a symbol.
#[derive(Debug, PartialEq)]
pub enum Cell<'a> {
    Tick(&'a [u8], Tick),
    Halt(&'a [u8]),
    Nothing,
}

/// Decodes the lines of one layout.
pub struct Table {
    layout: Arc<Layout>,
    fields: Fields,
    pub clock: Clock,
    conditions: SaleConditions,
    /// For a table that names none.
    default_symbol: Option<Symbol>,
    joined: Vec<u8>,
}

impl Table {
    /// The `zone`, `date` and `symbol` are for rows without their own.
    pub fn new(
        layout: Arc<Layout>,
        zone: TimeZone,
        date: Option<Date>,
        symbol: Option<Symbol>,
    ) -> Self {
        Self {
            fields: Fields::new(layout.delimiter),
            clock: Clock::new(layout.time_format.clone(), zone, date),
            layout,
            conditions: SaleConditions::new(),
            default_symbol: symbol,
            joined: Vec::new(),
        }
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The prices in each row: one, unless there is a column for each symbol.
    pub fn cells(&self) -> usize {
        match &self.layout.prices {
            Prices::BySymbol(columns) => columns.len(),
            _ => 1,
        }
    }

    /// Splits `line` and reads its time.
    #[inline]
    pub fn read(&mut self, line: &[u8]) -> Result<Line, Fault> {
        self.fields.split(line);
        self.time(line).map(Line::Row).or_else(|fault| self.other_line(line, fault))
    }

    /// What the row that was just read from `line` has in one of its cells.
    #[inline]
    pub fn cell<'a>(
        &'a mut self,
        line: &'a [u8],
        time: Timestamp,
        cell: usize,
    ) -> Result<Cell<'a>, Fault> {
        if let Some(kinds) = &self.layout.kinds {
            let kind = self.fields.get(line, kinds.column);
            if kinds.halt.is_some_and(|halt| halt.as_bytes() == kind) {
                return self.symbol(line).map(Cell::Halt);
            } else if !kinds.trades.iter().any(|trade| trade.as_bytes() == kind) {
                return Ok(Cell::Nothing);
            }
        }
        let lacks = |column| is_missing(self.fields.get(line, column));
        let body = match self.layout.prices {
            Prices::One(price) if self.layout.may_lack_prices && lacks(price) => {
                return Ok(Cell::Nothing);
            }
            Prices::One(price) => {
                let (price, standing) = (self.price(line, price)?, self.standing(line, time)?);
                self.trade_or_bar(line, cell, price, standing)
            }
            Prices::Quote { bid, ask, .. }
                if self.layout.may_lack_prices && lacks(bid) && lacks(ask) =>
            {
                return Ok(Cell::Nothing);
            }
            Prices::Quote { bid, ask, is_best } => self.quote(line, [bid, ask], is_best)?,
            Prices::BySymbol(ref columns) if lacks(columns[cell].0) => return Ok(Cell::Nothing),
            Prices::BySymbol(_) => return self.own_column(line, time, cell),
        };
        Ok(Cell::Tick(self.symbol(line)?, Tick { time, body }))
    }

    /// A hash of what makes the row's trade unique, if the venue gave it an id.
    #[inline]
    pub fn trade_key(&self, line: &[u8], time: Timestamp) -> Option<u64> {
        let id = self.optional(line, self.layout.trade_id);
        let Prices::One(price) = self.layout.prices else { return None };
        // Some venues reuse ids, or give one to all the fills of an order.
        (!id.is_empty()).then(|| FxBuildHasher.hash_one((id, time, self.fields.get(line, price))))
    }

    /// The row's contract, or 0.
    #[inline]
    pub fn contract(&self, line: &[u8]) -> u32 {
        time::integer(self.optional(line, self.layout.contract)).map_or(0, |(id, ..)| id as u32)
    }

    /// Whether the line that was read last is words under the table, and not the start of a row.
    pub fn is_footer(&self, line: &[u8]) -> bool {
        let starts_with_letter =
            |column| self.fields.get(line, column).first().is_some_and(u8::is_ascii_alphabetic);
        let first_time =
            self.layout.date.into_iter().chain([self.layout.time[0]]).min().unwrap_or(0);
        starts_with_letter(0)
            && (first_time == 0
                || starts_with_letter(first_time)
                || self.fields.get(line, 0).contains(&b' '))
    }

    fn own_column<'a>(
        &'a self,
        line: &[u8],
        time: Timestamp,
        cell: usize,
    ) -> Result<Cell<'a>, Fault> {
        let Prices::BySymbol(columns) = &self.layout.prices else { return Ok(Cell::Nothing) };
        let (column, symbol) = &columns[cell];
        let body = self.trade_or_bar(line, cell, self.price(line, *column)?, Standing::Regular);
        Ok(Cell::Tick(symbol.as_bytes(), Tick { time, body }))
    }

    /// A bar whose open cannot be read still has its close.
    #[inline]
    fn trade_or_bar(&self, line: &[u8], cell: usize, price: f64, standing: Standing) -> TickBody {
        let column = self
            .layout
            .opens
            .get(cell)
            .copied()
            .flatten()
            .filter(|_| standing == Standing::Regular);
        match column.and_then(|column| self.price(line, column).ok()).filter(|open| *open > 0.0) {
            Some(open) => TickBody::Bar { open, close: price },
            None => TickBody::Trade { price, standing },
        }
    }

    #[inline]
    fn time(&mut self, line: &[u8]) -> Result<Timestamp, Fault> {
        let Self { layout, fields, clock, joined, .. } = self;
        fields.check_count(line, layout.names.len())?;
        let text = if let [column] = layout.time[..] {
            fields.get(line, column)
        } else {
            *joined = layout
                .time
                .iter()
                .map(|&column| fields.get(line, column))
                .collect::<Vec<_>>()
                .join(&b' ');
            joined
        };
        let time = clock.read(layout.date.map(|date| fields.get(line, date)), text).map_err(
            |problem| match layout.date.filter(|_| problem.is_of_date()) {
                Some(date) => Fault::field(&layout.names[date], fields.get(line, date), problem),
                None => Fault::field(&layout.names[layout.time[0]], text, problem),
            },
        )?;
        match self
            .layout
            .subsecond
            .filter(|(column, _)| !is_missing(self.fields.get(line, *column)))
        {
            Some((column, unit)) => match time::count(self.fields.get(line, column)) {
                Some((finer @ ..1000, 0)) => Ok(time.plus(finer * unit)),
                _ => Err(self.fault(line, column, Problem::Time)),
            },
            None => Ok(time),
        }
    }

    #[cold]
    fn other_line(&self, line: &[u8], fault: Fault) -> Result<Line, Fault> {
        let field = |index| self.fields.get(line, index);
        let is_name = |&column: &usize| {
            let name = self.layout.names[column].trim_start_matches(['#', ' ']);
            String::from_utf8_lossy(field(column))
                .trim_matches(['"', '#', ' '])
                .eq_ignore_ascii_case(name)
        };
        let price = match &self.layout.prices {
            Prices::One(column) | Prices::Quote { bid: column, .. } => *column,
            Prices::BySymbol(columns) => columns[0].0,
        };
        if let [Fault::MARK, words @ ..] = line {
            Err(Fault::Record(
                String::from_utf8_lossy(words.trim_ascii()).escape_debug().to_string().into(),
            ))
        } else if (0..self.fields.len()).all(|index| matches!(field(index), b"" | b"\x1a" | b"```"))
            || [self.layout.time[0], price].iter().any(is_name)
            || line.starts_with(b"#") && self.fields.len() != self.layout.names.len()
        {
            Ok(Line::Blank)
        } else if field(0) == b"END" || field(1) == b"END" && self.layout.format.has_trailer {
            let count = field(2 + usize::from(field(0) != b"END"));
            Ok(Line::Trailer(str::from_utf8(count).ok().and_then(|count| count.parse().ok())))
        } else {
            Err(fault)
        }
    }

    #[inline]
    fn optional<'a>(&'a self, line: &'a [u8], column: Option<usize>) -> &'a [u8] {
        column
            .map(|column| self.fields.get(line, column))
            .filter(|text| !is_missing(text))
            .unwrap_or_default()
    }

    #[inline]
    fn number(&self, line: &[u8], column: usize) -> Result<f64, Fault> {
        let number = self.layout.decimal.read(self.fields.get(line, column));
        number.ok_or_else(|| self.fault(line, column, Problem::Number))
    }

    #[inline]
    fn price(&self, line: &[u8], column: usize) -> Result<f64, Fault> {
        let number = self.number(line, column)?;
        Ok(if number == UNDEFINED_PRICE { 0.0 } else { number / self.layout.price_units })
    }

    #[inline]
    fn standing(&mut self, line: &[u8], time: Timestamp) -> Result<Standing, Fault> {
        let is_corrected =
            match (self.optional(line, self.layout.correction), self.layout.correction) {
                (b"" | b"0" | b"00", _) | (_, None) => false,
                (_, Some(column)) => conditions::is_corrected(self.number(line, column)?),
            };
        let venue = self.optional(line, self.layout.venue);
        let (codes, is_off_exchange) = match self.layout.conditions {
            _ if is_corrected => return Ok(Standing::Corrected),
            None => return Ok(Standing::Regular),
            Some(Conditions::Letters(column)) => {
                (Codes::of(self.optional(line, Some(column))), venue == b"D")
            }
            Some(Conditions::Ids { list, traded }) => {
                let traded =
                    time::count(self.optional(line, traded)).filter(|&(nanos, _)| nanos > 0);
                if traded.is_some_and(|(nanos, _)| {
                    conditions::is_late_report(Timestamp::from_nanos(nanos), time)
                }) {
                    return Ok(Standing::Irregular);
                }
                let ids = self.optional(line, Some(list)).split(|byte| b"[], ".contains(byte));
                let codes =
                    ids.filter_map(time::integer).map(|(id, ..)| Codes::of_massive(id as u32));
                (
                    codes.collect(),
                    time::integer(venue)
                        .is_some_and(|(id, ..)| id as u64 == conditions::MASSIVE_OFF_EXCHANGE),
                )
            }
        };
        Ok(self.conditions.standing(codes, is_off_exchange, time))
    }

    fn quote(&self, line: &[u8], sides: [usize; 2], is_best: bool) -> Result<TickBody, Fault> {
        let [bid, ask] = sides.map(|side| {
            if is_missing(self.fields.get(line, side)) {
                Ok(if self.layout.carries_sides { f64::NAN } else { 0.0 })
            } else {
                self.price(line, side)
            }
        });
        // Beside the national best, the venue and condition are those of another quote.
        let venue = match self.optional(line, self.layout.venue.filter(|_| !is_best)) {
            &[code] => code.into(),
            name => crc32fast::hash(name),
        };
        let eligible = match self.layout.conditions {
            Some(Conditions::Letters(column)) if !is_best => {
                conditions::is_eligible_quote(self.optional(line, Some(column)))
            }
            _ => true,
        };
        Ok(TickBody::Quote { bid: bid?, ask: ask?, venue, eligible })
    }

    /// A share class is part of the symbol, after a dot: the root alone would mix price levels.
    #[inline]
    fn symbol<'a>(&'a mut self, line: &'a [u8]) -> Result<&'a [u8], Fault> {
        let Some(column) = self.layout.symbol else {
            return Ok(self
                .default_symbol
                .as_ref()
                .map_or(b"", |symbol| symbol.as_str().as_bytes()));
        };
        let mut root = self.fields.get(line, column);
        let mut suffix = (self.layout.suffix.map(|suffix| self.fields.get(line, suffix)))
            .filter(|text| !is_missing(text));
        if self.layout.format.has_suffix_after_blank
            && let Some(space) = root.iter().position(|&byte| byte == b' ')
        {
            (root, suffix) = (&root[..space], Some(root[space..].trim_ascii_start()));
        }
        if root.is_empty() {
            return Err(self.fault(line, column, Problem::Symbol));
        }
        if suffix.is_none() && self.layout.qualifiers.is_empty() {
            return Ok(root);
        }
        let qualifiers = self.layout.qualifiers.iter().map(|&column| self.fields.get(line, column));
        root.clone_into(&mut self.joined);
        for part in suffix.into_iter().chain(qualifiers.filter(|text| !is_missing(text))) {
            self.joined.extend(b".".iter().chain(part));
        }
        Ok(&self.joined)
    }

    #[cold]
    fn fault(&self, line: &[u8], column: usize, problem: Problem) -> Fault {
        Fault::field(&self.layout.names[column], self.fields.get(line, column), problem)
    }
}

#[cfg(test)]
mod tests;
