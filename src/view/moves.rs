//! Events as the rows that people read: one row for each move, however often it was reported.

use std::collections::HashMap;

use serde::Serialize;

use super::rounded;
use crate::alert::words;
use crate::event::{self, Event, FAR_RARER, Window};
use crate::market::{BarLength, LocalTime, MINUTE, Symbol, Timestamp};

const MOST_HEADLINES: usize = 5;
/// Above the rank of any move that is no shock.
const LEAST_SHOCK_RANK: f64 = 1e4;

#[derive(Clone, Serialize)]
pub struct Move {
    pub id: String,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub time: LocalTime,
    /// `None` for a move of the market, which has its `members` and those that were trading.
    pub symbol: Option<Symbol>,
    members: Option<[usize; 2]>,
    /// Of a market shock: when the earliest of its members' shocks came.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_shock_at: Option<LocalTime>,
    #[serde(rename = "return")]
    pub log_return: f64,
    /// As in `in 3 min`.
    span: String,
    pub prices: Option<[f64; 2]>,
    pub rarity: Option<Rarity>,
    /// A shock's size over the usual size of such a move.
    score: Option<f64>,
    /// Of a gap, a warning, or the largest jump or burst that it stands for.
    pub sigmas: Option<f64>,
    /// The type of that jump or burst.
    holds: Option<&'static str>,
    release: Option<String>,
    notes: Vec<String>,
    /// The members, in order.
    #[serde(skip)]
    pub symbols: Vec<Symbol>,
    /// It lasted from after the first time up to the second.
    #[serde(skip)]
    pub covers: [Timestamp; 2],
    /// Of its instrument's events that it stands for.
    #[serde(skip)]
    pub ids: Vec<String>,
    #[serde(skip)]
    episode: Option<String>,
}

#[derive(Clone, Serialize)]
pub struct Rarity {
    pub once_in_days: f64,
    words: String,
}

/// What mattered most among some moves.
#[derive(Serialize)]
pub struct Headlines {
    rarest: Vec<Move>,
    market_shocks: usize,
    cojumps: usize,
    /// The most notable of those.
    together: Option<Move>,
}

impl Rarity {
    pub fn new(once_in_days: f64, days_seen: Option<usize>) -> Self {
        let doubt = days_seen.and_then(words::doubt).unwrap_or_default();
        let words = format!("{}{doubt}", words::rarity(once_in_days));
        Self { once_in_days: rounded(once_in_days, 4), words }
    }
}

impl Move {
    /// `None` for an event that is no move.
    pub fn of(event: &Event) -> Option<Self> {
        let (time, id) = (event.time()?, event.id().to_owned());
        let mut row = Self {
            log_return: rounded(event.log_return()?, 5),
            ids: vec![id.clone()],
            id,
            kind: event.kind(),
            time,
            symbol: event.symbol().cloned(),
            members: None,
            first_shock_at: None,
            span: String::new(),
            prices: None,
            rarity: None,
            score: None,
            sigmas: None,
            holds: None,
            release: None,
            notes: Vec::from_iter(event.is_late().then(|| "found after an outage".to_owned())),
            symbols: if event.is_of_market() { event.symbols().to_vec() } else { Vec::new() },
            covers: [time.instant(); 2],
            episode: None,
        };
        let from = row.describe(event);
        row.covers[0] = from;
        if row.span.is_empty() {
            row.span = event::span(time.at(from), time, None);
        }
        row.notes.extend(event.group().map(|name| format!("the group {name}")));
        row.symbols.sort();
        row.prices = row.prices.map(|prices| prices.map(|price| rounded(price, 9)));
        [row.score, row.sigmas] = [row.score, row.sigmas].map(|size| Some(rounded(size?, 3)));
        Some(row)
    }

