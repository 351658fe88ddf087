//! LOBSTER's message files: `34200.017459617,5,0,1,2238200,-1`.

use super::{Format, name_before};
use crate::feed::file::table::Prices;
use crate::feed::file::table::detect::sample::Kind;
use crate::feed::file::table::layout::RowKinds;
use crate::market::{Calendar, SECOND};

pub static FORMAT: Format = Format {
    calendar: |_| Calendar::nyse(),
    symbol_in: |path| name_before(path, &["_"]),
    has_one_price: true,
    time_unit: Some(SECOND),
    has_header: |names, _| names.has("time") && names.has("orderid") && names.has("direction"),
    missing_header: |sample| {
        let is_message = matches!(sample.width, 6 | 7)
            && sample.kind(0) == Kind::Number
            && sample.values(1).all(|kind| matches!(kind.as_bytes(), [b'1'..=b'7']))
            && sample.values(5).all(|side| side == "1" || side == "-1");
        is_message.then_some("time,type,order id,size,price,direction")
    },
    adjust: |layout, sample, _| {
        let (Prices::One(price) | Prices::Quote { bid: price, .. }) = layout.prices else { return };
        if sample.values(price).all(|text| text.parse::<i64>().is_ok()) {
            layout.price_units = 10_000.0;
        }
        // Visible and hidden executions, and auction crosses.
        let trades = ["4", "5", "6"].map(String::from).to_vec();
        let column = sample.names.column("type eventtype event");
        layout.kinds = column.map(|column| RowKinds { column, trades, halt: Some("7") });
    },
    ..Format::plain("lobster", "LOBSTER")
};
