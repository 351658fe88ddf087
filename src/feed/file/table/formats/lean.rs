//! QuantConnect Lean's US stocks, as in `20131007_spy_Trade_Tick.csv`: `34200011,1674200,100,P,1,0`.
//!
//! Times are milliseconds after midnight in New York, and prices are in hundredths of a cent.

use super::Format;
use crate::feed::file::names;
use crate::feed::file::table::layout::Conditions;
use crate::market::{Calendar, MILLISECOND};

pub static FORMAT: Format = Format {
    calendar: |_| Calendar::nyse(),
    has_one_price: true,
    time_unit: Some(MILLISECOND),
    symbol_in: |path| {
        let (date, rest) = path.file_name()?.to_str()?.split_once('_')?;
        let own = rest.split_once('_').filter(|_| date.len() == 8);
        own.and_then(|(symbol, _)| symbol.to_uppercase().parse().ok())
            .or_else(|| names::symbol_in(path))
    },
    missing_header: |sample| {
        let all = |column, holds: fn(u64) -> bool| {
            sample
                .cells(column)
                .all(|text| !text.starts_with("00") && text.parse().is_ok_and(holds))
        };
        let is_price = |column| all(column, |price| price == 0 || price >= 1000);
        let ends_tick = |venue| {
            sample.cells(venue).all(|it| matches!(it.as_bytes(), [b'A'..=b'Z']))
                && all(venue + 2, |flag| flag <= 1)
        };
        let are_seconds = || all(0, |time| time % 1000 == 0);
        match sample.width {
            _ if sample.rows.is_empty()
                || !all(0, |time| (14_400_000..=72_000_000).contains(&time)) =>
            {
                None
            }
            6 if is_price(1) && ends_tick(3) => {
                Some("time,price,size,market center,codes,suspicious")
            }
            8 if is_price(1) && is_price(3) && ends_tick(5) => {
                Some("time,bid,bid size,ask,ask size")
            }
            6 if (1..5).all(is_price) && are_seconds() => Some("time,open,high,low,close,volume"),
            _ => None,
        }
    },
    adjust: |layout, sample, _| {
        layout.price_units = 10_000.0;
        layout.conditions = sample.names.column("suspicious").map(Conditions::Flag);
        // A quote's row has one side, and zeros for the other.
        layout.carries_sides = sample.names.has("bid");
    },
    ..Format::plain("lean", "QuantConnect Lean")
};
