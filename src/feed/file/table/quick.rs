//! Reads the usual rows of the usual tables several times faster than [`Table`](super::Table).
//!
//! It takes only what it is sure of. What a date or a symbol means it never works out: it learns
//! that from the general reader, which also gets every line with anything unusual in it.

use rustc_hash::FxHashMap;

use super::cells::are_apart;
use super::clock::epoch_unit;
use super::layout::{BarColumns, Conditions};
use super::scan::{self, Bounds, Classify, MOST_FIELDS, Span, Window, ZEROS};
use super::time::time_of_day;
use super::{Decimal, Layout, Prices, TimeForm};
use crate::feed::conditions::{self, Codes, SaleConditions};
use crate::market::{Nanos, Standing, Tick, TickBody, Timestamp};
use crate::universe::BarMarks;

/// A line's date and offset, and its symbol, as they are written.
#[derive(Clone, Copy, Debug)]
pub struct Lesson {
    day: [u128; 2],
    of_day: Nanos,
    symbol: u128,
}

pub struct Quick {
    columns: Columns,
    conditions: SaleConditions,
    /// The latest day, and its midnight.
    day: Option<([u128; 2], Timestamp)>,
    symbols: FxHashMap<u128, u32>,
}

#[derive(Clone, Copy)]
struct Columns {
    delimiter: u8,
    /// How many fields are needed, and how many there are.
    counts: [usize; 2],
    time: usize,
    is_packed: bool,
    date: Option<usize>,
    symbol: Option<usize>,
    suffix: Option<usize>,
    /// The price, or the bid and the ask.
    prices: (usize, Option<usize>),
    open: Option<usize>,
    has_range: bool,
    volume: Option<usize>,
    venue: Option<usize>,
    condition: Option<usize>,
    correction: Option<usize>,
}

/// How far a run got, and what the general reader can teach about the line that stopped it.
pub struct Stop {
    pub bytes: usize,
    pub lesson: Option<Lesson>,
}

impl Quick {
    /// `None` for a layout that needs the general reader throughout.
    pub fn new(layout: &Layout) -> Option<Self> {
        if layout.has_actions() {
            return None;
        }
        let (prices, is_best) = match layout.prices {
            Prices::One(price) => ((price, None), false),
            Prices::Quote { bid, ask, is_best } => ((bid, Some(ask)), is_best),
            Prices::BySymbol(_) | Prices::OneSide { .. } => return None,
        };
        let condition = match layout.conditions {
            Some(Conditions::Letters(column)) if !is_best => Some(column),
            Some(Conditions::Letters(_)) | None => None,
            Some(_) => return None,
        };
        let (&[time], TimeForm::Plain | TimeForm::Packed(15)) =
            (&layout.time[..], &layout.time_format.time)
        else {
            return None;
        };
        let Layout { delimiter, date, symbol, suffix, correction, .. } = *layout;
        let venue =
            layout.venue.filter(|_| !is_best && (condition.is_some() || prices.1.is_some()));
        let bar = layout.bars.first().copied().filter(|_| prices.1.is_none());
        let BarColumns { open, range, volume, .. } = bar.unwrap_or_default();
        let used = [
            open,
            volume,
            Some(time),
            date,
            symbol,
            suffix,
            Some(prices.0),
            prices.1,
            venue,
            condition,
            correction,
        ];
        let counts = [used.into_iter().flatten().max()? + 1, layout.names.len()];
        let is_plain = layout.decimal == Decimal::Point
            && layout.price_units == 1.0
            && delimiter != b' '
            && counts[1] < MOST_FIELDS
            && layout.kinds.is_none()
            && !layout.carries_sides
            && layout.qualifiers.is_empty()
            && layout.subsecond.is_none()
            && layout.trade_id.or(layout.contract).is_none();
        let is_packed = layout.time_format.time != TimeForm::Plain;
        let columns = Columns {
            delimiter,
            counts,
            time,
            is_packed,
            date,
            symbol,
            suffix,
            prices,
            open,
            has_range: range.is_some(),
            volume,
            venue,
            condition,
            correction,
        };
        is_plain.then(|| Self {
            columns,
            conditions: SaleConditions::new(),
            day: None,
            symbols: FxHashMap::default(),
        })
    }

    /// Takes what the general reader made of the line of `lesson`.
    pub fn learn(&mut self, lesson: Lesson, symbol: u32, time: Timestamp, has_steady_offset: bool) {
        self.day = has_steady_offset.then(|| (lesson.day, time.plus(-lesson.of_day)));
        self.symbols.insert(lesson.symbol, symbol);
    }

    pub fn forget_symbols(&mut self) {
        self.symbols.clear();
    }

