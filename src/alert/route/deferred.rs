//! What a sink is told after all, because it still holds when a mute ends or the sink's hours begin.
//!
//! A muted move is sent if at least half of it still stands. A fault is sent if it has not ended.

use std::collections::BTreeMap;

use super::{Context, Route};
use crate::alert::memory::Sent;
use crate::alert::rules::Held;
use crate::event::{AfterMute, Event, Health, Status};
use crate::market::{DAY, Symbol, Timestamp};

/// The topics of the events that are deferred begin with this.
const DEFERRED: &str = "deferred/";
/// A move still stands while this share of it is left.
const STANDING_SHARE: f64 = 0.5;

/// An event with its fate.
pub type Decided = (Event, Result<(), Held>);

fn fault_topic(status: &Status) -> String {
    format!("{DEFERRED}fault/{}", status.topic())
}

fn move_topic(symbol: &Symbol, is_rise: bool) -> String {
    format!("{DEFERRED}{}/{symbol}", if is_rise { "up" } else { "down" })
}

/// Orders the muted moves of one instrument and direction. A shock says more than a plain rule.
fn weight_of(event: &Event) -> (bool, f64) {
    (event.as_shock().is_some(), event.whole_return().map_or(0.0, f64::abs))
}

impl Route {
    /// Keeps `event` for later if its `outcome` calls for that, and forgets what it makes obsolete.
    pub(super) fn defer(&mut self, event: &Event, outcome: &Result<(), Held>) {
        let rule = outcome.as_ref().err().map(|held| held.rule);
        match event {
            Event::Status(status) if status.is_of_lasting_fault() => self.defer_fault(status, rule),
            Event::Shock(_) | Event::Move(_) if rule == Some("mute") => self.defer_move(event),
            _ => {}
        }
    }

    /// Whether the sink has not been told of the fault that `status` is about.
    pub(super) fn has_missed_fault(&self, status: &Status) -> bool {
        self.deferred_status(status).is_some_and(|deferred| deferred.was.is_none())
    }

    /// Multiplies the starting price of the deferred moves of `symbol` by `factor`.
    pub(super) fn adjust_deferred(&mut self, symbol: &Symbol, factor: f64) {
        for topic in [false, true].map(|is_rise| move_topic(symbol, is_rise)) {
            if let Some(sent) = self.memory.sent.get(&topic).cloned() {
                self.memory.note(topic, Sent { size: sent.size * factor, ..sent });
            }
        }
    }

    /// Decides on the deferred events that nothing holds back any more by the time `up_to`.
    pub fn release_deferred(&mut self, up_to: Timestamp, context: Context<'_>) -> Vec<Decided> {
        let mut decided = Vec::new();
        let mut standing = BTreeMap::<_, Vec<Event>>::new();
        let is_due = |(topic, sent): (&String, &Sent)| {
            let event = sent.event.as_deref()?;
            let time = self.release_time(event, sent, up_to, context)?;
            Some((topic.clone(), event.clone(), sent.size, time))
        };
        let due: Vec<_> = self.memory.under(DEFERRED).filter_map(is_due).collect();
        for (topic, mut event, start, time) in due {
            self.memory.remove(&topic);
            let (Some(symbol), Some(whole)) = (event.symbol(), event.whole_return()) else {
                decided.push((event, Ok(())));
                continue;
            };
            let log_return = context.prices.at(symbol, time).map_or(whole, |it| (it / start).ln());
            if let Some(told_at) = event.time().filter(|_| log_return / whole >= STANDING_SHARE) {
                event.set_after_mute(AfterMute { time: told_at.at(time), log_return });
                let kind = (event.as_shock().is_none(), whole > 0.0);
                standing
                    .entry((time, kind, context.market.group_of(&event)))
                    .or_default()
                    .push(event);
            }
        }
        for ((time, ..), events) in standing {
            let then = Context { now: time, is_dry_run: false, ..context };
            decided.extend(self.send_standing(events, then));
        }
        decided
    }

