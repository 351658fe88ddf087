//! Reports the symbols that have stopped, or frozen at one price, while their feed goes on.
//!
//! Each instrument knows when it is overdue by its own pauses. Only here is it known whether the others
//! were trading meanwhile, and only here can many be put in one `status`.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::event::{Health, Status, Subject};
use crate::figures;
use crate::market::{MINUTE, Nanos, SECOND, Symbol, Timestamp};
use crate::monitor::{Overdue, STEADY};
use crate::universe::{ClockName, Pulse};

/// The first symbol that is due waits this long for others that have stopped with it.
const GATHERING: Nanos = 30 * SECOND;
/// Symbols that stop or come back one after the other are reported no more often than this.
const LEAST_BETWEEN_REPORTS: Nanos = 5 * MINUTE;
/// After a restart, every connection gets this long to show its symbols, before any is taken to trade again.
const SETTLING: Nanos = 2 * MINUTE;
/// A status names so many symbols in its words.
const MOST_NAMED: usize = 10;
/// So many of a feed's own pauses are remembered. An older one only makes a silence that is long already seem longer.
const MOST_PAUSES: usize = 64;

#[derive(Default)]
pub struct Stalls {
    feeds: BTreeMap<ClockName, FeedPulse>,
    open: Vec<Episode>,
    /// The symbols of those that are no longer followed.
    left: BTreeSet<Symbol>,
}

/// What the pulses of one clock have shown.
struct FeedPulse {
    first_pulse: Timestamp,
    traded_at: Timestamp,
    /// The start and the end of each time in which none of its instruments traded, oldest first.
    pauses: VecDeque<(Timestamp, Timestamp)>,
    overdue: BTreeMap<Symbol, Overdue>,
    /// Since when some of those have been due for a report, and when the last was made.
    due_since: Option<Timestamp>,
    reported_at: Timestamp,
}

/// Symbols that were reported together, and have not all come back.
struct Episode {
    /// The latest report, and whether an earlier run has made it.
    status: Status,
    is_recalled: bool,
}

impl Episode {
    fn state(&self) -> Health {
        self.status.was.unwrap_or(self.status.state)
    }

    fn stalled(&self) -> &[Symbol] {
        if self.status.state == Health::Up { &self.status.remaining } else { &self.status.symbols }
    }
}

impl FeedPulse {
    fn new(now: Timestamp) -> Self {
        Self {
            first_pulse: now,
            traded_at: Timestamp::MIN,
            pauses: VecDeque::new(),
            overdue: BTreeMap::new(),
            due_since: None,
            reported_at: Timestamp::MIN,
        }
    }

    fn take(&mut self, pulse: Pulse) {
        self.overdue = pulse.overdue.into_iter().collect();
        let Some(traded_at) = pulse.traded_at else { return };
        let resumed = pulse.steady_since.unwrap_or(traded_at).min(traded_at);
        if resumed.since(self.traded_at) > STEADY {
            self.pauses.push_back((self.traded_at, resumed));
        }
        if self.pauses.len() > MOST_PAUSES {
            self.pauses.pop_front();
        }
        self.traded_at = traded_at;
        // A pause can lie ahead only where the clock has gone back from wrong stamps.
        self.pauses.retain(|(_, end)| *end <= traded_at);
    }

    /// Whether a symbol is overdue even without the times in which nothing at all came: a night, an outage or a restart.
    fn is_due(&self, overdue: &Overdue) -> bool {
        let witnessed = overdue.trading.iter().map(|&(from, to)| self.time_traded(from, to));
        witnessed.sum::<Nanos>() > overdue.limit
    }

    /// For how much of the time between `from` and `to` some instrument was trading.
    fn time_traded(&self, from: Timestamp, to: Timestamp) -> Nanos {
        let to = to.min(self.traded_at).max(from);
        let paused = |&(start, end): &(Timestamp, Timestamp)| {
            let start = start.plus(STEADY).clamp(from, to);
            end.clamp(start, to).since(start)
        };
        to.since(from) - self.pauses.iter().map(paused).sum::<Nanos>()
    }
}

impl Stalls {
    /// The latest report of each episode that is open.
    pub fn memory(&self) -> impl Iterator<Item = &Status> {
        self.open.iter().map(|episode| &episode.status)
    }

    /// Takes the latest report of an episode of an earlier run.
    pub fn recall(&mut self, status: &Status) {
        if !status.ends_incident() {
            self.open.push(Episode { status: status.clone(), is_recalled: true });
        }
    }

    /// The symbols that have been reported as silent or frozen, and still are.
    pub fn stalled(&self) -> impl Iterator<Item = (&Symbol, Health)> + Clone {
        self.open.iter().flat_map(|it| it.stalled().iter().map(|symbol| (symbol, it.state())))
    }

    pub fn on_join(&mut self, symbol: &Symbol) {
        self.left.remove(symbol);
    }

    pub fn on_leave(&mut self, symbol: &Symbol) {
        if self.open.iter().any(|episode| episode.stalled().binary_search(symbol).is_ok()) {
            self.left.insert(symbol.clone());
        }
    }

