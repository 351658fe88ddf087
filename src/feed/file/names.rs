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
    let in_name = find_date(&path.file_name()?.to_string_lossy()).map(|(_, date)| date);
    in_name.or_else(|| parse_date(partition(path, "date=")?.as_bytes()).ok())
}

/// The value of a folder such as `symbol=SPY`, as partitioned data sets have them.
fn partition<'a>(path: &'a Path, key: &str) -> Option<&'a str> {
    path.iter().rev().find_map(|folder| folder.to_str()?.strip_prefix(key))
}

pub fn is_currency(code: &str) -> bool {
    "USD EUR JPY GBP CHF CAD AUD NZD SEK NOK DKK PLN HUF CZK TRY ZAR MXN SGD HKD CNH RUB ILS"
        .split(' ')
        .any(|known| known == code)
}

/// The name without its extensions, its date and what follows, so that daily files share it.
pub fn symbol_in(path: &Path) -> Option<Symbol> {
    if let Some(symbol) = ["symbol=", "ticker="].iter().find_map(|key| partition(path, key)) {
        return symbol.parse().ok();
    }
    let name = path.file_name()?.to_str()?;
    let Some((start, _)) = find_date(name) else { return stem(name) };
    // A name that starts with its date has the symbol after that, or else its folder has.
    let after = || stem(name[start..].trim_start_matches(|c: char| c.is_ascii_digit() || c == '-'));
    stem(&name[..start]).or_else(after).or_else(|| symbol_in(path.parent()?))
}

fn stem(mut name: &str) -> Option<Symbol> {
    let packings = [".gz", ".zst", ".zip"];
    let tables = [
        ".csv", ".CSV", ".tsv", ".txt", ".parquet", ".feather", ".arrows", ".arrow", ".ipc",
        ".jsonl", ".ndjson", ".json", "trades", "quotes",
    ];
    for suffix in packings.into_iter().chain(tables) {
        name = name.trim_end_matches(['-', '_', '.', ' ']);
        name = name.strip_suffix(suffix).unwrap_or(name);
    }
    name.trim_matches(['-', '_', '.', ' ']).parse().ok()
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
            ("IBM/20180102.csv.zst", Some("2018-01-02"), Some("IBM")),
            ("20180102_ibm.csv", Some("2018-01-02"), Some("ibm")),
            ("date=2018-01-02/symbol=IBM/part-0.parquet", Some("2018-01-02"), Some("IBM")),
            ("-", None, None),
        ] {
            assert_eq!(date_in(name.as_ref()).map(|d| d.to_string()).as_deref(), date, "{name}");
            assert_eq!(symbol_in(name.as_ref()).as_ref().map(Symbol::as_str), symbol, "{name}");
        }
    }
}
