//! Fetches minute bars from a venue: a new symbol's past, and what an outage has cost.

mod api;
mod pace;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::{Client, Response, Url, header, redirect};
use secrecy::{ExposeSecret, SecretString};
use tokio::time::{Instant, timeout, timeout_at};
use tracing::{info, warn};

pub use api::{Ask, BarApi, Page, Query, Refusal};
pub use pace::Pace;

use super::transport::End;
use super::venue::Gateway;
use super::{FeedSpec, Stored};
use crate::figures::counted;
use crate::market::{DAY, HOUR, MILLISECOND, MINUTE, Nanos, Symbol, Timestamp, nanos};
use crate::monitor::FetchedBar;
use crate::{lock, proxy};

/// Live ticks wait for the history, so no more is asked for than the rate limit allows in this time.
const PLANNED: Nanos = 3 * MINUTE;
const LONGEST_WAIT: Duration = Duration::from_secs(5 * 60);
/// What an outage has hidden is still reported for this long.
const NEWS: Nanos = DAY;

const PAGES_AT_ONCE: usize = 4;
const LARGEST_ANSWER: usize = 32 << 20;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(15);
const TRIES: usize = 5;
/// Bybit's, which a request would start anew.
const BAN: Duration = Duration::from_secs(600);
const PROGRESS_INTERVAL: Duration = Duration::from_secs(5);

/// Where a feed's bars come from, and how many are wanted.
#[derive(Clone, Debug)]
pub struct HistorySpec {
    pub api: &'static BarApi,
    pub url: SecretString,
    pub warm_up: Duration,
}

pub struct History {
    spec: HistorySpec,
    pace: Arc<Pace>,
    stored: Arc<dyn Stored>,
    client: OnceLock<Result<(Client, Url), String>>,
    /// The symbols whose ticks wait.
    waiting: AtomicUsize,
    pages_left: AtomicUsize,
    next_progress: Mutex<Option<Instant>>,
}

/// One symbol's request.
pub struct Wanted {
    /// As the venue spells it.
    pub name: String,
    pub symbol: Symbol,
    /// When its outage began; `None` at its start, when the state has the say.
    pub since: Option<Timestamp>,
}

impl History {
    pub fn new(spec: HistorySpec, pace: Arc<Pace>, stored: Arc<dyn Stored>) -> Self {
        let (client, waiting, pages_left, next_progress) = Default::default();
        Self { spec, pace, stored, client, waiting, pages_left, next_progress }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.load(Ordering::Relaxed)
    }

    /// A symbol has started to wait, or has stopped.
    pub fn count_waiting(&self, has_started: bool) {
        for count in [&self.waiting, &self.pace.waiting] {
            match has_started {
                true => count.fetch_add(1, Ordering::Relaxed),
                false => count.fetch_sub(1, Ordering::Relaxed),
            };
        }
    }

    /// The whole minutes that are lacking up to now, in order. It gives none after a failure, which it logs.
    pub async fn fetch(
        &self,
        feed: &FeedSpec,
        Wanted { name, symbol, since }: Wanted,
    ) -> Vec<FetchedBar> {
        let until = Timestamp::wall().plus(1 - MINUTE).rounded_up(MINUTE);
        let earliest = until.plus(-nanos(self.spec.warm_up)).rounded_up(MINUTE);
        let since = since.or_else(|| self.stored.latest_price(&symbol));
        let lacking =
            until.since(earliest.max(since.unwrap_or(earliest)).rounded_up(MINUTE)) / MINUTE;
        let minutes = self.affordable(lacking.min(self.spec.api.reach / MINUTE));
        let deadline = Instant::now() + LONGEST_WAIT;
        let pages = self.pages(feed, &name, (until, minutes), deadline);
        let late = || Err(format!("it took over {LONGEST_WAIT:?}"));
        let mut bars = match timeout_at(deadline, pages).await.unwrap_or_else(|_| late()) {
            Ok(bars) => bars,
            Err(words) => {
                let result =
                    if since.is_some() { "the outage stays a gap" } else { "it starts cold" };
                warn!(feed = feed.name, %symbol, "no history could be fetched, so {result}: {}", feed.scrubbed(&words));
                return Vec::new();
            }
        };
        bars.iter_mut()
            .for_each(|bar| bar.is_news = since.is_some() && until.since(bar.start) <= NEWS);
        let cut =
            if minutes < lacking { "; the venue's reach or rate limit allows no more" } else { "" };
        match bars.first() {
            Some(first) => {
                let count = counted(bars.len() as u64, "minute bar");
                info!(feed = feed.name, %symbol, "fetched {count} from {} on{cut}", first.start);
            }
            None if since.is_none() => {
                warn!(feed = feed.name, %symbol, "the venue has no bars, so it starts cold")
            }
            None => {}
        }
        bars
    }

