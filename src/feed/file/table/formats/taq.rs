//! NYSE's trades and quotes: as NYSE sells them, as WRDS exports them, and as R holds them.

use super::Format;
use crate::feed::file::table::detect::sample::Sample;
use crate::feed::file::table::{Hints, Layout, Names};
use crate::market::Calendar;

pub static DAILY: Format = Format {
    calendar: |_| Calendar::nyse(),
    has_one_price: true,
    has_trailer: true,
    has_suffix_after_blank: true,
    has_header: |names, _| {
        names.has("salecondition tradecorrectionindicator quotecondition offerprice bestofferprice")
            || names.has("tradeprice")
                && [0, 1, 2].map(|column| names.key(column)) == ["time", "exchange", "symbol"]
    },
    ..Format::plain("taq", "NYSE Daily TAQ")
};

pub static WRDS: Format = Format {
    calendar: |_| Calendar::nyse(),
    has_one_price: true,
    adjust: doubt_market,
    has_header: |names, sample| {
        // Futures and coins come under these three names too, with digits or longer symbols.
        let is_stock = |symbol: &str| {
            symbol.split(['.', ' ']).next().is_some_and(|root| {
                root.len() <= 5 && root.bytes().all(|byte| byte.is_ascii_alphabetic())
            })
        };
        let starts_with_stock = names.column("symbol").is_some_and(|column| {
            (0..column).all(|before| names.key(before).is_empty()) && is_stock(sample.first(column))
        });
        let is_monthly = ["symbol", "date", "time"].iter().all(|name| names.has(name))
            && !names.has("close dt")
            && (has_taq_columns(names) || starts_with_stock);
        names.has("symroot timem") || is_monthly
    },
    ..Format::plain("wrds", "WRDS TAQ")
};

pub static HIGHFREQUENCY: Format = Format {
    calendar: |_| Calendar::nyse(),
    has_one_price: true,
    adjust: doubt_market,
    has_header: |names, _| names.has("dt") && (names.has("symbol") || has_taq_columns(names)),
    ..Format::plain("highfrequency", "TAQ in the layout of R's highfrequency")
};

/// Anybody can name columns `DT` and `SYMBOL`.
fn doubt_market(layout: &mut Layout, sample: &Sample<'_>, hints: &Hints) {
    let is_of_taq = has_taq_columns(&sample.names) || sample.names.has("symroot timem");
    layout.is_market_doubtful = !is_of_taq && hints.format.is_none();
}

fn has_taq_columns(names: &Names) -> bool {
    names.has("ex cond corr g127 ofr")
}
