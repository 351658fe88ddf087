//! Finds the columns that tell a table's instruments apart. Two in one series would be endless jumps.

use std::collections::HashSet;

use super::sample::Kind;
use super::{Finder, LayoutError};
use crate::feed::file::table::names::Meaning;

const SYMBOL: Meaning = Meaning {
    names: "ric pair currencypair productid instrumentname instrumentid instid contract security mnemonic \
            tscode code stock asset coin isin permno secid conid token market name s 代码 股票代码 证券代码 合约代码",
    words: "symbol symb ticker tckr instrument instrumento pair",
    unless: "type suffix volume",
};
/// These are believed whatever their values are.
const PLAIN_SYMBOL: &str = "symroot symbol ticker sym instrument";
/// With one of these words, a number can be a symbol.
const CODE: &str = "id code permno secid conid token symbol ticker 代码 股票代码 证券代码";
const DERIVATIVE: &str = "contract expiry expiration expirydate expirationdate contractdelivery deliverymonth \
                          strike strikeprice optiontype putcall callput right";

fn is_side(text: &str) -> bool {
    ["buy", "sell", "bid", "ask", "true", "false", "trade"]
        .iter()
        .any(|side| side.eq_ignore_ascii_case(text))
}

impl Finder<'_> {
    pub fn symbol(&self, taken: &[usize]) -> Result<Option<usize>, LayoutError> {
        let (sample, names) = (self.sample, &self.sample.names);
        let is_empty = |column| sample.rows.len() > 1 && sample.cells(column).all(str::is_empty);
        if let Some(column) =
            names.exact(PLAIN_SYMBOL).find(|column| !taken.contains(column) && !is_empty(*column))
        {
            return self.refuse_twins(column).map(|()| Some(column));
        }
        let is_name = |text: &str| text.chars().any(char::is_alphabetic) && !is_side(text);
        let fits = |&column: &usize| {
            !taken.contains(&column)
                && match sample.kind(column) {
                    Kind::Text => is_name(sample.first(column)),
                    kind => kind.is_value() && names.has_word(column, CODE),
                }
        };
        // Without a name, a symbol stands before the prices, and a venue or a side after them.
        let is_price = |column: &usize| {
            !taken.contains(column)
                && sample.kind(*column) == Kind::Number
                && !sample.is_counter(*column)
        };
        let unnamed = (0..(0..sample.width).find(is_price).unwrap_or(0))
            .filter(|&column| names.key(column).is_empty());
        Ok(names.candidates(&SYMBOL).chain(unnamed).find(fits))
    }

    /// The symbol's column, and those that have to be joined to it.
    pub fn instrument(
        &self,
        symbol: Option<usize>,
        price: (usize, bool),
        taken: &[usize],
    ) -> Result<(Option<usize>, Vec<usize>), LayoutError> {
        let mut columns = self.chosen("symbol")?.unwrap_or_else(|| {
            let mut columns = Vec::from_iter(symbol);
            if self.format.is_general() {
                let has_values =
                    |&column: &usize| self.sample.values(column).any(|text| text != "0");
                columns.extend(
                    self.sample
                        .names
                        .exact(DERIVATIVE)
                        .filter(|column| symbol.is_some() && !taken.contains(column))
                        .filter(has_values),
                );
                while let Some(column) = self.separating_column(price, &columns, taken) {
                    columns.push(column);
                }
            }
            columns
        });
        Ok(((!columns.is_empty()).then(|| columns.remove(0)), columns))
    }

    /// A column that parts wild prices into calm series, or bars of one time from each other.
    fn separating_column(
        &self,
        (price, has_closes): (usize, bool),
        known: &[usize],
        taken: &[usize],
    ) -> Option<usize> {
        let sample = self.sample;
        let distinct = |columns: &[usize]| {
            sample
                .rows
                .iter()
                .map(|row| super::sample::key_of(row, columns))
                .collect::<HashSet<_>>()
                .len()
        };
        let has_twin_bars = |more: &[usize]| {
            has_closes && 4 * distinct(&[taken, known, more].concat()) <= 3 * sample.rows.len()
        };
        let (mixed, are_bars_doubled) = (sample.roughness(price, known)?, has_twin_bars(&[]));
        let is_free =
            |column: &usize| *column != price && !taken.contains(column) && !known.contains(column);
        (0..sample.width.min(200))
            .filter(|_| mixed > 0.001 || are_bars_doubled)
            .filter(is_free)
            .find(|&column| {
                let is_text = sample.kind(column) == Kind::Text;
                let is_of_trade = sample
                    .names
                    .has_word(column, "ex exchange venue cond condition scond size side type");
                let is_calm = || {
                    sample
                        .roughness(price, &[known, &[column]].concat())
                        .is_some_and(|parted| 10.0 * parted < mixed)
                };
                (is_text || sample.values(column).all(|text| text.parse::<u64>().is_ok()))
                    && !sample.cells(column).any(|text| text.is_empty() || is_side(text))
                    && 2 * distinct(&[column]) <= sample.rows.len()
                    && (are_bars_doubled && is_text && !has_twin_bars(&[column])
                        || !is_of_trade && mixed > 0.001 && is_calm())
            })
    }
}
