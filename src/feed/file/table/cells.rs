//! What the cells of one row mean, whether they are text or typed.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use super::layout::Conditions;
use super::number::is_missing;
use super::{Clock, Fault, Layout, Prices, Problem, time};
use crate::feed::conditions::{self, Codes, SaleConditions};
use crate::market::{Nanos, Standing, Symbol, Tick, TickBody, Timestamp};
use crate::universe::BarMarks;

/// Databento's "no price", as a whole number of billionths.
const UNDEFINED_PRICE: f64 = i64::MAX as f64;

/// An auction or a rounding can put a close a little outside its bar's range. This is more than that.
const OUTSIDE_RANGE: f64 = 1.01;

/// One row's cells. A typed one has no text.
pub trait Record<'a>: Copy {
    fn text(self, column: usize) -> &'a [u8];

    fn number(self, _column: usize) -> Option<f64> {
        None
    }

    fn time(self) -> Option<TypedTime> {
        None
    }

    #[inline]
    fn lacks(self, column: usize) -> bool {
        self.number(column).is_none() && is_missing(self.text(column))
    }

    /// Empty if there is no such column, or it has no value.
    #[inline]
    fn optional(self, column: Option<usize>) -> &'a [u8] {
        column.map(|column| self.text(column)).filter(|text| !is_missing(text)).unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug)]
pub enum TypedTime {
    Instant(Timestamp),
    /// What a clock showed, counted as if it were in UTC.
    Wall(Nanos),
}

/// What a row says about a symbol.
#[derive(Debug, PartialEq)]
pub enum Cell<'a> {
    Tick(&'a [u8], Tick, BarMarks),
    Halt(&'a [u8]),
    Nothing,
}

pub struct CellReader {
    pub layout: Arc<Layout>,
    pub clock: Clock,
    conditions: SaleConditions,
    /// For a table that names none.
    default_symbol: Option<Symbol>,
    joined: Vec<u8>,
}

/// `Some(true)` for a bid, and `Some(false)` for an ask.
pub(super) fn is_bid(side: &[u8]) -> Option<bool> {
    let names = [("bid", true), ("b", true), ("ask", false), ("a", false), ("offer", false)];
    names.into_iter().find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(side)).map(|it| it.1)
}

impl CellReader {
    pub fn new(layout: Arc<Layout>, clock: Clock, default_symbol: Option<Symbol>) -> Self {
        Self {
            layout,
            clock,
            conditions: SaleConditions::new(),
            default_symbol,
            joined: Vec::new(),
        }
    }

    /// The prices in each row: one, unless there is a column for each symbol.
    pub fn cells(&self) -> usize {
        match &self.layout.prices {
            Prices::BySymbol(columns) => columns.len(),
            _ => 1,
        }
    }

