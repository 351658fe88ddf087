//! How a venue is asked for minute bars, and how its answer is read.

use std::time::Duration;

use reqwest::{Client, RequestBuilder, Url};
use serde_json::Value;
use serde_json::value::Index;

use crate::feed::live::FeedSpec;
use crate::market::{MILLISECOND, Nanos, SECOND, Timestamp};
use crate::monitor::FetchedBar;

#[derive(Debug)]
pub struct BarApi {
    /// Empty where it is the feed's own.
    pub usual_url: &'static str,
    /// The venue's other hosts of streams, each with the URL of its own bars.
    pub other_hosts: &'static [(&'static str, &'static str)],
    pub bars_a_page: i64,
    /// How far back it has bars.
    pub reach: Nanos,
    /// The milliseconds that a request for so many bars takes of the venue's limit, with a margin.
    pub pause: fn(i64) -> i64,
    pub ask: Ask,
}

#[derive(Clone, Copy, Debug)]
pub enum Ask {
    Http {
        request: fn(&Query<'_>) -> RequestBuilder,
        read: ReadPage,
    },
    /// Databento's, which replays its last day.
    Gateway,
}

pub type ReadPage = fn(&Value, &Query<'_>) -> Result<Page, Refusal>;

pub struct Query<'a> {
    pub client: &'a Client,
    pub base: &'a Url,
    pub spec: &'a FeedSpec,
    /// As the venue spells it.
    pub symbol: &'a str,
    /// The starts of the first and the last bar.
    pub first: Timestamp,
    pub last: Timestamp,
    /// From the page before.
    pub more: Option<String>,
}

/// Its bars may be in any order, and outside what was asked for.
#[derive(Default)]
pub struct Page {
    pub bars: Vec<FetchedBar>,
    /// What to ask for the rest with, if there is any.
    pub more: Option<String>,
}

pub enum Refusal {
    /// Over the rate limit, perhaps with the time to wait.
    Busy(String, Option<Duration>),
    ForNow(String),
    ForGood(String),
}

impl Refusal {
    pub fn words(&self) -> &str {
        let (Self::Busy(words, _) | Self::ForNow(words) | Self::ForGood(words)) = self;
        words
    }
}

impl Query<'_> {
    pub fn url(&self, path: &[&str], parameters: &[(&str, &str)]) -> Url {
        let mut url = self.base.clone();
        url.path_segments_mut()
            .map(|mut segments| _ = segments.pop_if_empty().extend(path))
            .unwrap_or_default();
        if !parameters.is_empty() {
            url.query_pairs_mut().extend_pairs(parameters);
        }
        url
    }

    pub fn get(&self, path: &[&str], parameters: &[(&str, &str)]) -> RequestBuilder {
        self.client.get(self.url(path, parameters))
    }

    /// The first and the last start, in milliseconds.
    pub fn millis(&self) -> [i64; 2] {
        [self.first, self.last].map(|time| time.as_nanos() / MILLISECOND)
    }
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.parse().ok()).filter(|it| it.is_finite())
}

fn time(value: &Value) -> Option<Timestamp> {
    let Some(count) = number(value) else {
        return Some(value.as_str()?.parse::<jiff::Timestamp>().ok()?.into());
    };
    Some(Timestamp::from_nanos((count as i64).checked_mul(if count < 1e11 {
        SECOND
    } else {
        MILLISECOND
    })?))
}

impl Page {
    /// Of a list of `rows` that have these fields. A bar without volume only repeats a close, and is left out.
    pub fn of<I: Index>(
        rows: &Value,
        [start, open, close, volume]: [I; 4],
    ) -> Result<Self, Refusal> {
        let bar = |row: &Value| {
            let (open, close) = (number(&row[&open])?, number(&row[&close])?);
            Some(FetchedBar { start: time(&row[&start])?, open, close, is_news: false })
        };
        let traded = rows
            .as_array()
            .map(|rows| rows.iter().filter(|row| number(&row[&volume]) != Some(0.0)));
        let bars = traded.and_then(|rows| rows.map(bar).collect());
        Ok(Self {
            bars: bars.ok_or(Refusal::ForGood("its answer is no list of bars".to_owned()))?,
            more: None,
        })
    }
}
