//! Finds a table's price columns: by their names, or else by how their values move.

use super::sample::Kind;
use super::{Finder, LayoutError};
use crate::feed::file::table::Prices;
use crate::feed::file::table::names::Meaning;

const PRICE: Meaning = Meaning {
    names: "tradeprice price last lastprice mid ltp lp lasttradedprice",
    words: "price px prc last mid midpoint ltp kurs preis prix cours precio preco preço prezzo 价格 最新 最新价 현재가 成交价 цена",
    unless: "bid bids ask asks offer open high low max min close start avg average change size qty \
             quantity volume vol strike limit settle settlement prev previous pre time date id weighted \
             update updated upper lower end closed",
};
const CLOSE: Meaning = Meaning {
    names: "close",
    words: "close closing schluss schlusskurs clôture cloture cierre fechamento 收盘 收盘价 закрытие",
    unless: "bid ask offer time hora date prev previous pre adj adjusted",
};
/// Names that mean a price only where no better one is there.
const WEAK_PRICE: Meaning = Meaning::exactly("p trade rate");
const WEAK_CLOSE: Meaning = Meaning::exactly("endprice adjclose adjustedclose");
const BEST: [&str; 2] = ["bestbidprice bestbid", "bestofferprice bestaskprice bestask bestoffer"];
const NO_SIDE: &str = "size sz siz qty quantity volume vol amount count ct exchange ex venue time id open high low o h l orders";
const SIDES: [Meaning; 2] = [
    Meaning { names: "bidprice bid bp", words: "bid bids geld", unless: NO_SIDE },
    Meaning {
        names: "offerprice askprice ask ofr offer ap",
        words: "ask asks offer ofr brief",
        unless: NO_SIDE,
    },
];
/// A column with one of these words holds no price to follow.
const NO_PRICE: &str = "size volume vol qty quantity amount shares side open high low return returns ret \
                        id index unnamed count number seq sequence flag flags bid ask offer ofr spread";

/// Prices move less than this from row to row, on average; sizes move more.
const ROUGHEST: f64 = 0.02;

pub struct Found {
    pub prices: Prices,
    pub has_closes: bool,
    pub is_named: bool,
}

fn named(prices: Prices, has_closes: bool) -> Option<Found> {
    Some(Found { prices, has_closes, is_named: true })
}

