//! Works out from a file's first rows how it is to be read, and refuses it where they leave a doubt.

use std::sync::Arc;

use jiff::tz::TimeZone;

use super::bytes::{BytesRead, lines};
use super::chunk::Chunk;
use super::convert::{Content, Output, Piece};
use super::head::{Head, LEAST_LINES};
use super::input::Input;
use super::midnight::{EveningDate, Scan, UnknownDates};
use super::survey::{Series, Spacing, Survey};
use super::table::{DateForm, Fault, Format, Hints, Layout, Names, Prices, Problem, RowOrder};
use super::{BarStamp, ReadError, ReadOptions, Source, market, names, stamps};
use crate::market::{BarLength, Calendar, DAY, SECOND, Symbol, Timestamp};

/// The pieces beyond the head that are searched for midnight: 64 MiB of text.
const MOST_FURTHER: usize = 256;
/// Those that may show its market's hours: 8 MiB.
const LONGER_HEAD: usize = 32;

struct Examiner<'a> {
    source: Source,
    options: &'a ReadOptions,
    head: Head,
    /// The head without what is above its rows, and the first few of those.
    rows: Piece,
    first_rows: Piece,
}

impl Source {
    /// `order` is that of day and month in the files beside this one.
    pub(super) fn new(
        mut input: Input,
        options: &ReadOptions,
        order: Option<&DateForm>,
    ) -> Result<Self, ReadError> {
        let (name, path) = (input.name.clone(), input.full_path.clone());
        let Content { pieces, converter } = Content::open(&mut input, &BytesRead::default(), None)?;
        let mut head = Head::of(pieces, input.bytes.is_none());
        if head.text.trim_ascii().is_empty() {
            return Err(head.damage_or(&name, ReadError::Empty { place: name.clone() }));
        }
        let own_date =
            converter.as_ref().and_then(|(converter, start)| (converter.date)(start, &path));
        let converter = converter.map(|(converter, _)| converter);
        let hints = Hints {
            format: options.hints.format.or_else(|| Format::named(converter?.format?)),
            date: options.hints.date.or(own_date).or_else(|| names::date_in(&path)),
            is_printed: converter.is_some_and(|it| matches!(it.output, Output::Columns(_))),
            ..options.hints.clone()
        };
        let (mut layout, rows) = layout_and_rows(&head.text, &hints).map_err(|cause| {
            head.damage_or(&name, ReadError::Layout { place: name.clone(), cause })
        })?;
        layout.may_lack_prices |= converter.is_some();
        let symbol = match (layout.symbol, &layout.prices) {
            (Some(_), _) | (_, Prices::BySymbol(_)) => None,
            _ => {
                let symbol = (options.symbol.clone())
                    .or_else(|| (converter?.symbol)(&path))
                    .or_else(|| (layout.format.symbol_in)(&path));
                Some(symbol.ok_or(ReadError::MissingSymbol { place: name })?)
            }
        };
        let source = Self {
            input,
            calendar: Calendar::always_open(),
            spacing: None,
            has_bars: layout.has_closes || options.bar_stamp.is_some(),
            layout: Arc::new(layout),
            zone: TimeZone::UTC,
            has_local_times: false,
            market: None,
            survey: Survey::default(),
            shown_stamp: None,
            shift: 0,
            grid: None,
            evenings: None,
            converter,
            date: None,
            symbol,
            pipe: None,
        };
        let first_rows = Piece::Lines(lines(&rows).take(LEAST_LINES).flatten().copied().collect());
        Examiner { source, options, head, rows: Piece::Lines(rows), first_rows }
            .finish(&hints, order)
    }
}

fn layout_and_rows(
    text: &[u8],
    hints: &Hints,
) -> Result<(Layout, Vec<u8>), super::table::LayoutError> {
    let mut layout = Layout::detect(text, hints)?;
    if hints.is_printed {
        layout.lines_above = 1;
    }
    let above: usize = lines(text).take(layout.lines_above as usize).map(<[u8]>::len).sum();
    layout.study(&text[above..], hints)?;
    Ok((layout, text[above..].to_vec()))
}

