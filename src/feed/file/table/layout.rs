//! Which column of a table holds what.

use std::str::FromStr;

use jiff::tz::TimeZone;

use super::{Decimal, Format, TimeFormat};
use crate::market::{Calendar, Nanos};
use crate::settings::{Setting, ValueError, parsed_settings};

/// What vendors call the columns of a split and of a dividend, without case, spaces or punctuation.
pub const SPLIT_NAMES: &str =
    "split splits stocksplit stocksplits splitratio splitfactor splitcoefficient";
pub const DIVIDEND_NAMES: &str =
    "dividend dividends divcash dividendamount cashdividend exdividend";

/// Where a row's prices are, as column numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Prices {
    One(usize),
    Quote {
        bid: usize,
        ask: usize,
        is_best: bool,
    },
    /// A row has one side of a quote, and the column `side` says which.
    OneSide {
        price: usize,
        side: usize,
    },
    /// A column for each of these symbols.
    BySymbol(Vec<(usize, String)>),
}

/// The columns beside a bar's close.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BarColumns {
    pub open: Option<usize>,
    /// The low and the high.
    pub range: Option<[usize; 2]>,
    pub volume: Option<usize>,
    /// What takes effect on the bar's day: the new shares for each old one, and the cash for each share.
    pub split: Option<usize>,
    pub dividend: Option<usize>,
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
    /// A word such as `INSURANCE_FUND`, or a yes, marks a trade as off the market.
    Words(usize),
    Flag(usize),
}

impl Prices {
    /// The price, or the bid and the ask, or the price of each symbol.
    pub fn columns(&self) -> Vec<usize> {
        match *self {
            Self::One(price) | Self::OneSide { price, .. } => vec![price],
            Self::Quote { bid, ask, .. } => vec![bid, ask],
            Self::BySymbol(ref all) => all.iter().map(|(column, _)| *column).collect(),
        }
    }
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
    /// The market of a symbol, as far as the table shows it.
    pub calendar: fn(&str) -> Calendar,
    /// Whether only the names of its columns suggest that market, so that its rows have to agree.
    pub is_market_doubtful: bool,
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
    /// For each price of a row.
    pub bars: Vec<BarColumns>,
    /// Whether a bar is written again as it grows.
    pub repeats_bars: bool,
    /// Whether the trades of one instant are listed backwards, if their ids tell.
    pub has_backward_ties: Option<bool>,
    /// A price is its column's number over this.
    pub price_units: f64,
    /// Whether a row without a price is in order, and no fault.
    pub may_lack_prices: bool,
    /// Whether a quote's side that is blank or 0 is unchanged, and not empty.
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

    /// Whether its bars may state a split or a dividend.
    pub fn has_actions(&self) -> bool {
        self.bars.iter().any(|bar| bar.split.or(bar.dividend).is_some())
    }

    pub fn has_column_per_symbol(&self) -> bool {
        matches!(self.prices, Prices::BySymbol(_))
    }

    /// Whether the time column is named after the end of a bar.
    pub fn stamps_close(&self) -> bool {
        super::Names::new(vec![self.names[self.time[0]].clone()]).has_word(0, "close end")
    }

    /// The columns that are read as numbers, and the others that are read.
    pub fn used_columns(&self) -> [Vec<usize>; 2] {
        let of_bar = |bar: &BarColumns| {
            [bar.open, bar.volume, bar.split, bar.dividend]
                .into_iter()
                .flatten()
                .chain(bar.range.into_iter().flatten())
        };
        let numbers = self.prices.columns().into_iter().chain(self.bars.iter().flat_map(of_bar));
        let traded = match self.conditions {
            Some(Conditions::Ids { traded, .. }) => traded,
            _ => None,
        };
        let others = self.other_roles().map(|(_, column)| column).chain(traded);
        [numbers.collect(), others.collect()]
    }

    /// Each role with the name of its column.
    pub fn roles(&self) -> Vec<(&'static str, &str)> {
        let price = if self.has_closes { "close" } else { "price" };
        let prices = match &self.prices {
            Prices::One(column) | Prices::OneSide { price: column, .. } => vec![(price, *column)],
            Prices::Quote { bid, ask, .. } => vec![("bid", *bid), ("ask", *ask)],
            Prices::BySymbol(all) => {
                all.iter().take(10).map(|(column, _)| (price, *column)).collect()
            }
        };
        let of_bars = self.bars.iter().take(10).flat_map(|bar| {
            [
                ("open", bar.open),
                ("volume", bar.volume),
                ("split", bar.split),
                ("dividend", bar.dividend),
            ]
        });
        let of_bars = of_bars.filter_map(|(role, column)| Some((role, column?)));
        let all = self.other_roles().chain(of_bars).chain(prices);
        all.map(|(role, column)| (role, self.names[column].as_str())).collect()
    }

    fn other_roles(&self) -> impl Iterator<Item = (&'static str, usize)> {
        use Conditions::{Flag, Ids, Letters, Words};
        let condition =
            self.conditions.map(|(Letters(it) | Ids { list: it, .. } | Words(it) | Flag(it))| it);
        let side = if let Prices::OneSide { side, .. } = self.prices { Some(side) } else { None };
        let times = self.time.iter().copied().chain(self.subsecond.map(|(column, _)| column));
        let others = [
            ("symbol", self.symbol),
            ("suffix", self.suffix),
            ("venue", self.venue),
            ("condition", condition),
            ("correction", self.correction),
            ("type", self.kinds.as_ref().map(|kinds| kinds.column)),
            ("id", self.trade_id),
            ("side", side),
            ("contract", self.contract),
        ];
        (self.date.map(|date| ("date", date)).into_iter())
            .chain(times.map(|column| ("time", column)))
            .chain(others.into_iter().filter_map(|(role, column)| Some((role, column?))))
            .chain(self.qualifiers.iter().map(|&column| ("symbol", column)))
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
