//! What the dates and times of the results say of an input: missing days, unknown holidays, and an
//! opening that its calendar lacks.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use jiff::civil::{Date, Time};

use crate::event::Event;
use crate::figures::{self, count, counted};
use crate::market::{Calendar, LocalTime, Symbol, is_weekday};
use crate::monitor::Plan;
use crate::universe::Report;

const MOST_NAMED: usize = 5;

#[derive(Default)]
pub struct DateReview {
    /// Each that an instrument has.
    pub plans: Vec<Arc<Plan>>,
    markets: Vec<MarketDays>,
    instruments: HashMap<Symbol, Instrument>,
}

struct MarketDays {
    calendar: Calendar,
    dates: BTreeSet<Date>,
    days: u64,
    /// Two dates between which some instruments have skipped a trading day: how many, and the first.
    skips: BTreeMap<(Date, Date), (u64, Symbol)>,
    /// For each half hour, the days with a jump in its first minutes.
    jumps_after: BTreeMap<Time, u64>,
}

struct Instrument {
    market: usize,
    last_date: Option<Date>,
    last_jump: Option<(Date, Time)>,
}

/// The date and the half hour, if a bar that ends at `time` is within ten minutes of that.
fn half_hour_before(time: LocalTime) -> Option<(Date, Time)> {
    let within = time.at(time.instant().plus(-1)).civil();
    let start = Time::new(within.hour(), within.minute() / 30 * 30, 0, 0).ok()?;
    (within.minute() % 30 < 10).then_some((within.date(), start))
}

impl DateReview {
    pub fn take(&mut self, report: &Report) {
        if let Report::Joined(joined) = report {
            return self.join(&joined.symbol, &joined.plan);
        }
        let Some((event, instrument)) =
            report.event().and_then(|it| Some((it, self.instruments.get_mut(it.symbol()?)?)))
        else {
            return;
        };
        let market = &mut self.markets[instrument.market];
        match event {
            Event::Day(day) => {
                market.dates.insert(day.date);
                market.days += 1;
                if let Some(last) = instrument
                    .last_date
                    .replace(day.date)
                    .filter(|it| market.calendar.trades_between(*it, day.date))
                {
                    market.skips.entry((last, day.date)).or_insert((0, day.symbol.clone())).0 += 1;
                }
            }
            Event::Jump(bar) | Event::Burst(bar) => {
                if let Some(own) = half_hour_before(bar.time)
                    .filter(|it| instrument.last_jump.replace(*it) != Some(*it))
                {
                    *market.jumps_after.entry(own.1).or_default() += 1;
                }
            }
            _ => {}
        }
    }

    fn join(&mut self, symbol: &Symbol, plan: &Arc<Plan>) {
        let calendar = &plan.settings.calendar;
        if !self.plans.iter().any(|known| Arc::ptr_eq(known, plan)) {
            self.plans.push(Arc::clone(plan));
        }
        let market =
            self.markets.iter().position(|it| it.calendar == *calendar).unwrap_or_else(|| {
                let (dates, days, skips, jumps_after) = Default::default();
                self.markets.push(MarketDays {
                    calendar: calendar.clone(),
                    dates,
                    days,
                    skips,
                    jumps_after,
                });
                self.markets.len() - 1
            });
        self.instruments
            .entry(symbol.clone())
            .or_insert(Instrument { market, last_date: None, last_jump: None })
            .market = market;
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let of_market = |it: &MarketDays| [it.missing_days(), it.skipped_days(), it.opening()];
        self.caveats().chain(self.markets.iter().flat_map(of_market).flatten())
    }

    /// For each calendar whose table does not cover the days.
    pub fn caveats(&self) -> impl Iterator<Item = String> {
        self.markets.iter().filter_map(|MarketDays { calendar, dates, .. }| {
            [dates.last(), dates.first()].into_iter().find_map(|date| calendar.caveat_on(*date?))
        })
    }
}

impl MarketDays {
    /// Hours alone do not say on which days a market trades, so weekends count only if one has prices.
    fn missing_days(&self) -> Option<String> {
        let has_weekends = !self.dates.iter().copied().all(is_weekday);
        let between = self.calendar.days_between(*self.dates.first()?, *self.dates.last()?);
        let missing = between
            .filter(|date| !self.dates.contains(date) && (has_weekends || is_weekday(*date)));
        let missing: Vec<String> = missing.map(|date| date.to_string()).collect();
        let (days, dates) =
            (counted(missing.len() as u64, "trading day"), figures::first_of(&missing, MOST_NAMED));
        (!missing.is_empty()).then(|| {
            format!("the input has no prices for {days} of the session {}: {dates}", self.calendar)
        })
    }

    fn skipped_days(&self) -> Option<String> {
        let of_others =
            |&(last, next): &(Date, Date)| self.dates.range(last.tomorrow().ok()?..next).next();
        let skips = self
            .skips
            .iter()
            .filter_map(|(span, (count, symbol))| Some((of_others(span)?, count, symbol)));
        let (times, (date, _, symbol)) = (skips.clone().map(|it| it.1).sum::<u64>(), skips.min()?);
        Some(format!(
            "{symbol} has no prices on {date}, though others have{}",
            match times {
                1 => String::new(),
                _ => format!(
                    "; instruments lack one or more such days in a row {}",
                    counted(times, "time")
                ),
            }
        ))
    }

    fn opening(&self) -> Option<String> {
        let (time, days) = self.jumps_after.iter().max_by_key(|(_, days)| **days)?;
        let is_regular = *days >= 3 && 3 * days >= self.days && self.dates.len() >= 2;
        (is_regular && self.calendar.trades_every_day()).then(|| {
            format!(
                "on {} of {} a jump or burst came just after {} {}. If a market opens then, pass its --calendar, \
                 such as us-extended, or a --session with a segment that starts then",
                count(*days),
                counted(self.days, "day"),
                time.strftime("%R"),
                self.calendar.zone().iana_name().unwrap_or("UTC"),
            )
        })
    }
}
