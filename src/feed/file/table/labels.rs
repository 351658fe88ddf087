//! Looks at the columns that a layout leaves unused, for what they say about the prices: that they are
//! of several series, or the two sides of quotes, or bars that grow, or are listed backwards.

use std::sync::Arc;

use jiff::tz::TimeZone;
use rustc_hash::{FxHashMap, FxHashSet};

use super::cells::is_bid;
use super::layout::BarColumns;
use super::time::integer;
use super::{Cell, Hints, Layout, LayoutError, Line, Names, Prices, Table};
use crate::feed::file::bytes::lines;
use crate::market::{SECOND, TickBody, Timestamp};

const MOST_COLUMNS: usize = 30;
/// A column with more values than this labels no series.
const MOST_VALUES: usize = 32;
/// Fewer cases of anything than this can be chance.
const LEAST: usize = 5;

const OF_ONE_TRADE: &str = "size sz volume vol qty quantity amount shares count trades side direction aggressor \
                            maker taker cond condition conditions scond flag flags";
const BAR_LENGTH: &str =
    "interval timeframe tf period resolution granularity freq frequency barsize barlength";
const VENUE: &str = "exchange exch venue source provider";
const TRADE_ID: &str = "id tradeid aggtradeid tid matchid execid sequence seq seqnum";

struct Observed {
    symbol: u32,
    time: Timestamp,
    price: f64,
    open: Option<f64>,
    volume: Option<f64>,
    id: Option<i64>,
    /// For each of the labels, the number of its value.
    values: Vec<u8>,
}

struct Label {
    column: usize,
    /// It stops growing one past the most.
    values: Vec<String>,
}

impl Label {
    fn number(&mut self, text: &[u8]) -> u8 {
        let known = self.values.iter().position(|value| value.as_bytes() == text);
        known.unwrap_or_else(|| {
            let is_open = self.values.len() <= MOST_VALUES;
            self.values.extend(is_open.then(|| String::from_utf8_lossy(text).into_owned()));
            self.values.len() - 1
        }) as u8
    }

    /// Whether its values name things, and are not amounts or the sides of trades.
    fn has_names(&self) -> bool {
        let is_side = |value: &str| {
            "buy sell bid ask b s a true false 0 1 -1"
                .split(' ')
                .any(|it| it.eq_ignore_ascii_case(value))
        };
        let is_amount = |value: &String| value.contains('.') && value.parse::<f64>().is_ok();
        (2..=MOST_VALUES).contains(&self.values.len())
            && !self.values.iter().all(|value| is_side(value))
            && !self.values.iter().any(|value| value.is_empty() || is_amount(value))
    }
}

