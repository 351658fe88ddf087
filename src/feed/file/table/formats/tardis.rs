//! Tardis.dev's daily files: `exchange,symbol,timestamp,local_timestamp,…`.

use super::Format;

pub static FORMAT: Format = Format {
    has_header: |names, _| {
        ["exchange", "symbol", "timestamp", "localtimestamp"].iter().all(|name| names.has(name))
    },
    adjust: |layout, sample, _| layout.trade_id = sample.names.column("id"),
    ..Format::plain("tardis", "Tardis")
};