    /// When a deferred event is to be decided on again, if that is by `up_to`.
    fn release_time(
        &self,
        event: &Event,
        sent: &Sent,
        up_to: Timestamp,
        context: Context<'_>,
    ) -> Option<Timestamp> {
        let Some(symbol) = event.symbol() else {
            let followed = event.symbols().iter().filter(|symbol| self.rules.follows(symbol));
            let is_free = context.mutes.check(followed, up_to).and(self.rules.check_hours(up_to));
            return is_free.is_ok().then_some(up_to);
        };
        if context.is_dry_run {
            return context.mutes.end_of(symbol, sent.time).filter(|end| *end <= up_to);
        }
        // After a restart, the price may take a moment to be known.
        let has_price = context.prices.at(symbol, up_to).is_some();
        let is_free = context.mutes.end_of(symbol, up_to).is_none();
        (is_free && (has_price || up_to.since(sent.time) > DAY)).then_some(up_to)
    }

    /// Decides on moves of one market, kind and direction that still stand. Three or more shocks go as one market shock.
    fn send_standing(&mut self, events: Vec<Event>, context: Context<'_>) -> Vec<Decided> {
        let mut decided = Vec::new();
        let mut members = Vec::new();
        for event in events {
            let is_news = event.as_shock().map_or(Ok(()), |shock| self.check_is_news(shock));
            let fate = is_news
                .and(self.rules.check_direction(&event, &[], context.positions))
                .and(self.rules.check_hours(context.now));
            match fate {
                Ok(()) => members.push(event),
                Err(held) => decided.push((event, Err(held))),
            }
        }
        if let Some(whole) = self.bundle_after_mute(&members, context) {
            self.remember(&whole, &members, context);
            decided.push((whole, Ok(())));
            let reason = "it was sent as a part of that".to_owned();
            let part = Err(Held { rule: "market_shock", reason });
            decided.extend(members.into_iter().map(|member| (member, part.clone())));
            return decided;
        }
        for event in members {
            self.remember(&event, &[], context);
            decided.push((event, Ok(())));
        }
        decided
    }

    fn bundle_after_mute(&self, members: &[Event], context: Context<'_>) -> Option<Event> {
        let group = context.market.group_of(members.first()?);
        let mut whole = context
            .market
            .bundle(&group, members)
            .filter(|_| self.rules.takes_type("market_shock"))?;
        let mut standing: Vec<AfterMute> = members.iter().filter_map(Event::after_mute).collect();
        standing.sort_by(|a, b| a.log_return.total_cmp(&b.log_return));
        whole.after_mute = standing.get(standing.len() / 2).copied();
        whole.late = false;
        Some(self.own_version(&whole, members, context))
    }

    /// `rule` is the one that has held `status` back, if any has.
    fn defer_fault(&mut self, status: &Status, rule: Option<&str>) {
        let topic = fault_topic(status);
        if status.state != Health::Up && matches!(rule, Some("hours" | "mute")) {
            // A sink that opens an alert for each state has to end the one that it was last told of.
            let was = self.deferred_status(status).map_or(status.was, |deferred| deferred.was);
            let event = Event::Status(Box::new(Status { was, ..status.clone() }));
            self.memory.note(topic, Sent::of_event(event, status.time.instant(), 0.0));
        } else if status.ends_incident() || status.state != Health::Up {
            self.memory.remove(&topic);
        }
    }

    fn defer_move(&mut self, event: &Event) {
        let (symbol, time, start) = match event {
            Event::Shock(it) if it.possible_split.is_none() => {
                (&it.symbol, it.known_at(), it.whole_move().price_before)
            }
            Event::Move(it) => (&it.symbol, it.time, it.price_before),
            _ => return,
        };
        let topic = move_topic(symbol, event.log_return() > Some(0.0));
        let known = self.memory.sent.get(&topic).and_then(|sent| sent.event.as_deref());
        if known.is_none_or(|known| weight_of(event) >= weight_of(known)) {
            self.memory.note(topic, Sent::of_event(event.clone(), time.instant(), start));
        }
    }

    fn deferred_status(&self, status: &Status) -> Option<&Status> {
        match self.memory.sent.get(&fault_topic(status))?.event.as_deref()? {
            Event::Status(deferred) => Some(deferred),
            _ => None,
        }
    }

    /// Forgets the deferred moves that `status` takes back.
    pub(super) fn take_back_deferred(&mut self, status: &Status) {
        self.memory.forget(|_, sent| sent.event.as_deref().is_some_and(|it| status.takes_back(it)));
    }
}
