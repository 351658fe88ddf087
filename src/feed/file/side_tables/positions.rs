//! A table of positions: `symbol` and `quantity`, and perhaps a `multiplier`, a `currency` and a `side`.

use std::path::Path;

use super::{Problem, SYMBOL, SideTable, SideTableError};
use crate::alert::Positions;

const QUANTITY: &str = "quantity qty position netposition shares units contracts";
const MULTIPLIER: &str = "multiplier contractsize pointvalue";

pub fn read(path: &Path) -> Result<Positions, SideTableError> {
    super::read("positions", path, parse)
}

fn parse(text: &str) -> Result<Positions, Problem> {
    let table = SideTable::parse(text, &[SYMBOL, QUANTITY], "symbol and quantity")?;
    let quantity_column = table.column(QUANTITY)?;
    let multiplier_column = table.column(MULTIPLIER)?;
    let currency_column = table.column("currency ccy")?;
    let side_column = table.column("side longshort direction")?;
    let decimal = table.decimal_of(&[quantity_column, multiplier_column]);

    let mut positions = Positions::default();
    for row in &table.rows {
        let refusal = |words: &str| Problem::Value(row.line, words.to_owned());
        let quantity = table.number(row, quantity_column, decimal)?;
        let quantity = quantity.ok_or_else(|| refusal("the position has no quantity"))?;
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
        positions.add(table.symbol(row)?, quantity * multiplier, currency);
    }
    Ok(positions)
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
            ("", "a header must name the columns symbol and quantity"),
        ] {
            let refusal = parse(text).unwrap_err().to_string();
            assert!(refusal.starts_with(words), "{refusal}");
        }
    }
}
