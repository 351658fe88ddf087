//! One input file, and how it will be read, as decided from its first rows.

use std::fmt;
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::bytes::{BYTE_ORDER_MARK, BlockError, Blocks, BytesRead, lines};
use super::survey::{Spacing, Survey};
use super::table::{Clock, Fault, Format, Header, Prices, Problem, Table};
use super::{BarStamp, ReadError, ReadOptions, names};
use crate::market::{BarLength, Calendar, Nanos, Symbol};

/// Blocks that the survey sees: half a mebibyte, or five to twenty thousand rows.
const SURVEYED_BLOCKS: usize = 2;

pub type BlockStream = Box<dyn Iterator<Item = Result<Vec<u8>, BlockError>> + Send>;

pub struct Source {
    pub path: PathBuf,
    /// For messages.
    pub name: String,
    /// `None` for a pipe.
    pub bytes: Option<u64>,
    pub calendar: Calendar,
    /// The time between prices, if they come at regular times.
    pub spacing: Option<BarLength>,
    pub(super) survey: Survey,
    pub(super) header: Header,
    /// What takes a row's time to the end of its bar.
    pub(super) shift: Nanos,
    zone: TimeZone,
    date: Option<Date>,
    symbol: Option<Symbol>,
    /// A pipe cannot be opened again, so it stays open with the surveyed blocks put back.
    pipe: Option<BlockStream>,
}

impl Source {
    pub(super) fn new(path: &Path, options: &ReadOptions) -> Result<Self, ReadError> {
        let is_stdin = path == Path::new("-");
        let name = names::display(path);
        let place = || name.clone();
        let mut blocks = Blocks::open(path, &name, BytesRead::default())?;
        let mut head: Vec<_> = blocks.by_ref().take(SURVEYED_BLOCKS).collect();
        let text = head.iter().flatten().map(Vec::as_slice).collect::<Vec<_>>().concat();
        // Where the file fails before it shows a row, that is the cause to name.
        let mut unless_damaged = |otherwise| match head.pop() {
            Some(Err(error)) => error.after(&name, lines(&text).count() as u64),
            _ => otherwise,
        };
        if text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&text).trim_ascii().is_empty() {
            return Err(unless_damaged(ReadError::Empty { place: place() }));
        }
        let header =
            Header::find(&text).map_err(|cause| ReadError::Header { place: place(), cause })?;

        let by_format =
            if header.format == Format::Plain { Calendar::always_open } else { Calendar::nyse };
        let calendar = options.calendar.resolve(by_format());
        let zone = options.calendar.zone.as_ref().unwrap_or(calendar.zone()).clone();
        let symbol = if header.symbol.is_none() && !matches!(header.prices, Prices::BySymbol(_)) {
            let symbol = options.symbol.clone().or_else(|| names::symbol_in(path));
            Some(symbol.ok_or_else(|| ReadError::MissingSymbol { place: place() })?)
        } else {
            None
        };
        let date = options.date.or_else(|| names::date_in(path));
        let table = |date| {
            Table::new(
                header.clone(),
                Clock::new(header.format, zone.clone(), date),
                symbol.clone(),
            )
        };
        let survey_with =
            |date| Survey::of(lines(&text).zip(1..).skip(header.line as usize), table(date));
        let (survey, date) = match survey_with(None) {
            Err(Some((_, Fault::Field { problem: Problem::NoDate, .. }))) => (
                survey_with(Some(date.ok_or_else(|| ReadError::MissingDate { place: place() })?)),
                date,
            ),
            survey => (survey, None),
        };
        let survey = survey.map_err(|first_fault| match first_fault {
            Some((line, fault)) => {
                ReadError::NothingReadable { place: format!("{name}:{line}"), fault }
            }
            None => unless_damaged(ReadError::NoRows { place: place() }),
        })?;