    /// As many of these `minutes` as fit this symbol's share of the time.
    fn affordable(&self, mut minutes: i64) -> i64 {
        let BarApi { bars_a_page, pause, .. } = *self.spec.api;
        let share = PLANNED / MILLISECOND / self.pace.waiting.load(Ordering::Relaxed).max(1) as i64;
        let cost = |minutes: i64| {
            (minutes + bars_a_page - 1) / bars_a_page * pause(minutes.min(bars_a_page))
        };
        while cost(minutes) > share.max(cost(HOUR / MINUTE)) {
            minutes -= 1 + minutes / 100;
        }
        minutes
    }

    async fn pages(
        &self,
        spec: &FeedSpec,
        symbol: &str,
        (until, minutes): (Timestamp, i64),
        deadline: Instant,
    ) -> Result<Vec<FetchedBar>, String> {
        let (client, base) =
            self.client.get_or_init(|| self.connect()).as_ref().map_err(String::clone)?;
        let (start, size) =
            (|minutes_ago: i64| until.plus(-minutes_ago * MINUTE), self.spec.api.bars_a_page);
        let spans = (0..minutes)
            .step_by(size as usize)
            .map(|ago| (start(minutes.min(ago + size)), start(ago + 1)));
        let page = |(first, last)| {
            let query = Query { client, base, spec, symbol, first, last, more: None };
            self.page(query, Pending::new(&self.pages_left), deadline)
        };
        let pages: Vec<_> = spans.map(page).collect();
        let mut bars: Vec<FetchedBar> =
            stream::iter(pages).buffer_unordered(PAGES_AT_ONCE).try_concat().await?;
        bars.sort_by_key(|bar| bar.start);
        bars.dedup_by_key(|bar| bar.start);
        Ok(bars)
    }

    fn connect(&self) -> Result<(Client, Url), String> {
        let url = self.spec.url.expose_secret();
        // A redirect would take the keys along.
        let mut builder =
            Client::builder().timeout(REQUEST_TIMEOUT).redirect(redirect::Policy::none());
        if !url.starts_with("https:") {
            builder = builder.tls_certs_only([]);
        }
        if proxy::is_loopback(url) {
            builder = builder.no_proxy();
        }
        let client = builder
            .user_agent(proxy::USER_AGENT)
            .build()
            .map_err(|cause| proxy::in_full(&cause))?;
        Ok((client, Url::parse(url).map_err(|cause| cause.to_string())?))
    }

