//! Works out a table's layout from its first lines. Names propose a column and its values confirm it.

mod bars;
mod frame;
mod marks;
mod prices;
pub(super) mod sample;
mod symbols;
mod times;

use std::collections::BTreeSet;

use jiff::civil::Date;

use super::formats::{FORMATS, TABLE};
use super::layout::{Conditions, RowKinds};
use super::number::fraction_parts;
use super::{ColumnChoice, DateForm, Decimal, Fields, Format, Layout, Names, Prices, TimeFormat};
use crate::feed::file::bytes::lines;
use frame::{Frame, Reading};
use sample::{Kind, Sample};

const MOST_LINES_ABOVE: usize = 100;
/// Room for a column for each instrument.
const MOST_COLUMNS: usize = crate::universe::MOST_SYMBOLS + 10;

/// The earlier ones are rarer within a field, so they are tried first.
const DELIMITERS: &[u8] = b"\t|;,^~ ";

const ROW_KIND: &str = "type event eventtype ticktype kind action";

/// What is known of a table before it is seen.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    pub format: Option<&'static Format>,
    pub columns: ColumnChoice,
    pub time_format: Option<TimeFormat>,
    pub decimal: Option<Decimal>,
    pub date: Option<Date>,
    /// Whether it was printed from typed columns, and so has commas.
    pub is_printed: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum LayoutError {
    #[error(
        "no column of times was found; name it with --columns time=NAME, and see --time-format; the file starts {0:?}"
    )]
    NoTime(String),
    #[error(
        "the table has no price column (price, close, or bid and ask); name one of {0:?} with --columns price=NAME"
    )]
    NoPrice(Vec<String>),
    #[error(
        "any of {0:?} could be the price; choose with --columns price=NAME, close=NAME, or bid=NAME,ask=NAME"
    )]
    SeveralPrices(Vec<String>),
    #[error("the header has two columns named {0:?}; choose one by its number with --columns")]
    Doubled(String),
    #[error("--columns names {wanted:?}, but the columns are {names:?}")]
    NoSuchColumn { wanted: String, names: Vec<String> },
    #[error(
        "{name} {value:?} has lost digits, as when a spreadsheet saves it; export the file again"
    )]
    Rounded { name: String, value: String },
    #[error(
        "{name} {value:?} has no time of day; jumps show only within a day, so if another column has it, pass --columns time=NAME"
    )]
    Daily { name: String, value: String },
    #[error(
        "{name} {value:?} could be several times; pass --time-format s, ms, us, ns, hhmm, hhmmss or excel"
    )]
    Numeric { name: String, value: String },
    #[error(
        "the comma in {name} {value:?} could mark decimals or thousands; pass --decimal comma or point"
    )]
    Comma { name: String, value: String },
    #[error(
        "{name} {value:?} could be in thirty-seconds or in thousands; pass --decimal 32nds or point"
    )]
    Apostrophe { name: String, value: String },
    #[error(
        "its column {name:?} shows bars of several lengths; choose one, as in --columns {remedy}"
    )]
    BarLengths { name: String, remedy: String },
    #[error("{}", super::STATISTICS)]
    Statistics,
    #[error("the rows are changes to an order book; replay its trades or its best quotes instead")]
    BookUpdates,
    #[error("the table has over {MOST_COLUMNS} columns")]
    TooWide,
}

impl LayoutError {
    /// Whether the file may be something else than a table of prices.
    pub fn is_other_content(&self) -> bool {
        matches!(self, Self::NoTime(_) | Self::Daily { .. })
    }
}