fn has_problem(chunk: &Chunk, wanted: Problem) -> bool {
    matches!(chunk.first_fault, Some((_, Fault::Field { problem, .. })) if problem == wanted)
}

impl Examiner<'_> {
    fn finish(mut self, hints: &Hints, order: Option<&DateForm>) -> Result<Source, ReadError> {
        let trial = self.decode(&self.first_rows);
        if has_problem(&trial, Problem::NoDate) && trial.span.is_none() {
            self.source.date =
                Some(hints.date.ok_or(ReadError::MissingDate { place: self.place() })?);
        }
        let is_order_open = self.settle_date_order(order);
        let mut chunk = self.settle_market()?;
        if is_order_open && has_problem(&chunk, Problem::AmbiguousDate) {
            chunk.span = None;
        }
        self.settle_midnight(&mut chunk)?;
        self.keep_chosen_series(&mut chunk);
        self.source.survey = match Survey::of(&chunk, self.source.layout.repeats_bars) {
            Some(survey) => survey,
            None => return Err(self.why_unreadable(chunk)),
        };
        self.check_year()?;
        self.settle_bars(&Series::all_in(&chunk))?;
        Ok(Source { pipe: self.head.into_pipe(), ..self.source })
    }

    fn place(&self) -> String {
        self.source.input.name.clone()
    }

    fn decode(&self, rows: &Piece) -> Chunk {
        self.source.decoder(false).decode(rows, RowOrder::default())
    }

    /// Says whether it stays open if the day or the month comes first.
    fn settle_date_order(&mut self, beside: Option<&DateForm>) -> bool {
        let layout = Arc::make_mut(&mut self.source.layout);
        if layout.time_format.date != DateForm::Plain
            || !layout.has_open_date_order(&self.first_rows.text())
        {
            return false;
        }
        let later = || self.head.further().find_map(|piece| layout.date_order_in(&piece.text()));
        let order = layout.date_order_in(&self.rows.text()).or_else(later).or(beside.cloned());
        order.map(|order| layout.time_format.date = order).is_none()
    }

    /// Sets the calendar and the zone, and gives the head's rows as they then read.
    fn settle_market(&mut self) -> Result<Chunk, ReadError> {
        let in_utc = self.decode(&self.first_rows);
        self.source.zone = TimeZone::fixed(jiff::tz::offset(1));
        self.source.has_local_times = self.decode(&self.first_rows).span != in_utc.span;
        let unnamed = || "?".parse().expect("it is a symbol");
        let first = in_utc.new_symbols.into_iter().next().unwrap_or_else(unnamed);
        let (options, layout) = (self.options, Arc::clone(&self.source.layout));
        let usual = self.with_market(&first, None)?;
        if !options.groups.calendar_of(&first, &options.calendar).is_open() {
            return Ok(usual);
        }
        // The state has the say where this could have been read either way.
        let is_unsaid = (layout.format.calendar)(first.as_str()) == Calendar::always_open();
        let could_be_shown = |it: &&Calendar| **it == Calendar::always_open() || it.has_segments();
        if let Some(stored) =
            options.stored_calendars.get(&first).filter(|_| is_unsaid).filter(could_be_shown)
        {
            let is_other = *stored != self.source.calendar;
            return self.with_market(&first, is_other.then(|| (stored.clone(), "in the state")));
        }
        let all = Series::all_in(&usual);
        if layout.is_market_doubtful
            && !market::keep_to(&self.longer_head(), &market::us_extended())
        {
            return self.with_market(
                &first,
                Some((Calendar::always_open(), "its rows do not keep New York's hours")),
            );
        } else if !layout.format.is_general() {
            return Ok(usual);
        }
        let reason = "its prices move far more from that market's opening on";
        if !self.source.has_local_times || self.is_zone_told() {
            if let Some(calendar) = self.extended_hours(&all) {
                return self.with_market(&first, Some((calendar, reason)));
            }
        } else {
            let local = self.with_market(&first, Some((market::us_extended(), reason)))?;
            if self.extended_hours(&Series::all_in(&local)) == Some(market::us_extended()) {
                return Ok(local);
            }
            self.set_market(&first, None);
        }
        Ok(usual)
    }

    /// The head of a file of many symbols may end before the opening.
    fn extended_hours(&mut self, head: &[Series]) -> Option<Calendar> {
        match market::are_of_one_early_morning(head) {
            true => market::extended_hours(&self.longer_head()),
            false => market::extended_hours(head),
        }
    }

    fn longer_head(&mut self) -> Vec<Series> {
        let rows = [&self.rows.text()[..], &self.head.preview(LONGER_HEAD)].concat();
        Series::all_in(&self.decode(&Piece::Lines(rows)))
    }

    fn is_zone_told(&self) -> bool {
        self.source.layout.zone.is_some() || self.options.calendar.zone.is_some()
    }

    fn set_market(&mut self, first: &Symbol, market: Option<(Calendar, &'static str)>) {
        self.source.market = market;
        self.source.calendar = self.source.calendar_of(first, self.options);
        self.source.zone = self.source.zone_of(first, self.options);
    }

    fn with_market(
        &mut self,
        first: &Symbol,
        market: Option<(Calendar, &'static str)>,
    ) -> Result<Chunk, ReadError> {
        self.set_market(first, market);
        let chunk = self.decode(&self.rows);
        let agreed =
            chunk.new_symbols.iter().try_for_each(|it| self.source.check_zone(it, self.options));
        let Err(mixed) = agreed else { return Ok(chunk) };
        self.source.zone = self.options.calendar.zone.clone().ok_or(mixed)?;
        Ok(self.decode(&self.rows))
    }

    fn settle_midnight(&mut self, chunk: &mut Chunk) -> Result<(), ReadError> {
        let Source { layout, zone, has_local_times, date, .. } = &self.source;
        if !has_local_times || !(layout.format.is_general() || layout.is_market_doubtful) {
            return Ok(());
        }
        let names = Names::new(layout.names.clone());
        let has_trade_dates =
            layout.date.is_some_and(|date| names.has_word(date, "trade trading session business"));
        let times = |chunk: &Chunk| {
            Vec::from_iter(chunk.rows.iter().map(|it| (it.instrument, it.tick.time)))
        };
        let (mut scan, mut rows) = (Scan::default(), times(chunk));
        let is_newest_first =
            2 * rows.windows(2).filter(|it| it[1].1 < it[0].1).count() > rows.len();
        if is_newest_first {
            rows.reverse();
        }
        scan.take(rows.into_iter(), zone);
        if !is_newest_first && scan.needs_more(has_trade_dates) {
            // It has to number the symbols as the head's decoder did.
            let mut decoder = self.source.decoder(false);
            decoder.decode(&self.rows, RowOrder::default());
            let mut further = self.head.further().take(MOST_FURTHER);
            while let Some(piece) =
                scan.needs_more(has_trade_dates).then(|| further.next()).flatten()
            {
                scan.take(times(&decoder.decode(&piece, RowOrder::default())).into_iter(), zone);
            }
        }
        let is_in_asia =
            chunk.span.is_some_and(|(first, _)| zone.to_offset(first.into()).seconds() >= 3 * 3600);
        let evening = match date {
            Some(_) => EveningDate::AsWritten,
            None if is_in_asia || names.has("updatetime") => EveningDate::WeekdayBefore,
            None => EveningDate::DayBefore,
        };
        let found = scan
            .finish(evening)
            .map_err(|UnknownDates| ReadError::Midnight { place: self.place() })?;
        found.iter().for_each(|evenings| evenings.redate(chunk, zone));
        self.source.evenings = found;
        Ok(())
    }

    /// `--symbols` may choose one of several bar lengths.
    fn keep_chosen_series(&self, chunk: &mut Chunk) {
        let is_mixed =
            || self.source.has_bars && Series::with_other_lengths(&Series::all_in(chunk)).is_some();
        let wanted = self.options.symbols.as_ref();
        let wanted =
            wanted.filter(|_| self.options.hints.columns.of("symbol").is_some() || is_mixed());
        let is_wanted =
            |symbol: &Symbol| wanted.is_none_or(|wanted| wanted.matches(symbol.as_str()));
        let are_wanted: Vec<bool> = chunk.new_symbols.iter().map(is_wanted).collect();
        if are_wanted.contains(&true) {
            chunk.rows.retain(|row| are_wanted[row.instrument as usize]);
        }
    }

    fn why_unreadable(&mut self, chunk: Chunk) -> ReadError {
        match chunk.first_fault {
            Some((line, fault)) => ReadError::NothingReadable {
                place: self.source.place(self.source.layout.lines_above + line),
                fault,
            },
            None => self
                .head
                .damage_or(&self.source.input.name, ReadError::NoRows { place: self.place() }),
        }
    }

    /// A wrong unit puts times in 1970, and digits that are no epoch put them years ahead.
    fn check_year(&self) -> Result<(), ReadError> {
        let (Source { survey, has_local_times, zone, .. }, hints) =
            (&self.source, &self.options.hints);
        let is_early = |(_, span): &(_, std::ops::RangeInclusive<Timestamp>)| {
            span.end().as_nanos() < 365 * DAY
        };
        let is_ahead = !has_local_times
            && survey.first_time > Timestamp::wall().plus(2 * 365 * DAY)
            && self.has_numeric_times();
        let is_unlikely = is_ahead || !survey.spans.is_empty() && survey.spans.iter().all(is_early);
        if is_unlikely && hints.time_format.is_none() && hints.date.is_none() {
            let date = survey.first_time.in_zone(zone).civil().date();
            return Err(ReadError::UnlikelyDate { place: self.place(), date });
        }
        Ok(())
    }

    fn has_numeric_times(&self) -> bool {
        !self.first_rows.text().contains(&b':')
    }

    fn settle_bars(&mut self, all: &[Series]) -> Result<(), ReadError> {
        let (place, source, options) = (self.place(), &mut self.source, self.options);
        source.spacing = match source.survey.spacing {
            Spacing::Regular(spacing) if spacing >= BarLength::FIVE_SECONDS => Some(spacing),
            _ if !source.has_bars => None,
            Spacing::Unknown { usual: None } => Some(options.bar.unwrap_or(BarLength::ONE_MINUTE)),
            // Ticks, or bars of a volume, under the columns of bars.
            Spacing::Irregular { usual } | Spacing::Unknown { usual: Some(usual) }
                if usual % SECOND != 0 && options.bar_stamp.is_none() =>
            {
                None
            }
            spacing => Some(spacing.usual().ok_or(ReadError::BarSpacing { place: place.clone() })?),
        };
        let Some(spacing) = source.spacing else { return Ok(()) };
        if spacing >= BarLength::ONE_MINUTE && source.survey.has_rival_prices {
            return Err(ReadError::RivalBars { place });
        }
        if let Some([one, other]) = Series::with_other_lengths(all).filter(|_| source.has_bars) {
            return Err(ReadError::BarLengths { place, one: one.clone(), other: other.clone() });
        }
        // A column for each symbol is how the closes of bars are usually laid out, although no name says so.
        let has_closes = source.layout.has_closes
            || source.layout.has_column_per_symbol() && !stamps::are_instants(all, spacing);
        let may_be_start = has_closes && !source.layout.stamps_close();
        match (options.bar_stamp, stamps::short_of_minute(all, spacing)) {
            (None | Some(BarStamp::End), Some(short)) if may_be_start => source.shift = short,
            (Some(stamp), _) => source.set_stamp(stamp),
            (None, _) if may_be_start => {
                let by_midnight =
                    source.evenings.filter(|it| it.is_end_of_date()).map(|_| BarStamp::End);
                source.shown_stamp = by_midnight.or_else(|| {
                    stamps::shown(all, spacing, |it| source.calendar_of(&it.symbol, options))
                });
                source.set_stamp(source.shown_stamp.unwrap_or(BarStamp::Start));
            }
            (None, _) => {}
        }
        source.grid = stamps::finer_grid(all, spacing, source.shift, &source.calendar);
        Ok(())
    }
}
