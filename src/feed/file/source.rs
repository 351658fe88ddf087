//! One file, and how it is to be read.

use std::fmt;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::bytes::{BlockError, BytesRead, lines};
use super::chunk::{Chunk, Decoder};
use super::convert::{Converter, Text};
use super::input::Input;
use super::parallel::read_ahead;
use super::survey::{Spacing, Survey};
use super::table::{DateForm, Fault, Format, Hints, Layout, Prices, Problem, RowOrder, Table};
use super::{BarStamp, ReadError, ReadOptions, names};
use crate::market::{BarLength, Calendar, Nanos, SECOND, Symbol};

/// What the survey sees: half a mebibyte, or five to twenty thousand rows.
const SURVEYED_BYTES: usize = 500_000;
const SURVEYED_LINES: usize = 20;

pub type BlockStream = Box<dyn Iterator<Item = Result<Vec<u8>, BlockError>> + Send>;

pub struct Source {
    pub input: Input,
    pub calendar: Calendar,
    /// The time between prices, if they come at regular times.
    pub spacing: Option<BarLength>,
    pub layout: Arc<Layout>,
    /// Of times without an offset.
    pub zone: TimeZone,
    pub(super) survey: Survey,
    /// What takes a row's time to the end of its bar.
    pub(super) shift: Nanos,
    converter: Option<&'static Converter>,
    date: Option<Date>,
    symbol: Option<Symbol>,
    /// A pipe cannot be opened again, so it stays open with the surveyed blocks put back.
    pipe: Option<BlockStream>,
}

/// The start of an input's text.
struct Head {
    text: Vec<u8>,
    failure: Option<BlockError>,
}

impl Head {
    fn of(blocks: &mut impl Iterator<Item = Result<Vec<u8>, BlockError>>) -> Self {
        let mut head = Self { text: Vec::new(), failure: None };
        while head.text.len() < SURVEYED_BYTES || lines(&head.text).nth(SURVEYED_LINES).is_none() {
            match blocks.next() {
                Some(Ok(block)) => head.text.extend(block),
                Some(Err(error)) => head.failure = Some(error),
                None => break,
            }
        }
        head
    }

    /// Where the file fails before it shows a row, that is the cause to name.
    fn damage_or(&mut self, name: &str, otherwise: ReadError) -> ReadError {
        self.failure
            .take()
            .map_or(otherwise, |error| error.after(name, lines(&self.text).count() as u64))
    }
}

impl Source {
    /// `order` is that of day and month in the files beside this one.
    pub(super) fn new(
        mut input: Input,
        options: &ReadOptions,
        order: Option<&DateForm>,
    ) -> Result<Self, ReadError> {
        let (name, path) = (input.name.clone(), input.full_path.clone());
        let place = || name.clone();
        let Text { mut blocks, converter, .. } = Text::open(&mut input, &BytesRead::default())?;
        let mut head = Head::of(&mut blocks);
        if head.text.trim_ascii().is_empty() {
            return Err(head.damage_or(&name, ReadError::Empty { place: place() }));
        }
        let own_date =
            converter.as_ref().and_then(|(converter, start)| (converter.date)(start, &path));
        let converter = converter.map(|(converter, _)| converter);
        let hints = Hints {
            format: options.hints.format.or_else(|| Format::named(converter?.format?)),
            date: options.hints.date.or(own_date).or_else(|| names::date_in(&path)),
            ..options.hints.clone()
        };
        let mut layout = Layout::detect(&head.text, &hints)
            .map_err(|cause| head.damage_or(&name, ReadError::Layout { place: place(), cause }))?;
        layout.may_lack_prices |= converter.is_some();
        let symbol = match (layout.symbol, &layout.prices) {
            (Some(_), _) | (_, Prices::BySymbol(_)) => None,
            _ => {
                let symbol = (options.symbol.clone())
                    .or_else(|| (converter?.symbol)(&path))
                    .or_else(|| (layout.format.symbol_in)(&path));
                Some(symbol.ok_or_else(|| ReadError::MissingSymbol { place: place() })?)
            }
        };

        let above: usize =
            lines(&head.text).take(layout.lines_above as usize).map(<[u8]>::len).sum();
        let rows = &head.text[above..];
        let decode = |rows, layout: &Layout, zone: &TimeZone, date| {
            let table = Table::new(Arc::new(layout.clone()), zone.clone(), date, symbol.clone());
            Decoder::new(table, false).decode(rows, RowOrder::default())
        };
        let first_rows = &rows[..lines(rows).take(SURVEYED_LINES).map(<[u8]>::len).sum()];
        let trial = decode(first_rows, &layout, &TimeZone::UTC, None);
        let calendar = options.calendar.resolve((layout.format.calendar)(
            trial.new_symbols.first().map_or("", Symbol::as_str),
        ));
        let zone =
            (layout.zone.clone().or(options.calendar.zone.clone()).or_else(layout.format.zone))
                .unwrap_or_else(|| calendar.zone().clone());
        let date = if has_problem(&trial, Problem::NoDate) && trial.span.is_none() {
            Some(hints.date.ok_or_else(|| ReadError::MissingDate { place: place() })?)
        } else {
            None
        };

        let mut chunk = decode(rows, &layout, &zone, date);
        if layout.time_format.date == DateForm::Plain && layout.has_open_date_order(first_rows) {
            let later = || {
                let later = input.bytes.and_then(|_| {
                    blocks.by_ref().flatten().find_map(|block| layout.date_order_in(&block))
                });
                later.or(order.cloned())
            };
            match layout.date_order_in(rows).or_else(later) {
                Some(order) => layout.time_format.date = order,
                None if has_problem(&chunk, Problem::AmbiguousDate) => chunk.span = None,
                None => {}
            }
            if layout.time_format.date != DateForm::Plain {
                chunk = decode(rows, &layout, &zone, date);
            }
        }
        let added = u64::from(converter.is_some_and(|converter| converter.adds_header));
        let survey = Survey::of(&chunk).ok_or_else(|| match chunk.first_fault {
            Some((line, fault)) => ReadError::NothingReadable {
                place: format!("{name}:{}", layout.lines_above + line - added),
                fault,
            },
            None => head.damage_or(&name, ReadError::NoRows { place: place() }),
        })?;

        let is_bars = layout.has_closes || options.bar_stamp.is_some();
        let spacing = match survey.spacing {
            Spacing::Regular(spacing) if spacing >= BarLength::FIVE_SECONDS => Some(spacing),
            _ if !is_bars => None,
            Spacing::Unknown { usual: None } => Some(options.bar.unwrap_or(BarLength::ONE_MINUTE)),
            // Ticks, or bars of a volume, under the columns of bars.
            Spacing::Irregular { usual } | Spacing::Unknown { usual: Some(usual) }
                if usual % SECOND != 0 && options.bar_stamp.is_none() =>
            {
                None
            }
            _ => Some(
                survey.spacing.usual().ok_or_else(|| ReadError::BarSpacing { place: place() })?,
            ),
        };
        if spacing >= Some(BarLength::ONE_MINUTE) && survey.has_rival_prices {
            return Err(ReadError::RivalBars { place: place() });
        }
        let stamps_start = options
            .bar_stamp
            .map_or(layout.has_closes && !layout.stamps_close(), |stamp| stamp == BarStamp::Start);
        let shift = spacing.filter(|_| stamps_start).map_or(0, BarLength::nanos);

        let again = std::iter::once(Ok(head.text)).chain(head.failure.map(Err));
        let pipe = input.bytes.is_none().then(|| Box::new(again.chain(blocks)) as BlockStream);
        Ok(Self {
            input,
            calendar,
            spacing,
            layout: Arc::new(layout),
            zone,
            survey,
            shift,
            converter,
            date,
            symbol,
            pipe,
        })
    }

