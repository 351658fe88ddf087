//! Finds a table's columns by their names.

use std::fmt;

use super::Fields;
use crate::feed::file::bytes::{BYTE_ORDER_MARK, lines};

/// Titles and comments may stand above the header.
const MOST_LINES_ABOVE: usize = 50;

// Each list starts with the name that wins where a file has several.
const TIME: &[&str] =
    &["dt", "timestamp", "datetime", "datetimeutc", "timem", "time", "ts", "date"];
const DATE: &[&str] = &["date", "tradedate", "day"];
const SYMBOL: &[&str] = &["symroot", "symbol", "ticker", "sym", "instrument"];
const SUFFIX: &[&str] = &["symsuffix"];
const PRICE: &[&str] = &["tradeprice", "price", "last", "lastprice", "mid"];
const CLOSE: &[&str] = &["close"];
const BEST_BID: &[&str] = &["bestbidprice", "bestbid"];
const BEST_ASK: &[&str] = &["bestofferprice", "bestaskprice", "bestask", "bestoffer"];
const BID: &[&str] = &["bidprice", "bid"];
const ASK: &[&str] = &["offerprice", "askprice", "ask", "ofr", "offer"];
const VENUE: &[&str] = &["ex", "exchange"];
const SALE_CONDITION: &[&str] = &["salecondition", "trscond", "cond"];
const QUOTE_CONDITION: &[&str] = &["quotecondition", "qucond"];
const CORRECTION: &[&str] = &["tradecorrectionindicator", "trcorr", "corr"];
/// A table with one of these is not a price column for each symbol.
const NOT_SYMBOLS: &[&str] =
    &["size", "volume", "qty", "quantity", "amount", "side", "open", "value", "return"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    DailyTaq,
    Wrds,
    /// TAQ as the R package of that name holds it.
    Highfrequency,
    Plain,
}

/// Where a row's prices are, as column numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Prices {
    Trade(usize),
    Close(usize),
    Quote {
        bid: usize,
        ask: usize,
        is_best: bool,
    },
    /// Each of these columns is named after its symbol.
    BySymbol(Vec<usize>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    /// Its line number, from 1.
    pub line: u64,
    pub delimiter: u8,
    pub names: Vec<String>,
    pub format: Format,
    pub time: usize,
    pub date: Option<usize>,
    pub symbol: Option<usize>,
    pub suffix: Option<usize>,
    pub prices: Prices,
    pub venue: Option<usize>,
    pub condition: Option<usize>,
    pub correction: Option<usize>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum HeaderError {
    #[error(
        "no header with a time column (time, timestamp, datetime or DT) was found; the file starts {0:?}"
    )]
    NoTime(String),
    #[error("the header has no price column (price, close, or bid and ask); it has {0:?}")]
    NoPrice(Vec<String>),
    #[error("the header has two columns named {0:?}; rename one")]
    Doubled(String),
}

