//! Numbers and tables as people read them.

use std::borrow::Borrow;

#[cfg(feature = "cli")]
use comfy_table::{CellAlignment, ContentArrangement, Table, presets};
use thousands::Separable;

use crate::clean::Dropped;
use crate::market::LocalTime;

/// Shown for a figure that is undefined or undecided.
pub const MISSING: &str = "-";

/// With commas between the thousands.
pub fn count(number: u64) -> String {
    number.separate_with_commas()
}

/// `1 jump`, `2 jumps`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// The first `most` of `names`: `A, B and 3 more`.
pub fn first_of(names: &[impl Borrow<str>], most: usize) -> String {
    match names.split_at(names.len().min(most)) {
        (all, []) => all.join(", "),
        (first, rest) => format!("{} and {} more", first.join(", "), rest.len()),
    }
}

/// `451 outside_session, 2 bad_print`.
pub fn dropped(dropped: &Dropped) -> String {
    let reasons = dropped.iter().filter(|(_, rows)| *rows > 0);
    let parts: Vec<String> =
        reasons.map(|(reason, rows)| format!("{} {}", count(rows), reason.name())).collect();
    if parts.is_empty() { "none".to_owned() } else { parts.join(", ") }
}

/// The tests are not calibrated far out, so tiny p-values are shown only as tiny.
pub fn p_value(p: f64) -> String {
    match p {
        ..1e-12 => "<1e-12".to_owned(),
        ..0.001 => format!("{p:.0e}"),
        _ => format!("{p:.3}"),
    }
}

/// To eight digits, which hides the rounding in a mid price.
pub fn price(price: f64) -> String {
    format!("{price:.7e}").parse().unwrap_or(price).to_string()
}

/// Two prices with as many decimals as each other.
pub fn prices(both: [f64; 2]) -> [String; 2] {
    let texts = both.map(price);
    let decimals = texts.iter().filter_map(|text| Some(text.split_once('.')?.1.len())).max();
    both.map(|price| format!("{price:.*}", decimals.unwrap_or(0)))
}

/// A log return as a signed percentage of the price before it.
pub fn change(log_return: f64) -> String {
    format!("{:+.2}%", 100.0 * log_return.exp_m1())
}

pub fn time(time: LocalTime) -> String {
    time.civil().strftime("%F %T").to_string()
}

/// A table without rules, whose `numeric` columns are aligned to the right.
#[cfg(feature = "cli")]
pub fn table<'a>(
    header: impl IntoIterator<Item = &'a str>,
    numeric: impl IntoIterator<Item = usize>,
) -> Table {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_content_arrangement(ContentArrangement::Dynamic)
        .set_header(header);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    for index in numeric {
        if let Some(column) = table.column_mut(index) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_short_and_keep_their_meaning() {
        assert_eq!([0.0, 2.4e-5, 0.0312].map(p_value), ["<1e-12", "2e-5", "0.031"]);
        assert_eq!([158.394_999_999_999_98, 0.000_001_69].map(price), ["158.395", "0.00000169"]);
        assert_eq!(change(0.5f64.ln()), "-50.00%");
        assert_eq!([counted(1, "day"), counted(1200, "day")], ["1 day", "1,200 days"]);
    }
}
