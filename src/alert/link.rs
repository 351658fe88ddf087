//! Links from an alert to the live page.

use jiff::civil::Date;

use crate::event;
use crate::market::{LocalTime, SECOND, Symbol};
use crate::settings::{Setting, ValueError};

/// So that a link always fits in a message.
const MOST_BYTES: usize = 200;

/// Where people reach the live page, with a slash at its end.
#[derive(Clone, Debug)]
pub struct PublicUrl(String);

impl PublicUrl {
    /// The host, with any port.
    pub fn authority(&self) -> &str {
        self.0.split('/').nth(2).unwrap_or_default()
    }

    /// The `time` is marked on the chart, and finds the session where that began on the evening before.
    pub fn link(&self, symbol: &Symbol, date: Date, time: Option<LocalTime>) -> String {
        let at = time.map(|time| format!("&at={}", time.instant().as_nanos() / SECOND));
        format!(
            "{}#symbol={}&date={date}{}",
            self.0,
            event::in_id(symbol.as_str()),
            at.unwrap_or_default()
        )
    }
}

#[cfg(feature = "cli")]
impl Setting for PublicUrl {
    fn read(text: &str) -> Result<Self, ValueError> {
        let is_plain = |url: &reqwest::Url| {
            matches!(url.scheme(), "http" | "https")
                && url.as_str().len() <= MOST_BYTES
                && !url.as_str().contains(['?', '#', '@'])
        };
        let url = reqwest::Url::parse(text).ok().filter(is_plain);
        url.map(|url| Self(format!("{}/", url.as_str().trim_end_matches('/')))).ok_or_else(|| {
            ValueError::unexpected(
                text,
                "a short address such as https://jumps.example.com, without a login or a query",
            )
        })
    }
}
