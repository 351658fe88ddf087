//! Databento's CSV, raw or pretty. The records of a DBN file get the same columns.

use jiff::tz::TimeZone;

use super::{Format, cme_calendar};
use crate::feed::file::table::Prices;
use crate::feed::file::table::layout::RowKinds;
use crate::market::Calendar;

/// How the names of the datasets of US stocks start.
const US_STOCKS: &str = "XNAS XBOS XPSX BATS BATY EDGA EDGX XNYS XCIS XASE XCHI MEMX EPRL FINN FINY DBEQ ARCX IEXG EQUS";

fn market_of(publisher: &str) -> Option<fn(&str) -> Calendar> {
    let dataset = dbn::Publisher::try_from(publisher.parse::<u16>().ok()?).ok()?.dataset();
    match dataset.as_str().split('.').next()? {
        "GLBX" => Some(cme_calendar),
        venue if US_STOCKS.split(' ').any(|known| known == venue) => Some(|_| Calendar::nyse()),
        _ => None,
    }
}

pub static FORMAT: Format = Format {
    zone: || Some(TimeZone::UTC),
    has_one_price: true,
    has_header: |names, _| {
        names.has("tsevent") && names.has("instrumentid") && names.has("rtype publisherid")
    },
    adjust: |layout, sample, hints| {
        let names = &sample.names;
        let market = names.column("publisherid").and_then(|column| market_of(sample.first(column)));
        layout.calendar = market.unwrap_or(layout.calendar);
        let action = names.column("action");
        let has_only_trades =
            action.is_some_and(|action| sample.values(action).all(|action| action == "T"));
        let is_chosen =
            ["price", "close", "bid"].iter().any(|role| hints.columns.of(role).is_some());
        // In a book's schemas `price` is that of an order, and the quotes say more.
        if let [Some(bid), Some(ask)] = ["bidpx00 bidpx levels0bidpx", "askpx00 askpx levels0askpx"]
            .map(|name| names.column(name))
            && !has_only_trades
            && !is_chosen
        {
            layout.prices = Prices::Quote { bid, ask, is_best: true };
        }
        let (Prices::One(price) | Prices::Quote { bid: price, .. }) = layout.prices else { return };
        if let Prices::One(_) = layout.prices {
            layout.kinds =
                action.map(|column| RowKinds { column, trades: vec!["T".into()], halt: None });
        }
        // Raw prices are billionths, so a small whole number is a pretty one that lost its zeros.
        if sample
            .values(price)
            .all(|text| text.parse::<i64>().is_ok_and(|raw| raw % 10 == 0 || raw == i64::MAX))
            && sample.values(price).any(|text| text.len() > 6)
        {
            layout.price_units = 1e9;
        }
        layout.contract = names.column("instrumentid").filter(|&id| layout.symbol != Some(id));
        layout.may_lack_prices = true;
    },
    ..Format::plain("databento", "Databento")
};