    /// Gives `take` the symbol's number and the tick of each line, up to the first that it leaves.
    pub fn run(&mut self, text: &[u8], take: impl FnMut(u32, Tick, BarMarks)) -> Stop {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt")
        {
            // Its gain is in docs/performance.md.
            // SAFETY: the processor has just been found to have each feature that the function uses.
            #[allow(unsafe_code)]
            return unsafe { self.run_with_avx2(text, take) };
        }
        self.run_with(text, scan::classify, take)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn run_with_avx2(&mut self, text: &[u8], take: impl FnMut(u32, Tick, BarMarks)) -> Stop {
        self.run_with(
            text,
            |bytes: &[u8; 64], delimiter| scan::classify_with_avx2(bytes, delimiter),
            take,
        )
    }

    #[inline(always)]
    fn run_with(
        &mut self,
        text: &[u8],
        classify: impl Classify,
        mut take: impl FnMut(u32, Tick, BarMarks),
    ) -> Stop {
        let (columns, mut bounds, mut bytes) = (self.columns, Bounds::NEW, 0);
        // Rows of one symbol often come in runs, and a comparison is cheaper than a hash.
        let mut previous = None;
        while let Some(window) = text[bytes..].first_chunk()
            && let Some(length) = bounds.split(window, columns.delimiter, columns.counts, classify)
            && let Some(lesson) = columns.lesson(window, &bounds)
        {
            if previous.is_none_or(|(symbol, _)| symbol != lesson.symbol) {
                previous = self.symbols.get(&lesson.symbol).map(|&number| (lesson.symbol, number));
            }
            // Compared as arrays, the keys would go through memory and stall the next load.
            let is_known = |(day, _): &([u128; 2], _)| {
                (day[0] ^ lesson.day[0]) | (day[1] ^ lesson.day[1]) == 0
            };
            let (Some((_, number)), Some((_, midnight))) = (previous, self.day.filter(is_known))
            else {
                return Stop { bytes, lesson: Some(lesson) };
            };
            let time = midnight.plus(lesson.of_day);
            let Some((body, marks)) = columns.body(window, &bounds, time, &mut self.conditions)
            else {
                break;
            };
            take(number, Tick { time, body }, marks);
            bytes += length;
        }
        Stop { bytes, lesson: None }
    }
}

impl Columns {
    #[inline(always)]
    fn lesson(&self, window: &Window, bounds: &Bounds) -> Option<Lesson> {
        let key = |column: Option<usize>, most| {
            column.map_or(Some(0), |column| bounds.field(column).key(window, most))
        };
        let time = bounds.field(self.time);
        let (around, of_day) = if self.is_packed {
            (0, packed_clock(window, time)?)
        } else {
            plain_time(window, time)?
        };
        let symbol = key(self.symbol, 12)? | key(self.suffix, 4)? << 96;
        Some(Lesson { day: [key(self.date, 16)?, around], of_day, symbol })
    }

