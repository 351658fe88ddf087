//! One file, and how it is to be read.

use std::fmt;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::bytes::{BytesRead, lines};
use super::chunk::Decoder;
use super::convert::{Content, Converter, Piece, Pieces};
use super::input::Input;
use super::midnight::Evenings;
use super::survey::{Spacing, Survey};
use super::table::{DateForm, Decimal, Layout, Prices, Table};
use super::{BarStamp, ReadError, ReadOptions};
use crate::market::{BarLength, Calendar, Nanos, Symbol};

pub struct Source {
    pub input: Input,
    /// That of its first symbol.
    pub calendar: Calendar,
    /// The time between prices, if they come at regular times.
    pub spacing: Option<BarLength>,
    pub layout: Arc<Layout>,
    /// Of times without an offset, and whether it has such.
    pub zone: TimeZone,
    pub has_local_times: bool,
    /// The market that its rows or the state have shown, in place of its format's, and how.
    pub(super) market: Option<(Calendar, &'static str)>,
    pub(super) survey: Survey,
    /// Whether the prices are the closes of bars, and the stamp that their times show if none was given.
    pub(super) has_bars: bool,
    pub(super) shown_stamp: Option<BarStamp>,
    /// What takes a row's time to the end of its bar.
    pub(super) shift: Nanos,
    /// What its prices are on, where the opening is no whole number of bars before them.
    pub(super) grid: Option<BarLength>,
    pub(super) evenings: Option<Evenings>,
    pub(super) converter: Option<&'static Converter>,
    pub(super) date: Option<Date>,
    pub(super) symbol: Option<Symbol>,
    pub(super) pipe: Option<Pieces>,
}

impl Source {
    pub fn first_symbol(&self) -> Option<&Symbol> {
        self.survey.spans.first().map(|(symbol, _)| symbol)
    }

    /// The calendar of one of its symbols.
    pub(super) fn calendar_of(&self, symbol: &Symbol, options: &ReadOptions) -> Calendar {
        let shown = self.market.as_ref().map(|(calendar, _)| calendar.clone());
        let usual = shown.unwrap_or_else(|| (self.layout.calendar)(symbol.as_str()));
        options.groups.calendar_of(symbol, &options.calendar).resolve(usual)
    }

    /// The zone in which the times of `symbol` would be, if it had the file to itself.
    pub(super) fn zone_of(&self, symbol: &Symbol, options: &ReadOptions) -> TimeZone {
        let of_group = options.groups.of(symbol).and_then(|group| group.calendar.zone.clone());
        let told = self.layout.zone.clone().or(of_group).or(options.calendar.zone.clone());
        told.or_else(self.layout.format.zone)
            .unwrap_or_else(|| self.calendar_of(symbol, options).zone().clone())
    }

    /// Refuses a `symbol` whose group would have its times in another zone, unless one was given for all.
    pub(super) fn check_zone(
        &self,
        symbol: &Symbol,
        options: &ReadOptions,
    ) -> Result<(), ReadError> {
        let is_settled =
            !self.has_local_times || options.calendar.zone.as_ref() == Some(&self.zone);
        if is_settled || options.groups.0.is_empty() || self.zone_of(symbol, options) == self.zone {
            return Ok(());
        }
        Err(ReadError::MixedZones { place: self.input.name.clone(), symbol: symbol.clone() })
    }

    pub(super) fn set_stamp(&mut self, stamp: BarStamp) {
        self.shift = self.spacing.filter(|_| stamp == BarStamp::Start).map_or(0, BarLength::nanos);
    }

    /// As `file:line`, where `line` counts those of the text.
    pub fn place(&self, line: u64) -> String {
        format!("{}:{}", self.input.name, self.own_line(line))
    }

    /// The number of the file's own line or record.
    pub fn own_line(&self, line: u64) -> u64 {
        line.saturating_sub(self.converter.is_some_and(|converter| converter.adds_header).into())
    }

    /// The rows below the header.
    pub(super) fn open(&mut self, progress: &BytesRead) -> Result<Pieces, ReadError> {
        let wanted = Some(self.layout.used_columns().concat());
        let pieces = match self.pipe.take() {
            Some(pipe) => pipe,
            None => Content::open(&mut self.input, progress, wanted)?.pieces,
        };
        let mut above = self.layout.lines_above as usize;
        Ok(Box::new(pieces.map(move |mut piece| {
            if let Ok(Piece::Lines(block)) = &mut piece {
                let (count, bytes) = lines(block)
                    .take(above)
                    .fold((0, 0), |(count, bytes), line| (count + 1, bytes + line.len()));
                block.drain(..bytes);
                above -= count;
            }
            piece
        })))
    }

    pub(super) fn decoder(&self, is_strict: bool) -> Decoder {
        Decoder::new(
            Table::new(Arc::clone(&self.layout), self.zone.clone(), self.date, self.symbol.clone()),
            is_strict,
        )
    }

    /// Whether the rows of `symbol` can go on from `other` to this file. What one file's rows show of the market, another's may not.
    pub(super) fn continues(&self, other: &Self, symbol: &Symbol, options: &ReadOptions) -> bool {
        let is_unsure = |source: &Self| matches!(source.survey.spacing, Spacing::Unknown { .. });
        let may_share_market = self.layout.format == other.layout.format
            && (self.market.is_some() || other.market.is_some())
            && (!self.has_local_times || self.zone == other.zone);
        self.has_quotes() == other.has_quotes()
            && (self.calendar_of(symbol, options) == other.calendar_of(symbol, options)
                || may_share_market)
            && (self.spacing == other.spacing || is_unsure(self) || is_unsure(other))
    }

    /// What kind of series the file holds, in words.
    pub(super) fn series(&self) -> String {
        let prices = match self.spacing {
            None if self.has_quotes() => "quotes, as mid prices".to_owned(),
            None => "trades".to_owned(),
            Some(spacing) if self.shift == spacing.nanos() => {
                format!("{spacing} bars stamped at their start")
            }
            Some(spacing) if self.shown_stamp.is_some() || self.shift > 0 => {
                format!("{spacing} bars whose times show that they are stamped at their end")
            }
            Some(spacing) => format!("prices every {spacing}"),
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
        matches!(self.layout.prices, Prices::Quote { .. } | Prices::OneSide { .. })
    }
}

/// What was assumed about the file.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.layout.format.title)?;
        self.converter.iter().try_for_each(|converter| write!(f, " ({})", converter.title))?;
        let zone = self.zone.iana_name().unwrap_or("UTC").replace("Etc/GMT+5", "UTC-5");
        write!(f, "; {}", self.series())?;
        self.market.iter().try_for_each(|(_, reason)| write!(f, ", as {reason}"))?;
        write!(f, "; times without an offset are in {zone}")?;
        self.evenings.iter().try_for_each(|evenings| write!(f, "; {evenings}"))?;
        let Layout { decimal, repeats_bars, has_backward_ties, contract, names, .. } =
            &*self.layout;
        let remarks = [
            (
                matches!(decimal, Decimal::ThirtySeconds(_)),
                "prices are in thirty-seconds or eighths",
            ),
            (*repeats_bars, "a bar has several rows, of which the last counts"),
            (*has_backward_ties == Some(true), "the trades of one instant are listed backwards"),
        ];
        remarks.iter().filter(|it| it.0).try_for_each(|(_, remark)| write!(f, "; {remark}"))?;
        if let Some(contract) = contract.filter(|_| self.layout.format.is_general()) {
            write!(f, "; a change of {:?} is a roll", names[contract])?;
        }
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