        let has_closes = matches!(header.prices, Prices::Close(_));
        let spacing = match survey.spacing {
            Spacing::Regular(spacing) if spacing >= BarLength::FIVE_SECONDS => Some(spacing),
            _ if !has_closes && options.bar_stamp.is_none() => None,
            Spacing::Unknown { usual: None } => Some(options.bar.unwrap_or(BarLength::ONE_MINUTE)),
            _ => Some(
                survey.spacing.usual().ok_or_else(|| ReadError::BarSpacing { place: place() })?,
            ),
        };
        let stamps_start = options.bar_stamp.map_or(has_closes, |stamp| stamp == BarStamp::Start);
        let shift = spacing.filter(|_| stamps_start).map_or(0, BarLength::nanos);

        let bytes =
            path.metadata().ok().filter(|file| file.is_file() && !is_stdin).map(|file| file.len());
        let pipe = bytes.is_none().then(|| Box::new(head.into_iter().chain(blocks)) as BlockStream);
        let path = path.to_owned();
        Ok(Self {
            path,
            name,
            bytes,
            calendar,
            spacing,
            survey,
            header,
            shift,
            zone,
            date,
            symbol,
            pipe,
        })
    }

    /// Which column is taken for what.
    pub fn columns(&self) -> Vec<(&'static str, &str)> {
        let header = &self.header;
        let prices = match &header.prices {
            Prices::Trade(price) | Prices::Close(price) => vec![("price", *price)],
            Prices::Quote { bid, ask, .. } => vec![("bid", *bid), ("ask", *ask)],
            Prices::BySymbol(columns) => {
                columns.iter().take(10).map(|&column| ("price", column)).collect()
            }
        };
        let named = [
            ("date", header.date),
            ("time", Some(header.time)),
            ("symbol", header.symbol),
            ("suffix", header.suffix),
            ("venue", header.venue),
            ("condition", header.condition),
            ("correction", header.correction),
        ];
        let present = named.into_iter().filter_map(|(role, column)| Some((role, column?)));
        present.chain(prices).map(|(role, column)| (role, header.names[column].as_str())).collect()
    }

    /// The text from its start, and a decoder for it.
    pub(super) fn open(&mut self, progress: &BytesRead) -> Result<(BlockStream, Table), ReadError> {
        let blocks = match self.pipe.take() {
            Some(pipe) => pipe,
            None => Box::new(Blocks::open(&self.path, &self.name, progress.clone())?),
        };
        let clock = Clock::new(self.header.format, self.zone.clone(), self.date);
        Ok((blocks, Table::new(self.header.clone(), clock, self.symbol.clone())))
    }

    /// Whether one symbol's rows can go on from `other` to this file.
    pub(super) fn continues(&self, other: &Self) -> bool {
        let is_unsure = |source: &Self| matches!(source.survey.spacing, Spacing::Unknown { .. });
        self.has_quotes() == other.has_quotes()
            && self.calendar == other.calendar
            && (self.spacing == other.spacing || is_unsure(self) || is_unsure(other))
    }

    /// What kind of series the file holds, in words.
    pub(super) fn series(&self) -> String {
        let prices = match self.spacing {
            _ if self.has_quotes() => "quotes, as mid prices".to_owned(),
            Some(spacing) if self.shift == 0 => format!("prices every {spacing}"),
            Some(spacing) => format!("{spacing} bars stamped at their start"),
            None => "trades".to_owned(),
        };
        format!("{prices}; session {}", self.calendar)
    }

    fn has_quotes(&self) -> bool {
        matches!(self.header.prices, Prices::Quote { .. })
    }
}

/// What was assumed about the file.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let zone = self.zone.iana_name().unwrap_or("UTC");
        write!(
            f,
            "{}; {}; times without an offset are in {zone}",
            self.header.format,
            self.series()
        )?;
        if let Some(date) = self.date {
            write!(f, "; date {date}")?;
        }
        match (&self.symbol, &self.header.prices) {
            (Some(symbol), _) => write!(f, "; symbol {symbol}"),
            (None, Prices::BySymbol(_)) => f.write_str("; each column is a symbol"),
            _ => Ok(()),
        }
    }
}
