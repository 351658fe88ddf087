//! What a sink is told after all, because it still holds when a mute ends or the sink's hours begin.
//!
//! A muted move is sent if it still stands. One that has faded is watched for a day, since the instrument
//! counts it as reported, and would say nothing if it came back. A fault is sent if it has not ended.

use std::collections::BTreeMap;

use super::{Context, Route};
use crate::alert::memory::Sent;
use crate::alert::rules::Held;
use crate::event::{AfterMute, Event, Health, Status, direction_name};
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
    format!("{DEFERRED}{}/{symbol}", direction_name(is_rise))
}

/// Orders the muted moves of one instrument and direction. A shock says more than a plain rule.
fn weight_of(event: &Event) -> (bool, f64) {
    (event.as_shock().is_some(), event.whole_return().map_or(0.0, f64::abs))
}

/// Whether this deferred move had faded when its mute ended.
fn has_faded(sent: &Sent) -> bool {
    sent.until != Some(Timestamp::MAX)
}

/// Whether the deferred move of this `whole` size stands at this `log_return`. Any one of its reports
/// would have been sent, so the size of the smallest is enough.
fn stands(sent: &Sent, whole: f64, log_return: f64) -> bool {
    let smallest = sent.smallest.unwrap_or(whole.abs());
    let least = if has_faded(sent) { smallest } else { smallest.min(STANDING_SHARE * whole.abs()) };
    log_return * whole.signum() >= least
}

impl Route {
    /// Keeps `event` for later if its `outcome` calls for that, and forgets what it makes obsolete.
    pub(super) fn defer(&mut self, event: &Event, outcome: &Result<(), Held>) {
        let rule = outcome.as_ref().err().map(|held| held.rule);
        match event {
            Event::Status(status) if status.is_of_lasting_fault() => self.defer_fault(status, rule),
            Event::Shock(_) | Event::Move(_) if rule == Some("mute") => self.defer_move(event),
            Event::Shock(_) | Event::Move(_) if matches!(rule, None | Some("market_shock")) => {
                self.forget_faded_move(event);
            }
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
            let size = event.symbol().zip(event.whole_return()).map(|(symbol, whole)| {
                let price = context.prices.at(symbol, time);
                (whole, price.map_or(whole, |price| (price / sent.size).ln()))
            });
            let is_standing = size.is_none_or(|(whole, now)| stands(sent, whole, now));
            (is_standing || !has_faded(sent)).then(|| (topic.clone(), sent.clone(), time, size))
        };
        let due: Vec<_> = self.memory.under(DEFERRED).filter_map(is_due).collect();
        for (topic, sent, time, size) in due {
            self.memory.remove(&topic);
            let Some(mut event) = sent.event.as_deref().cloned() else { continue };
            let (Some((whole, log_return)), Some(told_at)) = (size, event.time()) else {
                decided.push((event, Ok(())));
                continue;
            };
            if stands(&sent, whole, log_return) {
                let change = event.symbol().map(|it| (it, sent.size * log_return.exp_m1()));
                event.set_pnl(context.positions.pnl(change));
                event.set_after_mute(AfterMute { time: told_at.at(time), log_return });
                let kind = (event.as_shock().is_none(), whole > 0.0);
                let group = context.market.group_of(&event);
                standing.entry((time, kind, group)).or_default().push(event);
            } else if !context.is_dry_run && time.since(sent.time) < DAY {
                self.memory.note(topic, Sent { until: Some(sent.time.plus(DAY)), ..sent });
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
        whole.pnl = context.positions.pnl(members.iter().filter_map(|member| {
            let symbol = member.symbol()?;
            let price = context.prices.at(symbol, context.now)?;
            let start = price / member.after_mute()?.log_return.exp();
            Some((symbol, price - start))
        }));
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
            Event::Move(it) if it.possible_split.is_none() => {
                (&it.symbol, it.time, it.price_before)
            }
            _ => return,
        };
        let topic = move_topic(symbol, event.log_return() > Some(0.0));
        let known = self.memory.sent.get(&topic).filter(|known| !has_faded(known));
        let (_, size) = weight_of(event);
        let smallest = known.and_then(|known| known.smallest).map_or(size, |it| it.min(size));
        let says_more =
            |known: &&Sent| known.event.as_deref().map(weight_of) > Some(weight_of(event));
        let kept = match known.filter(says_more) {
            Some(known) => known.clone(),
            None => Sent::of_event(event.clone(), time.instant(), start),
        };
        self.memory.note(topic, Sent { smallest: Some(smallest), ..kept });
    }

    /// The sink has been told of `event`, which says where its instrument stands after all.
    fn forget_faded_move(&mut self, event: &Event) {
        let topic = event.symbol().map(|it| move_topic(it, event.log_return() > Some(0.0)));
        if let Some(topic) = topic.filter(|it| self.memory.sent.get(it).is_some_and(has_faded)) {
            self.memory.remove(&topic);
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
