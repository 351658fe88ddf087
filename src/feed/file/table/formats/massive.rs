//! The flat files of Massive, formerly Polygon.io: trades, quotes and bars.

use super::{Format, cme_calendar};
use crate::feed::file::table::Prices;
use crate::feed::file::table::layout::Conditions;
use crate::market::Calendar;

pub static FORMAT: Format = Format {
    calendar: |ticker| match ticker.split_once(':') {
        Some(("X", _)) => Calendar::always_open(),
        Some(("C", _)) => Calendar::fx(),
        _ => Calendar::nyse(),
    },
    has_one_price: true,
    has_header: |names, _| {
        names.has("ticker")
            && names.has("siptimestamp windowstart participanttimestamp sessionenddate")
    },
    adjust: |layout, sample, _| {
        let names = &sample.names;
        if names.has("sessionenddate") {
            return layout.calendar = cme_calendar;
        }
        // Other markets have a prefix, and conditions of their own.
        let is_stock = layout.symbol.is_some_and(|ticker| !sample.first(ticker).contains(':'));
        if is_stock && matches!(layout.prices, Prices::One(_)) {
            let traded = names.column("participanttimestamp");
            layout.conditions =
                names.column("conditions").map(|list| Conditions::Ids { list, traded });
            layout.correction = names.column("correction");
        } else if is_stock {
            layout.conditions =
                names.column("conditions").map(|list| Conditions::Ids { list, traded: None });
        }
    },
    ..Format::plain("massive", "Massive flat file")
};