impl Finder<'_> {
    /// `taken` are the columns that hold something else.
    pub fn prices(&self, taken: &[usize], symbol: Option<usize>) -> Result<Found, LayoutError> {
        let fits = |column: usize| !taken.contains(&column) && self.sample.has_prices(column);
        // In a table of ticks, a close that never moves is yesterday's.
        let is_stale = |column| {
            self.sample.names.has_word(column, "close")
                && self.sample.roughness(column, symbol.as_slice()) == Some(0.0)
        };
        // Beside a bar's close, `Mid` is the middle of an indicator's band.
        let is_mid = |column| self.sample.names.has_word(column, "mid midpoint");
        let close = || {
            let found = self.named_prices(&|it| fits(it) && !is_stale(it) && !is_mid(it), symbol);
            found.ok().flatten().filter(|found| found.has_closes)
        };
        let mut found = match self.chosen_prices()?.or_else(close) {
            None => match self.named_prices(&|column| fits(column) && !is_stale(column), symbol)? {
                None => self.named_prices(&fits, symbol)?,
                moving => moving,
            },
            chosen => chosen,
        };
        if found.is_none() {
            // A column that is only named so is still taken, for its fault to be named.
            found = self.named_prices(&|column| !taken.contains(&column), symbol)?;
        }
        found.map_or_else(|| self.unnamed_prices(taken, symbol), Ok)
    }

    fn chosen_prices(&self) -> Result<Option<Found>, LayoutError> {
        for (role, has_closes) in [("price", false), ("close", true)] {
            match self.chosen(role)?.as_deref() {
                None | Some([]) => {}
                Some(&[column]) => return Ok(named(Prices::One(column), has_closes)),
                Some(columns) => {
                    return Ok(named(self.by_symbol(columns, "price close")?, has_closes));
                }
            }
        }
        Ok(match (self.chosen("bid")?.as_deref(), self.chosen("ask")?.as_deref()) {
            (Some(&[bid, ..]), Some(&[ask, ..])) => self.quote([bid, ask], false),
            _ => None,
        })
    }

    fn named_prices(
        &self,
        fits: &dyn Fn(usize) -> bool,
        symbol: Option<usize>,
    ) -> Result<Option<Found>, LayoutError> {
        let names = &self.sample.names;
        let exact = |list| names.exact(list).find(|&column| fits(column));
        let one = |column: usize, has_closes| Ok(named(self.one_or_twins(column)?, has_closes));
        for (meaning, has_closes) in [(&PRICE, false), (&CLOSE, true)] {
            if let Some(column) = exact(meaning.names) {
                // Beside an open that changes with each row, `Last` is a bar's close.
                let opens = names
                    .column("open")
                    .filter(|_| names.key(column) == "last" && !names.has("close"));
                let is_bar = opens
                    .is_some_and(|open| self.sample.roughness(open, symbol.as_slice()) > Some(0.0));
                return one(column, has_closes || is_bar);
            }
        }
        for (sides, is_best) in [(BEST, true), (SIDES.each_ref().map(|side| side.names), false)] {
            if let [Some(bid), Some(ask)] = sides.map(exact) {
                self.refuse_twins(bid)?;
                return Ok(self.quote([bid, ask], is_best));
            }
        }
        for (meaning, has_closes) in [(&CLOSE, true), (&PRICE, false)] {
            let columns: Vec<usize> = names.loose(meaning).filter(|&column| fits(column)).collect();
            match columns[..] {
                [] => {}
                [column] => return one(column, has_closes),
                _ if symbol.is_some() => return Err(self.several(&columns)),
                _ => return Ok(named(self.by_symbol(&columns, meaning.words)?, has_closes)),
            }
        }
        if let [Some(bid), Some(ask)] = [self.best_level(0, fits)?, self.best_level(1, fits)?] {
            return Ok(self.quote([bid, ask], false));
        }
        let short_close = exact("c").filter(|_| ["o", "h", "l"].iter().all(|name| names.has(name)));
        let close = short_close.or(exact(WEAK_CLOSE.names)).map(|column| (column, true));
        (close.or(exact(WEAK_PRICE.names).map(|column| (column, false))))
            .map_or(Ok(None), |(column, has_closes)| one(column, has_closes))
    }

    fn quote(&self, [bid, ask]: [usize; 2], is_best: bool) -> Option<Found> {
        named(Prices::Quote { bid, ask, is_best }, self.sample.names.has_word(bid, "close c"))
    }

    /// Of an order book's levels on one side, the one with the lowest number.
    fn best_level(
        &self,
        side: usize,
        fits: &dyn Fn(usize) -> bool,
    ) -> Result<Option<usize>, LayoutError> {
        let names = &self.sample.names;
        let columns: Vec<usize> =
            names.loose(&SIDES[side]).filter(|&column| fits(column)).collect();
        let parts = |&column: &usize| {
            names.key(column).chars().partition::<String, _>(char::is_ascii_digit)
        };
        if columns.iter().any(|column| parts(column).1 != parts(&columns[0]).1) {
            return Err(self.several(&columns));
        }
        Ok(columns.into_iter().min_by_key(|column| parts(column).0.parse::<u32>().ok()))
    }

    /// pandas writes `Close` once for each symbol, and the symbols on a line of their own.
    fn one_or_twins(&self, column: usize) -> Result<Prices, LayoutError> {
        let twins = self.sample.names.twins(column);
        for line in &self.sample.more_names {
            let symbols = twins
                .iter()
                .map(|&twin| Some((twin, line.get(twin).filter(|name| !name.is_empty())?.clone())));
            let is_of_symbols =
                line.first().is_some_and(|name| name.eq_ignore_ascii_case("ticker"))
                    || twins.len() > 1;
            if let Some(symbols) = symbols.collect::<Option<Vec<_>>>().filter(|_| is_of_symbols) {
                return distinct(symbols);
            }
        }
        self.refuse_twins(column).map(|()| Prices::One(column))
    }

    fn by_symbol(&self, columns: &[usize], words: &str) -> Result<Prices, LayoutError> {
        let names = &self.sample.names;
        let symbol = |&column: &usize| match names.key(column) {
            "" => (column, self.sample.label(column)),
            _ => (column, names.without(column, words).to_owned()),
        };
        let symbols: Vec<(usize, String)> = columns.iter().map(symbol).collect();
        if symbols.iter().any(|(_, symbol)| symbol.is_empty()) {
            return Err(self.several(columns));
        }
        distinct(symbols)
    }

    fn unnamed_prices(&self, taken: &[usize], symbol: Option<usize>) -> Result<Found, LayoutError> {
        let (sample, names) = (self.sample, &self.sample.names);
        let is_free =
            |column: &usize| !taken.contains(column) && !names.has_word(*column, NO_PRICE);
        let is_counter = |column: usize| {
            sample.is_counter(column) && (sample.rows.len() > 5 || column < taken[0])
        };
        let is_positive =
            |column| sample.numbers(column).iter().flatten().all(|number| *number >= 0.0);
        let free: Vec<usize> =
            (0..sample.width).filter(is_free).filter(|&column| !is_counter(column)).collect();
        let is_series = |&column: &usize| {
            !names.key(column).is_empty()
                && (sample.kind(column) == Kind::Missing
                    || sample.has_prices(column) && is_positive(column))
        };
        let series: Vec<usize> = free.iter().copied().filter(is_series).collect();
        let is_of_trades = names.has("size volume qty quantity amount side open value ex exchange");
        let is_calm = |&column: &usize| {
            sample.roughness(column, &[]).is_none_or(|roughness| roughness < 5.0 * ROUGHEST)
        };
        let has_labels = free
            .iter()
            .any(|&column| sample.kind(column) == Kind::Text && !names.key(column).is_empty());
        let is_wide = series.len() >= 2
            && series.iter().all(is_calm)
            && !has_labels
            && (series.len() > 6 || self.open_and_close_among(&series).is_none());
        if is_wide && symbol.is_none() && !is_of_trades {
            let prices =
                distinct(series.iter().map(|&column| (column, sample.label(column))).collect())?;
            return Ok(Found { prices, has_closes: false, is_named: true });
        }

        let roughness = |column| sample.roughness(column, symbol.as_slice()).unwrap_or(0.0);
        let is_smooth = |&column: &usize| {
            sample.kind(column) == Kind::Number
                && sample.has_prices(column)
                && is_positive(column)
                && roughness(column) < ROUGHEST
        };
        let mut smooth: Vec<usize> = free.into_iter().filter(is_smooth).collect();
        let found = |prices, has_closes| Ok(Found { prices, has_closes, is_named: false });
        if let Some([_, close]) = self.open_and_close_among(&smooth) {
            return found(Prices::One(close), true);
        }
        // A constant is a lot size or a code, unless nothing moves.
        if let Some(&moving) = smooth.iter().find(|&&column| roughness(column) > 0.0) {
            smooth.retain(|&column| roughness(column) > 0.0 || self.is_near(column, moving));
        }
        let quote = |bid, ask| Prices::Quote { bid, ask, is_best: false };
        match smooth[..] {
            [] => Err(LayoutError::NoPrice(self.labels(&(0..sample.width).collect::<Vec<_>>()))),
            [price] => found(Prices::One(price), false),
            [bid, ask] | [ask, bid] if self.is_spread(bid, ask) => found(quote(bid, ask), false),
            [price, bid, ask] | [bid, ask, price]
                if self.is_spread(bid, ask)
                    && self.is_near(price, bid)
                    && !self.is_spread(price, bid) =>
            {
                found(Prices::One(price), false)
            }
            _ => Err(self.several(&smooth)),
        }
    }

    /// Whether `holds` of the two columns' numbers in at least this `share` of the rows.
    pub fn mostly(
        &self,
        columns: [usize; 2],
        share: f64,
        holds: impl Fn(f64, f64) -> bool,
    ) -> bool {
        let [left, right] = columns.map(|column| self.sample.numbers(column));
        let pairs: Vec<(f64, f64)> =
            left.into_iter().zip(right).filter_map(|(a, b)| a.zip(b)).collect();
        !pairs.is_empty()
            && pairs.iter().filter(|(a, b)| holds(*a, *b)).count() as f64
                >= share * pairs.len() as f64
    }

    pub fn is_near(&self, one: usize, other: usize) -> bool {
        self.mostly([one, other], 0.8, |a, b| (a / b).ln().abs() < 0.1)
    }

    fn is_spread(&self, bid: usize, ask: usize) -> bool {
        self.is_near(bid, ask)
            && self.mostly([bid, ask], 0.95, |bid, ask| bid <= ask)
            && self.mostly([bid, ask], 0.5, |bid, ask| bid < ask)
    }

    /// Of four adjacent columns in which two bound the others, those others.
    pub fn open_and_close_among(&self, columns: &[usize]) -> Option<[usize; 2]> {
        let bounds = |four: &[usize], holds: fn(f64, f64) -> bool| {
            let bounds_all =
                |&bound: &usize| four.iter().all(|&other| self.mostly([bound, other], 0.95, holds));
            four.iter().copied().filter(bounds_all).collect::<Vec<_>>()
        };
        columns.windows(4).take(50).find_map(|four| {
            let [highs, lows] = [bounds(four, |a, b| a >= b), bounds(four, |a, b| a <= b)];
            // In a short file the close can be the high throughout, so the earlier column is the bound.
            let (high, low) =
                (*highs.first()?, *lows.iter().rfind(|low| **low != four[3]).or(lows.first())?);
            let inner: Vec<usize> =
                four.iter().copied().filter(|column| ![high, low].contains(column)).collect();
            // Four series of different levels bound each other too, but never meet.
            let meet = |bound| {
                inner.iter().any(|&column| self.mostly([bound, column], 0.02, |a, b| a == b))
                    || self.sample.names.written.is_empty()
            };
            Some([*inner.first()?, *inner.last()?])
                .filter(|_| self.is_near(high, low) && meet(high) && meet(low))
        })
    }

    fn several(&self, columns: &[usize]) -> LayoutError {
        LayoutError::SeveralPrices(self.labels(columns))
    }

    fn labels(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().take(20).map(|&column| self.sample.label(column)).collect()
    }
}

fn distinct(symbols: Vec<(usize, String)>) -> Result<Prices, LayoutError> {
    let mut seen = std::collections::HashSet::new();
    match symbols.iter().find(|(_, symbol)| !seen.insert(symbol)) {
        Some((_, symbol)) => Err(LayoutError::Doubled(symbol.clone())),
        None => Ok(Prices::BySymbol(symbols)),
    }
}
