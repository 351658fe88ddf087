//! What a file's name says about its rows.

use std::path::Path;

use jiff::civil::Date;

use super::table::parse_date;
use crate::market::Symbol;

/// The first date written as `YYYYMMDD` or `YYYY-MM-DD`, and where it starts.
fn find_date(name: &str) -> Option<(usize, Date)> {
    let name = name.as_bytes();
    let is_digit = |at: usize| name.get(at).is_some_and(u8::is_ascii_digit);
    let starts = (0..name.len()).filter(|&at| is_digit(at) && !is_digit(at.wrapping_sub(1)));
    let mut spans = starts.flat_map(|start| [(start, start + 8), (start, start + 10)]);
    spans.find_map(|(start, end)| {
        Some((start, parse_date(name.get(start..end).filter(|_| !is_digit(end))?).ok()?))
    })
}

/// For messages.
pub fn display(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

pub fn date_in(path: &Path) -> Option<Date> {
    find_date(&path.file_name()?.to_string_lossy()).map(|(_, date)| date)
}

/// The name without its extensions, its date and what follows, so that daily files share it.
pub fn symbol_in(path: &Path) -> Option<Symbol> {
    let name = path.file_name()?.to_str()?;
    let mut stem = &name[..find_date(name).map_or(name.len(), |(start, _)| start)];
    for suffix in [".gz", ".csv", ".tsv", ".txt", "trades", "quotes"] {
        stem = stem.trim_end_matches(['-', '_', '.', ' ']);
        stem = stem.strip_suffix(suffix).unwrap_or(stem);
    }
    stem.trim_end_matches(['-', '_', '.', ' ']).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_give_a_date_and_a_symbol() {
        for (name, date, symbol) in [
            ("2020/EQY_US_ALL_TRADE_20180102.gz", Some("2018-01-02"), Some("EQY_US_ALL_TRADE")),
            ("BTC-USD-trades-2024-05-01.csv.gz", Some("2024-05-01"), Some("BTC-USD")),
            ("BRK.A.csv", None, Some("BRK.A")),
            ("600519_123456789.csv", None, Some("600519_123456789")),
            ("20180102.csv", Some("2018-01-02"), None),
            ("-", None, None),
        ] {
            assert_eq!(date_in(name.as_ref()).map(|d| d.to_string()).as_deref(), date, "{name}");
            assert_eq!(symbol_in(name.as_ref()).as_ref().map(Symbol::as_str), symbol, "{name}");
        }
    }
}
