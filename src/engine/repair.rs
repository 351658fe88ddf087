//! After stored days were replaced or removed, mends what later days and the market derived from them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::detect::Alpha;
use crate::event::{Day, Event};
use crate::market::{Calendar, LocalTime, MINUTE, Nanos, Symbol, SymbolFilter, Timestamp};
use crate::monitor::{ChangedDays, ClosedDay, Revision, USUAL_SHOCK_DAYS};
use crate::settings::Preferences;
use crate::store::{Forgotten, Hours, Store, StoreError, StoredDays};
use crate::universe::{Market, bar_of};

/// The members of a market's event are looked for this far around it. A shock that came early is
/// stored at the end of its bar, which is later than the market shock.
const NEARBY: Nanos = 5 * MINUTE;

#[derive(Default)]
pub struct Repair {
    symbols: BTreeMap<Symbol, Changed>,
    /// The market's events that a replay has found under ids that were stored already.
    found_again: HashMap<String, Event>,
}

struct Changed {
    calendar: Calendar,
    alpha: Alpha,
    shock_days: f64,
    days: ChangedDays,
    from: Timestamp,
}

impl Repair {
    /// Call it before the stored day is overwritten with `day`.
    pub(super) fn on_replacing(
        &mut self,
        closed: &ClosedDay,
        day: &Day,
        store: &Store,
        tally: &mut StoredDays,
    ) -> Result<(), StoreError> {
        let (settings, dates) = (&closed.plan().settings, day.date..=day.date);
        let old = store.days_among(&day.symbol, &dates)?.remove(&day.date).flatten();
        let new = || Changed {
            calendar: settings.calendar.clone(),
            alpha: settings.alpha,
            shock_days: settings.shock_days,
            days: ChangedDays::new(),
            from: closed.hours()[0],
        };
        let changed = self.symbols.entry(day.symbol.clone()).or_insert_with(new);
        // The day before was replaced too, and this one has started from its new close.
        if let Some((before, _)) = changed
            .days
            .last_key_value()
            .filter(|it| !changed.calendar.trades_between(*it.0, day.date))
        {
            tally.stale_closes.remove(&(day.symbol.clone(), *before));
        }
        changed.days.insert(day.date, old);
        if store.event::<Day>(&day.id)?.is_some_and(|stored| stored.close != day.close) {
            tally.stale_closes.insert((day.symbol.clone(), day.date));
        }
        Ok(())
    }

    pub(super) fn on_found_again(&mut self, event: &Event) {
        self.found_again.insert(event.id().to_owned(), event.clone());
    }

    pub(super) fn finish(
        mut self,
        store: &Store,
        tally: &mut StoredDays,
    ) -> Result<(), StoreError> {
        let Some(from) = self.symbols.values().map(|it| it.from).min() else { return Ok(()) };
        let mut latest = HashMap::new();
        for (symbol, Changed { calendar, alpha, shock_days, days, .. }) in &mut self.symbols {
            let Some(&first) = days.keys().next() else { continue };
            if store
                .days_among(symbol, &(first..=Date::MAX))?
                .keys()
                .all(|date| days.contains_key(date))
            {
                continue;
            }
            let mut revision = Revision::new(
                (symbol, calendar),
                (*alpha, *shock_days),
                std::mem::take(days),
                store.whole_past(symbol, first)?,
            );
            store.revise_days((symbol, calendar), first, |day| {
                let is_revised = revision.take(day);
                tally.revised += u64::from(is_revised);
                latest.insert(symbol.clone(), day.date);
                is_revised
            })?;
        }
        tally.stale_closes.retain(|(symbol, date)| latest.get(symbol) > Some(date));
        store.market_events(from)?.iter().try_for_each(|whole| self.recount(whole, store))
    }

    fn recount(&self, stored: &Event, store: &Store) -> Result<(), StoreError> {
        let again = self.found_again.get(stored.id());
        let symbols: BTreeSet<&Symbol> =
            [stored].into_iter().chain(again).flat_map(Event::symbols).collect();
        let Some((time, bar)) =
            bar_of(stored).filter(|_| symbols.iter().any(|it| self.symbols.contains_key(it)))
        else {
            return Ok(());
        };
        let first_shock = |event: &Event| match event {
            Event::MarketShock(whole) => whole.first_shock_at.map(LocalTime::instant),
            _ => None,
        };
        let firsts = [stored].into_iter().chain(again).filter_map(first_shock);
        let earliest = firsts.fold(time.plus(-NEARBY), Timestamp::min);
        let latest = time.plus(NEARBY);
        let mut members = Vec::new();
        for symbol in symbols {
            members.extend(store.events_between(symbol, [earliest, latest])?);
        }
        members.retain(|it| {
            bar_of(it).is_some_and(|own| own.1 == bar && (bar.is_none() || own.0 == time))
        });
        store.rewrite_event(stored.id(), Market::recount(stored, &members).as_ref())
    }
}

/// What was removed, and the symbols that the state had.
#[derive(Default)]
pub struct Removal {
    pub known: Vec<Symbol>,
    pub symbols: u64,
    pub days: u64,
    pub events: u64,
    pub later: StoredDays,
}

/// Removes the `dates` of the `wanted` symbols. Later days are tested again at the alpha of the `preferences`.
pub fn forget(
    store: &Store,
    wanted: &SymbolFilter,
    dates: &RangeInclusive<Date>,
    preferences: &Preferences,
) -> Result<Removal, StoreError> {
    store.at_once(|| {
        let (mut repair, mut removal) = (Repair::default(), Removal::default());
        for (symbol, calendar) in store.calendars()? {
            if wanted.matches(symbol.as_str()) {
                let Forgotten { days, events, hours: Hours([from, _]) } =
                    store.forget(&symbol, &calendar, dates)?;
                removal.symbols += 1;
                removal.days += days.len() as u64;
                removal.events += events as u64;
                let own = preferences.of(&symbol);
                let alpha = own.alpha.unwrap_or_default();
                let shock_days = own.shock_days.unwrap_or(USUAL_SHOCK_DAYS);
                repair
                    .symbols
                    .insert(symbol.clone(), Changed { calendar, alpha, shock_days, days, from });
            }
            removal.known.push(symbol);
        }
        repair.finish(store, &mut removal.later).map(|()| removal)
    })
}
