//! How much of an instrument's past is stored, from which a feed knows the bars that are lacking.

use jiff::civil::Date;

use super::Entry;
use crate::event::GapCause;
use crate::market::{MINUTE, Timestamp};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredExtent {
    /// The earliest day that has been closed, whose prices may be gone.
    pub first_day: Option<Date>,
    /// The times of the first and the last price of the journal.
    pub first_price: Timestamp,
    pub last_price: Timestamp,
    /// When each outage or restart began that has a whole minute without prices, oldest first.
    pub holes: Vec<Timestamp>,
}

impl StoredExtent {
    /// `None` for a `journal` without a price.
    pub fn of(journal: impl Iterator<Item = Entry>, first_day: Option<Date>) -> Option<Self> {
        let mut first_price = None;
        let mut last_price: Option<Timestamp> = None;
        let mut holes = Vec::new();
        let mut is_in_outage = false;
        for entry in journal {
            match entry {
                Entry::Gap(GapCause::Outage | GapCause::Restart) => is_in_outage = true,
                Entry::Price(time, ..) => {
                    let lacks_minute =
                        |last: &Timestamp| last.rounded_up(MINUTE).plus(MINUTE) < time;
                    if std::mem::take(&mut is_in_outage) {
                        holes.extend(last_price.filter(lacks_minute));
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