    async fn page(
        &self,
        mut query: Query<'_>,
        _pending: Pending<'_>,
        deadline: Instant,
    ) -> Result<Vec<FetchedBar>, String> {
        let (api, asked) = (self.spec.api, query.first..=query.last);
        let pause =
            Duration::from_millis((api.pause)(query.last.since(query.first) / MINUTE + 1) as u64);
        let mut delays = ExponentialBuilder::new()
            .with_max_delay(Duration::from_secs(30))
            .without_max_times()
            .build();
        let (mut bars, mut failures, mut last_words) =
            (Vec::new(), 0, "the venue's rate limit is used up".to_owned());
        loop {
            self.pace.turn(pause, deadline).await.ok_or_else(|| last_words.clone())?;
            self.log_progress(query.spec);
            match self.ask(&query).await {
                Ok(page) => {
                    bars.extend(page.bars.into_iter().filter(|bar| asked.contains(&bar.start)));
                    let Some(more) = page.more.filter(|more| Some(more) != query.more.as_ref())
                    else {
                        return Ok(bars);
                    };
                    query.more = Some(more);
                }
                Err(Refusal::Busy(words, wait)) => {
                    self.pace.rest(wait.or_else(|| delays.next()).unwrap_or_default());
                    last_words = words;
                }
                Err(Refusal::ForNow(_)) if failures + 1 < TRIES => {
                    failures += 1;
                    tokio::time::sleep(delays.next().unwrap_or_default()).await;
                }
                Err(Refusal::ForNow(words) | Refusal::ForGood(words)) => return Err(words),
            }
        }
    }

    async fn ask(&self, query: &Query<'_>) -> Result<Page, Refusal> {
        let Ask::Http { request, read } = self.spec.api.ask else {
            return match timeout(REQUEST_TIMEOUT, Gateway::replay_bars(query)).await {
                Ok(Ok(bars)) => Ok(Page { bars, more: None }),
                Ok(Err(End::Fatal(words))) => Err(Refusal::ForGood(words)),
                Ok(Err(End::Lost { words, .. })) => Err(Refusal::ForNow(words)),
                _ => Err(Refusal::ForNow("the replay did not end".to_owned())),
            };
        };
        let response = request(query).send().await.map_err(for_now)?;
        let seconds = response
            .headers()
            .get(header::RETRY_AFTER)
            .and_then(|it| it.to_str().ok()?.parse::<u32>().ok());
        let (status, body) = (response.status(), body_of(response).await?);
        let words = || format!("HTTP {status} {}", String::from_utf8_lossy(&body).trim());
        match status.as_u16() {
            200 => {
                let answer = serde_json::from_slice(&body).map_err(|_| Refusal::ForNow(words()))?;
                read(&answer, query)
            }
            418 | 429 => Err(Refusal::Busy(
                words(),
                seconds.map(|seconds| Duration::from_secs(seconds.into())),
            )),
            // Where there is a key, it is that key's plan that forbids it.
            403 if query.spec.kind.key_variables.is_empty() => {
                Err(Refusal::Busy(words(), Some(BAN)))
            }
            408 | 500.. => Err(Refusal::ForNow(words())),
            _ => Err(Refusal::ForGood(words())),
        }
    }

    fn log_progress(&self, feed: &FeedSpec) {
        let mut next = lock(&self.next_progress);
        let [pages, symbols] =
            [&self.pages_left, &self.waiting].map(|it| it.load(Ordering::Relaxed) as u64);
        if next.is_none_or(|next| next <= Instant::now()) {
            *next = Some(Instant::now() + PROGRESS_INTERVAL);
            info!(
                feed = feed.name,
                "fetching history: {} to go for {}",
                counted(pages, "request"),
                counted(symbols, "symbol")
            );
        }
    }
}

/// Counts as one for as long as it lives.
struct Pending<'a>(&'a AtomicUsize);

impl<'a> Pending<'a> {
    fn new(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Ordering::Relaxed);
        Self(count)
    }
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

fn for_now(error: reqwest::Error) -> Refusal {
    Refusal::ForNow(proxy::in_full(&error.without_url()))
}

async fn body_of(mut response: Response) -> Result<Vec<u8>, Refusal> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(for_now)? {
        body.extend(chunk);
        if body.len() > LARGEST_ANSWER {
            return Err(Refusal::ForGood(format!("its answer is over {LARGEST_ANSWER} bytes")));
        }
    }
    Ok(body)
}
