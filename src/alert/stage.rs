//! The one stage that settles alerts, for every driver.
//!
//! A universe's reports go in. The market stage adds the co-jumps and market shocks, and the router
//! decides on each event for every sink. What comes out is to be stored and sent by the driver: the
//! stage has no I/O, and no time but the `now` that it is told.

use std::sync::Arc;

use super::{Releases, Routed, Router, Sent};
use crate::event::{Event, Status};
use crate::market::{DAY, MINUTE, Nanos, SECOND, Symbol, Timestamp};
use crate::settings::Groups;
use crate::universe::{Market, Report, Settle};

/// Incidents that are over are looked for so often by the host's clock, and so often by the market's.
const EXPIRY_INTERVAL: Nanos = SECOND;
const MARKET_EXPIRY_INTERVAL: Nanos = MINUTE;
/// A longer step of the market's clock is the end of an outage, and no time in which an incident could be seen.
const LEAP: Nanos = 5 * MINUTE;

#[derive(Default)]
pub struct AlertStage {
    pub market: Market,
    pub router: Router,
    pub releases: Releases,
    /// When incidents that are over were last looked for, by the host's clock and by the market's.
    expired_at: Option<Timestamp>,
    expired_at_horizon: Option<Timestamp>,
    /// When the prices of instruments that have stopped were last forgotten, by the host's clock.
    swept_at: Option<Timestamp>,
}

/// Something that a driver has to store or send.
pub enum Decision {
    /// The event waits for the rest of its bar, and has to outlast a restart meanwhile.
    Waiting(Event),
    /// The event waits no longer, and no sink is to hear of it.
    Withdrawn(Event),
    /// The event waits no longer, and is sent to each sink or held back.
    Routed(Routed),
    /// The sink is to be told that an episode is over.
    Resolved { sink: Arc<str>, episode: String },
    /// What the sink was last sent on a topic has changed, or is forgotten.
    Remembered { sink: Arc<str>, topic: String, sent: Option<Sent> },
}

/// What the stage makes of some reports.
#[derive(Default)]
pub struct Settled {
    /// The reports, with the events of the market in the place of their horizons.
    pub news: Vec<Report>,
    pub decisions: Vec<Decision>,
}

impl AlertStage {
    /// A stage without sinks.
    pub fn new(groups: Groups, releases: Releases) -> Self {
        let mut stage = Self { releases, ..Self::default() };
        stage.market.groups = groups;
        stage
    }

    /// Names the scheduled release that each move falls on. This comes before the events are stored.
    pub fn label(&self, reports: &mut [Report]) {
        for report in reports {
            if let Report::Event(event) = report {
                self.releases.label(event);
            }
        }
    }

    /// Takes `reports` in their order, and then settles the bars of `then`.
    pub fn settle(&mut self, reports: Vec<Report>, then: Settle, now: Timestamp) -> Settled {
        let mut settled =
            Settled { news: Vec::with_capacity(reports.len()), decisions: Vec::new() };
        for report in reports {
            match &report {
                Report::Horizon(horizon) => {
                    self.settle_bars(Settle::At(horizon.clone()), now, &mut settled);
                    continue;
                }
                Report::Event(event) => self.on_event(event, now, &mut settled.decisions),
                Report::Joined(joined) => {
                    self.market.on_join(&joined.symbol, joined.plan.settings.group.clone());
                    self.router.on_join(&joined.symbol, &joined.plan.settings.group);
                }
                Report::Left(symbol) => {
                    self.market.on_leave(symbol);
                    self.router.on_leave(symbol);
                }
                Report::Prices(prices) => {
                    for (symbol, time, price) in prices {
                        self.router.desk.prices.note(symbol, *time, *price);
                    }
                    continue;
                }
                Report::Snapshot(snapshot) => {
                    if let Some((time, price)) = snapshot.last {
                        self.router.desk.prices.note(&snapshot.symbol, time.instant(), price);
                    }
                }
                Report::Bar(bar) if self.router.desk.is_dry_run => {
                    self.router.desk.prices.note(&bar.symbol, bar.time.instant(), bar.price);
                }
                _ => {}
            }
            settled.news.push(report);
        }
        self.settle_bars(then, now, &mut settled);
        self.expire_if_due(now, &mut settled.decisions);
        if self.swept_at.is_none_or(|last| now.distance_to(last) >= DAY) {
            self.swept_at = Some(now);
            self.router.desk.prices.forget_old();
        }
        for (sink, topic, sent) in self.router.take_changes() {
            settled.decisions.push(Decision::Remembered { sink: sink.clone(), topic, sent });
        }
        settled
    }

