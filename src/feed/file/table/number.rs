//! Reads numbers with the marks that people and spreadsheets put in them.

/// The decimal mark of a table. The other of the two parts thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
    /// Bonds' `110'165` or `110-16+`, and grains' `450'2`. The flag says that a third digit counts
    /// eighths of a thirty-second, as beside a `+`, and is not the first digit of their decimals.
    ThirtySeconds(bool),
}

const CURRENCY_SIGNS: [char; 9] = ['$', '€', '£', '¥', '￥', '₹', '₽', '₩', '¤'];
/// These part thousands whatever the decimal mark is.
const SPACERS: [char; 7] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’', '_'];

/// How R, pandas, SAS, spreadsheets and databases write a missing value.
#[inline]
pub fn is_missing(text: &[u8]) -> bool {
    matches!(
        text,
        b"" | b"."
            | b"-"
            | b"NA"
            | b"N/A"
            | b"n/a"
            | b"NaN"
            | b"nan"
            | b"NaT"
            | b"NULL"
            | b"null"
            | b"None"
            | b"<NA>"
            | b"#N/A"
            | b"\\N"
    )
}

/// A date or an epoch without the thousands marks that a spreadsheet has given it.
pub fn ungrouped(text: &[u8]) -> Option<String> {
    let text = str::from_utf8(text).ok()?;
    let mark = text
        .chars()
        .find(|c| !c.is_ascii_digit())
        .filter(|c| [',', '.'].contains(c) || SPACERS.contains(c))?;
    let groups: Vec<&str> = text.split(mark).collect();
    let digits = groups.concat();
    let is_grouped = groups.len() > 2
        && groups[0].len() <= 3
        && groups[1..].iter().all(|group| group.len() == 3);
    (is_grouped && digits.bytes().all(|byte| byte.is_ascii_digit())).then_some(digits)
}

/// The whole number and the fraction of a price such as `110'165`, whatever its digits are.
pub fn fraction_parts(text: &str) -> Option<(u32, &[u8])> {
    let (whole, fraction) = text.split_once(['\'', '’', '-'])?;
    let is_plain = whole.len() <= 4 && whole.bytes().all(|byte| byte.is_ascii_digit());
    Some((whole.parse().ok().filter(|_| is_plain)?, fraction.as_bytes()))
}

fn thirty_seconds(text: &[u8], counts_eighths: bool) -> Option<f64> {
    let (whole, fraction) = fraction_parts(str::from_utf8(text).ok()?)?;
    let digit = |byte: &u8| f64::from(byte - b'0');
    let part = match fraction {
        [eighths @ b'0'..=b'7'] if !text.contains(&b'-') => 4.0 * digit(eighths),
        [tens @ b'0'..=b'3', ones @ b'0'..=b'9', finer @ ..] => {
            let finer = match finer {
                [] => 0.0,
                [b'+'] => 0.5,
                [eighths @ b'0'..=b'3'] => digit(eighths) / 8.0,
                [eighths @ b'4'..=b'7'] if counts_eighths => digit(eighths) / 8.0,
                [first @ b'5'..=b'8'] => (digit(first) - 1.0) / 8.0,
                [b'.', ..] => fast_float2::parse(finer).ok()?,
                _ => return None,
            };
            10.0 * digit(tens) + digit(ones) + finer
        }
        _ => return None,
    };
    (part < 32.0).then(|| f64::from(whole) + part / 32.0)
}

impl Decimal {
    pub const THIRTY_SECONDS: Self = Self::ThirtySeconds(false);

    #[inline]
    pub fn read(self, text: &[u8]) -> Option<f64> {
        match self {
            Self::Point => fast_float2::parse(text).ok().or_else(|| self.read_marked(text)),
            Self::Comma => self.read_marked(text).or_else(|| fast_float2::parse(text).ok()),
            Self::ThirtySeconds(counts_eighths) => {
                thirty_seconds(text, counts_eighths).or_else(|| fast_float2::parse(text).ok())
            }
        }
    }

    /// The mark that `text` must have been written with, if only one will do.
    pub fn shown_by(text: &[u8]) -> Option<Self> {
        match [Self::Point, Self::Comma].map(|mark| mark.read_marked(text).is_some()) {
            [true, false] => Some(Self::Point),
            [false, true] => Some(Self::Comma),
            _ => None,
        }
    }

    fn read_marked(self, text: &[u8]) -> Option<f64> {
        let (decimal, thousands) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let text = str::from_utf8(text).ok()?;
        let bare = text.trim_matches(|c: char| CURRENCY_SIGNS.contains(&c) || c.is_whitespace());
        let (sign, bare) = match bare.strip_prefix(['-', '−']) {
            Some(rest) => (-1.0, rest.trim_start_matches(CURRENCY_SIGNS)),
            None => (1.0, bare),
        };
        let (whole, fraction) = bare.split_once(decimal).unwrap_or((bare, ""));
        let groups: Vec<&str> = whole.split(|c| c == thousands || SPACERS.contains(&c)).collect();
        let is_grouped = match groups[..] {
            // India parts lakhs and crores by twos.
            [first, ref middle @ .., last] => {
                (1..=3).contains(&first.len())
                    && !first.starts_with('0')
                    && middle.iter().all(|group| matches!(group.len(), 2 | 3))
                    && last.len() == 3
            }
            _ => true,
        };
        let mut plain = groups.concat();
        if bare.contains(decimal) {
            plain = plain + "." + fraction;
        }
        fast_float2::parse(plain).ok().filter(|_| is_grouped).map(|number: f64| sign * number)
    }
}

#[cfg(test)]
mod tests {
    use super::Decimal::{self, Comma, Point};

    #[test]
    fn marks_are_read_only_where_they_belong() {
        for (mark, text, expected) in [
            (Point, "1,234.5", Some(1234.5)),
            (Point, "$ 1,234", Some(1234.0)),
            (Point, "1'234.5", Some(1234.5)),
            (Point, "12,34,567.5", Some(1_234_567.5)),
            (Point, "-$2.5", Some(-2.5)),
            (Point, "158,5", None),
            (Point, "0,125", None),
            (Point, "1.2.3", None),
            (Comma, "1.234,5 €", Some(1234.5)),
            (Comma, "1\u{a0}234,5", Some(1234.5)),
            (Comma, "1.234", Some(1234.0)),
            (Comma, "158.5", Some(158.5)),
            (Comma, "2,854E-05", Some(2.854e-5)),
            (Comma, "1,234,5", None),
            (Decimal::THIRTY_SECONDS, "110'165", Some(110.515_625)),
            (Decimal::THIRTY_SECONDS, "110-16+", Some(110.515_625)),
            (Decimal::THIRTY_SECONDS, "102'087", Some(102.0 + 8.75 / 32.0)),
            (Decimal::ThirtySeconds(true), "99-086", Some(99.0 + 8.75 / 32.0)),
            (Decimal::THIRTY_SECONDS, "450'2", Some(450.25)),
            (Decimal::THIRTY_SECONDS, "110'32", None),
            (Decimal::THIRTY_SECONDS, "110'169", None),
        ] {
            assert_eq!(mark.read(text.as_bytes()), expected, "{text}");
        }
    }

    #[test]
    fn three_digits_after_a_mark_prove_nothing() {
        let shown = ["1,234", "1.234", "12", "0,234", "1234.567", "1.234,5", "1,234,567"]
            .map(|text| Decimal::shown_by(text.as_bytes()));
        assert_eq!(shown, [None, None, None, Some(Comma), Some(Point), Some(Comma), Some(Point)]);
    }
}
