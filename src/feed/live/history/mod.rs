//! Fetches minute bars from a venue: a new symbol's past, and what an outage has cost.

mod api;
mod lack;
mod pace;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use futures_util::{StreamExt, stream};
use reqwest::{Client, Response, Url, header, redirect};
use secrecy::{ExposeSecret, SecretString};
use tokio::time::{Instant, timeout};
use tracing::{info, warn};

pub use api::{Ask, BarApi, Page, Query, Refusal};
pub use lack::{Lack, Purpose, Span};
pub use pace::Pace;

use super::FeedSpec;
use super::transport::End;
use super::venue::Gateway;
use crate::figures::counted;
use crate::market::{Calendar, HOUR, MILLISECOND, MINUTE, Nanos, Symbol, Timestamp};
use crate::monitor::{FetchedBar, NEWS};
use crate::{lock, proxy, timer};

/// A cold symbol's shocks wait for its bars, so no more are asked for than the rate limit allows in this time.
const PLANNED: Nanos = 3 * MINUTE;
/// A stretch gives what it has after this long, and the rest of it is asked for later.
const LONGEST_WAIT: Duration = Duration::from_secs(5 * 60);
/// Requests have to keep failing for this long before that is a fault.
const PASSING_TROUBLE: Duration = Duration::from_secs(10);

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
    /// How far the feed is behind the market. No bar is asked for that its ticks have not reached.
    pub delay: Nanos,
}

pub struct History {
    pub spec: HistorySpec,
    pace: Arc<Pace>,
    client: OnceLock<Result<(Client, Url), String>>,
    /// The symbols whose bars are being fetched.
    fetching: AtomicUsize,
    pages_left: AtomicUsize,
    next_progress: Mutex<Option<Instant>>,
    /// Since when every request has failed, and the latest cause.
    trouble: Mutex<Option<(std::time::Instant, String)>>,
}

/// One symbol's request.
pub struct Wanted {
    /// As the venue spells it.
    pub name: String,
    pub symbol: Symbol,
    pub calendar: Calendar,
    pub span: Span,
    /// When the symbol joined the feed. What happened since is news, whatever the stretch is asked for.
    pub joined_at: Timestamp,
}

/// What a request has given.
pub struct Fetched {
    /// They are in order, and no page is missing between them.
    pub bars: Vec<FetchedBar>,
    /// The end of the last minute that was asked for.
    pub until: Timestamp,
    pub shortfall: Option<Shortfall>,
    pub calendar: Calendar,
}

/// The older part of a request, which has failed.
pub struct Shortfall {
    pub until: Timestamp,
    pub words: String,
    /// Whether the venue has refused it, and not only failed.
    pub is_refusal: bool,
}

/// Counts a symbol among those that share a venue's limit, for as long as this lives.
pub struct Fetching(Arc<History>);

impl Fetched {
    pub fn has_trading_after(&self, time: Timestamp) -> bool {
        self.calendar.trading_time_between(time, self.until) >= MINUTE
    }
}

impl Drop for Fetching {
    fn drop(&mut self) {
        self.0.fetching.fetch_sub(1, Ordering::Relaxed);
        self.0.pace.sharing.fetch_sub(1, Ordering::Relaxed);
    }
}

impl History {
    pub fn new(spec: HistorySpec, pace: Arc<Pace>) -> Self {
        Self {
            spec,
            pace,
            client: OnceLock::new(),
            fetching: AtomicUsize::new(0),
            pages_left: AtomicUsize::new(0),
            next_progress: Mutex::default(),
            trouble: Mutex::default(),
        }
    }

    /// Counts one more symbol whose bars are about to be [fetched](Self::fetch).
    pub fn count_in(self: &Arc<Self>) -> Fetching {
        self.fetching.fetch_add(1, Ordering::Relaxed);
        self.pace.sharing.fetch_add(1, Ordering::Relaxed);
        Fetching(Arc::clone(self))
    }

    /// The feed's present, by the host's clock.
    pub fn now(&self) -> Timestamp {
        Timestamp::wall().plus(-self.spec.delay)
    }

    /// Why no request has succeeded for a while, if none has.
    pub fn lasting_trouble(&self) -> Option<String> {
        let trouble = lock(&self.trouble);
        let (since, words) = trouble.as_ref()?;
        (timer::since(*since) >= PASSING_TROUBLE).then(|| words.clone())
    }

    /// Fetches the whole minutes of a stretch, or as many of its latest as the venue gives.
    pub async fn fetch(&self, feed: &FeedSpec, wanted: Wanted) -> Fetched {
        let Wanted { span, ref calendar, .. } = wanted;
        let now = self.now();
        let until = span.until.unwrap_or(now).plus(1 - MINUTE).rounded_up(MINUTE);
        let from = span.from.max(now.plus(-self.spec.api.reach).rounded_up(MINUTE));
        let is_shut = calendar.trading_time_between(from, until) == 0;
        let lacking = if is_shut { 0 } else { until.since(from) / MINUTE };
        let minutes = self.affordable(lacking);
        let (mut bars, shortfall) = self.pages(feed, &wanted.name, until, minutes).await;
        for bar in &mut bars {
            let is_missed = span.purpose == Purpose::Missed || bar.start >= wanted.joined_at;
            bar.is_news = is_missed && now.since(bar.start) <= NEWS;
        }
        let fetched = Fetched { bars, until, shortfall, calendar: calendar.clone() };
        log(feed, &wanted, &fetched, minutes < lacking);
        fetched
    }