    #[inline]
    pub fn time<'a>(&mut self, row: impl Record<'a>) -> Result<Timestamp, Fault> {
        let Self { layout, clock, joined, .. } = self;
        let text = if let [column] = layout.time[..] {
            row.text(column)
        } else {
            *joined = layout.time.iter().map(|&it| row.text(it)).collect::<Vec<_>>().join(&b' ');
            joined
        };
        let time = match row.time() {
            Some(TypedTime::Instant(time)) => Ok(time),
            Some(TypedTime::Wall(nanos)) => clock.read_wall(nanos),
            None => clock.read(layout.date.map(|date| row.text(date)), text),
        };
        let time = time.map_err(|problem| match layout.date.filter(|_| problem.is_of_date()) {
            Some(date) => Fault::field(&layout.names[date], row.text(date), problem),
            None => Fault::field(&layout.names[layout.time[0]], text, problem),
        })?;
        match self.layout.subsecond.filter(|(column, _)| !row.lacks(*column)) {
            Some((column, unit)) => match time::count(row.text(column)) {
                Some((finer @ ..1000, 0)) => Ok(time.plus(finer * unit)),
                _ => Err(self.fault(row, column, Problem::Time)),
            },
            None => Ok(time),
        }
    }

    /// What `row`, which is of this `time`, has in one of its cells.
    #[inline]
    pub fn cell<'a, 'row: 'a>(
        &'a mut self,
        row: impl Record<'row>,
        time: Timestamp,
        cell: usize,
    ) -> Result<Cell<'a>, Fault> {
        if let Some(kinds) = &self.layout.kinds {
            let kind = row.text(kinds.column);
            if kinds.halt.is_some_and(|halt| halt.as_bytes() == kind) {
                return self.symbol(row).map(Cell::Halt);
            } else if !kinds.trades.iter().any(|trade| trade.as_bytes() == kind) {
                return Ok(Cell::Nothing);
            }
        }
        let lacks = |column| self.layout.may_lack_prices && row.lacks(column);
        let (body, marks) = match self.layout.prices {
            Prices::One(price) if lacks(price) => return Ok(Cell::Nothing),
            Prices::One(price) => {
                let (price, standing) = (self.price(row, price)?, self.standing(row, time)?);
                self.trade_or_bar(row, cell, price, standing)
            }
            Prices::Quote { bid, ask, .. } if lacks(bid) && lacks(ask) => return Ok(Cell::Nothing),
            Prices::Quote { bid, ask, is_best } => {
                (self.quote(row, [bid, ask], is_best)?, BarMarks::default())
            }
            Prices::OneSide { price, side } => {
                let Some(is_bid) = is_bid(row.text(side)) else { return Ok(Cell::Nothing) };
                let price = self.price(row, price)?;
                let (bid, ask) = if is_bid { (price, f64::NAN) } else { (f64::NAN, price) };
                (TickBody::Quote { bid, ask, venue: 0, eligible: true }, BarMarks::default())
            }
            Prices::BySymbol(_) => return self.own_column(row, time, cell),
        };
        Ok(Cell::Tick(self.symbol(row)?, Tick { time, body }, marks))
    }

    /// The split and the dividend that `row` states beside one of its cells, if it states either. The other is 0.
    #[inline]
    pub fn action<'a>(&self, row: impl Record<'a>, cell: usize) -> Option<[f64; 2]> {
        let bar = self.layout.bars.get(cell)?;
        let figure =
            |column: Option<usize>| self.number(row, column.filter(|it| !row.lacks(*it))?).ok();
        let split = figure(bar.split).filter(|split| *split > 0.0 && *split != 1.0);
        let dividend = figure(bar.dividend).filter(|dividend| *dividend > 0.0);
        split.or(dividend).map(|_| [split, dividend].map(Option::unwrap_or_default))
    }

    /// The column of the symbol and that of the price, if each row is a trade or a bar that names its symbol in one cell.
    pub fn plain_columns(&self) -> Option<(usize, usize)> {
        let (layout, &Prices::One(price)) = (&self.layout, &self.layout.prices) else {
            return None;
        };
        let is_plain = layout.kinds.is_none()
            && !layout.has_actions()
            && layout.qualifiers.is_empty()
            && layout.subsecond.is_none()
            && layout.suffix.or(layout.trade_id).or(layout.contract).is_none();
        layout.symbol.filter(|_| is_plain).map(|symbol| (symbol, price))
    }

    /// Has `take` take what [`time`](Self::time) and [`cell`](Self::cell) give for a sound row of such a table,
    /// if it is typed. A tick that was returned would go through memory.
    #[inline(always)]
    pub fn plain_tick<'a>(
        &mut self,
        row: impl Record<'a>,
        price: usize,
        mut take: impl FnMut(Tick, BarMarks),
    ) -> Option<()> {
        let price =
            row.number(price).filter(|it| *it != UNDEFINED_PRICE)? / self.layout.price_units;
        let time = match row.time()? {
            TypedTime::Instant(time) => time,
            TypedTime::Wall(nanos) => self.clock.read_wall(nanos).ok()?,
        };
        let is_regular = self.layout.conditions.is_none() && self.layout.correction.is_none();
        let standing =
            if is_regular { Standing::Regular } else { self.standing(row, time).ok()? };
        if self.layout.bars.first().is_none_or(|bar| bar.open.or(bar.volume).is_none()) {
            take(Tick { time, body: TickBody::Trade { price, standing } }, BarMarks::default());
        } else {
            let (body, marks) = self.trade_or_bar(row, 0, price, standing);
            take(Tick { time, body }, marks);
        }
        Some(())
    }

    /// A hash of what makes the row's trade unique, if the venue gave it an id.
    #[inline]
    pub fn trade_key<'a>(&self, row: impl Record<'a>, time: Timestamp) -> Option<u64> {
        let id = row.optional(self.layout.trade_id);
        let Prices::One(price) = self.layout.prices else { return None };
        // Some venues reuse ids, or give one to all the fills of an order.
        let price = || self.number(row, price).unwrap_or_default().to_bits();
        (!id.is_empty()).then(|| FxBuildHasher.hash_one((id, time, price())))
    }

    /// A hash of the row's contract, or 0.
    #[inline]
    pub fn contract<'a>(&self, row: impl Record<'a>) -> u32 {
        let name = Some(row.optional(self.layout.contract)).filter(|name| !name.is_empty());
        name.map_or(0, |name| FxBuildHasher.hash_one(name) as u32)
    }

    fn own_column<'a, 'row>(
        &'a self,
        row: impl Record<'row>,
        time: Timestamp,
        cell: usize,
    ) -> Result<Cell<'a>, Fault> {
        let Prices::BySymbol(columns) = &self.layout.prices else { return Ok(Cell::Nothing) };
        let (column, symbol) = &columns[cell];
        if row.lacks(*column) {
            return Ok(Cell::Nothing);
        }
        let (body, marks) =
            self.trade_or_bar(row, cell, self.price(row, *column)?, Standing::Regular);
        Ok(Cell::Tick(symbol.as_bytes(), Tick { time, body }, marks))
    }

    /// A bar whose open cannot be read, or cannot be right, still has its close.
    #[inline]
    fn trade_or_bar<'a>(
        &self,
        row: impl Record<'a>,
        cell: usize,
        price: f64,
        standing: Standing,
    ) -> (TickBody, BarMarks) {
        let trade = TickBody::Trade { price, standing };
        let Some(bar) = self.layout.bars.get(cell).filter(|_| standing == Standing::Regular) else {
            return (trade, BarMarks::default());
        };
        let positive = |column| self.price(row, column).ok().filter(|price| *price > 0.0);
        let volume = bar.volume.and_then(|column| {
            self.number(row, column).ok().or_else(|| row.text(column).is_empty().then_some(0.0))
        });
        let (mut open, mut marks) =
            (bar.open.and_then(positive), volume.map(BarMarks::of_volume).unwrap_or_default());
        if let Some(range) = bar.range.filter(|_| open.is_some_and(|open| are_apart(open, price)))
            && let [Some(low), Some(high)] = range.map(positive)
        {
            let is_within = |price| (low / OUTSIDE_RANGE..=high * OUTSIDE_RANGE).contains(&price);
            marks.is_impossible = price > 0.0 && !is_within(price) && open.is_some_and(is_within);
            open = open.filter(|open| is_within(*open) || !is_within(price));
        }
        (open.map_or(trade, |open| TickBody::Bar { open, close: price }), marks)
    }

    #[inline]
    fn number<'a>(&self, row: impl Record<'a>, column: usize) -> Result<f64, Fault> {
        let number = row.number(column).or_else(|| self.layout.decimal.read(row.text(column)));
        number.ok_or_else(|| self.fault(row, column, Problem::Number))
    }

    #[inline]
    fn price<'a>(&self, row: impl Record<'a>, column: usize) -> Result<f64, Fault> {
        let number = self.number(row, column)?;
        Ok(if number == UNDEFINED_PRICE { 0.0 } else { number / self.layout.price_units })
    }

    #[inline]
    fn standing<'a>(&mut self, row: impl Record<'a>, time: Timestamp) -> Result<Standing, Fault> {
        let is_corrected = match (row.optional(self.layout.correction), self.layout.correction) {
            (b"" | b"0" | b"00", _) | (_, None) => false,
            (_, Some(column)) => conditions::is_corrected(self.number(row, column)?),
        };
        let venue = row.optional(self.layout.venue);
        let (codes, is_off_exchange) = match self.layout.conditions {
            _ if is_corrected => return Ok(Standing::Corrected),
            None => return Ok(Standing::Regular),
            Some(Conditions::Words(column)) => {
                return Ok(conditions::regular_unless(conditions::is_off_market(row.text(column))));
            }
            Some(Conditions::Flag(column)) => {
                return Ok(conditions::regular_unless(conditions::is_yes(row.text(column))));
            }
            Some(Conditions::Letters(column)) => {
                (Codes::of(row.optional(Some(column))), venue == b"D")
            }
            Some(Conditions::Ids { list, traded }) => {
                let traded = time::count(row.optional(traded)).filter(|&(nanos, _)| nanos > 0);
                if traded.is_some_and(|(nanos, _)| {
                    conditions::is_late_report(Timestamp::from_nanos(nanos), time)
                }) {
                    return Ok(Standing::Irregular);
                }
                let codes = ids_in(row.optional(Some(list))).map(|id| Codes::of_massive(id as u32));
                (
                    codes.collect(),
                    time::integer(venue)
                        .is_some_and(|(id, ..)| id as u64 == conditions::MASSIVE_OFF_EXCHANGE),
                )
            }
        };
        Ok(self.conditions.standing(codes, is_off_exchange, time))
    }

    fn quote<'a>(
        &self,
        row: impl Record<'a>,
        sides: [usize; 2],
        is_best: bool,
    ) -> Result<TickBody, Fault> {
        let [bid, ask] = sides.map(|side| {
            let price = if row.lacks(side) { Ok(0.0) } else { self.price(row, side) };
            price.map(
                |price| if price == 0.0 && self.layout.carries_sides { f64::NAN } else { price },
            )
        });
        // Beside the national best, the venue and condition are those of another quote.
        let venue = match row.optional(self.layout.venue.filter(|_| !is_best)) {
            &[code] => code.into(),
            name => crc32fast::hash(name),
        };
        let eligible = match self.layout.conditions {
            Some(Conditions::Letters(column)) if !is_best => {
                conditions::is_eligible_quote(row.optional(Some(column)))
            }
            Some(Conditions::Ids { list, .. }) => {
                // Later ids, as in `1,81`, are remarks on the quote.
                let first = ids_in(row.optional(Some(list))).next();
                first.is_none_or(|id| conditions::is_eligible_massive_quote(id as u64))
            }
            _ => true,
        };
        Ok(TickBody::Quote { bid: bid?, ask: ask?, venue, eligible })
    }

    /// A share class is part of the symbol, after a dot: the root alone would mix price levels.
    #[inline]
    fn symbol<'a, 'row: 'a>(&'a mut self, row: impl Record<'row>) -> Result<&'a [u8], Fault> {
        let Some(column) = self.layout.symbol else {
            return Ok(self
                .default_symbol
                .as_ref()
                .map_or(b"", |symbol| symbol.as_str().as_bytes()));
        };
        let mut root = row.text(column);
        let mut suffix =
            (self.layout.suffix.map(|suffix| row.text(suffix))).filter(|text| !is_missing(text));
        if self.layout.format.has_suffix_after_blank
            && let Some(space) = root.iter().position(|&byte| byte == b' ')
        {
            (root, suffix) = (&root[..space], Some(root[space..].trim_ascii_start()));
        }
        if root.is_empty() {
            return Err(self.fault(row, column, Problem::Symbol));
        }
        if suffix.is_none() && self.layout.qualifiers.is_empty() {
            return Ok(root);
        }
        let qualifiers = self.layout.qualifiers.iter().map(|&column| row.text(column));
        root.clone_into(&mut self.joined);
        for part in suffix.into_iter().chain(qualifiers.filter(|text| !is_missing(text))) {
            self.joined.extend(b".".iter().chain(part));
        }
        Ok(&self.joined)
    }

    #[cold]
    fn fault<'a>(&self, row: impl Record<'a>, column: usize, problem: Problem) -> Fault {
        Fault::field(&self.layout.names[column], row.text(column), problem)
    }
}

/// Only then can one of a bar's open and close be outside its range while the other is within.
#[inline]
pub(super) fn are_apart(open: f64, close: f64) -> bool {
    open > close * OUTSIDE_RANGE || close > open * OUTSIDE_RANGE
}

/// The numbers of a list such as `[1, 81]`.
fn ids_in(list: &[u8]) -> impl Iterator<Item = i64> {
    list.split(|byte| b"[], ".contains(byte)).filter_map(time::integer).map(|(id, ..)| id)
}
