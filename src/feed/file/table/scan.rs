//! Finds the fields of a line 64 bytes at a time, and reads digits eight at a time.

/// A line, with enough after it that any load near a field stays inside.
pub type Window = [u8; LONGEST + 32];
const LONGEST: usize = 256;
/// A power of two, so that masking an index costs less than checking it.
pub const MOST_FIELDS: usize = 64;

const ONES: u64 = 0x0101_0101_0101_0101;
const HIGH_BITS: u64 = 0x80 * ONES;
pub const ZEROS: u64 = b'0' as u64 * ONES;

/// Where a field starts, and its length.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span(pub u8, pub u8);

/// A bit for each delimiter, and one for each line break or quote.
pub trait Classify: Fn(&[u8; 64], u8) -> (u64, u64) + Copy {}

impl<F: Fn(&[u8; 64], u8) -> (u64, u64) + Copy> Classify for F {}

/// The high bit of each byte that is `byte`.
#[inline(always)]
pub fn equal_bytes(word: u64, byte: u8) -> u64 {
    let difference = word ^ (u64::from(byte) * ONES);
    !(((difference & !HIGH_BITS) + !HIGH_BITS) | difference) & HIGH_BITS
}

/// For any processor.
#[inline(always)]
pub fn classify(bytes: &[u8; 64], delimiter: u8) -> (u64, u64) {
    let gather = |high_bits: u64| (high_bits >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    bytes.as_chunks().0.iter().rev().fold((0, 0), |(delimiters, stops), word| {
        let is = |byte| equal_bytes(u64::from_le_bytes(*word), byte);
        (delimiters << 8 | gather(is(delimiter)), stops << 8 | gather(is(b'\n') | is(b'"')))
    })
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
pub fn classify_with_avx2(bytes: &[u8; 64], delimiter: u8) -> (u64, u64) {
    use std::arch::x86_64::{
        __m256i, _mm256_cmpeq_epi8, _mm256_movemask_epi8, _mm256_or_si256, _mm256_set1_epi8,
    };
    let (mut delimiters, mut stops) = (0, 0);
    for (half, bytes) in bytemuck::cast::<_, [__m256i; 2]>(*bytes).into_iter().enumerate() {
        let is = |byte: u8| _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(byte.cast_signed()));
        let bits =
            |matches| u64::from(_mm256_movemask_epi8(matches).cast_unsigned()) << (32 * half);
        delimiters |= bits(is(delimiter));
        stops |= bits(_mm256_or_si256(is(b'\n'), is(b'"')));
    }
    (delimiters, stops)
}

/// Where the fields of one line are.
pub struct Bounds {
    /// The start of each field, and then one past the end of the last.
    starts: [u8; MOST_FIELDS + 4],
}

impl Bounds {
    pub const NEW: Self = Self { starts: [0; MOST_FIELDS + 4] };

    /// Finds the first `wanted` fields, and gives the line's length with its line break.
    ///
    /// `None` if the line has a quote, is too long, or has not exactly `fields` fields.
    #[inline(always)]
    pub fn split(
        &mut self,
        window: &Window,
        delimiter: u8,
        [wanted, fields]: [usize; 2],
        classify: impl Classify,
    ) -> Option<usize> {
        let mut found = 0;
        for (bytes, offset) in window[..LONGEST].as_chunks().0.iter().zip((0..LONGEST).step_by(64))
        {
            let (delimiters, stops) = classify(bytes, delimiter);
            let mut left = delimiters & stops.wrapping_sub(1) & !stops;
            let more = left.count_ones() as usize;
            // What is written past the last delimiter is written over later, and a fixed count of
            // turns is one that the processor predicts.
            let mut field = found;
            while field < wanted {
                for start in &mut self.starts[field % MOST_FIELDS + 1..][..4] {
                    *start = (offset + left.trailing_zeros() as usize + 1) as u8;
                    left &= left.wrapping_sub(1);
                }
                field += 4;
            }
            found += more;
            if stops != 0 {
                let end = offset + stops.trailing_zeros() as usize;
                let has_return = window[end.saturating_sub(1)] == b'\r';
                self.starts[fields % MOST_FIELDS] = (end + usize::from(!has_return)) as u8;
                return (window[end] == b'\n' && found + 1 == fields && end < LONGEST - 1)
                    .then_some(end + 1);
            }
        }
        None
    }

    #[inline(always)]
    pub fn field(&self, column: usize) -> Span {
        let [start, next] = [0, 1].map(|later| self.starts[column % MOST_FIELDS + later]);
        Span(start, next.wrapping_sub(start).wrapping_sub(1))
    }
}

#[inline(always)]
pub fn word_at(window: &Window, at: u8) -> u64 {
    window[usize::from(at)..].first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes))
}

/// The first `bytes` bytes of `word`, of at most eight.
#[inline(always)]
pub fn first_bytes(word: u64, bytes: u8) -> u64 {
    word & !u64::MAX.unbounded_shl(8 * u32::from(bytes))
}

impl Span {
    /// The field's bytes as a number, if they are at most `most`, which is at most 16.
    #[inline(always)]
    pub fn key(self, window: &Window, most: u8) -> Option<u128> {
        let Self(start, length) = self;
        let low = u128::from(first_bytes(word_at(window, start), length));
        if length <= 8.min(most) {
            return Some(low);
        }
        let high = first_bytes(word_at(window, start.wrapping_add(8)), length.saturating_sub(8));
        (length <= most).then_some(u128::from(high) << 64 | low)
    }

    /// The value of at most eight digits.
    #[inline(always)]
    pub fn digits(self, window: &Window) -> Option<i64> {
        value_of((word_at(window, self.0) ^ ZEROS).unbounded_shl(64 - 8 * u32::from(self.1)))
    }
}

#[inline(always)]
pub fn are_digits(values: u64) -> bool {
    (values.wrapping_add(0x76 * ONES) | values) & HIGH_BITS == 0
}

/// The number that eight bytes of 0 to 9 spell, the lowest byte first.
#[inline(always)]
pub fn value_of(digits: u64) -> Option<i64> {
    let pairs = digits.wrapping_mul(10 << 8 | 1) >> 8 & 0x00ff_00ff_00ff_00ff;
    let fours = pairs.wrapping_mul(100 << 16 | 1) >> 16 & 0x0000_ffff_0000_ffff;
    are_digits(digits).then_some((fours.wrapping_mul(10_000 << 32 | 1) >> 32) as i64)
}