impl Layout {
    /// Changes the layout by what these first `rows` show.
    pub fn study(&mut self, rows: &[u8], hints: &Hints) -> Result<(), LayoutError> {
        let is_of_tape = self.format.has_one_price && !self.is_market_doubtful;
        if is_of_tape || matches!(self.prices, Prices::BySymbol(_)) {
            return Ok(());
        }
        let (names, mut used) = (Names::new(self.names.clone()), self.used_columns().concat());
        let may_label = [self.venue, self.contract, self.kinds.as_ref().map(|kinds| kinds.column)];
        used.retain(|column| !may_label.contains(&Some(*column)));
        let free = (0..self.names.len())
            .filter(|column| !used.contains(column) || names.has_word(*column, BAR_LENGTH));
        let free = free.filter(|&column| {
            !names.has_word(column, OF_ONE_TRADE) || names.has_word(column, "side")
        });
        let mut labels: Vec<Label> =
            free.take(MOST_COLUMNS).map(|column| Label { column, values: Vec::new() }).collect();
        let mut observed = self.observe(rows, &mut labels, names.column(TRADE_ID));
        observed.sort_by_key(|row| row.symbol);
        self.has_backward_ties = has_backward_ties(&observed);
        observed.sort_by_key(|row| (row.symbol, row.time));

        self.order_open_and_close(&observed, hints);
        let is_chosen = hints.columns.of("symbol").is_some();
        let mut twins: Vec<_> =
            pairs(&observed).filter(|(a, b)| self.has_closes && a.time == b.time).collect();
        for (index, label) in labels.iter().enumerate() {
            let switches = switches(&observed, index);
            let parts_twins = twins.len() >= LEAST
                && twins.iter().all(|(a, b)| a.values[index] != b.values[index]);
            if self.has_quote_sides(&observed, (index, label), &names) {
                (self.kinds, self.carries_sides) = (None, true);
                self.prices =
                    Prices::OneSide { price: self.prices.columns()[0], side: label.column };
            } else if is_chosen || label.values.len() < 2 {
                continue;
            } else if self.has_closes
                && names.has_word(label.column, BAR_LENGTH)
                && label.values.len() <= MOST_VALUES
            {
                return Err(self.several_lengths(label));
            } else if (label.has_names() || names.has_word(label.column, VENUE))
                && (parts_twins
                    || have_own_levels(&switches)
                    || self.contract == Some(label.column) && switches.len() >= LEAST)
            {
                self.contract.take_if(|contract| *contract == label.column);
                match self.symbol {
                    Some(_) => self.qualifiers.push(label.column),
                    None => self.symbol = Some(label.column),
                }
                self.is_inferred = true;
                return self.study(rows, hints);
            }
        }
        let repeats = twins.len();
        twins.retain(|(a, b)| {
            a.open == b.open && a.volume <= b.volume && a.open.or(a.volume).is_some()
        });
        self.repeats_bars =
            twins.len() >= LEAST && 10 * twins.len() >= 9 * repeats && !is_of_ticks(&observed);
        Ok(())
    }

    /// Without names, the open is the one that repeats the other's value of the bar before.
    fn order_open_and_close(&mut self, observed: &[Observed], hints: &Hints) {
        let (Prices::One(close), [BarColumns { open: Some(open), .. }]) =
            (&mut self.prices, &mut self.bars[..])
        else {
            return;
        };
        let distance = |step: fn(&Observed, &Observed) -> Option<f64>| -> f64 {
            pairs(observed).filter_map(|(a, b)| step(a, b)).map(|ratio| ratio.ln().abs()).sum()
        };
        let is_guessed =
            self.names[*close].starts_with("column ") && hints.columns.of("close").is_none();
        let (as_read, swapped) =
            (distance(|a, b| Some(b.open? / a.price)), distance(|a, b| Some(b.price / a.open?)));
        if is_guessed && observed.len() > LEAST && 2.0 * swapped < as_read {
            std::mem::swap(open, close);
        }
    }

    fn observe(&self, rows: &[u8], labels: &mut [Label], id: Option<usize>) -> Vec<Observed> {
        let layout = Arc::new(Self { kinds: None, ..self.clone() });
        // Only the order of the times matters.
        let mut table =
            Table::new(layout, TimeZone::UTC, Some(jiff::civil::date(2000, 1, 3)), None);
        let (volume, mut symbols) =
            (self.bars.first().and_then(|bar| bar.volume), FxHashMap::default());
        let observe = |line| {
            let Ok(Line::Row(time)) = table.read(line) else { return None };
            let Ok(Cell::Tick(name, tick, _)) = table.cell(line, time, 0) else { return None };
            let next = symbols.len() as u32;
            let symbol = symbols
                .get(name)
                .copied()
                .unwrap_or_else(|| *symbols.entry(name.to_vec()).or_insert(next));
            let text = |column| table.fields.get(line, column);
            Some(Observed {
                symbol,
                time,
                price: tick.price().filter(|price| *price > 0.0)?,
                open: if let TickBody::Bar { open, .. } = tick.body { Some(open) } else { None },
                volume: volume.and_then(|column| self.decimal.read(text(column))),
                id: id
                    .and_then(|column| integer(text(column)))
                    .filter(|it| it.2.is_empty())
                    .map(|it| it.0),
                values: labels.iter_mut().map(|label| label.number(text(label.column))).collect(),
            })
        };
        lines(rows).filter_map(observe).collect()
    }

