//! Which minutes a symbol lacks, and when each stretch of them is to be asked for.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::{Fetched, HistorySpec};
use crate::market::{Calendar, DAY, HOUR, MINUTE, Nanos, Timestamp, nanos};
use crate::monitor::{NEWS, StoredExtent};

/// A stretch that has failed is asked for again after this long, and then after twice as long each time.
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// A venue that has refused outright is left alone for this long at first.
const FIRST_RETRY_AFTER_REFUSAL: Duration = Duration::from_secs(30);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
/// After a day the missed moves are no news, and a cold symbol has learnt a day from its own ticks.
const GIVE_UP_AFTER: Duration = Duration::from_secs(86_400);
/// A venue's bars can lag by minutes, so those that end early are asked for again after each of these waits.
const LAG_RETRIES: [Duration; 2] = [Duration::from_secs(30), Duration::from_secs(300)];
/// So few minutes before the first stored price are not worth building a monitor anew.
const LEAST_EARLIER: Nanos = HOUR;

/// A stretch of whole minutes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub from: Timestamp,
    /// `None` stands for the time at which it is asked for.
    pub until: Option<Timestamp>,
    pub purpose: Purpose,
    /// How often it has failed, and how often its bars have ended early.
    failures: u32,
    lags: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The symbol has less than a day, and does not know what is rare without these bars.
    WarmUp,
    /// The bars add to a past that is long enough already.
    Earlier,
    /// An outage or a restart has cost these minutes, and what happened in them is news.
    Missed,
}

/// What one symbol lacks. One stretch is asked for at a time.
#[derive(Debug, Default)]
pub struct Lack {
    /// Each stretch with the time from which it may be asked for, the most urgent first.
    waiting: Vec<(Span, Option<Instant>)>,
    asked: Option<Span>,
    /// Since when stretches have failed, and the latest cause.
    failure: Option<(Instant, String)>,
}

impl Span {
    fn new(from: Timestamp, until: Option<Timestamp>, purpose: Purpose) -> Self {
        Self { from: from.rounded_up(MINUTE), until, purpose, failures: 0, lags: 0 }
    }

    /// Whether this is the first time that it is asked for, which alone is worth a line in the log.
    pub fn is_first_try(&self) -> bool {
        self.failures == 0 && self.lags == 0
    }
}

impl Lack {
    /// What a symbol lacks at the time `now`, given what is `stored` of it.
    pub fn at_start(
        stored: Option<&StoredExtent>,
        calendar: &Calendar,
        history: &HistorySpec,
        now: Timestamp,
    ) -> Self {
        let earliest = now.plus(-nanos(history.warm_up).min(history.api.reach));
        let mut lack = Self::default();
        let Some(stored) = stored else {
            lack.add(Span::new(earliest, None, Purpose::WarmUp));
            return lack;
        };
        let is_lacking = |hole: &&Range<Timestamp>| {
            let lacking = calendar.trading_time_between(hole.start.rounded_up(MINUTE), hole.end);
            now.since(hole.end) <= NEWS && lacking > MINUTE
        };
        let first_hole = stored.holes.iter().find(is_lacking);
        lack.on_outage(earliest.max(first_hole.map_or(stored.last_price, |hole| hole.start)));

        // Of a day from before the journal only figures are left, to which no bar can be added.
        let first_session = stored.first_day.and_then(|date| calendar.session_on(date));
        let first_whole = first_session.filter(|session| session.close() < stored.first_price);
        let first = first_whole.map_or(stored.first_price, |session| session.open());
        if calendar.trading_time_between(earliest, first) >= LEAST_EARLIER {
            let is_cold = stored.last_price.since(first) < DAY;
            let purpose = if is_cold { Purpose::WarmUp } else { Purpose::Earlier };
            lack.add(Span::new(earliest, Some(first), purpose));
        }
        lack
    }

