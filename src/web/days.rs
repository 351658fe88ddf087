//! One instrument's bars and days, from memory and from the state.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::events::MOST_READ;
use super::{LiveView, Refusal};
use crate::event::{self, Day};
use crate::lock;
use crate::market::{SECOND, Session, Symbol, Timestamp};
use crate::monitor::Plan;
use crate::store::{Bound, EventSearch, Hours, StoreError};
use crate::universe::RECENT_BARS;
use crate::view::{Chart, DayBars, DayView, Move, Point, TestAnswer};

const LISTED_KINDS: [&str; 8] =
    ["shock", "market_shock", "move", "jump", "burst", "cojump", "warning", "retraction"];

#[derive(Deserialize)]
pub struct SymbolQuery {
    symbol: String,
}

#[derive(Deserialize)]
pub struct DayQuery {
    symbol: String,
    /// The latest, unless this or a time `at` which the day was open is given, in seconds.
    date: Option<String>,
    at: Option<i64>,
}

/// Each with its p-value.
type Tests = Vec<(TestAnswer, Option<f64>)>;

#[derive(Default, Serialize)]
pub struct DayAnswer {
    is_known: bool,
    has_state: bool,
    dates: BTreeSet<Date>,
    day: Option<DayView<Chart, Tests>>,
}

fn day_bars(plan: &Plan, points: impl IntoIterator<Item = Point>) -> DayBars {
    DayBars::new(plan.settings.bar.seconds(), plan.least_sigmas as f32, points)
}

/// The `stored` bars, up to where the `latest` begin.
fn joined(mut stored: Vec<Point>, latest: &[Point]) -> Vec<Point> {
    stored
        .retain(|bar| latest.first().is_none_or(|first| bar.time.instant() < first.time.instant()));
    stored.extend(latest);
    stored
}

impl LiveView {
    pub(super) fn recent_bars(&self, query: SymbolQuery) -> Result<Vec<Point>, Refusal> {
        Ok(self.plan_and_recent_bars(&query.symbol)?.1)
    }

    pub(super) fn recent_chart(&self, query: SymbolQuery) -> Result<Chart, Refusal> {
        self.plan_and_recent_bars(&query.symbol).map(|(plan, bars)| day_bars(&plan, bars).chart())
    }

    fn plan_and_recent_bars(&self, name: &str) -> Result<(Arc<Plan>, Vec<Point>), Refusal> {
        let symbol = name.parse().map_err(|_| Refusal::NoSuchSymbol)?;
        let (plan, mut bars) = self.latest_bars(&symbol).ok_or(Refusal::NoSuchSymbol)?;
        if let Some(stored) = self.stored.get().filter(|_| bars.len() < RECENT_BARS) {
            bars = joined(stored.bars_until(&symbol, &plan, Date::MAX)?.0, &bars);
        }
        Ok((plan, bars.split_off(bars.len().saturating_sub(RECENT_BARS))))
    }

    pub(super) fn day(&self, query: DayQuery) -> Result<DayAnswer, Refusal> {
        let (Ok(symbol), stored) = (query.symbol.parse::<Symbol>(), self.stored.get()) else {
            return Ok(DayAnswer::default());
        };
        let known = match (self.latest_bars(&symbol), stored) {
            (None, Some(stored)) => stored.plan_of(&symbol)?.map(|plan| (plan, Vec::new())),
            (followed, _) => followed,
        };
        let Some((plan, latest)) = known else { return Ok(DayAnswer::default()) };
        let calendar = &plan.settings.calendar;
        let mut dates: BTreeSet<Date> = latest
            .iter()
            .filter_map(|bar| Some(calendar.session_at(bar.time.instant())?.date()))
            .collect();
        if let Some(stored) = stored {
            dates.extend(lock(&stored.state).dates_of(&symbol)?);
        }
        let at = query
            .at
            .and_then(|at| calendar.session_at(Timestamp::from_nanos(at.checked_mul(SECOND)?)));
        let session = match &query.date {
            _ if at.is_some() => at,
            Some(text) => text.parse().ok().and_then(|date| calendar.session_on(date)),
            None => dates.last().and_then(|date| calendar.session_on(*date)),
        };
        let mut answer =
            DayAnswer { is_known: true, has_state: stored.is_some(), dates, day: None };
        let Some(session) = session else { return Ok(answer) };

        let (date, bars) = (session.date(), self.bars_of(&symbol, &plan, &session, &latest)?);
        let moves = self.moves_within(&symbol, Hours::of_dates(&(date..=date), calendar))?;
        let judged = self.event(&event::id("day", &symbol, date))?;
        let judged: Option<Day> = judged.and_then(|(_, json)| serde_json::from_str(&json).ok());
        if bars.last().is_some() || judged.is_some() || !moves.is_empty() {
            answer.dates.insert(date);
            answer.day =
                Some(DayView::new((symbol, date), bars.chart(), moves, judged.as_ref(), |tests| {
                    tests
                }));
        }
        Ok(answer)
    }

    fn bars_of(
        &self,
        symbol: &Symbol,
        plan: &Arc<Plan>,
        session: &Session,
        latest: &[Point],
    ) -> Result<DayBars, StoreError> {
        let is_in_memory =
            latest.first().is_some_and(|first| first.time.instant() <= session.open());
        let mut earlier = Vec::new();
        if let Some(stored) = self.stored.get().filter(|_| !is_in_memory) {
            let (bars, has_journal) = stored.bars_until(symbol, plan, session.date())?;
            if !has_journal && let Some(closes) = stored.closes(symbol, plan, session)? {
                return Ok(closes);
            }
            earlier = bars;
        }
        let is_within = |bar: &Point| {
            session.open() < bar.time.instant() && bar.time.instant() <= session.close()
        };
        Ok(day_bars(plan, joined(earlier, latest).into_iter().filter(is_within)))
    }

    /// A gap belongs to the trading that follows it.
    fn moves_within(
        &self,
        symbol: &Symbol,
        Hours([open, close]): Hours,
    ) -> Result<Vec<Move>, StoreError> {
        let search = |kinds: &[&'static str], from, to| EventSearch {
            kinds: kinds.to_vec(),
            symbol: symbol.to_string(),
            from: Some(Bound::Time(from)),
            to: Some(Bound::Time(to)),
            limit: MOST_READ,
            ..EventSearch::default()
        };
        let mut moves = self.moves(&search(&LISTED_KINDS, open.plus(1), close))?;
        moves.extend(self.moves(&search(&["gap"], open, close.plus(-1)))?);
        Ok(moves)
    }
}
