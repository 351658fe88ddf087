//! What a state holds, for people.

use std::io::{self, Write};
use std::path::Path;

use crate::detect::long_span::{LEAST_DAYS, are_most_days_left_out};
use crate::detect::shock::PAST_DAYS;
use crate::figures::{self, MISSING, count, counted};
use crate::store::StoredSymbol;

const HEADER: [&str; 12] = [
    "Symbol",
    "Calendar",
    "Days",
    "First",
    "Last",
    "Missing",
    "Prices until",
    "Shocks go by",
    "5m",
    "1h",
    "Day",
    "Long-span tests",
];

pub fn write_state_table(
    out: &mut impl Write,
    path: &Path,
    symbols: &[StoredSymbol],
    is_sound: bool,
) -> io::Result<()> {
    let damaged = symbols.iter().filter(|it| it.is_damaged).count() as u64;
    let verdict = if is_sound {
        "is sound".to_owned()
    } else if damaged == 0 {
        "is damaged".to_owned()
    } else {
        format!("is damaged at {}", counted(damaged, "symbol"))
    };
    writeln!(
        out,
        "{} {verdict}, and has {}",
        path.display(),
        counted(symbols.len() as u64, "symbol")
    )?;
    if symbols.is_empty() {
        return Ok(());
    }
    writeln!(
        out,
        "{}",
        figures::table(HEADER, [2, 5, 7, 8, 9, 10]).add_rows(symbols.iter().map(cells)).trim_fmt()
    )?;
    writeln!(
        out,
        "5m, 1h and Day are the moves that would be once in 20 days, on the day after the last."
    )
}

fn cells(stored: &StoredSymbol) -> [String; HEADER.len()] {
    let StoredSymbol {
        symbol,
        calendar,
        dates,
        usable_days,
        shock_days,
        thresholds,
        prices_until,
        is_damaged,
    } = stored;
    let percent = |threshold: Option<f64>| {
        threshold
            .map_or(MISSING.to_owned(), |it| format!("{it:.*}%", if it < 0.995 { 2 } else { 1 }))
    };
    let date = |date: Option<_>| date.map_or(MISSING.to_owned(), ToString::to_string);
    let missing: usize =
        dates.windows(2).map(|pair| calendar.days_between(pair[0], pair[1]).count()).sum();
    let left_out = dates.len().saturating_sub(*usable_days);
    [
        symbol.to_string(),
        calendar.stored_name(),
        count(dates.len() as u64),
        date(dates.first()),
        date(dates.last()),
        count(missing as u64),
        date(prices_until.as_ref()),
        counted(PAST_DAYS.min(*shock_days) as u64, "day"),
        percent(thresholds.five_minutes),
        percent(thresholds.hour),
        percent(thresholds.day),
        match usable_days {
            _ if *is_damaged => "damaged".to_owned(),
            ..LEAST_DAYS if are_most_days_left_out(*usable_days, left_out) => {
                format!("{left_out} of {} days lack bars", dates.len())
            }
            ..LEAST_DAYS => format!("cold: {usable_days} of {LEAST_DAYS} days"),
            _ => "warm".to_owned(),
        },
    ]
}