    /// Notes that there have been no ticks `since` a time.
    pub fn on_outage(&mut self, since: Timestamp) {
        let is_open = |span: &Span| span.purpose == Purpose::Missed && span.until.is_none();
        match self.waiting.iter_mut().find(|(span, _)| is_open(span)) {
            Some((span, _)) => span.from = span.from.min(since.rounded_up(MINUTE)),
            None => self.add(Span::new(since, None, Purpose::Missed)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.asked.is_none()
    }

    /// Whether some of the bars are of a time before `time`.
    pub fn reaches_before(&self, time: Timestamp) -> bool {
        self.spans().any(|span| span.from < time)
    }

    /// Whether the symbol still lacks the bars without which it does not know what is rare.
    pub fn is_cold(&self) -> bool {
        self.spans().any(|span| span.purpose == Purpose::WarmUp && span.lags == 0)
    }

    /// Why the last stretch could not be fetched, unless one has been since.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_ref().map(|(_, words)| words.as_str())
    }

    /// The stretch that is to be asked for at `now`, if any is.
    pub fn take_due(&mut self, now: Instant) -> Option<Span> {
        if self.asked.is_some() {
            return None;
        }
        let place = self.waiting.iter().position(|(_, due)| due.is_none_or(|due| due <= now))?;
        self.asked = Some(self.waiting.remove(place).0);
        self.asked
    }

    /// Takes what has come at `now` of the stretch that was asked for, and keeps any rest of it for later.
    pub fn on_fetched(&mut self, fetched: &Fetched, now: Instant) {
        let Some(span) = self.asked.take() else { return };
        let Some(shortfall) = &fetched.shortfall else {
            self.failure = None;
            return self.ask_again_if_lagging(span, fetched, now);
        };
        let since = self.failure.take().map_or(now, |(since, _)| since);
        self.failure = Some((since, shortfall.words.clone()));
        let is_dispensable = span.purpose == Purpose::Earlier && shortfall.is_refusal;
        if is_dispensable || now - since > GIVE_UP_AFTER {
            // The next stretch to fail has a day of its own.
            self.failure = None;
            return;
        }
        let first = if shortfall.is_refusal { FIRST_RETRY_AFTER_REFUSAL } else { FIRST_RETRY };
        let wait = first.saturating_mul(2u32.saturating_pow(span.failures)).min(LONGEST_RETRY);
        let mut rest = Span { failures: span.failures + 1, ..span };
        if !fetched.bars.is_empty() {
            rest.until = Some(shortfall.until);
            if span.purpose == Purpose::WarmUp && fetched.until.since(shortfall.until) >= DAY {
                rest.purpose = Purpose::Earlier;
            }
        }
        self.waiting.push((rest, Some(now + wait)));
    }

    fn ask_again_if_lagging(&mut self, span: Span, fetched: &Fetched, now: Instant) {
        let was_latest = span.until.is_none() || span.lags > 0;
        let has_none = fetched.bars.is_empty() && span.purpose != Purpose::Missed;
        let reached = fetched.bars.last().map_or(span.from, |bar| bar.end());
        if let Some(wait) = LAG_RETRIES.get(span.lags)
            && was_latest
            && !has_none
            && fetched.has_trading_after(reached)
        {
            let rest =
                Span { from: reached, until: Some(fetched.until), lags: span.lags + 1, ..span };
            self.waiting.push((rest, Some(now + *wait)));
        }
    }

    fn add(&mut self, span: Span) {
        self.waiting.push((span, None));
        self.waiting.sort_by_key(|(span, _)| match span.purpose {
            Purpose::WarmUp => 0,
            Purpose::Missed => 1,
            Purpose::Earlier => 2,
        });
    }

    fn spans(&self) -> impl Iterator<Item = &Span> {
        self.waiting.iter().map(|(span, _)| span).chain(&self.asked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::GapCause;
    use crate::feed::live::KINDS;
    use crate::feed::live::history::Shortfall;
    use crate::monitor::Entry;

    fn at(text: &str) -> Timestamp {
        text.parse::<jiff::Timestamp>().unwrap().into()
    }

    /// Where the first request starts, after a run with a gap of this `cause` between two prices.
    fn first_asked(cause: GapCause, before: &str, after: &str) -> Timestamp {
        let price = |time| Entry::Price(time, 100.0, 1);
        let last = at(after).plus(HOUR);
        let journal = [price(at(before)), Entry::Gap(cause), price(at(after)), price(last)];
        let stored = StoredExtent::of(journal.into_iter(), None);
        let alpaca = KINDS.iter().find(|kind| kind.name == "alpaca").unwrap();
        let api = alpaca.history.as_ref().unwrap();
        let warm_up = Duration::from_secs(30 * 86_400);
        let history = HistorySpec { api, url: "".into(), warm_up, delay: 0 };
        let lack = Lack::at_start(stored.as_ref(), &Calendar::nyse(), &history, last.plus(HOUR));
        lack.spans().find(|span| span.purpose == Purpose::Missed).unwrap().from
    }

    #[test]
    fn a_hole_that_reaches_into_the_last_day_is_asked_for_even_if_it_began_with_a_night() {
        let [monday, tuesday] = ["2024-07-08T15:00:00Z", "2024-07-09T20:00:00Z"];
        assert_eq!(first_asked(GapCause::Restart, monday, "2024-07-10T15:00:00Z"), at(monday));
        assert_eq!(first_asked(GapCause::Night, tuesday, "2024-07-10T15:00:00Z"), at(tuesday));
        let after_whole_night = first_asked(GapCause::Night, tuesday, "2024-07-10T13:30:00Z");
        assert_eq!(after_whole_night, at("2024-07-10T14:30:00Z"));
    }

    #[test]
    fn a_refusal_of_long_ago_does_not_end_the_tries_for_a_new_outage() {
        let until = at("2024-07-10T15:00:00Z");
        let refused = Fetched {
            bars: Vec::new(),
            until,
            shortfall: Some(Shortfall { until, words: "no".to_owned(), is_refusal: true }),
            calendar: Calendar::always_open(),
        };
        let mut lack = Lack::default();
        let start = Instant::now();
        lack.add(Span::new(until.plus(-DAY), Some(until), Purpose::Earlier));
        lack.take_due(start).unwrap();
        lack.on_fetched(&refused, start);
        assert!(lack.is_empty());

        let later = start + 2 * GIVE_UP_AFTER;
        lack.on_outage(until);
        lack.take_due(later).unwrap();
        lack.on_fetched(&refused, later);
        assert!(lack.take_due(later + LONGEST_RETRY).is_some());
    }
}