    /// As `file:line`, where `line` counts those of the text.
    pub fn place(&self, line: u64) -> String {
        format!("{}:{}", self.input.name, self.own_line(line))
    }

    /// The number of the file's own line or record.
    pub fn own_line(&self, line: u64) -> u64 {
        line.saturating_sub(self.converter.is_some_and(|converter| converter.adds_header).into())
    }

    /// The text below the header.
    pub(super) fn open(&mut self, progress: &BytesRead) -> Result<BlockStream, ReadError> {
        let blocks: BlockStream = match self.pipe.take() {
            Some(pipe) => pipe,
            None => match Text::open(&mut self.input, progress)? {
                Text { blocks, is_compressed: true, .. } => Box::new(read_ahead(blocks)?),
                Text { blocks, .. } => Box::new(blocks),
            },
        };
        let mut above = self.layout.lines_above as usize;
        Ok(Box::new(blocks.map(move |block| {
            let mut block = block?;
            let (count, bytes) = lines(&block)
                .take(above)
                .fold((0, 0), |(count, bytes), line| (count + 1, bytes + line.len()));
            block.drain(..bytes);
            above -= count;
            Ok(block)
        })))
    }

    pub(super) fn decoder(&self, is_strict: bool) -> Decoder {
        Decoder::new(
            Table::new(Arc::clone(&self.layout), self.zone.clone(), self.date, self.symbol.clone()),
            is_strict,
        )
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
            None if self.has_quotes() => "quotes, as mid prices".to_owned(),
            None => "trades".to_owned(),
            Some(spacing) if self.shift == 0 => format!("prices every {spacing}"),
            Some(spacing) => format!("{spacing} bars stamped at their start"),
        };
        format!("{prices}; session {}", self.calendar)
    }

    /// Which column is taken for what, in words.
    pub fn columns(&self) -> String {
        let roles: Vec<String> =
            self.layout.roles().iter().map(|(role, name)| format!("{role} {name:?}")).collect();
        roles.join(", ")
    }

    fn has_quotes(&self) -> bool {
        matches!(self.layout.prices, Prices::Quote { .. })
    }
}

fn has_problem(chunk: &Chunk, wanted: Problem) -> bool {
    matches!(chunk.first_fault, Some((_, Fault::Field { problem, .. })) if problem == wanted)
}

/// What was assumed about the file.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.layout.format.title)?;
        self.converter.iter().try_for_each(|converter| write!(f, " ({})", converter.title))?;
        let zone = self.zone.iana_name().unwrap_or("UTC").replace("Etc/GMT+5", "UTC-5");
        write!(f, "; {}; times without an offset are in {zone}", self.series())?;
        match self.layout.time_format.date {
            DateForm::DayFirst => f.write_str("; dates are day first")?,
            DateForm::MonthFirst => f.write_str("; dates are month first")?,
            _ => self.date.iter().try_for_each(|date| write!(f, "; date {date}"))?,
        }
        match (&self.symbol, &self.layout.prices) {
            (Some(symbol), _) => write!(f, "; symbol {symbol}")?,
            (None, Prices::BySymbol(_)) => f.write_str("; each column is a symbol")?,
            _ => {}
        }
        if self.layout.is_inferred && self.layout.format.is_general() {
            write!(
                f,
                "; judging by their values, the columns are {} (--columns changes that)",
                self.columns()
            )?;
        }
        Ok(())
    }
}