/// A column's name without case, spaces or punctuation.
fn normalised(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A line taken as the names of columns.
pub struct Names {
    pub delimiter: u8,
    pub written: Vec<String>,
    keys: Vec<String>,
}

impl Names {
    pub fn of(line: &[u8]) -> Self {
        let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
        let delimiter = Fields::likely_delimiter(line);
        let mut fields = Fields::new(delimiter);
        fields.split(line);
        let mut written = fields.texts(line);
        written
            .truncate(written.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
        Self { delimiter, keys: written.iter().map(|name| normalised(name)).collect(), written }
    }

    /// The column of the first of `aliases` that there is, in any case and spacing.
    pub fn find(&self, aliases: &[&str]) -> Result<Option<usize>, HeaderError> {
        let found = aliases.iter().find_map(|alias| self.keys.iter().position(|key| key == alias));
        match found {
            Some(at) if self.keys[at + 1..].contains(&self.keys[at]) => {
                Err(HeaderError::Doubled(self.written[at].clone()))
            }
            _ => Ok(found),
        }
    }

    fn has_any(&self, aliases: &[&str]) -> bool {
        self.keys.iter().any(|key| aliases.contains(&key.as_str()))
    }

    fn format(&self) -> Format {
        let has = |name| self.has_any(&[name]);
        let has_taq_columns = self.has_any(&["ex", "cond", "corr", "g127", "ofr"]);
        if self.has_any(&[
            "salecondition",
            "tradecorrectionindicator",
            "quotecondition",
            "offerprice",
            "bestofferprice",
        ]) || has("tradeprice")
            && self.keys.starts_with(&["time", "exchange", "symbol"].map(String::from))
        {
            Format::DailyTaq
        } else if has("symroot") || has("timem") {
            Format::Wrds
        } else if has("dt") && (has("symbol") || has_taq_columns) {
            Format::Highfrequency
        } else if has("symbol")
            && has("date")
            && has("time")
            && !has("close")
            && (has_taq_columns || self.keys[0] == "symbol")
        {
            Format::Wrds
        } else {
            Format::Plain
        }
    }

    fn prices(&self, time_columns: [Option<usize>; 2]) -> Result<Prices, HeaderError> {
        if let Some(price) = self.find(PRICE)? {
            return Ok(Prices::Trade(price));
        }
        if let Some(close) = self.find(CLOSE)? {
            return Ok(Prices::Close(close));
        }
        for (bid, ask, is_best) in [(BEST_BID, BEST_ASK, true), (BID, ASK, false)] {
            if let (Some(bid), Some(ask)) = (self.find(bid)?, self.find(ask)?) {
                return Ok(Prices::Quote { bid, ask, is_best });
            }
        }
        let is_series =
            |at: &usize| !time_columns.contains(&Some(*at)) && !self.keys[*at].is_empty();
        let series: Vec<usize> = (0..self.keys.len()).filter(is_series).collect();
        if series.len() < 2
            || [SYMBOL, NOT_SYMBOLS, BID, ASK, VENUE].iter().any(|names| self.has_any(names))
        {
            return Err(HeaderError::NoPrice(self.written.iter().take(20).cloned().collect()));
        }
        Ok(Prices::BySymbol(series))
    }
}

impl Header {
    /// Finds the header among the first lines of `text`.
    pub fn find(text: &[u8]) -> Result<Self, HeaderError> {
        let mut failure = None;
        for (line, number) in lines(text).take(MOST_LINES_ABOVE + 1).zip(1..) {
            match Self::parse(line, number) {
                Ok(Some(header)) => return Ok(header),
                Ok(None) => {}
                Err(error) => failure = Some(error),
            }
        }
        let start = lines(text.trim_ascii()).next().unwrap_or_default().trim_ascii();
        Err(failure.unwrap_or_else(|| {
            HeaderError::NoTime(String::from_utf8_lossy(&start[..start.len().min(80)]).into())
        }))
    }

    /// `None` for a line that names no time column.
    fn parse(line: &[u8], number: u64) -> Result<Option<Self>, HeaderError> {
        let names = Names::of(line);
        let Some(time) = names.find(TIME)? else { return Ok(None) };
        let date = names.find(DATE)?.filter(|&date| date != time);
        let prices = names.prices([Some(time), date])?;
        let is_quote = matches!(prices, Prices::Quote { .. });
        Ok(Some(Self {
            line: number,
            delimiter: names.delimiter,
            format: names.format(),
            time,
            date,
            symbol: names.find(SYMBOL)?,
            suffix: names.find(SUFFIX)?,
            venue: names.find(VENUE)?,
            condition: names.find(if is_quote { QUOTE_CONDITION } else { SALE_CONDITION })?,
            correction: names.find(CORRECTION)?,
            prices,
            names: names.written,
        }))
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DailyTaq => "NYSE Daily TAQ",
            Self::Wrds => "WRDS TAQ",
            Self::Highfrequency => "TAQ in the layout of R's highfrequency",
            Self::Plain => "plain table",
        })
    }
}
