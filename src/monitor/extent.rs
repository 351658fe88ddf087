//! How much of an instrument's past is stored, from which a feed knows the bars that are lacking.

use std::ops::Range;

use jiff::civil::Date;

use super::Entry;
use crate::event::GapCause;
use crate::market::Timestamp;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredExtent {
    /// The earliest day that has been closed, whose prices may be gone.
    pub first_day: Option<Date>,
    /// The times of the first and the last price of the journal.
    pub first_price: Timestamp,
    pub last_price: Timestamp,
    /// The times of the prices on either side of each gap in which ticks may have been missed, oldest first.
    /// A night is among them, since an outage that begins in it has no entry of its own.
    pub holes: Vec<Range<Timestamp>>,
}

impl StoredExtent {
    /// `None` for a `journal` without a price.
    pub fn of(journal: impl Iterator<Item = Entry>, first_day: Option<Date>) -> Option<Self> {
        let mut first_price = None;
        let mut last_price: Option<Timestamp> = None;
        let mut holes = Vec::new();
        let mut is_in_hole = false;
        for entry in journal {
            match entry {
                Entry::Gap(GapCause::Outage | GapCause::Restart | GapCause::Night) => {
                    is_in_hole = true
                }
                Entry::Price(time, ..) => {
                    if std::mem::take(&mut is_in_hole) {
                        holes.extend(last_price.map(|last| last..time));
                    }
                    first_price.get_or_insert(time);
                    last_price = last_price.max(Some(time));
                }
                _ => {}
            }
        }
        Some(Self { first_day, first_price: first_price?, last_price: last_price?, holes })
    }
}
