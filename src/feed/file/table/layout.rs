//! Which column of a table holds what.

use std::str::FromStr;

use jiff::tz::TimeZone;

use super::{Decimal, Format, TimeFormat};
use crate::market::Nanos;
use crate::setting::{Setting, ValueError, parsed_settings};

/// Where a row's prices are, as column numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Prices {
    One(usize),
    Quote {
        bid: usize,
        ask: usize,
        is_best: bool,
    },
    /// A column for each of these symbols.
    BySymbol(Vec<(usize, String)>),
}

/// How a trade's conditions are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conditions {
    Letters(usize),
    /// A list of Massive's ids, with the column of the time at which the trade was made.
    Ids {
        list: usize,
        traded: Option<usize>,
    },
}

/// For tables that mix trades with other rows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RowKinds {
    pub column: usize,
    pub trades: Vec<String>,
    pub halt: Option<&'static str>,
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub format: &'static Format,
    /// Titles and headers.
    pub lines_above: u64,
    pub delimiter: u8,
    pub decimal: Decimal,
    pub names: Vec<String>,
    /// Whether a column was chosen by its values, for want of a known name.
    pub is_inferred: bool,
    pub has_named_prices: bool,

    /// Several columns are joined by blanks.
    pub time: Vec<usize>,
    pub date: Option<usize>,
    /// What is finer than the time column, and its unit.
    pub subsecond: Option<(usize, Nanos)>,
    pub time_format: TimeFormat,
    /// The one that the time column's name gives.
    pub zone: Option<TimeZone>,

    pub symbol: Option<usize>,
    pub suffix: Option<usize>,
    /// What else it takes to name an instrument, such as an expiry and a strike.
    pub qualifiers: Vec<usize>,

    pub prices: Prices,
    /// Whether the prices are the closes of bars.
    pub has_closes: bool,
    /// For each price of a row, the column of its bar's open if there is one.
    pub opens: Vec<Option<usize>>,
    /// A price is its column's number over this.
    pub price_units: f64,
    /// Whether a row without a price is in order, and no fault.
    pub may_lack_prices: bool,
    /// Whether a quote's blank side is unchanged, and not empty.
    pub carries_sides: bool,
    pub kinds: Option<RowKinds>,

    pub venue: Option<usize>,
    pub conditions: Option<Conditions>,
    pub correction: Option<usize>,
    /// The venue's id of a trade.
    pub trade_id: Option<usize>,
    /// The contract behind a continuous symbol.
    pub contract: Option<usize>,
}

impl Layout {
    /// Whether a row can mean more than it says alone.
    pub fn needs_continuity(&self) -> bool {
        self.contract.is_some()
            || self.carries_sides
            || self.kinds.as_ref().is_some_and(|kinds| kinds.halt.is_some())
    }

    /// Whether the time column is named after the end of a bar.
    pub fn stamps_close(&self) -> bool {
        super::Names::new(vec![self.names[self.time[0]].clone()]).has_word(0, "close end")
    }

    /// Each role with the name of its column.
    pub fn roles(&self) -> Vec<(&'static str, &str)> {
        let price = if self.has_closes { "close" } else { "price" };
        let prices = match &self.prices {
            Prices::One(column) => vec![(price, *column)],
            Prices::Quote { bid, ask, .. } => vec![("bid", *bid), ("ask", *ask)],
            Prices::BySymbol(all) => {
                all.iter().take(10).map(|(column, _)| (price, *column)).collect()
            }
        };
        let condition =
            self.conditions.map(|(Conditions::Letters(list) | Conditions::Ids { list, .. })| list);
        let times = self.time.iter().copied().chain(self.subsecond.map(|(column, _)| column));
        let others = [
            ("symbol", self.symbol),
            ("suffix", self.suffix),
            ("venue", self.venue),
            ("condition", condition),
            ("correction", self.correction),
            ("type", self.kinds.as_ref().map(|kinds| kinds.column)),
            ("id", self.trade_id),
        ];
        (self.date.map(|date| ("date", date)).into_iter())
            .chain(times.map(|column| ("time", column)))
            .chain(others.into_iter().filter_map(|(role, column)| Some((role, column?))))
            .chain(self.qualifiers.iter().map(|&column| ("symbol", column)))
            .chain(self.opens.iter().take(10).flatten().map(|&column| ("open", column)))
            .chain(prices)
            .map(|(role, column)| (role, self.names[column].as_str()))
            .collect()
    }
}

const ROLES: [&str; 12] = [
    "time",
    "date",
    "symbol",
    "suffix",
    "price",
    "open",
    "close",
    "bid",
    "ask",
    "venue",
    "condition",
    "correction",
];

/// The value of `--columns`: for each role, the names or numbers of its columns.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ColumnChoice(Vec<(&'static str, Vec<String>)>);

impl ColumnChoice {
    /// Empty where the user says that there is no such column.
    pub fn of(&self, role: &str) -> Option<&[String]> {
        self.0.iter().find(|(known, _)| *known == role).map(|(_, columns)| columns.as_slice())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ColumnChoiceError {
    #[error("{0:?} is not one of {roles}; write ROLE=NAME or ROLE=NUMBER, as in time=Stamp,price=3", roles = ROLES.join(", "))]
    Role(String),
    #[error("{0} is given twice; join several columns with +")]
    Twice(&'static str),
    #[error("bid and ask go together")]
    OneSide,
    #[error("give only one of price, close, and bid with ask")]
    SeveralPrices,
}

parsed_settings!(ColumnChoice);

impl FromStr for ColumnChoice {
    type Err = ColumnChoiceError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut choice = Self::default();
        for (item, number) in text.split(',').map(str::trim).zip(1..) {
            let (role, columns) = match item.split_once('=') {
                Some((role, columns)) => {
                    let columns = columns.split('+').map(str::trim).filter(|name| !name.is_empty());
                    (role.trim(), columns.map(String::from).collect())
                }
                None if ["", "_", "-", "high", "low", "volume", "size"].contains(&item) => {
                    continue;
                }
                None => (item, vec![u32::to_string(&number)]),
            };
            let known = ROLES.into_iter().find(|known| known.eq_ignore_ascii_case(role));
            let role = known.ok_or_else(|| ColumnChoiceError::Role(role.to_owned()))?;
            if choice.of(role).is_some() {
                return Err(ColumnChoiceError::Twice(role));
            }
            choice.0.push((role, columns));
        }
        let has = |role| choice.of(role).is_some_and(|columns| !columns.is_empty());
        match ["price", "close", "bid", "ask"].map(has) {
            [_, _, bid, ask] if bid != ask => Err(ColumnChoiceError::OneSide),
            [true, true, ..] | [true, _, true, _] | [_, true, true, _] => {
                Err(ColumnChoiceError::SeveralPrices)
            }
            _ => Ok(choice),
        }
    }
}
