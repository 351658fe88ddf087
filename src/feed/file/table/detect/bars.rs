//! Finds the open, the range, the volume and any corporate actions beside a bar's close.

use std::collections::HashMap;

use super::sample::Kind;
use super::{Finder, LayoutError};
use crate::feed::file::table::layout::{BarColumns, DIVIDEND_NAMES, SPLIT_NAMES};
use crate::feed::file::table::names::Meaning;

/// A close's name with the first of a pair changed to the second is its open's. So an adjusted close gets no raw open.
const OPEN_NAMES: [(&str, &str); 13] = [
    ("close", "open"),
    ("closing", "opening"),
    ("last", "open"),
    ("last", "first"),
    ("end", "start"),
    ("c", "o"),
    ("schluss", "eröffnungs"),
    ("schluss", "eröffnung"),
    ("clôture", "ouverture"),
    ("cierre", "apertura"),
    ("fechamento", "abertura"),
    ("收盘", "开盘"),
    ("закрытие", "открытие"),
];
const CLOSE_NAMES: [[&str; 4]; 4] = [
    ["close", "low", "high", "volume"],
    ["last", "low", "high", "volume"],
    ["c", "l", "h", "v"],
    ["收盘", "最低", "最高", "成交量"],
];
const VOLUME: Meaning = Meaning {
    names: "volume vol v tickvolume tickvol",
    words: "volume vol qty quantity volumen umsatz 成交量 объем объём",
    unless: "average avg ma weighted buy sell taker cumulative total implied",
};

impl Finder<'_> {
    /// The columns beside each of the `closes`, as far as the table has them.
    pub fn bars(&self, closes: &[usize], has_closes: bool) -> Result<Vec<BarColumns>, LayoutError> {
        let (sample, chosen) = (self.sample, self.chosen("open")?);
        let mut columns = HashMap::<&str, Vec<usize>>::new();
        (0..sample.width).for_each(|it| columns.entry(sample.names.key(it)).or_default().push(it));
        let beside = |close: usize, word: &str, other: &str| {
            let key = Some(sample.names.key(close)).filter(|key| key.contains(word))?;
            // pandas writes each name once for each symbol.
            let twin = columns.get(key)?.binary_search(&close).ok()?;
            columns.get(key.replacen(word, other, 1).as_str())?.get(twin).copied()
        };
        let of_close = |(index, &close): (usize, &usize)| {
            let named =
                |role: usize| CLOSE_NAMES.iter().find_map(|it| beside(close, it[0], it[role]));
            let open = || {
                let by_name =
                    OPEN_NAMES.iter().find_map(|(word, other)| beside(close, word, other));
                by_name
                    .or_else(|| self.unnamed_open(close))
                    .filter(|&open| self.is_near(open, close))
            };
            let holds_close = |&[low, high]: &[usize; 2]| {
                [[low, close], [close, high]].iter().all(|it| self.mostly(*it, 0.95, |a, b| a <= b))
            };
            let volume = named(3).or_else(|| self.only_volume(closes));
            // An adjusted close has no such neighbour, as its actions have been taken out already.
            let action = |names: &str| names.split(' ').find_map(|it| beside(close, "close", it));
            BarColumns {
                split: action(SPLIT_NAMES),
                dividend: action(DIVIDEND_NAMES),
                open: chosen.as_ref().map_or_else(open, |chosen| chosen.get(index).copied()),
                range: named(1).zip(named(2)).map(<[usize; 2]>::from).filter(holds_close),
                volume: volume.filter(|&volume| sample.kind(volume).is_value()),
            }
        };
        let are_bars = has_closes || chosen.as_ref().is_some_and(|chosen| !chosen.is_empty());
        Ok(closes.iter().enumerate().filter(|_| are_bars).map(of_close).collect())
    }

    fn unnamed_open(&self, close: usize) -> Option<usize> {
        let near = Vec::from_iter(close.saturating_sub(3)..self.sample.width.min(close + 3));
        let found =
            self.sample.names.key(close).is_empty().then(|| self.open_and_close_among(&near))?;
        found.filter(|it| it[1] == close).map(|it| it[0])
    }

    /// Without names, it is the first number after the prices.
    fn only_volume(&self, closes: &[usize]) -> Option<usize> {
        let (sample, &[close]) = (self.sample, closes) else { return None };
        let mut later = (close + 1..sample.width).filter(|_| sample.names.key(close).is_empty());
        let is_volume = |&it: &usize| sample.kind(it) == Kind::Number && !self.is_near(it, close);
        sample.names.candidates(&VOLUME).next().or_else(|| later.find(is_volume))
    }
}