    pub fn on_end(&mut self, clock: &ClockName) {
        self.feeds.remove(clock);
    }

    /// Takes the `pulse` of a clock at its time `now`, and gives what is to be reported.
    pub fn on_pulse(&mut self, clock: &ClockName, now: Timestamp, pulse: Pulse) -> Vec<Status> {
        let feed = self.feeds.entry(clock.clone()).or_insert_with(|| FeedPulse::new(now));
        feed.take(pulse);
        let has_settled = now.since(feed.first_pulse) >= SETTLING;
        let mut statuses = self.report_recovered(now, has_settled);
        statuses.extend(self.report_stalled(clock, now));
        statuses
    }

    fn report_stalled(&mut self, clock: &ClockName, now: Timestamp) -> Vec<Status> {
        let Some(feed) = self.feeds.get_mut(clock) else { return Vec::new() };
        let is_reported =
            |symbol| self.open.iter().any(|it| it.stalled().binary_search(symbol).is_ok());
        let due =
            feed.overdue.iter().filter(|(symbol, it)| feed.is_due(it) && !is_reported(symbol));
        let due: Vec<(Symbol, Overdue)> =
            due.map(|(symbol, it)| (symbol.clone(), it.clone())).collect();
        if due.is_empty() {
            feed.due_since = None;
            return Vec::new();
        }
        let has_gathered = now.since(*feed.due_since.get_or_insert(now)) >= GATHERING;
        if !has_gathered || now.distance_to(feed.reported_at) < LEAST_BETWEEN_REPORTS {
            return Vec::new();
        }
        feed.due_since = None;
        feed.reported_at = now;
        let states = [Health::Silent, Health::Frozen];
        let statuses =
            Vec::from_iter(states.into_iter().filter_map(|it| of_stalled(it, &due, now)));
        let episodes = statuses.iter().map(|it| Episode { status: it.clone(), is_recalled: false });
        self.open.extend(episodes);
        statuses
    }

    fn report_recovered(&mut self, now: Timestamp, has_settled: bool) -> Vec<Status> {
        let is_stalled = |symbol: &Symbol| {
            !self.left.contains(symbol)
                && self.feeds.values().any(|it| it.overdue.contains_key(symbol))
        };
        let mut statuses = Vec::new();
        for episode in self.open.iter_mut().filter(|it| has_settled || !it.is_recalled) {
            let (remaining, recovered): (Vec<_>, Vec<_>) =
                episode.stalled().iter().cloned().partition(is_stalled);
            let has_waited =
                now.distance_to(episode.status.time.instant()) >= LEAST_BETWEEN_REPORTS;
            if recovered.is_empty() || !remaining.is_empty() && !has_waited {
                continue;
            }
            // Nothing tells of a symbol that a later run has not taken up.
            let may_have_left =
                episode.is_recalled || recovered.iter().any(|symbol| self.left.contains(symbol));
            let how = if may_have_left {
                "no longer followed, or trading again"
            } else {
                "trading again"
            };
            let mut reason = format!("{how}: {}", named(&recovered));
            if !remaining.is_empty() {
                reason += &format!("; not yet: {}", named(&remaining));
            }
            let mut status =
                Status::new(Subject::Symbol, recovered[0].as_str(), Health::Up, reason, now);
            status.was = Some(episode.state());
            status.episode.clone_from(&episode.status.episode);
            status.symbols = recovered;
            status.remaining = remaining;
            episode.status = status.clone();
            statuses.push(status);
        }
        self.open.retain(|episode| !episode.status.ends_incident());
        self.left.retain(|symbol| self.open.iter().any(|it| it.stalled().contains(symbol)));
        statuses
    }
}

fn named(symbols: &[Symbol]) -> String {
    figures::first_of(&Vec::from_iter(symbols.iter().map(Symbol::as_str)), MOST_NAMED)
}

/// The report of those among the `due` symbols that are in this `state`, if there are any.
fn of_stalled(state: Health, due: &[(Symbol, Overdue)], now: Timestamp) -> Option<Status> {
    let own = || due.iter().filter(|(_, overdue)| overdue.state == state);
    let symbols: Vec<Symbol> = own().map(|(symbol, _)| symbol.clone()).collect();
    let minutes = now.since(own().map(|(_, overdue)| overdue.since).max()?) / MINUTE;
    let (lacking, though) = match state {
        Health::Frozen => ("no change of price", "ticks keep coming"),
        _ => ("no tick", "other symbols of the feed trade"),
    };
    let reason = match &symbols[..] {
        [_] => format!("{lacking} for {minutes} min, far longer than usual, though {though}"),
        _ => format!("{lacking} for {minutes} min or more in {}, though {though}", named(&symbols)),
    };
    let mut status = Status::new(Subject::Symbol, symbols[0].as_str(), state, reason, now);
    status.episode = Some(status.id.clone());
    status.symbols = symbols;
    Some(status)
}
