//! Which trades and quotes set a price: by the codes of the US consolidated tape, or by a venue's marks.

use crate::market::{Calendar, PeriodFinder, SECOND, Standing, Timestamp};

pub const MASSIVE_OFF_EXCHANGE: u64 = 4;

/// What a trade's sale conditions say, taken together.
#[derive(Clone, Copy, Debug)]
pub struct Codes(u8);

const IRREGULAR: u8 = 1;
const ODD_LOT: u8 = 2;
const EXTENDED_HOURS: u8 = 4;
const REOPENING: u8 = 8;

/// Not a code, or perhaps part of a word for a missing value, such as `NA`.
const DOUBTFUL: u8 = 16;

const MEANINGS: [u8; 256] = {
    let (mut meanings, mut code) = ([0; 256], 0);
    while code < meanings.len() {
        meanings[code] = match code as u8 {
            // Regular, automatic, sweep, opening, closing and cross; then the rare market trades.
            b' ' | b'@' | b'E' | b'F' | b'O' | b'6' | b'X' | b'A' | b'D' | b'K' | b'S' | b'Y'
            | b'1' => 0,
            b'I' => ODD_LOT,
            b'T' => EXTENDED_HOURS,
            b'5' => REOPENING,
            // Late, out of sequence, not at the market's price, a report, or unknown.
            b'B'..=b'M' | b'P'..=b'Z' | b'0'..=b'9' => IRREGULAR,
            _ => IRREGULAR | DOUBTFUL,
        };
        code += 1;
    }
    meanings
};

impl Codes {
    #[inline]
    pub fn of(text: &[u8]) -> Self {
        Self(text.iter().fold(0, |all, &code| all | MEANINGS[usize::from(code)]))
    }

    /// `None` unless the bytes can be nothing but codes and blanks.
    #[inline]
    pub fn of_plain(text: [u8; 4]) -> Option<Self> {
        Some(Self::of(&text)).filter(|codes| codes.0 & DOUBTFUL == 0)
    }

    /// The tape's code for one of Massive's condition ids, as far as it matters.
    pub fn of_massive(id: u32) -> Self {
        Self::of(match id {
            0 | 1 | 3 | 8 | 9 | 11 | 14 | 17 | 19 | 23..=25 | 27 | 34 | 36 | 41 | 57..=71 => b"@",
            18 | 28 => b"5",
            37 => b"I",
            12 => b"T",
            _ => b"?",
        })
    }
}

impl FromIterator<Self> for Codes {
    fn from_iter<I: IntoIterator<Item = Self>>(codes: I) -> Self {
        Self(codes.into_iter().fold(0, |all, one| all | one.0))
    }
}

pub struct SaleConditions {
    regular_hours: Calendar,
    periods: PeriodFinder,
}

impl SaleConditions {
    pub fn new() -> Self {
        Self { regular_hours: Calendar::nyse(), periods: PeriodFinder::default() }
    }

    /// A trade is kept only if every code on it allows that.
    #[inline]
    pub fn standing(&mut self, codes: Codes, is_off_exchange: bool, time: Timestamp) -> Standing {
        let has = |meaning| codes.0 & meaning != 0;
        // Odd lots off the exchanges are where the worst prints are.
        let is_irregular = has(IRREGULAR | (ODD_LOT * u8::from(is_off_exchange)))
            | (has(EXTENDED_HOURS) && self.periods.find(&self.regular_hours, time).is_some());
        let otherwise = if has(REOPENING) { Standing::Reopening } else { Standing::Regular };
        std::hint::select_unpredictable(is_irregular, Standing::Irregular, otherwise)
    }
}

/// Indicator 1 holds corrected data at the original time; 2 is a good trade in monthly TAQ.
pub fn is_corrected(indicator: f64) -> bool {
    ![0.0, 1.0, 2.0].contains(&indicator)
}

pub fn is_eligible_quote(condition: &[u8]) -> bool {
    matches!(condition, b"" | b"A" | b"B" | b"H" | b"O" | b"R" | b"W")
}

/// Massive's ids of the same conditions.
pub fn is_eligible_massive_quote(id: u64) -> bool {
    matches!(id, 0 | 1 | 3..=5 | 9..=13)
}

/// A trade is due on the tape within ten seconds; a later one has an old price, and no code says so.
pub fn is_late_report(traded: Timestamp, reported: Timestamp) -> bool {
    reported.since(traded) > 10 * SECOND
}

/// Binance's and other venues' words for a trade that did not meet the order book.
pub fn is_off_market(word: &[u8]) -> bool {
    let words = "insurance_fund adl na block block_trade otc off_book off_market";
    let plain = |byte: &u8| if b" -".contains(byte) { b'_' } else { byte.to_ascii_lowercase() };
    words.split(' ').any(|known| known.bytes().eq(word.iter().map(plain)))
}

pub fn is_yes(word: &[u8]) -> bool {
    ["1", "true", "t", "yes", "y"].iter().any(|yes| yes.as_bytes().eq_ignore_ascii_case(word))
}

pub fn regular_unless(is_marked: bool) -> Standing {
    if is_marked { Standing::Irregular } else { Standing::Regular }
}
