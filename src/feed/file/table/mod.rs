//! Delimited text with a header: Daily TAQ, WRDS exports, and plain tables of prices.

mod clock;
mod fault;
mod fields;
mod header;

pub use clock::{Clock, parse_date};
pub use fault::{Fault, Problem};
pub use fields::Fields;
pub use header::{Format, Header, HeaderError, Names, Prices};

use crate::feed::conditions::{self, SaleConditions};
use crate::market::{Standing, Symbol, Tick, TickBody, Timestamp};

/// What a line holds.
#[derive(Debug, PartialEq)]
pub enum Line {
    /// Nothing, or the header again.
    Blank,
    /// The last line of a Daily TAQ file, with its count of records.
    Trailer(Option<u64>),
    /// Prices for this time, which [`Table::cell`] gives.
    Row(Timestamp),
}

/// Decodes the lines that follow one header.
pub struct Table {
    header: Header,
    fields: Fields,
    clock: Clock,
    conditions: SaleConditions,
    /// For a table that names none.
    default_symbol: Option<Symbol>,
    joined_symbol: Vec<u8>,
}

/// How R, pandas, SAS and databases write a missing value.
fn is_missing(text: &[u8]) -> bool {
    matches!(text, b"" | b"." | b"NA" | b"NaN" | b"nan" | b"NULL" | b"None" | b"<NA>" | b"#N/A")
}

impl Table {
    pub fn new(header: Header, clock: Clock, default_symbol: Option<Symbol>) -> Self {
        let fields = Fields::new(header.delimiter);
        Self {
            header,
            fields,
            clock,
            conditions: SaleConditions::new(),
            default_symbol,
            joined_symbol: Vec::new(),
        }
    }

    /// The prices in each row: one, unless there is a column for each symbol.
    pub fn cells(&self) -> usize {
        match &self.header.prices {
            Prices::BySymbol(columns) => columns.len(),
            _ => 1,
        }
    }

    /// Splits `line` and reads its time.
    #[inline]
    pub fn read(&mut self, line: &[u8]) -> Result<Line, Fault> {
        self.fields.split(line);
        let row = self.time(line).map(Line::Row);
        row.or_else(|fault| self.other_line(line).ok_or(fault))
    }

    /// The symbol and tick of the row that was just read from `line`, unless its cell is empty.
    #[inline]
    pub fn cell<'a>(
        &'a mut self,
        line: &'a [u8],
        time: Timestamp,
        cell: usize,
    ) -> Result<Option<(&'a [u8], Tick)>, Fault> {
        let body = match self.header.prices {
            Prices::Trade(price) | Prices::Close(price) => TickBody::Trade {
                price: self.number(line, price)?,
                standing: self.standing(line, time)?,
            },
            Prices::Quote { bid, ask, is_best } => self.quote(line, [bid, ask], is_best)?,
            Prices::BySymbol(ref columns) => {
                let column = columns[cell];
                if is_missing(self.fields.get(line, column)) {
                    return Ok(None);
                }
                let tick = Tick::trade(time, self.number(line, column)?);
                return Ok(Some((self.header.names[column].as_bytes(), tick)));
            }
        };
        Ok(Some((self.symbol(line)?, Tick { time, body })))
    }

    #[inline]
    fn time(&mut self, line: &[u8]) -> Result<Timestamp, Fault> {
        self.fields.check_count(line, self.header.names.len())?;
        let Header { date, time, .. } = self.header;
        let read = self
            .clock
            .read(date.map(|date| self.fields.get(line, date)), self.fields.get(line, time));
        read.map_err(|problem| {
            self.fault(line, date.filter(|_| problem.is_of_date()).unwrap_or(time), problem)
        })
    }

    #[cold]
    fn other_line(&self, line: &[u8]) -> Option<Line> {
        let field = |index| self.fields.get(line, index);
        let time_name = self.header.names[self.header.time].as_bytes();
        if (0..self.fields.len()).all(|index| matches!(field(index), b"" | b"\x1a"))
            || field(self.header.time).ends_with(time_name)
        {
            Some(Line::Blank)
        } else if field(0) == b"END" {
            Some(Line::Trailer(str::from_utf8(field(2)).ok().and_then(|count| count.parse().ok())))
        } else {
            None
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
        self.fields.number(line, column).ok_or_else(|| self.fault(line, column, Problem::Number))
    }

    #[inline]
    fn standing(&mut self, line: &[u8], time: Timestamp) -> Result<Standing, Fault> {
        let is_corrected =
            match (self.optional(line, self.header.correction), self.header.correction) {
                (b"" | b"0" | b"00", _) | (_, None) => false,
                (_, Some(column)) => conditions::is_corrected(self.number(line, column)?),
            };
        if is_corrected {
            return Ok(Standing::Corrected);
        }
        let codes = conditions::Codes::of(self.optional(line, self.header.condition));
        let is_off_exchange = self.optional(line, self.header.venue) == b"D";
        Ok(self.conditions.standing(codes, is_off_exchange, time))
    }

    fn quote(&self, line: &[u8], sides: [usize; 2], is_best: bool) -> Result<TickBody, Fault> {
        let [bid, ask] = sides.map(|side| {
            if is_missing(self.fields.get(line, side)) { Ok(0.0) } else { self.number(line, side) }
        });
        // Beside the national best, the venue and condition are those of another quote.
        let venue = match self.optional(line, self.header.venue.filter(|_| !is_best)) {
            &[code] => code.into(),
            name => crc32fast::hash(name),
        };
        let eligible =
            is_best || conditions::is_eligible_quote(self.optional(line, self.header.condition));
        Ok(TickBody::Quote { bid: bid?, ask: ask?, venue, eligible })
    }

    /// A share class is part of the symbol, after a dot: the root alone would mix price levels.
    #[inline]
    fn symbol<'a>(&'a mut self, line: &'a [u8]) -> Result<&'a [u8], Fault> {
        let Some(column) = self.header.symbol else {
            return Ok(self
                .default_symbol
                .as_ref()
                .map_or(b"", |symbol| symbol.as_str().as_bytes()));
        };
        let mut root = self.fields.get(line, column);
        let mut suffix = self
            .header
            .suffix
            .map(|suffix| self.fields.get(line, suffix))
            .filter(|text| !is_missing(text));
        if self.header.format == Format::DailyTaq
            && let Some(space) = root.iter().position(|&byte| byte == b' ')
        {
            (root, suffix) = (&root[..space], Some(root[space..].trim_ascii_start()));
        }
        if root.is_empty() {
            return Err(self.fault(line, column, Problem::Symbol));
        }
        let Some(suffix) = suffix else { return Ok(root) };
        self.joined_symbol.clear();
        self.joined_symbol.extend(root.iter().chain(b".").chain(suffix));
        Ok(&self.joined_symbol)
    }

    #[cold]
    fn fault(&self, line: &[u8], column: usize, problem: Problem) -> Fault {
        Fault::field(&self.header.names[column], self.fields.get(line, column), problem)
    }
}

#[cfg(test)]
mod tests;
