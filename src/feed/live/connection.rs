//! The one loop under every venue: connect, log in, subscribe, read, watch for silence, try again.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use futures_util::FutureExt;
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, sleep, timeout, timeout_at};
use tracing::{error, info, warn};

use super::clock::Arrival;
use super::history::Fetched;
use super::session::Session;
use super::transport::{End, Incoming, Transport};
use super::upkeep::Upkeep;
use super::venue::{Control, Listener, Said, Venue};
use super::{Feed, FeedError};
use crate::lock;
use crate::market::is_exclusion;
use crate::metrics::{Fault, FeedDrop};
use crate::universe::InstrumentId;

/// For connecting, logging in, and each write.
const DEADLINE: Duration = Duration::from_secs(15);
/// A connection that has been quiet for this long is pinged, which keeps its clock going.
const PING: Duration = Duration::from_secs(1);
/// How often a venue that wants a ping as text gets one.
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// Frames that are waiting go into one batch, up to so many.
const FRAMES_A_BATCH: usize = 256;
const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// The jitter adds up to the delay again, so a factor above 2 keeps each longer than the last.
/// Venues fail when prices crash, so for the first ten minutes no wait is longer than eight seconds.
const QUICK_BACK_OFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(300))
    .with_factor(2.5)
    .with_max_delay(Duration::from_secs(4))
    .with_max_times(100)
    .with_jitter();
/// The wait between the tries after those.
const SLOW_BACK_OFF: Duration = Duration::from_secs(30);

pub struct Connection {
    feed: Arc<Feed>,
    venue: Box<dyn Venue>,
    session: Session,
    symbols: watch::Receiver<Vec<String>>,
    /// Symbols that the venue does not know, until the settings are read again.
    refused: HashSet<String>,
    /// What the venue has been asked for, once it is ready to be asked.
    subscribed: Option<Vec<String>>,
    /// What the latest request has added to an earlier one, and when it was made.
    added: Vec<String>,
    asked: Instant,
    is_up: bool,
    /// Whether it is being ended on purpose, to subscribe anew.
    is_renewing: bool,
    /// The symbols with which it has been up.
    known: HashSet<String>,
    upkeep: Upkeep,
    /// The first symbol that had no answer when the venue last hung up.
    suspect: Option<String>,
    controls: Vec<Control>,
    last_complaint: Option<Instant>,
}

impl Connection {
    pub fn new(
        feed: Arc<Feed>,
        number: u32,
        session: Session,
        symbols: watch::Receiver<Vec<String>>,
    ) -> Self {
        feed.on_connection(false);
        let venue = (feed.spec.kind.decoder)(&feed.spec);
        Self {
            upkeep: Upkeep::new(Arc::clone(&feed), number),
            added: Vec::new(),
            asked: Instant::now(),
            known: HashSet::new(),
            suspect: None,
            feed,
            venue,
            session,
            symbols,
            refused: HashSet::new(),
            subscribed: None,
            is_up: false,
            is_renewing: false,
            controls: Vec::new(),
            last_complaint: None,
        }
    }

    /// Runs until the input is over or no symbol is wanted; or fails with the reason.
    pub async fn run(mut self) -> Result<(), FeedError> {
        let feed = Arc::clone(&self.feed);
        let (spec, mut delays) = (&feed.spec, QUICK_BACK_OFF.build());
        loop {
            let ticks = self.session.ticks;
            let Err(end) = self.attempt().await;
            self.upkeep.check(&self.session);
            if let End::Lost { words, .. } | End::Fatal(words) = &end {
                *lock(&feed.last_loss) = spec.scrubbed(words);
            }
            let was_up = self.subscribed.take().is_some();
            self.session.on_disconnect(was_up && end != End::Finished);
            self.session.flush(spec.address.can_wait() || !matches!(end, End::Lost { .. }));
            let was_working = self.is_up;
            self.set_up(end == End::Finished);
            match end {
                End::Finished => return Ok(()),
                End::Fatal(words) => {
                    feed.failed.fetch_add(1, Ordering::Relaxed);
                    return Err(FeedError {
                        feed: spec.name.clone(),
                        words: spec.scrubbed(&words),
                    });
                }
                End::Lost { fault, words, wait } => {
                    let is_renewal = std::mem::take(&mut self.is_renewing);
                    if self.session.ticks > ticks || is_renewal {
                        delays = QUICK_BACK_OFF.build();
                    }
                    if was_working && !is_renewal {
                        self.upkeep.on_loss(&spec.scrubbed(&words));
                    }
                    let wait = wait.max(delays.next().unwrap_or(SLOW_BACK_OFF));
                    feed.metrics.fault(fault);
                    warn!(
                        feed = spec.name,
                        "{}: {}; trying again in {wait:.1?}",
                        spec.address,
                        spec.scrubbed(&words)
                    );
                    if fault == Fault::Disconnect {
                        self.look_for_unknown_symbol();
                    }
                    let until = Instant::now() + wait;
                    while let Ok(fetched) = timeout_at(until, self.session.next_fetched()).await {
                        self.hand_on(fetched);
                    }
                    feed.metrics.reconnects.inc();
                }
            }
        }
    }