    #[inline(always)]
    fn body(
        &self,
        window: &Window,
        bounds: &Bounds,
        time: Timestamp,
        sales: &mut SaleConditions,
    ) -> Option<(TickBody, BarMarks)> {
        let span = |column: Option<usize>| column.map_or(Span(0, 0), |column| bounds.field(column));
        let (first, condition, venue) =
            (price(window, bounds.field(self.prices.0))?, span(self.condition), span(self.venue));
        let letter = |Span(start, length)| {
            Some(window[usize::from(start)]).filter(|byte| length == 1 && byte.is_ascii_uppercase())
        };
        let venue = if self.venue.is_some() { letter(venue)? } else { 0 };
        if let Some(ask) = self.prices.1 {
            let eligible = condition.1 == 0 || conditions::is_eligible_quote(&[letter(condition)?]);
            let (ask, venue) = (price(window, bounds.field(ask))?, venue.into());
            return Some((
                TickBody::Quote { bid: first, ask, venue, eligible },
                BarMarks::default(),
            ));
        }
        let Span(start, length) = span(self.correction);
        if length > 2
            || condition.1 > 4
            || scan::first_bytes(scan::word_at(window, start) ^ ZEROS, length) != 0
        {
            return None;
        }
        let blanks = u64::from_le_bytes([b' '; 8]);
        let padded =
            scan::first_bytes(scan::word_at(window, condition.0) ^ blanks, condition.1) ^ blanks;
        let codes = Codes::of_plain((padded as u32).to_le_bytes())?;
        let standing = if self.condition.is_some() {
            sales.standing(codes, venue == b'D', time)
        } else {
            Standing::Regular
        };
        let trade = TickBody::Trade { price: first, standing };
        if self.open.or(self.volume).is_none() || standing != Standing::Regular {
            return Some((trade, BarMarks::default()));
        }
        let marks = match self.volume {
            Some(volume) => BarMarks::of_volume(price(window, bounds.field(volume))?),
            None => BarMarks::default(),
        };
        let Some(open) = self.open else { return Some((trade, marks)) };
        let is_plain = |open: &f64| *open > 0.0 && !(self.has_range && are_apart(*open, first));
        let open = price(window, bounds.field(open)).filter(is_plain)?;
        Some((TickBody::Bar { open, close: first }, marks))
    }
}

/// `HHMMSS` and nine more digits.
#[inline(always)]
fn packed_clock(window: &Window, Span(start, length): Span) -> Option<Nanos> {
    let digits = Some(scan::word_at(window, start) ^ ZEROS)
        .filter(|&digits| length == 15 && scan::are_digits(digits))?;
    let pairs = (digits * 10 + (digits >> 8)).to_le_bytes().map(i64::from);
    let tenths = i64::from(digits.to_le_bytes()[6]);
    Some(
        time_of_day(pairs[0], pairs[2], pairs[4])?
            + tenths * 100_000_000
            + Span(start + 7, 8).digits(window)?,
    )
}

/// An epoch, a clock, or an ISO time. It gives what stands around the clock, and the rest.
#[inline(always)]
fn plain_time(window: &Window, Span(start, length): Span) -> Option<(u128, Nanos)> {
    let byte = |at: u8| window[usize::from(start) + usize::from(at % 32)];
    if byte(1) == b':' || byte(2) == b':' {
        return Some((0, clock(window, Span(start, length))?));
    }
    if byte(4) != b'-' {
        let head = length.checked_sub(8).filter(|head| *head <= 11)?;
        let part =
            |from: u8, to: u8| Span(start + from, to - from).digits(window).map(i64::cast_unsigned);
        let top = head.saturating_sub(8);
        let count =
            (part(0, top)? * 100_000_000 + part(top, head)?) * 100_000_000 + part(head, length)?;
        let count = i64::try_from(count).ok()?;
        return Some((1, count * epoch_unit(count)?));
    }
    let length = Some(length)
        .filter(|length| (19..=35).contains(length) && matches!(byte(10), b'T' | b' '))?;
    let offset = match (
        window[usize::from(start + length - 1)],
        byte(length - 6),
        window[usize::from(start + length - 3)],
    ) {
        (b'Z', ..) => 1,
        (_, b'+' | b'-', b':') => 6,
        _ => 0,
    };
    let around = Span(start, 10).key(window, 10)?
        | Span(start + length - offset, offset).key(window, 6)? << 80;
    Some((around, clock(window, Span(start + 11, length - 11 - offset))?))
}

/// `H:MM:SS` or `HH:MM:SS`, with up to nine decimals.
#[inline(always)]
fn clock(window: &Window, Span(start, length): Span) -> Option<Nanos> {
    let word = scan::word_at(window, start);
    let (word, used) =
        if word.to_le_bytes()[1] == b':' { (word << 8 | u64::from(b'0'), 7) } else { (word, 8) };
    let digits = word ^ u64::from_le_bytes(*b"00:00:00");
    if !scan::are_digits(digits) || digits & 0x0000_ff00_00ff_0000 != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)).to_le_bytes().map(i64::from);
    let whole = time_of_day(pairs[0], pairs[3], pairs[6])?;
    let decimals = match length.checked_sub(used)? {
        0 => return Some(whole),
        rest @ 2..=10 if window[usize::from(start + used)] == b'.' => rest - 1,
        _ => return None,
    };
    let first = start + used + 1;
    let eight = scan::value_of(scan::first_bytes(scan::word_at(window, first) ^ ZEROS, decimals))?;
    let ninth = if decimals == 9 { window[usize::from(first) + 8] ^ b'0' } else { 0 };
    (ninth < 10).then_some(whole + 10 * eight + i64::from(ninth))
}

/// The digits and the power of ten are both exact, so their quotient is the nearest float.
#[inline(always)]
fn price(window: &Window, Span(start, length): Span) -> Option<f64> {
    const POWERS: [f64; 8] = [1e7, 1e6, 1e5, 1e4, 1e3, 1e2, 1e1, 1.0];
    if !(2..=8).contains(&length) {
        let text = &window[usize::from(start)..][..usize::from(length.min(32))];
        return fast_float2::parse(text).ok().filter(|price| length <= 32 && *price < 1e18);
    }
    let digits = (scan::word_at(window, start) ^ ZEROS) << (64 - 8 * length);
    let point = scan::equal_bytes(digits, b'.' ^ b'0');
    if point == 0 {
        return scan::value_of(digits).map(|whole| whole as f64);
    }
    let at = point.trailing_zeros() / 8;
    let before = (1 << (8 * at)) - 1;
    let closed_up = (digits & before) << 8 | digits & !before << 8;
    Some(scan::value_of(closed_up)? as f64 / POWERS[at as usize])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::scan::classify;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn words_are_classified_as_their_bytes_are(bytes in prop::collection::vec(prop_oneof![9..=b',', any::<u8>()], 64)) {
            let bits = |wanted: &[u8]| (0..64).filter(|&at| wanted.contains(&bytes[at])).map(|at| 1 << at).sum::<u64>();
            prop_assert_eq!(classify(bytes.first_chunk().unwrap(), b','), (bits(b","), bits(b"\n\"")));
        }
    }
}