    /// Keeps open the incidents of the sinks that are `behind`, so that each lasts its time from its sending.
    /// `behind` is asked only as often as incidents are looked at, so call this before each [`settle`](Self::settle).
    pub fn wait_for_sinks(&mut self, behind: impl FnOnce() -> Vec<Arc<str>>, now: Timestamp) {
        if self.is_expiry_due_by_host(now) {
            for sink in behind() {
                self.router.restart_incidents(&sink, self.market.latest_horizon(), now);
            }
        }
    }

    /// Ends every incident, for an input after which nothing will come to end them.
    pub fn resolve_all(&mut self, now: Timestamp) -> Vec<Decision> {
        resolutions(self.router.expire(Some(Timestamp::MAX), now)).collect()
    }

    /// Goes on after a restart, from the events that the market stage has `remembered`, the events that were `waiting` and the `symbols` that were trading.
    pub fn resume(
        &mut self,
        remembered: &[Event],
        waiting: Vec<Event>,
        symbols: &[Symbol],
        now: Timestamp,
    ) -> Vec<Decision> {
        let mut decisions = Vec::new();
        self.market.recall(remembered, true, now);
        for event in waiting {
            if !matches!(event, Event::Shock(_)) {
                self.market.take(&event, now);
            }
            if !self.router.take(&event, &self.market, now) {
                decisions.push(Decision::Withdrawn(event));
            }
        }
        self.market.on_resume(symbols);
        decisions
    }

    /// Whether every event so far has been decided on.
    pub fn is_idle(&self) -> bool {
        self.market.is_idle() && self.router.is_idle()
    }

    fn on_event(&mut self, event: &Event, now: Timestamp, decisions: &mut Vec<Decision>) {
        if let Some(status) = event.as_rewind() {
            self.take_back(status, decisions);
        }
        self.market.take(event, now);
        if self.router.take(event, &self.market, now) {
            decisions.push(Decision::Waiting(event.clone()));
        }
    }

    fn take_back(&mut self, status: &Status, decisions: &mut Vec<Decision>) {
        let market_episodes = self.market.take_back(status);
        decisions.extend(self.router.withdraw(status).into_iter().map(Decision::Withdrawn));
        decisions.extend(resolutions(self.router.take_back(status, &market_episodes)));
    }

    fn settle_bars(&mut self, which: Settle, now: Timestamp, settled: &mut Settled) {
        let is_last = matches!(which, Settle::All);
        let found = self.market.settle(which, now);
        settled.news.extend(found.iter().map(|whole| Report::Event(whole.event.clone())));
        let routed = self.router.route(found, &self.market, is_last, now);
        settled.decisions.extend(routed.into_iter().map(Decision::Routed));
    }

    fn is_expiry_due_by_host(&self, now: Timestamp) -> bool {
        self.expired_at.is_none_or(|last| now.distance_to(last) >= EXPIRY_INTERVAL)
    }

    fn expire_if_due(&mut self, now: Timestamp, decisions: &mut Vec<Decision>) {
        let horizon = self.market.horizon();
        let is_due = self.is_expiry_due_by_host(now)
            || horizon > self.expired_at_horizon.map(|last| last.plus(MARKET_EXPIRY_INTERVAL));
        if is_due {
            let is_leap = |time: &Timestamp| {
                self.expired_at_horizon.is_none_or(|last| time.since(last) > LEAP)
            };
            if let Some(time) = horizon.filter(is_leap) {
                self.router.restart_late_incidents(time);
            }
            self.expired_at = Some(now);
            self.expired_at_horizon = horizon;
            decisions.extend(resolutions(self.router.expire(horizon, now)));
            decisions
                .extend(self.router.route_due(&self.market, now).into_iter().map(Decision::Routed));
        }
    }
}

fn resolutions(incidents: Vec<(Arc<str>, String)>) -> impl Iterator<Item = Decision> {
    incidents.into_iter().map(|(sink, episode)| Decision::Resolved { sink, episode })
}
