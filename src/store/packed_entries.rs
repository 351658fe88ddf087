//! A journal in about four bytes an entry. It is part of the state's format.
//!
//! After [`MARK`], each entry is a tag and then variable-length numbers, as postcard writes them:
//!
//! | Part | Holds |
//! |---|---|
//! | Tag | Bits 0 to 2 are the kind, 3 and 4 the unit of time, and 5 to 7 a gap's cause or a count of ticks from 1 to 7 |
//! | Time | The units since the last entry that had a time |
//! | Price | Twice the change of its digits; or twice its decimals plus one, and its digits; or -1, and the float |
//! | Count | The ticks, if the tag has 0 |

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::StoreError;
use super::codec::damaged;
use crate::event::GapCause;
use crate::market::{MILLISECOND, Nanos, SECOND, Timestamp};
use crate::monitor::Entry;

/// No blob of unpacked entries starts with it.
pub const MARK: u8 = 0xa5;

const UNITS: [Nanos; 4] = [SECOND, MILLISECOND, 1000, 1];
const POWERS: [f64; 11] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10];

/// What the next entry is measured from.
#[derive(Default)]
struct Last {
    time: Nanos,
    decimals: usize,
    digits: i64,
}

fn put(value: impl Serialize, out: &mut Vec<u8>) {
    postcard::to_io(&value, out).expect("a vector has room");
}

fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, StoreError> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|_| damaged())?;
    *bytes = rest;
    Ok(value)
}

impl Last {
    fn put_price(&mut self, price: f64, out: &mut Vec<u8>) {
        let digits_at = |decimals: usize| {
            let digits = (price * POWERS[decimals] + 0.5) as i64;
            ((1..1 << 52).contains(&digits) && digits as f64 / POWERS[decimals] == price)
                .then_some(digits)
        };
        if let Some(digits) = digits_at(self.decimals) {
            put(2 * (digits - std::mem::replace(&mut self.digits, digits)), out);
        } else if let Some(found) = (0..POWERS.len()).find_map(|it| Some((it, digits_at(it)?))) {
            (self.decimals, self.digits) = found;
            put((2 * self.decimals as i64 + 1, self.digits), out);
        } else {
            put((-1i64, price), out);
        }
    }

    fn take_price(&mut self, bytes: &mut &[u8]) -> Result<f64, StoreError> {
        match take::<i64>(bytes)? {
            -1 => return take(bytes),
            twice if twice % 2 == 0 => self.digits = self.digits.wrapping_add(twice / 2),
            odd => (self.decimals, self.digits) = ((odd / 2) as usize, take(bytes)?),
        }
        Ok(self.digits as f64 / POWERS.get(self.decimals).ok_or_else(damaged)?)
    }

    fn take_time(&mut self, tag: u8, bytes: &mut &[u8]) -> Result<Timestamp, StoreError> {
        self.time = self
            .time
            .wrapping_add(take::<i64>(bytes)?.wrapping_mul(UNITS[usize::from(tag >> 3 & 3)]));
        Ok(Timestamp::from_nanos(self.time))
    }
}

pub fn pack(entries: &[Entry]) -> Vec<u8> {
    let (mut out, mut last) = (Vec::with_capacity(5 * entries.len() + 24), Last::default());
    out.push(MARK);
    for entry in entries {
        let (kind, price, number) = match *entry {
            Entry::Price(_, price, ticks) => {
                (0, Some(price), if ticks < 8 { ticks as u8 } else { 0 })
            }
            Entry::Gap(cause) => (1, None, cause.number()),
            Entry::Clock(_) => (2, None, 0),
            Entry::Ended => (3, None, 0),
            Entry::Open(_, price) => (4, Some(price), 0),
        };
        let step = entry
            .time()
            .map(|it| it.as_nanos().wrapping_sub(std::mem::replace(&mut last.time, it.as_nanos())));
        let unit = UNITS.iter().position(|unit| step.unwrap_or(0) % unit == 0).unwrap_or(3);
        out.push(kind | (unit as u8) << 3 | number << 5);
        step.into_iter().for_each(|step| put(step / UNITS[unit], &mut out));
        price.into_iter().for_each(|price| last.put_price(price, &mut out));
        if let (&Entry::Price(.., ticks), 0) = (entry, number) {
            put(ticks, &mut out);
        }
    }
    out
}

/// Of the `bytes` after the mark.
pub fn unpack(mut bytes: &[u8]) -> Result<Vec<Entry>, StoreError> {
    let (mut entries, mut last, bytes) =
        (Vec::with_capacity(bytes.len() / 4), Last::default(), &mut bytes);
    while let Some(&tag) = bytes.split_off_first() {
        entries.push(match (tag & 7, tag >> 5) {
            (0, ticks) => {
                let (time, price) = (last.take_time(tag, bytes)?, last.take_price(bytes)?);
                Entry::Price(time, price, if ticks == 0 { take(bytes)? } else { ticks.into() })
            }
            (1, cause) => Entry::Gap(*GapCause::ALL.get(usize::from(cause)).ok_or_else(damaged)?),
            (2, _) => Entry::Clock(last.take_time(tag, bytes)?),
            (3, _) => Entry::Ended,
            (4, _) => Entry::Open(last.take_time(tag, bytes)?, last.take_price(bytes)?),
            _ => return Err(damaged()),
        });
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn entry() -> impl Strategy<Value = Entry> {
        let time = || {
            prop_oneof![any::<i64>(), (0..999i64).prop_map(|it| it * MILLISECOND)]
                .prop_map(Timestamp::from_nanos)
        };
        let decimal = (-9..99_999_999i64, 0..13i32)
            .prop_map(|(digits, decimals)| digits as f64 / 10f64.powi(decimals));
        let price = prop_oneof![decimal, prop::num::f64::NORMAL];
        prop_oneof![
            (time(), price.clone(), prop_oneof![0..10u32, any::<u32>()])
                .prop_map(|it| Entry::Price(it.0, it.1, it.2)),
            prop::sample::select(&GapCause::ALL).prop_map(Entry::Gap),
            time().prop_map(Entry::Clock),
            Just(Entry::Ended),
            (time(), price).prop_map(|it| Entry::Open(it.0, it.1)),
        ]
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn any_journal_comes_back_exactly(entries in prop::collection::vec(entry(), 0..40)) {
            prop_assert_eq!(unpack(&pack(&entries)[1..]).unwrap(), entries);
        }
    }

    #[test]
    fn entries_have_the_bytes_of_format_seven() {
        let at = |millis: i64| Timestamp::from_nanos(millis * MILLISECOND);
        let entries = [
            Entry::Price(at(2000), 0.25, 1),
            Entry::Price(at(2030), 0.24, 9),
            Entry::Gap(GapCause::Restart),
        ];
        assert_eq!(pack(&entries), [MARK, 0x20, 4, 10, 50, 0x08, 60, 3, 9, 0x81]);
    }
}