    /// Fills in what depends on the type, and gives the time at which the move began.
    fn describe(&mut self, event: &Event) -> Timestamp {
        let end = self.time.instant();
        let start_of = |bar: BarLength| end.plus(-bar.nanos());
        match event {
            Event::Shock(it) => {
                self.rarity = Some(Rarity::new(it.once_in_days, Some(it.days_seen)));
                (self.span, self.score) = (it.span(), Some(it.score));
                (self.release, self.episode) = (it.release.clone(), Some(it.episode.clone()));
                self.prices = Some([it.price_before, it.price_after]);
                self.notes.extend(words::whole_move(it));
                self.notes.extend(words::record(it));
                self.notes.extend(
                    it.adjusted
                        .then(|| "earlier prices are adjusted for a split or a roll".to_owned()),
                );
                self.notes.extend(
                    it.possible_split.iter().map(|ratio| format!("possibly a {ratio} split")),
                );
                // A jump in the first bar after a gap is another move, and so is one that is long past.
                let is_short = it.window.is_none_or(|window| window == Window::FiveMinutes);
                match it.across {
                    Some(_) => end,
                    None if is_short => it.from.instant(),
                    None => it.from.instant().max(end.plus(-5 * MINUTE)),
                }
            }
            Event::MarketShock(it) => {
                self.rarity = Some(Rarity::new(it.once_in_days, it.days_seen));
                self.first_shock_at = it.first_shock_at;
                self.span = event::span(it.from, it.time, it.across);
                (self.members, self.release) =
                    (Some([it.symbols.len(), it.active]), it.release.clone());
                let size = words::percent(it.largest.log_return).replace('-', "−");
                self.notes.push(format!("{} moved most, {size}", it.largest.symbol));
                // Members that are reported early have the time at which their bar will end.
                self.covers[1] = end.rounded_up(MINUTE);
                end.plus(-5 * MINUTE)
            }
            Event::Cojump(it) => {
                (self.members, self.release) =
                    (Some([it.symbols.len(), it.active]), it.release.clone());
                start_of(it.bar)
            }
            Event::Jump(it) | Event::Burst(it) | Event::Flag(it) => {
                // The detector's own volatility has risen with a burst.
                self.sigmas = if self.kind == "jump" { it.sigmas } else { it.textbook_sigmas };
                (self.prices, self.release) =
                    (Some([it.price_before, it.price_after]), it.release.clone());
                start_of(it.bar)
            }
            Event::Warning(it) => {
                (self.prices, self.sigmas) = (Some([it.price_before, it.price_after]), it.sigmas);
                start_of(it.bar)
            }
            Event::Retraction(it) => start_of(it.bar),
            Event::Move(it) => {
                (self.prices, self.release) =
                    (Some([it.price_before, it.price_after]), it.release.clone());
                self.notes.push(format!("the rule {}", it.rule));
                it.from.instant()
            }
            Event::Gap(it) => {
                (self.prices, self.sigmas) = (Some([it.price_before, it.price_after]), it.sigmas);
                self.span = event::span(it.from, it.time, Some(it.cause));
                it.from.instant()
            }
            Event::Day(_)
            | Event::Change(_)
            | Event::Status(_)
            | Event::Action(_)
            | Event::Digest(_)
            | Event::Summary(_) => end,
        }
    }

    /// Shocks go by their rarity, and before all else. Gaps come last.
    pub fn rank(&self) -> f64 {
        match (&self.rarity, self.kind) {
            (Some(rarity), _) => LEAST_SHOCK_RANK + rarity.once_in_days.ln(),
            (None, "gap") => -1.0 / self.log_return.abs(),
            (None, "cojump") => self.log_return.abs() * self.symbols.len() as f64,
            (None, _) => self.sigmas.unwrap_or(0.0).min(LEAST_SHOCK_RANK - 1.0),
        }
    }

    /// Leaves the `most` notable, with the most notable first.
    pub fn keep_most_notable(moves: &mut Vec<Self>, most: usize) {
        moves.sort_by(|a, b| b.rank().total_cmp(&a.rank()).then_with(|| a.id.cmp(&b.id)));
        moves.truncate(most);
    }