    async fn attempt(&mut self) -> Result<std::convert::Infallible, End> {
        let feed = Arc::clone(&self.feed);
        let (spec, can_wait) = (&feed.spec, feed.spec.address.can_wait());
        self.follow_settings()?;
        self.upkeep.check_history(&self.session);
        self.session.flush(can_wait);
        self.venue = (spec.kind.decoder)(spec);
        let mut transport =
            within_deadline(Transport::connect(spec, !self.known.is_empty())).await?;
        self.controls.clear();
        match self.venue.login() {
            Some(login) => within_deadline(transport.send(login)).await?,
            None => self.controls.push(Control::Ready),
        }

        let (connected, mut checks) =
            (Instant::now(), tokio::time::interval_at(Instant::now() + PING, PING));
        checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let [mut last_arrival, mut last_sign_of_life, mut kept_alive] = [connected; 3];
        loop {
            self.obey_controls(&mut transport).await?;
            if self.subscribed.is_some() && !self.is_up && self.venue.unanswered().is_none() {
                self.set_up(true);
                self.known.extend(self.wanted());
                info!(feed = spec.name, "reading from {}", spec.address);
            }
            tokio::select! {
                first = transport.next() => {
                    let waiting = std::iter::from_fn(|| transport.next().now_or_never());
                    let had_frame = self.read([first].into_iter().chain(waiting).take(FRAMES_A_BATCH))?;
                    self.session.flush(can_wait);
                    last_arrival = Instant::now();
                    // Where heartbeats are promised, a server that only answers pings has stalled.
                    if had_frame || !spec.kind.has_heartbeats {
                        last_sign_of_life = last_arrival;
                    }
                }
                fetched = self.session.next_fetched() => self.hand_on(fetched),
                _ = checks.tick() => {
                    self.upkeep.check(&self.session);
                    if self.subscribed.is_some() {
                        self.session.start_fetches();
                    }
                    if spec.address.can_be_renewed() && self.upkeep.is_due_for_renewal(&self.session) {
                        self.is_renewing = true;
                        return Err(End::lost(Fault::Silence, "subscribing anew, since no ticks come"));
                    }
                    if let Some(limit) = spec.timeout.filter(|limit| last_sign_of_life.elapsed() > *limit) {
                        return Err(End::lost(Fault::Silence, format_args!("nothing came for {limit:?}")));
                    }
                    if self.subscribed.is_none() && connected.elapsed() > DEADLINE {
                        return Err(End::lost(Fault::Silence, "the login was not answered"));
                    }
                    if self.venue.unanswered().is_some() && self.asked.elapsed() > DEADLINE {
                        return Err(End::lost(Fault::Silence, "a subscription was not answered"));
                    }
                    if self.venue.needs_renewing(self.session.is_market_open()) {
                        return Err(End::lost(Fault::Disconnect, "subscribing anew while the market is shut, to follow any roll"));
                    }
                    if let Some(text) = spec.kind.keep_alive.filter(|_| kept_alive.elapsed() >= KEEP_ALIVE) {
                        kept_alive = Instant::now();
                        within_deadline(transport.send(text.to_owned())).await?;
                    }
                    if last_arrival.elapsed() >= PING / 2 {
                        within_deadline(transport.ping()).await?;
                    }
                }
                Ok(()) = self.symbols.changed() => {
                    self.refused.clear();
                    let wanted = self.follow_settings();
                    self.upkeep.check_history(&self.session);
                    self.session.flush(can_wait);
                    wanted?;
                    if self.subscribed.is_some() {
                        self.subscribe(&mut transport).await?;
                    }
                }
            }
        }
    }

    fn hand_on(&mut self, (id, fetched): (InstrumentId, Fetched)) {
        self.upkeep.on_fetched(&fetched);
        self.session.on_fetched(id, fetched);
        self.session.flush(self.feed.spec.address.can_wait());
    }

    fn follow_settings(&mut self) -> Result<(), End> {
        let symbols = self.symbols.borrow_and_update();
        self.session.want(&symbols);
        if symbols.is_empty() { Err(End::Finished) } else { Ok(()) }
    }

