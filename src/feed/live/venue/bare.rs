//! Venues without a connection, for tests and fuzzing.

use std::time::Duration;

use super::{KINDS, Mapping, Market, Said};
use crate::feed::file::bytes::lines;
use crate::feed::live::{Address, FeedSpec, Price};

pub fn spec(name: &str, price: Price) -> FeedSpec {
    let kind = KINDS.iter().find(|kind| kind.name == name).unwrap();
    FeedSpec {
        name: name.to_owned(),
        kind,
        address: Address::Stdin,
        prefix: String::new(),
        price,
        calendar: (kind.calendar)(),
        calendars: Default::default(),
        lateness: Duration::from_secs(2),
        timeout: None,
        secrets: vec!["KEY".into(), "SECRET".into()],
        mapping: Mapping::default(),
        history: None,
        stale_after: None,
        dataset: String::new(),
    }
}

pub fn decode_as_every_venue(frames: &[u8]) {
    for (kind, price) in KINDS.iter().flat_map(|kind| [(kind, Price::Trade), (kind, Price::Mid)]) {
        if price == Price::Mid && !kind.has_quotes {
            continue;
        }
        let mut venue = (kind.decoder)(&spec(kind.name, price));
        for frame in lines(frames) {
            venue.decode(frame, &mut |said| {
                if let Said::Market(Market::Tick { body, .. }) = said {
                    let is_quote = matches!(body, crate::market::TickBody::Quote { .. });
                    assert_eq!(is_quote, price == Price::Mid);
                }
            });
        }
    }
}