    fn once_in_days(&self) -> f64 {
        self.rarity.as_ref().map_or(0.0, |rarity| rarity.once_in_days)
    }

    pub fn has_member(&self, symbol: &Symbol) -> bool {
        self.symbols.binary_search(symbol).is_ok()
    }

    fn ends_within(&self, other: &Self) -> bool {
        other.covers[0] < self.time.instant() && self.time.instant() <= other.covers[1]
    }

    /// Whether this row says all that `other`, of the same instrument, would.
    fn repeats(&self, other: &Self) -> bool {
        match (self.kind, other.kind) {
            // In events that were stored without windows, a fall and its rebound are one episode.
            ("shock", "shock") => {
                self.episode == other.episode && self.log_return * other.log_return > 0.0
            }
            ("shock", "jump" | "burst" | "warning" | "retraction") => other.ends_within(self),
            ("jump" | "burst" | "retraction", "warning") => self.time == other.time,
            _ => false,
        }
    }

    fn take_in(&mut self, other: Self) {
        self.covers = [self.covers[0].min(other.covers[0]), self.covers[1].max(other.covers[1])];
        if matches!(other.kind, "jump" | "burst") && other.sigmas > self.sigmas {
            (self.sigmas, self.holds) = (other.sigmas, Some(other.kind));
        }
        self.release = self.release.take().or(other.release);
        self.ids.extend(other.ids);
    }

    /// For a move of the market. A member whose shock is far rarer than the rest is news of its own.
    fn stands_for(&self, other: &Self) -> bool {
        let is_member = || match &other.symbol {
            Some(symbol) => self.has_member(symbol),
            None => {
                2 * other.symbols.iter().filter(|it| self.has_member(it)).count()
                    >= other.symbols.len()
            }
        };
        let is_lesser = match (self.kind, other.kind) {
            ("market_shock", "shock") => {
                other.log_return * self.log_return > 0.0
                    && other.once_in_days() < FAR_RARER * self.once_in_days()
            }
            ("market_shock", "cojump") | (_, "jump" | "burst") => true,
            _ => false,
        };
        is_lesser && other.ends_within(self) && is_member()
    }
}

/// Gives one row for each move, oldest first. Unless it `keeps_members`, a move of the market stands for them.
pub fn fold(mut moves: Vec<Move>, keeps_members: bool) -> Vec<Move> {
    // A row comes before all that it could take in.
    moves.sort_by(|a, b| {
        let order = |it: &Move| (it.kind != "shock", it.kind == "warning");
        order(a).cmp(&order(b)).then(b.rank().total_cmp(&a.rank())).then_with(|| a.id.cmp(&b.id))
    });
    let (mut by_symbol, mut rows) = (HashMap::<Symbol, Vec<Move>>::new(), Vec::new());
    for next in moves {
        let Some(symbol) = next.symbol.clone() else {
            rows.push(next);
            continue;
        };
        let own = by_symbol.entry(symbol).or_default();
        match own.iter_mut().find(|row| row.repeats(&next)) {
            Some(row) => row.take_in(next),
            None => own.push(next),
        }
    }
    let mut market = if keeps_members { Vec::new() } else { rows.clone() };
    market.sort_by_key(|whole| whole.covers[1]);
    let longest = market.iter().map(|it| it.covers[1].since(it.covers[0])).max().unwrap_or(0);
    rows.extend(by_symbol.into_values().flatten());
    rows.retain(|row| {
        let time = row.time.instant();
        let later = &market[market.partition_point(|whole| whole.covers[1] < time)..];
        let mut near = later.iter().take_while(|whole| whole.covers[1].since(time) <= longest);
        !near.any(|whole| whole.stands_for(row))
    });
    rows.sort_by(|a, b| (a.time.instant(), &a.id).cmp(&(b.time.instant(), &b.id)));
    rows
}