    /// As many of these `minutes` as fit this symbol's share of the time.
    fn affordable(&self, mut minutes: i64) -> i64 {
        let BarApi { bars_a_page, pause, .. } = *self.spec.api;
        let share = PLANNED / MILLISECOND / self.pace.sharing.load(Ordering::Relaxed).max(1) as i64;
        let cost = |minutes: i64| {
            (minutes + bars_a_page - 1) / bars_a_page * pause(minutes.min(bars_a_page))
        };
        while cost(minutes) > share.max(cost(HOUR / MINUTE)) {
            minutes -= 1 + minutes / 100;
        }
        minutes
    }

    /// The bars of so many `minutes` up to a time. They go back as far as the first page that fails.
    async fn pages(
        &self,
        spec: &FeedSpec,
        symbol: &str,
        until: Timestamp,
        minutes: i64,
    ) -> (Vec<FetchedBar>, Option<Shortfall>) {
        let (client, base) = match self.client.get_or_init(|| self.connect()) {
            Ok(connection) => connection,
            Err(words) => {
                return (
                    Vec::new(),
                    Some(Shortfall { until, words: words.clone(), is_refusal: true }),
                );
            }
        };
        let deadline = Instant::now() + LONGEST_WAIT;
        let start = |minutes_ago: i64| until.plus(-minutes_ago * MINUTE);
        let size = self.spec.api.bars_a_page;
        let page = |minutes_ago: i64| {
            let first = start(minutes.min(minutes_ago + size));
            let last = start(minutes_ago + 1);
            let query = Query { client, base, spec, symbol, first, last, more: None };
            self.page(query, Pending::new(&self.pages_left), deadline)
        };
        let newest_first: Vec<_> = (0..minutes).step_by(size as usize).map(page).collect();
        let mut pages = stream::iter(newest_first).buffered(PAGES_AT_ONCE);
        let mut bars = Vec::new();
        let mut shortfall = None;
        while shortfall.is_none()
            && let Some(page) = pages.next().await
        {
            match page {
                Ok(page) => bars.extend(page),
                Err(failed) => shortfall = Some(failed),
            }
        }
        bars.sort_by_key(|bar| bar.start);
        bars.dedup_by_key(|bar| bar.start);
        (bars, shortfall)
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
    ) -> Result<Vec<FetchedBar>, Shortfall> {
        let until = query.last.plus(MINUTE);
        let shortfall = |words, is_refusal| Shortfall { until, words, is_refusal };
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
            self.pace
                .turn(pause, deadline)
                .await
                .ok_or_else(|| shortfall(last_words.clone(), false))?;
            self.log_progress(query.spec);
            let answer = self.ask(&query).await;
            self.note_trouble(answer.as_ref().err());
            match answer {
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
                Err(Refusal::ForNow(words)) => return Err(shortfall(words, false)),
                Err(Refusal::ForGood(words)) => return Err(shortfall(words, true)),
            }
        }
    }

    fn note_trouble(&self, refusal: Option<&Refusal>) {
        let mut trouble = lock(&self.trouble);
        let since = trouble.take().map_or_else(timer::now, |(since, _)| since);
        *trouble = refusal.map(|refusal| (since, refusal.words().to_owned()));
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
            [&self.pages_left, &self.fetching].map(|it| it.load(Ordering::Relaxed) as u64);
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

/// Says what has been `fetched`, and whether that `is_cut` to the venue's rate limit.
fn log(feed: &FeedSpec, Wanted { symbol, span, .. }: &Wanted, fetched: &Fetched, is_cut: bool) {
    if let Some(first) = fetched.bars.first() {
        let count = counted(fetched.bars.len() as u64, "minute bar");
        let cut = if is_cut { "; the venue's rate limit allows no more just now" } else { "" };
        info!(feed = feed.name, %symbol, "fetched {count} from {} on{cut}", first.start);
    }
    let is_cold = span.purpose == Purpose::WarmUp && fetched.bars.is_empty();
    match &fetched.shortfall {
        _ if !span.is_first_try() => {}
        Some(Shortfall { words, .. }) => {
            let result = match span.purpose {
                _ if is_cold => "no history could be fetched yet, so it starts cold",
                Purpose::Missed => "the bars of an outage could not be fetched yet",
                Purpose::WarmUp | Purpose::Earlier => "earlier days could not be fetched",
            };
            warn!(feed = feed.name, %symbol, "{result}: {}", feed.scrubbed(words));
        }
        None if is_cold && span.until.is_none() => {
            warn!(feed = feed.name, %symbol, "the venue has no bars, so it starts cold")
        }
        None => {}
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
