//! A table of positions: `symbol` and `quantity`, and perhaps a `multiplier`, a `currency` and a `side`.

use std::collections::HashSet;
use std::path::Path;

use super::{Problem, SYMBOL, SideRow, SideTable, SideTableError};
use crate::alert::Positions;
use crate::market::Symbol;

const QUANTITY: &str = "quantity qty position netposition shares units contracts";
const MULTIPLIER: &str = "multiplier mult contractmultiplier contractsize pointvalue";
const SIDE: &str = "side longshort direction ls buysell bs positionside";

pub fn read(path: &Path) -> Result<Positions, SideTableError> {
    super::read("positions", path, parse)
}

fn parse(text: &str) -> Result<Positions, Problem> {
    let table = SideTable::parse(text, &[SYMBOL, QUANTITY], "symbol and quantity")?;
    let quantity_column = table.column(QUANTITY)?;
    let multiplier_column = table.column(MULTIPLIER)?;
    let currency_column = table.column("currency ccy")?;
    let side_column = table.column(SIDE)?;
    let decimal =
        table.decimal_of(&[quantity_column, multiplier_column]).unwrap_or(table.usual_decimal());
    let symbols = table.rows.iter().map(|row| table.symbol(row)).collect::<Result<Vec<_>, _>>()?;
    let spellings: HashSet<&str> = symbols.iter().map(Symbol::as_str).collect();

    let mut positions = Positions::default();
    for (row, symbol) in table.rows.iter().zip(&symbols) {
        let refusal = |words: &str| Problem::Value(row.line, words.to_owned());
        let quantity = table.number(row, quantity_column, decimal)?;
        let quantity = quantity.ok_or_else(|| refusal("the position has no quantity"))?;
        if side_column.is_none() && quantity > 0.0 {
            check_is_not_short(&table, row)?;
        }
        let quantity = match row.text(side_column).to_lowercase().as_str() {
            "" | "flat" => quantity,
            "long" | "l" | "buy" | "b" if quantity >= 0.0 => quantity,
            "short" | "s" | "sell" => -quantity.abs(),
            _ => {
                return Err(refusal(
                    "the side is neither short, nor long with a quantity above zero",
                ));
            }
        };
        let multiplier = table.number(row, multiplier_column, decimal)?.unwrap_or(1.0);
        if multiplier <= 0.0 {
            return Err(refusal("the multiplier is not above zero"));
        }
        let currency = row.text(currency_column).to_uppercase();
        let currency = Some(currency.as_str()).filter(|currency| !currency.is_empty());
        positions.add(one_spelling(symbol, &spellings), quantity * multiplier, currency);
    }
    Ok(positions)
}

/// A column of another name that says "short" may be the side, or something else, such as a tax lot's term.
fn check_is_not_short(table: &SideTable, row: &SideRow) -> Result<(), Problem> {
    let says_short = |cell: &str| ["short", "sell"].iter().any(|it| cell.eq_ignore_ascii_case(it));
    let Some(column) = row.cells.iter().position(|cell| says_short(cell)) else { return Ok(()) };
    let (name, cell) = (&table.names.written[column], &row.cells[column]);
    let words = format!(
        "the column {name:?} says {cell:?}; name it side if the position is short, or else remove it"
    );
    Err(Problem::Value(row.line, words))
}

/// The `symbol` in capitals, if it is in small letters and another row has it in capitals. Mixed case may name a preferred share.
fn one_spelling(symbol: &Symbol, spellings: &HashSet<&str>) -> Symbol {
    let capitals = symbol.as_str().to_uppercase();
    let is_same = !symbol.as_str().contains(char::is_uppercase) && spellings.contains(&*capitals);
    capitals.parse().ok().filter(|_| is_same).unwrap_or_else(|| symbol.clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What the position in `ES` gains when the price rises by one.
    fn units(text: &str) -> f64 {
        parse(text).unwrap().pnl([(&"ES".parse().unwrap(), 1.0)])[0].amount
    }

    #[test]
    fn a_short_position_is_read_however_it_is_written() {
        for text in [
            "symbol,quantity\nES,-1500\n",
            "Book of Monday\n\nTicker,Qty\nes,\"(1,500)\"\n",
            "Symbol;Position\r\nES;\u{2212}1.500\r\nNQ;0,5\r\n",
            "symbol,quantity\nES,1500-\nTotal,\n",
            "symbol,side,quantity\nES,Short,1500\n",
            "symbol,quantity,L/S,Mult\nES,30,S,50\n",
            "symbol,quantity,Buy/Sell\nES,1500,Sell\n",
            "symbol,quantity,type\nES,-1500,Short\n",
            "symbol,quantity\nES,500\nes,-2000\n",
            "symbol,quantity,multiplier\nES,-40,50\nNQ,1,\nES,10,50\n",
        ] {
            assert_eq!(units(text), -1500.0, "{text}");
        }
    }

    #[test]
    fn a_row_that_could_be_misread_is_refused_with_its_line() {
        for (text, words) in [
            ("symbol,quantity\nES,\n", "line 2: the position has no quantity"),
            ("symbol,quantity\nES,1,500\n", "line 2: "),
            ("symbol,quantity\nES,1.5k\n", "line 2: quantity \"1.5k\""),
            ("symbol,quantity,side\nES,-1,long\n", "line 2: the side is neither"),
            ("symbol,quantity,multiplier\nES,1,0\n", "line 2: the multiplier is not above zero"),
            ("symbol,position,quantity\nES,Short,1\n", "line 2: the column \"position\" says"),
            ("", "a header must name the columns symbol and quantity"),
        ] {
            let refusal = parse(text).unwrap_err().to_string();
            assert!(refusal.starts_with(words), "{refusal}");
        }
    }
}