    /// Trades at the bid and at the ask have such a column too, but those meet as the price moves.
    fn has_quote_sides(
        &self,
        observed: &[Observed],
        (index, label): (usize, &Label),
        names: &Names,
    ) -> bool {
        let sides: Vec<_> = label.values.iter().map(|value| is_bid(value.as_bytes())).collect();
        if !matches!(self.prices, Prices::One(_))
            || !matches!(sides[..], [Some(one), Some(other)] if one != other)
        {
            return false;
        }
        let is_bid = |row: &Observed| sides[usize::from(row.values[index])] == Some(true);
        let turns: Vec<_> = pairs(observed).filter(|(a, b)| is_bid(a) != is_bid(b)).collect();
        let met =
            turns.iter().filter(|(a, b)| a.price == b.price || is_bid(a) == (a.price > b.price));
        let bids: FxHashSet<u64> =
            observed.iter().filter(|it| is_bid(it)).map(|it| it.price.to_bits()).collect();
        names.has_word(label.column, "quote")
            || bids.len() >= LEAST && 100 * met.count() < turns.len()
    }

    fn several_lengths(&self, label: &Label) -> LayoutError {
        let (name, value) = (self.names[label.column].clone(), label.values[0].escape_debug());
        let remedy = match self.symbol.filter(|symbol| *symbol != label.column) {
            Some(symbol) => format!("symbol={}+{name} --symbols '*.{value}'", self.names[symbol]),
            None => format!("symbol={name} --symbols {value}"),
        };
        LayoutError::BarLengths { name, remedy }
    }
}

/// Each row with the next of its symbol.
fn pairs(rows: &[Observed]) -> impl Iterator<Item = (&Observed, &Observed)> {
    rows.iter().zip(rows.iter().skip(1)).filter(|(a, b)| a.symbol == b.symbol)
}

/// A price that is named a close, with several rows a second and no open, is a tick's.
fn is_of_ticks(rows: &[Observed]) -> bool {
    pairs(rows).any(|(a, b)| a.open.is_none() && b.time.since(a.time) % (5 * SECOND) != 0)
}

/// Where the label goes back to an earlier value: the move from the row before, and from that value's last row.
fn switches(rows: &[Observed], label: usize) -> Vec<[f64; 2]> {
    let mut last = FxHashMap::default();
    let switch = |(before, row): (&Observed, &Observed)| {
        last.insert((before.symbol, before.values[label]), before.price);
        let own = last
            .get(&(row.symbol, row.values[label]))
            .filter(|_| row.values[label] != before.values[label])?;
        Some([before.price, *own].map(|from| (row.price / from).ln().abs()))
    };
    pairs(rows).filter_map(switch).collect()
}

/// Venues of one market are a spread apart at most, and share their moves.
fn have_own_levels(switches: &[[f64; 2]]) -> bool {
    let is_apart = |[across, own]: &&[f64; 2]| *across > 0.0002 && *across > 2.0 * own;
    let [across, own] = [0, 1].map(|part| switches.iter().map(|it| it[part]).sum::<f64>());
    switches.len() >= LEAST
        && across > 4.0 * own
        && 4 * switches.iter().filter(is_apart).count() >= 3 * switches.len()
}

fn has_backward_ties(rows: &[Observed]) -> Option<bool> {
    let ties = pairs(rows).filter(|(a, b)| a.time == b.time).filter_map(|(a, b)| a.id.zip(b.id));
    let (falling, rising): (Vec<_>, Vec<_>) =
        ties.filter(|(a, b)| a != b).partition(|(a, b)| a > b);
    let dominates =
        |one: &Vec<_>, other: &Vec<_>| one.len() >= LEAST && one.len() > 9 * other.len();
    dominates(&falling, &rising).then_some(true).or(dominates(&rising, &falling).then_some(false))
}