impl Headlines {
    pub fn of(moves: Vec<Move>) -> Self {
        let mut rows = fold(moves, false);
        Move::keep_most_notable(&mut rows, usize::MAX);
        let count = |kind| rows.iter().filter(|row| row.kind == kind).count();
        let (market_shocks, cojumps) = (count("market_shock"), count("cojump"));
        let together = rows.iter().find(|row| row.symbol.is_none()).cloned();
        rows.retain(|row| row.rarity.is_some());
        rows.truncate(MOST_HEADLINES);
        Self { rarest: rows, market_shocks, cojumps, together }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// An event of `symbol` in the bar that ends at this `minute`.
    fn report(kind: &str, symbol: &str, minute: u32, once_in_days: f64) -> serde_json::Value {
        let [from, time] = [minute - 1, minute].map(|it| format!("2024-03-20T10:{it:02}:00-04:00"));
        json!({
            "type": kind, "id": format!("{kind}/{symbol}/{minute}"), "symbol": symbol, "time": time, "from": from,
            "tick_time": time, "return": -0.02, "price_before": 100.0, "price_after": 98.0, "bar_seconds": 60,
            "sigmas": 9.0, "p_value": 0.0, "detector": "calibrated", "flags": {}, "variance": {}, "score": 20.0,
            "once_in_days": once_in_days, "days_seen": 100, "episode": symbol, "escalates": false,
            "symbols": ["A", "B", "C"], "active": 4, "rarest": [],
            "largest": {"symbol": "A", "return": -0.02, "once_in_days": 9.0},
        })
    }

    fn event(kind: &str, symbol: &str, minute: u32, once_in_days: f64) -> Move {
        Move::of(&serde_json::from_value(report(kind, symbol, minute, once_in_days)).unwrap())
            .unwrap()
    }

    fn ids(rows: &[Move]) -> Vec<&str> {
        rows.iter().map(|row| row.id.as_str()).collect()
    }

    #[test]
    fn a_move_is_one_row_however_often_it_was_reported() {
        let events = [
            ("warning", 1, 0.0),
            ("jump", 1, 0.0),
            ("warning", 2, 0.0),
            ("retraction", 2, 0.0),
            ("shock", 10, 6.0),
            ("warning", 10, 0.0),
            ("jump", 10, 0.0),
            ("shock", 12, 90.0),
            ("warning", 13, 0.0),
        ];
        let rows =
            fold(events.map(|(kind, minute, days)| event(kind, "A", minute, days)).into(), false);
        assert_eq!(ids(&rows), ["jump/A/1", "retraction/A/2", "shock/A/12", "warning/A/13"]);
        assert_eq!((rows[2].sigmas, rows[2].ids.len()), (Some(9.0), 4));
    }

    #[test]
    fn a_jump_at_the_open_is_no_part_of_the_nights_shock() {
        let mut night = report("shock", "A", 1, 90.0);
        night["across"] = "night".into();
        let night = Move::of(&serde_json::from_value(night).unwrap()).unwrap();
        assert_eq!(
            ids(&fold(vec![night, event("jump", "A", 1, 0.0)], false)),
            ["jump/A/1", "shock/A/1"]
        );
    }

    #[test]
    fn the_market_stands_for_its_members_but_not_for_one_that_is_far_rarer() {
        let events = vec![
            event("market_shock", "", 10, 20.0),
            event("cojump", "", 9, 0.0),
            event("shock", "A", 9, 30.0),
            event("shock", "B", 10, 500.0),
            event("jump", "C", 9, 0.0),
            event("shock", "D", 10, 6.0),
            event("jump", "C", 11, 0.0),
        ];
        assert_eq!(
            ids(&fold(events.clone(), false)),
            ["market_shock//10", "shock/B/10", "shock/D/10", "jump/C/11"]
        );
        assert_eq!(fold(events.clone(), true).len(), 7);
        assert_eq!(
            ids(&Headlines::of(events).rarest),
            ["shock/B/10", "market_shock//10", "shock/D/10"]
        );
    }
}
