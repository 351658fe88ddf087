//! Binance's dumps of trades, aggregated trades and klines, for spot and futures.

use super::{Format, name_before};
use crate::feed::file::table::detect::sample::Kind;

pub static FORMAT: Format = Format {
    symbol_in: |path| {
        let klines = ["-1s-", "-1m-", "-3m-", "-5m-", "-15m-", "-30m-", "-1h-", "-2h-", "-4h-"];
        name_before(path, &[&["-trades-", "-aggTrades-", "-bookTicker-"][..], &klines].concat())
    },
    has_header: |names, _| {
        names.has("isbuyermaker")
            || names.has("opentime") && names.has("closetime")
            || names.has("updateid") && names.has("bestbidqty")
    },
    missing_header: |sample| {
        let is_time = |column| sample.kind(column) == Kind::Epoch;
        let is_flag =
            |column| ["true", "false"].contains(&sample.first(column).to_lowercase().as_str());
        match sample.width {
            6 | 7 if is_time(4) && is_flag(5) => Some("id,price,qty,quote_qty,time"),
            7 | 8 if is_time(5) && is_flag(6) => Some("id,price,qty,first_id,last_id,time"),
            12 if is_time(0) && is_time(6) => Some("open_time,open,high,low,close,volume"),
            _ => None,
        }
    },
    adjust: |layout, sample, _| layout.trade_id = sample.names.column("id aggtradeid tradeid"),
    ..Format::plain("binance", "Binance dump")
};
