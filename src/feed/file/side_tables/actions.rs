//! A table of corporate actions: `date`, `symbol`, and a `split` or a `dividend`.

use std::collections::HashSet;
use std::path::Path;

use super::{Problem, SYMBOL, SideRow, SideTable, SideTableError};
use crate::feed::file::table::{DIVIDEND_NAMES, DateForm, Decimal, SPLIT_NAMES, is_missing};
use crate::market::{CorporateAction, CorporateActions};

/// The ex-date goes first, since a calendar may have the dates of the record and the payment too.
const DATE: &str = "exdate exdividenddate exdivdate executiondate effectivedate date datetime";
const EXPECTED: &str = "date, symbol, and split or dividend";

pub fn read(path: &Path) -> Result<CorporateActions, SideTableError> {
    super::read("actions", path, parse)
}

fn parse(text: &str) -> Result<CorporateActions, Problem> {
    let figures = format!("{SPLIT_NAMES} {DIVIDEND_NAMES}");
    let table = SideTable::parse(text, &[DATE, SYMBOL, &figures], EXPECTED)?;
    let date_column = table.column(DATE)?.unwrap_or_default();
    let split_column = table.column(SPLIT_NAMES)?;
    let dividend_column = table.column(DIVIDEND_NAMES)?;
    // Whatever parts the cells, a dividend of 1.125 is far likelier than one of 1,125.
    let has_point = table.rows.iter().any(|row| row.text(dividend_column).contains('.'));
    let likely = if has_point { Decimal::Point } else { table.usual_decimal() };
    let decimal = table.decimal_of(&[split_column, dividend_column]).unwrap_or(likely);
    let dates = || table.rows.iter().map(|row| without_time(row.text(Some(date_column))));
    let form = dates().find_map(|date| DateForm::shown_by(date.as_bytes())).unwrap_or_default();

    let mut actions = CorporateActions::default();
    let mut stated = HashSet::new();
    for (row, date) in table.rows.iter().zip(dates()) {
        let date = form.read(date.as_bytes()).map_err(|_| {
            let words =
                format!("the date {date:?} is not of one certain day; write it as 2024-06-10");
            Problem::Value(row.line, words)
        })?;
        let split = split_in(row, split_column, decimal)?;
        let dividend = table.number(row, dividend_column, decimal)?.unwrap_or(0.0);
        if dividend < 0.0 {
            return Err(Problem::Value(row.line, "the dividend is below zero".to_owned()));
        }
        if CorporateAction::new(date, split, dividend).is_none() {
            continue;
        }
        let symbol = table.symbol(row)?;
        // Exports that overlap state a figure twice.
        let [split, dividend] = [("split", split), ("dividend", dividend)].map(|(kind, figure)| {
            let is_new = stated.insert((symbol.clone(), date, kind, figure.to_bits()));
            if is_new { figure } else { 0.0 }
        });
        if let Some(action) = CorporateAction::new(date, split, dividend) {
            actions.add(symbol, action);
        }
    }
    Ok(actions)
}

/// The date of a cell such as `2024-06-10 00:00:00-04:00`, as pandas writes an ex-date.
fn without_time(cell: &str) -> &str {
    let before_time = cell.split_once(':').and_then(|(start, _)| start.rsplit_once([' ', 'T']));
    before_time.map_or(cell, |(date, _)| date)
}

/// The new shares for each old one, or 0 for no split.
fn split_in(row: &SideRow, column: Option<usize>, decimal: Decimal) -> Result<f64, Problem> {
    let cell = row.text(column);
    if is_missing(cell.as_bytes()) {
        return Ok(0.0);
    }
    // A spreadsheet takes 10:1 for a time of day, and saves it as 10:01:00.
    let text = cell.to_lowercase().replace("-for-", ":").replace("for", ":");
    let mut parts =
        text.trim_end_matches(" am").split([':', '/']).map(|it| decimal.read(it.trim().as_bytes()));
    let ratio = match (parts.next(), parts.next(), parts.next()) {
        (Some(Some(ratio)), None, None) => Some(ratio),
        (Some(Some(new)), Some(Some(old)), None | Some(Some(0.0))) if new > 0.0 => Some(new / old),
        _ => None,
    };
    ratio.filter(|ratio| *ratio == 0.0 || (1e-9..=1e9).contains(ratio)).ok_or_else(|| {
        let words =
            format!("the split {cell:?} is not new shares to old, such as 10:1, 10 or 1:20");
        Problem::Value(row.line, words)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_for_a(text: &str) -> Vec<(String, Option<f64>, Option<f64>)> {
        let actions = parse(text).unwrap();
        let own = actions.of(&"A".parse().unwrap());
        own.iter().map(|it| (it.date().to_string(), it.split(), it.dividend())).collect()
    }

    #[test]
    fn a_split_is_read_however_it_is_spelt() {
        for (cell, ratio) in [
            ("10:1", 10.0),
            ("10", 10.0),
            ("10-for-1", 10.0),
            ("3 for 2", 1.5),
            ("3/2", 1.5),
            ("1:20", 0.05),
            ("10:01:00", 10.0),
            ("4:01:00 AM", 4.0),
        ] {
            let read = read_for_a(&format!("date,symbol,split\n2024-06-10,A,{cell}\n"));
            assert_eq!(read, [("2024-06-10".to_owned(), Some(ratio), None)], "{cell}");
        }
    }

    #[test]
    fn a_spreadsheets_table_has_its_own_dates_and_marks_and_a_repeated_row_counts_once() {
        let text = "Ticker;Pay date;Ex-Date;Stock Splits;Dividends\r\na;;25/07/2024;0;1,15 €\r\n\
                    a;;25/07/2024;0;1,15 €\r\na;;25/07/2024;1;0,35\r\na;;05/08/2024 00:00:00;0;0\r\n";
        assert_eq!(read_for_a(text), [("2024-07-25".to_owned(), None, Some(1.5))]);
    }

    #[test]
    fn joined_exports_count_each_figure_once_and_a_point_parts_a_dividend() {
        for (dividends, sum) in [("1 5 1 5", 6.0), ("1 2 2", 3.0), ("1 2 3", 6.0), ("1.125", 1.125)]
        {
            let rows = dividends.split(' ').map(|it| format!("A;2024-06-01;2024-06-10;{it}\n"));
            let text = format!("Symbol;Date;Ex Div Date;Dividend\n{}", String::from_iter(rows));
            assert_eq!(read_for_a(&text), [("2024-06-10".to_owned(), None, Some(sum))]);
        }
    }

    #[test]
    fn a_cell_that_could_be_misread_is_refused_with_its_line() {
        for (row, words) in [
            ("06/10/2024,A,2,", "line 2: the date \"06/10/2024\" is not of one certain day"),
            ("2024-06-10,A,01-Oct,", "line 2: the split \"01-Oct\" is not new shares to old"),
            ("2024-06-10,A,2:0,", "line 2: the split \"2:0\""),
            ("2024-06-10,A,,-1", "line 2: the dividend is below zero"),
            ("2024-06-10,A,,2%", "line 2: dividend \"2%\""),
        ] {
            let refusal = parse(&format!("date,symbol,split,dividend\n{row}\n")).unwrap_err();
            assert!(refusal.to_string().starts_with(words), "{refusal}");
        }
    }
}