impl Layout {
    /// Of the table that `text` is the start of.
    pub fn detect(text: &[u8], hints: &Hints) -> Result<Self, LayoutError> {
        let count = |delimiter: &u8| memchr::memchr_iter(*delimiter, text).count();
        let frames = DELIMITERS
            .iter()
            .filter(|delimiter| count(delimiter) > 0 && (!hints.is_printed || **delimiter == b','))
            .map(|&delimiter| Frame::new(text, delimiter));
        let (mut inferred, mut failure) = (None::<Self>, None::<LayoutError>);
        for frame in frames {
            let frame = frame?;
            // Any text parts at blanks, and what that gives would hide the real fault.
            if frame.delimiter == b' '
                && failure.as_ref().is_some_and(|error| !matches!(error, LayoutError::NoPrice(_)))
            {
                break;
            }
            let mut has_header = false;
            for reading in frame.headed().chain(std::iter::once_with(|| frame.headless())) {
                let (names, rows) = (&reading.sample.names.written, &reading.sample.rows);
                let spans_rows = rows.first().is_none_or(|row| {
                    names.len() >= row.iter().rposition(|cell| !cell.is_empty()).unwrap_or(0)
                });
                let may_infer = !has_header && (spans_rows || names.is_empty());
                has_header |= spans_rows && !names.is_empty();
                match Self::of_reading(reading, hints) {
                    Ok(layout) if !layout.is_inferred => return Ok(layout),
                    Ok(layout)
                        if layout.has_named_prices
                            && inferred.as_ref().is_none_or(|best| !best.has_named_prices) =>
                    {
                        inferred = Some(layout)
                    }
                    Ok(layout) if may_infer => _ = inferred.get_or_insert(layout),
                    Ok(_) | Err(LayoutError::NoTime(_)) => {}
                    Err(error) => _ = failure.get_or_insert(error),
                }
            }
            if inferred.is_some() {
                break;
            }
        }
        let start = String::from_utf8_lossy(
            lines(text.trim_ascii()).next().unwrap_or_default().trim_ascii(),
        );
        inferred
            .ok_or_else(|| failure.unwrap_or(LayoutError::NoTime(start.chars().take(80).collect())))
    }

    /// Of the rows to come under `line`, if its names alone tell that.
    pub fn of_header(line: &[u8]) -> Option<Self> {
        Self::detect(line, &Hints::default())
            .ok()
            .filter(|layout| layout.lines_above == 1 && !layout.is_inferred)
    }

    /// Whether the dates of `text` are of a form that could be day first or month first.
    pub fn has_open_date_order(&self, text: &[u8]) -> bool {
        let mut fields = Fields::new(self.delimiter);
        lines(text).any(|line| {
            fields.split(line);
            times::leaves_order_open(fields.get(line, self.date.unwrap_or(self.time[0])))
        })
    }

    /// The order of day and month, if a row of `text` proves it.
    pub fn date_order_in(&self, text: &[u8]) -> Option<DateForm> {
        let (mut fields, mut previous) = (Fields::new(self.delimiter), Vec::new());
        lines(text).find_map(|line| {
            fields.split(line);
            let cell = fields.get(line, self.date.unwrap_or(self.time[0]));
            // The first five bytes hold the day and the month, and seldom change.
            let start = &cell[..cell.len().min(5)];
            (previous != start).then(|| {
                start.clone_into(&mut previous);
                times::order_shown_by(cell)
            })?
        })
    }

    fn of_reading(
        Reading { mut sample, lines_above }: Reading<'_>,
        hints: &Hints,
    ) -> Result<Self, LayoutError> {
        let mut formats = hints.format.map_or(FORMATS.to_vec(), |format| vec![format]).into_iter();
        let format = if sample.names.written.is_empty() {
            formats.find_map(|format| {
                let names = (format.missing_header)(&sample)?;
                sample.names = Names::new(names.split(',').map(String::from).collect());
                sample.names.written.resize(sample.width, String::new());
                Some(format)
            })
        } else {
            formats.find(|format| (format.has_header)(&sample.names, &sample))
        };
        let format = hints.format.or(format).unwrap_or(&TABLE);
        Finder { sample: &sample, hints, format }.layout(lines_above as u64)
    }
}

struct Finder<'a> {
    sample: &'a Sample<'a>,
    hints: &'a Hints,
    format: &'static Format,
}

