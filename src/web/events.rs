//! Events for the routes, from memory and from the state: as they are, and as the rows of the live page.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{LiveView, Refusal};
use crate::alert::Fate;
use crate::event::{EPISODE, Event};
use crate::lock;
use crate::market::{DAY, Timestamp};
use crate::settings::Setting;
use crate::store::{Bound, Delivery, EventSearch, FoundEvents, StoreError};
use crate::view::{Headlines, Move, fold};

/// In one answer of `/api/events`, and behind one page of rows.
const MOST_EVENTS: usize = 2000;
/// For one answer of any other route.
pub const MOST_READ: usize = 20_000;
const ROWS_A_PAGE: usize = 50;
/// These can stand for an earlier event.
const SUMMING_KINDS: [&str; 3] = ["shock", "market_shock", "cojump"];

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct EventQuery {
    symbol: String,
    search: String,
    r#type: Option<String>,
    from: Option<String>,
    to: Option<String>,
    before: Option<String>,
    limit: Option<usize>,
}

#[derive(Deserialize)]
pub struct IdQuery {
    id: String,
}

#[derive(Serialize)]
pub struct MovePage {
    /// Newest first.
    moves: Vec<Alerted>,
    /// The `before` of the next page, if there may be one.
    older: Option<String>,
}

/// A move, with the furthest that any of its events got at each sink.
#[derive(Serialize)]
struct Alerted {
    #[serde(flatten)]
    row: Move,
    deliveries: Vec<Delivery>,
}

#[derive(Serialize)]
pub struct Members {
    whole: Move,
    members: Vec<Move>,
}

fn as_move(json: &str) -> Option<Move> {
    Move::of(&serde_json::from_str(json).ok()?)
}

impl LiveView {
    fn find(&self, search: &EventSearch) -> Result<FoundEvents, StoreError> {
        let mut found = lock(&self.events).find(search);
        if let Some(stored) = self.stored.get() {
            lock(&stored.state).find_events(search, &mut found)?;
        }
        Ok(found)
    }

    pub(super) fn moves(&self, search: &EventSearch) -> Result<Vec<Move>, StoreError> {
        Ok(self.find(search)?.values().filter_map(|json| as_move(json)).collect())
    }

    /// The time and the JSON of one event.
    pub(super) fn event(&self, id: &str) -> Result<Option<(Timestamp, String)>, StoreError> {
        let stored = self.stored.get().map(|it| lock(&it.state).event(id)).transpose()?;
        Ok(stored.flatten().or_else(|| lock(&self.events).event(id)))
    }

    fn search_for(&self, query: EventQuery) -> Result<EventSearch, Refusal> {
        let bound = |text: Option<String>| text.as_deref().map(Bound::read).transpose();
        let is_wanted = |kind: &&str| {
            query.r#type.as_ref().is_none_or(|all| all.split(',').any(|it| it == *kind))
        };
        let place =
            |id: String| Ok::<_, Refusal>((self.event(&id)?.ok_or(Refusal::NoSuchEvent)?.0, id));
        Ok(EventSearch {
            kinds: Event::STORED_KINDS.into_iter().filter(is_wanted).collect(),
            symbol: query.symbol,
            lowercase_part: query.search.trim().to_ascii_lowercase(),
            from: bound(query.from)?,
            to: bound(query.to)?,
            before: query.before.map(place).transpose()?,
            limit: query.limit.unwrap_or(100).min(MOST_EVENTS),
        })
    }

    /// The latest that match, oldest first.
    pub(super) fn events(&self, query: EventQuery) -> Result<Vec<Box<RawValue>>, Refusal> {
        let found = self.find(&self.search_for(query)?)?;
        Ok(found.into_values().filter_map(|json| RawValue::from_string(json).ok()).collect())
    }

