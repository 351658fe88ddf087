//! The days on which the New York Stock Exchange is shut or closes early.
//!
//! The rules reproduce the `exchange_calendars` package (4.13.4) for 2001 to 2030.

use jiff::ToSpan;
use jiff::civil::{Date, Weekday, date};

/// Closures that follow no rule: the attacks of 2001, a hurricane and days of mourning.
const SPECIAL_CLOSURES: [Date; 10] = [
    date(2001, 9, 11),
    date(2001, 9, 12),
    date(2001, 9, 13),
    date(2001, 9, 14),
    date(2004, 6, 11),
    date(2007, 1, 2),
    date(2012, 10, 29),
    date(2012, 10, 30),
    date(2018, 12, 5),
    date(2025, 1, 9),
];

/// Whether the exchange is shut on this weekday.
pub(super) fn is_holiday(day: Date) -> bool {
    let year = day.year();
    let is_nth = |nth, weekday| day.nth_weekday_of_month(nth, weekday).is_ok_and(|nth| nth == day);
    // A holiday on a Saturday moves to the Friday, and on a Sunday to the Monday. Only days of
    // the holiday's own month are asked, so New Year's Day never moves back into December.
    let observes = |holiday: i8| match day.day() - holiday {
        0 => true,
        -1 => day.weekday() == Weekday::Friday,
        1 => day.weekday() == Weekday::Monday,
        _ => false,
    };
    let by_rule = match day.month() {
        1 => observes(1) || (year >= 1998 && is_nth(3, Weekday::Monday)),
        2 => is_nth(3, Weekday::Monday),
        3 | 4 => day == easter(year) - 2.days(),
        5 => is_nth(-1, Weekday::Monday),
        6 => year >= 2022 && observes(19),
        7 => observes(4),
        9 => is_nth(1, Weekday::Monday),
        11 => is_nth(4, Weekday::Thursday),
        12 => observes(25),
        _ => false,
    };
    by_rule || SPECIAL_CLOSURES.contains(&day)
}

/// Whether this trading day ends at 13:00.
pub(super) fn closes_early(day: Date) -> bool {
    match (day.year(), day.month(), day.day()) {
        (2002, 7, 3) => false,
        (2002, 7, 5) | (2003, 12, 26) | (_, 7, 3) | (_, 12, 24) => true,
        (_, 11, 23..=29) => day.weekday() == Weekday::Friday,
        _ => false,
    }
}

/// Easter Sunday, by Gauss's rule as completed by Lichtenberg.
fn easter(year: i16) -> Date {
    let century = year / 100;
    let lunar_shift = 15 + (3 * century + 3) / 4 - (8 * century + 13) / 25;
    let solar_shift = 2 - (3 * century + 3) / 4;
    let cycle = year % 19;
    let seed = (19 * cycle + lunar_shift) % 30;
    let full_moon = 21 + seed - (seed + cycle / 11) / 29;
    let first_sunday = 7 - (year + year / 4 + solar_shift) % 7;
    let day_of_march = full_moon + 7 - (full_moon - first_sunday) % 7;
    date(year, 3, 1) + (day_of_march - 1).days()
}