impl Finder<'_> {
    fn layout(&self, lines_above: u64) -> Result<Layout, LayoutError> {
        let (sample, names) = (self.sample, &self.sample.names);
        if names.has("stattype") {
            return Err(LayoutError::Statistics);
        }
        let times = self.times()?;
        let mut taken = times.time.clone();
        taken.extend(times.date.into_iter().chain(times.subsecond.map(|(column, _)| column)));
        let named_symbol = self.column("symbol", || self.symbol(&taken))?;
        taken.extend(named_symbol);
        let found = self.prices(&taken, named_symbol).or_else(|error| {
            // Unnamed prices look calm only within their symbol.
            let mut texts = sample.of_kind(Kind::Text).take(5).filter(|_| named_symbol.is_none());
            texts.find_map(|text| self.prices(&taken, Some(text)).ok()).ok_or(error)
        })?;
        let is_quote = matches!(found.prices, Prices::Quote { .. });
        let price_columns = found.prices.columns();
        let (symbol, qualifiers) = match found.prices {
            Prices::BySymbol(_) => (None, Vec::new()),
            _ => self.instrument(named_symbol, (price_columns[0], found.has_closes), &taken)?,
        };
        if names.has("issnapshot") && !is_quote && self.hints.columns.of("price").is_none() {
            return Err(LayoutError::BookUpdates);
        }
        let conditions =
            if is_quote { "quotecondition qucond" } else { "salecondition trscond cond" };
        let kinds = self.row_kinds().filter(|_| !is_quote);
        let mut layout = Layout {
            format: self.format,
            calendar: self.format.calendar,
            is_market_doubtful: false,
            lines_above,
            delimiter: sample.delimiter,
            decimal: self.decimal(&price_columns)?,
            names: (0..sample.width).map(|column| sample.label(column)).collect(),
            is_inferred: !(times.is_named && found.is_named && symbol == named_symbol)
                || names.written.is_empty(),
            has_named_prices: found.is_named,
            time: times.time,
            date: times.date,
            subsecond: times.subsecond,
            time_format: times.format,
            zone: times.zone,
            symbol,
            suffix: self.column("suffix", || names.find("symsuffix"))?,
            qualifiers,
            carries_sides: is_quote && names.has("flags") && names.has("last"),
            bars: if is_quote { Vec::new() } else { self.bars(&price_columns, found.has_closes)? },
            repeats_bars: false,
            has_backward_ties: None,
            prices: found.prices,
            has_closes: found.has_closes,
            price_units: 1.0,
            may_lack_prices: found.has_closes || !is_quote && names.has("bid bidprice"),
            kinds,
            venue: self.column("venue", || names.find("ex exchange"))?,
            conditions: self
                .column("condition", || names.find(conditions))?
                .map(Conditions::Letters),
            correction: self
                .column("correction", || names.find("tradecorrectionindicator trcorr corr"))?,
            trade_id: None,
            contract: None,
        };
        (self.format.adjust)(&mut layout, sample, self.hints);
        if self.format.is_general() {
            self.add_marks(&mut layout);
        }
        Ok(layout)
    }

    /// The columns that the user has given for `role`.
    fn chosen(&self, role: &str) -> Result<Option<Vec<usize>>, LayoutError> {
        let Sample { names, width, .. } = self.sample;
        let find = |wanted: &String| {
            let by_number =
                || wanted.parse::<usize>().ok().filter(|n| (1..=*width).contains(n)).map(|n| n - 1);
            let by_key = || names.column(Names::new(vec![wanted.clone()]).key(0));
            names
                .written
                .iter()
                .position(|name| name == wanted)
                .or_else(by_key)
                .or_else(by_number)
                .ok_or_else(|| {
                    let names =
                        (0..*width).take(20).map(|column| self.sample.label(column)).collect();
                    LayoutError::NoSuchColumn { wanted: wanted.clone(), names }
                })
        };
        self.hints.columns.of(role).map(|columns| columns.iter().map(find).collect()).transpose()
    }

    fn column(
        &self,
        role: &str,
        otherwise: impl FnOnce() -> Result<Option<usize>, LayoutError>,
    ) -> Result<Option<usize>, LayoutError> {
        self.chosen(role)?.map_or_else(otherwise, |columns| Ok(columns.first().copied()))
    }

    /// Two columns of one name are in order only if they say the same.
    fn refuse_twins(&self, column: usize) -> Result<(), LayoutError> {
        let sample = self.sample;
        let differs = |twin: usize| {
            sample.rows.is_empty()
                || (sample.names.key(twin).len() > 1 || sample.label(twin) == sample.label(column))
                    && sample.kind(twin) == sample.kind(column)
                    && !sample.cells(twin).eq(sample.cells(column))
        };
        if sample.names.twins(column).into_iter().any(|twin| twin != column && differs(twin)) {
            return Err(LayoutError::Doubled(sample.label(column)));
        }
        Ok(())
    }

    /// Where one column tells trades from bids and asks.
    fn row_kinds(&self) -> Option<RowKinds> {
        self.sample.names.exact(ROW_KIND).find_map(|column| {
            let kinds: BTreeSet<&str> = self.sample.values(column).collect();
            let has = |kind: &str, words: &[&str]| {
                words.iter().any(|word| kind.to_lowercase().contains(word))
            };
            let is_trade = |kind: &&str| {
                has(kind, &["trade", "last"]) && !has(kind, &["cancel", "bid", "ask"])
            };
            let trades: Vec<String> =
                kinds.iter().copied().filter(is_trade).chain(["TRADE"]).map(String::from).collect();
            // In lower case and alone, bid and ask are the sides of trades.
            let is_mixed = trades.len() > 1
                && kinds.iter().any(|kind| has(kind, &["bid", "ask", "quote"]))
                || kinds.contains("BID");
            is_mixed.then_some(RowKinds { column, trades, halt: None })
        })
    }

    /// Three digits after an apostrophe are thirty-seconds only if they keep to them across a whole number, or at a bond's price.
    fn fractions(&self, price: usize) -> Result<Option<Decimal>, LayoutError> {
        let (sample, told) = (self.sample, self.hints.decimal);
        let form = sample.fractions(price);
        if form.is_none() || told.is_some() {
            return Ok(form.filter(|_| told == Some(Decimal::THIRTY_SECONDS)));
        }
        let values: BTreeSet<&str> = sample.values(price).collect();
        let wholes: BTreeSet<u32> =
            values.iter().filter_map(|it| Some(fraction_parts(it)?.0)).collect();
        let may_be_swiss = values.iter().all(|text| Decimal::Point.read(text.as_bytes()).is_some());
        let is_of_bond = wholes.iter().all(|whole| (60..200).contains(whole));
        match (wholes.len(), values.len()) {
            _ if !may_be_swiss => Ok(form),
            (2.., 10..) => Ok(form),
            (_, 5..) if is_of_bond => Ok(form),
            _ if !is_of_bond => Ok(None),
            _ => Err(LayoutError::Apostrophe {
                name: sample.label(price),
                value: sample.first(price).to_owned(),
            }),
        }
    }

    /// The prices show the mark, or else the other numbers do, or else the delimiter does.
    fn decimal(&self, prices: &[usize]) -> Result<Decimal, LayoutError> {
        let sample = self.sample;
        if let Some(fractions) = self.fractions(prices[0])? {
            return Ok(fractions);
        }
        let shown_in = |columns: &mut dyn Iterator<Item = usize>| {
            let marks = columns
                .take(200)
                .flat_map(|column| sample.values(column))
                .filter_map(|text| Decimal::shown_by(text.as_bytes()));
            let (points, commas): (Vec<_>, Vec<_>) =
                marks.partition(|mark| *mark == Decimal::Point);
            if commas.len() > points.len() { commas } else { points }.first().copied()
        };
        let with = |mark| {
            prices.iter().find_map(|&column| {
                Some((column, sample.values(column).find(|text| text.contains(mark))?))
            })
        };
        let shown = || {
            shown_in(&mut prices.iter().copied())
                .or_else(|| shown_in(&mut sample.of_kind(Kind::Number)))
        };
        match (self.hints.decimal.or_else(shown), with(','), with('.')) {
            (Some(mark), ..) => Ok(mark),
            (None, Some((column, value)), _) if sample.delimiter != b';' => {
                Err(LayoutError::Comma { name: sample.label(column), value: value.to_owned() })
            }
            (None, None, Some(_)) => Ok(Decimal::Point),
            _ => Ok(sample.decimal),
        }
    }
}