    /// Decodes what has arrived, up to a full batch or any word that the connection has to act on.
    fn read(&mut self, arrivals: impl Iterator<Item = Result<Incoming, End>>) -> Result<bool, End> {
        let mut had_frame = false;
        for incoming in arrivals {
            let incoming = incoming?;
            self.session.on_arrival(Arrival::now());
            let mut unreadable = None;
            let listener: &mut Listener<'_> = &mut |said| match said {
                Said::Market(news) => self.session.on_market(news),
                Said::Control(control) => self.controls.push(control),
                Said::Unreadable(cause) => {
                    self.feed.metrics.dropped(FeedDrop::Unreadable);
                    unreadable = Some(cause);
                }
            };
            match incoming {
                Incoming::Frame(frame) => self.venue.decode(&frame, listener),
                Incoming::Record(record) => self.venue.read_record(&record, listener),
                Incoming::Control => continue,
            }
            had_frame = true;
            if let Some(cause) = unreadable
                .filter(|_| self.last_complaint.is_none_or(|last| last.elapsed() > LOG_INTERVAL))
            {
                self.last_complaint = Some(Instant::now());
                warn!(
                    feed = self.feed.spec.name,
                    "a message cannot be read: {}",
                    self.feed.spec.scrubbed(&cause)
                );
            }
            if !self.controls.is_empty() || self.session.has_full_batch() {
                break;
            }
        }
        Ok(had_frame)
    }

    async fn obey_controls(&mut self, transport: &mut Transport) -> Result<(), End> {
        for control in std::mem::take(&mut self.controls) {
            match control {
                Control::Ready if self.subscribed.is_some() => {}
                Control::Ready => {
                    self.session.on_login();
                    self.subscribe(transport).await?;
                }
                Control::Send(request) => self.send(transport, request).await?,
                Control::Declined { words, fails_request } => {
                    self.report_refusal(&words);
                    let added = self.added.drain(..).filter(|_| fails_request);
                    self.refused.extend(added);
                    self.subscribed
                        .iter_mut()
                        .for_each(|all| all.retain(|it| !self.refused.contains(it)));
                }
                Control::Refused { symbol, words, fails_request } => {
                    let is_new = self.refused.insert(symbol);
                    if self.wanted().is_empty() {
                        return Err(End::Fatal(words));
                    }
                    self.report_refusal(&words);
                    if fails_request && is_new {
                        self.subscribed = Some(Vec::new());
                        self.subscribe(transport).await?;
                    }
                }
                Control::End(end) => return Err(end),
            }
        }
        Ok(())
    }

    fn report_refusal(&self, words: &str) {
        self.feed.metrics.fault(Fault::RefusedSymbol);
        error!(
            feed = self.feed.spec.name,
            "{}; going on with the other symbols",
            self.feed.spec.scrubbed(words)
        );
    }

    /// Some venues hang up on a symbol that they do not know. Twice at the same one is taken for that.
    fn look_for_unknown_symbol(&mut self) {
        let is_new = |symbol: &&str| !self.known.contains(*symbol);
        let is_possible = self.feed.spec.kind.hangs_up_on_unknown && self.wanted().len() > 1;
        let first =
            self.venue.unanswered().filter(|_| is_possible).filter(is_new).map(str::to_owned);
        if let Some(symbol) = std::mem::replace(&mut self.suspect, first)
            .filter(|it| self.suspect.as_ref() == Some(it))
        {
            self.report_refusal(&format!("the venue hangs up when it is asked for {symbol}"));
            self.refused.insert(symbol);
        }
    }

    async fn send(&mut self, transport: &mut Transport, request: String) -> Result<(), End> {
        let rest = self.feed.spec.kind.between_requests.saturating_sub(self.asked.elapsed());
        if !rest.is_zero() {
            sleep(rest).await;
        }
        self.asked = Instant::now();
        within_deadline(transport.send(request)).await
    }

    fn wanted(&self) -> Vec<String> {
        self.symbols
            .borrow()
            .iter()
            .filter(|symbol| !self.refused.contains(*symbol))
            .cloned()
            .collect()
    }

    /// Asks for the difference between what is wanted and what has been asked for.
    async fn subscribe(&mut self, transport: &mut Transport) -> Result<(), End> {
        let asked = self.wanted().into_iter().filter(|symbol| !is_exclusion(symbol));
        let mut wanted = (self.feed.spec.kind.requested)(asked.collect());
        // It is blamed only if the venue answers all the others first.
        wanted.sort_by_key(|symbol| self.suspect.as_ref() == Some(symbol));
        let before = self.subscribed.replace(wanted.clone()).unwrap_or_default();
        let only_in = |these: &[String], others: &[String]| {
            let others: HashSet<&String> = others.iter().collect();
            these.iter().filter(|symbol| !others.contains(symbol)).cloned().collect::<Vec<_>>()
        };
        let added = only_in(&wanted, &before);
        self.added = if before.is_empty() { Vec::new() } else { added.clone() };
        for (is_on, symbols) in [(false, only_in(&before, &wanted)), (true, added)] {
            for request in
                if symbols.is_empty() { Vec::new() } else { self.venue.requests(is_on, &symbols) }
            {
                self.send(transport, request).await?;
            }
        }
        self.session.start_fetches();
        Ok(())
    }

    fn set_up(&mut self, is_up: bool) {
        if std::mem::replace(&mut self.is_up, is_up) != is_up {
            self.feed.on_connection(is_up);
        }
    }
}

async fn within_deadline<T>(step: impl Future<Output = Result<T, End>>) -> Result<T, End> {
    timeout(DEADLINE, step).await.unwrap_or_else(|_| {
        Err(End::lost(Fault::Silence, format_args!("no answer in {DEADLINE:?}")))
    })
}