    pub(super) fn move_page(&self, query: EventQuery) -> Result<MovePage, Refusal> {
        let search = EventSearch { limit: MOST_EVENTS, ..self.search_for(query)? };
        let mut moves = self.moves(&search)?;
        let oldest = moves.first().filter(|_| moves.len() == MOST_EVENTS).map(|it| it.id.clone());
        if let Some(before) = &search.before {
            // What a row of an earlier page stands for is not listed again.
            let mut later = EventSearch { before: None, limit: MOST_READ, ..search.clone() };
            later.kinds.retain(|kind| SUMMING_KINDS.contains(kind));
            [later.from, later.to] =
                [before.0, before.0.plus(EPISODE)].map(|time| Some(Bound::Time(time)));
            moves.extend(
                self.moves(&later)?
                    .into_iter()
                    .filter(|it| (it.time.instant(), &it.id) >= (before.0, &before.1)),
            );
        }
        let mut rows = fold(moves, !search.symbol.is_empty() || !search.lowercase_part.is_empty());
        rows.retain(|it| {
            search
                .before
                .as_ref()
                .is_none_or(|(time, id)| (it.time.instant(), &it.id) < (*time, id))
        });
        let shown = rows.split_off(rows.len().saturating_sub(ROWS_A_PAGE));
        let older = if rows.is_empty() { oldest } else { shown.first().map(|it| it.id.clone()) };
        Ok(MovePage { moves: self.with_deliveries(shown.into_iter().rev().collect())?, older })
    }

    fn with_deliveries(&self, rows: Vec<Move>) -> Result<Vec<Alerted>, StoreError> {
        let ids: Vec<&str> = rows.iter().flat_map(|row| &row.ids).map(String::as_str).collect();
        let all = self
            .stored
            .get()
            .map(|it| lock(&it.state).deliveries(&ids))
            .transpose()?
            .unwrap_or_default();
        let alerted = |row: Move| {
            let mut deliveries: Vec<Delivery> =
                row.ids.iter().filter_map(|id| all.get(id)).flatten().cloned().collect();
            // That a sink takes no events of one type says least about the move.
            let is_unwanted = |it: &Delivery| it.rule.as_deref() == Some("events");
            deliveries.sort_by_key(|it| {
                (it.sink.clone(), it.fate == Fate::Held, it.fate != Fate::Sent, is_unwanted(it))
            });
            deliveries.dedup_by(|a, b| a.sink == b.sink);
            Alerted { row, deliveries }
        };
        Ok(rows.into_iter().map(alerted).collect())
    }

    /// Of the 24 hours up to the `newest` price.
    pub(super) fn headlines(&self, newest: Option<Timestamp>) -> Result<Headlines, Refusal> {
        // One stamp from the future must not hide the day.
        let from = newest.unwrap_or(Timestamp::MAX).min(Timestamp::wall()).plus(-DAY);
        let search = EventSearch {
            kinds: SUMMING_KINDS.to_vec(),
            from: Some(Bound::Time(from)),
            limit: MOST_READ,
            ..EventSearch::default()
        };
        Ok(Headlines::of(self.moves(&search)?))
    }

    /// `None` unless it is an event of the market.
    pub(super) fn members(&self, query: IdQuery) -> Result<Option<Members>, Refusal> {
        let whole = self.event(&query.id)?.and_then(|(_, json)| as_move(&json));
        let Some(whole) = whole.filter(|it| it.symbol.is_none()) else { return Ok(None) };
        let search = EventSearch {
            kinds: if whole.kind == "cojump" { vec!["jump", "burst"] } else { vec!["shock"] },
            from: Some(Bound::Time(
                whole.first_shock_at.map_or(whole.covers[0].plus(1), |it| it.instant()),
            )),
            to: Some(Bound::Time(whole.covers[1])),
            limit: MOST_READ,
            ..EventSearch::default()
        };
        let mut members = self.moves(&search)?;
        members.retain(|it| it.symbol.as_ref().is_some_and(|symbol| whole.has_member(symbol)));
        if whole.first_shock_at.is_some() {
            members.retain(|it| it.log_return * whole.log_return > 0.0);
        }
        Move::keep_most_notable(&mut members, usize::MAX);
        let mut seen = std::collections::HashSet::new();
        members.retain(|it| seen.insert(it.symbol.clone()));
        Ok(Some(Members { whole, members }))
    }
}
