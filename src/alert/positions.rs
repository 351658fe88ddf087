//! What a desk holds, and what a move does to it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::words::one_line;
use crate::event::{Event, MarketShock, Pnl};
use crate::figures::{counted, first_of};
use crate::market::{Symbol, SymbolTable};

/// A message names so many positions, and counts the rest.
const MOST_NAMED: usize = 8;

/// A desk's position in each of its instruments. A clone shares them.
#[derive(Clone, Debug, Default)]
pub struct Positions {
    table: Arc<SymbolTable<Position>>,
    /// Whether nobody knows what the desk holds, so that any move may be against it.
    is_unknown: bool,
}

#[derive(Clone, Debug)]
struct Position {
    /// What the position gains when the price rises by one.
    units: f64,
    currency: Option<String>,
}

/// Says what moves did to the positions.
#[derive(Default)]
pub(super) struct Exposure {
    pub positions: Positions,
    /// The change of price in the latest shock of each held instrument, by whether it was a rise.
    /// A market shock names its members, but has the prices of none.
    latest_changes: HashMap<(Symbol, bool), f64>,
}

impl Positions {
    pub(crate) fn unknown() -> Self {
        Self { is_unknown: true, ..Self::default() }
    }

    pub(crate) fn is_unknown(&self) -> bool {
        self.is_unknown
    }

    /// Adds to the position in `symbol`. `units` is the quantity times any multiplier, and is negative
    /// for a short position. Profits are added up only within one `currency`, which is that of the first lot.
    pub fn add(&mut self, symbol: Symbol, units: f64, currency: Option<&str>) {
        let new = || Position { units: 0.0, currency: currency.map(str::to_owned) };
        Arc::make_mut(&mut self.table).entry(symbol, new).units += units;
    }

    /// The symbols whose position is not flat.
    pub(crate) fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.table.iter().filter(|(_, position)| position.units != 0.0).map(|(symbol, _)| symbol)
    }

    /// As in `2 positions: BTCUSD, ES`, for the wanted positions whose symbols are not among the `known` ones.
    /// A symbol that is spelt otherwise than by its feed would leave a sink for moves against the desk silent.
    pub(crate) fn lacking_in<'a>(
        &self,
        known: impl Iterator<Item = &'a Symbol>,
        is_wanted: impl Fn(&Symbol) -> bool,
    ) -> Option<String> {
        let mut table = SymbolTable::default();
        for symbol in known {
            table.entry(symbol.clone(), || ());
        }
        let lacking = self.symbols().filter(|it| is_wanted(it) && table.get(it).is_none());
        let names = Vec::from_iter(lacking.map(Symbol::as_str));
        let count = counted(names.len() as u64, "position");
        (!names.is_empty()).then(|| one_line(&format!("{count}: {}", first_of(&names, MOST_NAMED))))
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        let are_empty = || self.table.iter().chain(other.table.iter()).next().is_none();
        self.is_unknown == other.is_unknown
            && (Arc::ptr_eq(&self.table, &other.table) || are_empty())
    }

    pub(super) fn holds(&self, symbol: &Symbol) -> bool {
        self.is_unknown || self.of(symbol).is_some()
    }

    /// Whether a move of `symbol` in the direction of this `change` loses money.
    pub(super) fn is_hurt_by(&self, symbol: &Symbol, change: f64) -> bool {
        self.is_unknown || self.of(symbol).is_some_and(|position| position.units * change < 0.0)
    }

    /// What these `changes` of price make, for each currency in order.
    pub(crate) fn pnl<'a>(&self, changes: impl IntoIterator<Item = (&'a Symbol, f64)>) -> Vec<Pnl> {
        let mut by_currency = BTreeMap::<&Option<String>, Pnl>::new();
        for (symbol, change) in changes {
            let Some(Position { units, currency }) = self.of(symbol) else { continue };
            let new = || Pnl { amount: 0.0, currency: currency.clone(), positions: 0 };
            let pnl = by_currency.entry(currency).or_insert_with(new);
            pnl.amount += units * change;
            pnl.positions += 1;
        }
        by_currency.into_values().filter(|pnl| pnl.amount.is_finite()).collect()
    }

    fn of(&self, symbol: &Symbol) -> Option<&Position> {
        self.table.get(symbol).filter(|position| position.units != 0.0)
    }
}

/// The instrument of a shock or a plain rule's move, and by how much its price changed in all.
/// What may be a split has perhaps cost nothing, and so has no figure.
fn change_of(event: &Event) -> Option<(&Symbol, f64)> {
    match event {
        Event::Shock(it) if it.possible_split.is_none() => {
            Some((&it.symbol, it.price_after - it.whole_move().price_before))
        }
        Event::Move(it) if it.possible_split.is_none() => {
            Some((&it.symbol, it.price_after - it.price_before))
        }
        _ => None,
    }
}

impl Exposure {
    pub fn set_positions(&mut self, positions: Positions) {
        self.latest_changes.retain(|(symbol, _), _| positions.holds(symbol));
        self.positions = positions;
    }

    /// Notes the shocks among `events`, which a market shock may come to stand for.
    pub fn note_shocks(&mut self, events: &[Event]) {
        let changes =
            events.iter().filter(|event| event.as_shock().is_some()).filter_map(change_of);
        for (symbol, change) in changes.filter(|(symbol, _)| self.positions.holds(symbol)) {
            self.latest_changes.insert((symbol.clone(), change > 0.0), change);
        }
    }

    /// Notes the `members` of a market shock whose instruments have had no shock since a restart or a new position.
    pub fn note_members(&mut self, members: &[Event]) {
        let changes = members.iter().filter_map(change_of);
        for (symbol, change) in changes.filter(|(symbol, _)| self.positions.holds(symbol)) {
            self.latest_changes.entry((symbol.clone(), change > 0.0)).or_insert(change);
        }
    }

    /// A copy of `event` with what it cost or made, if it is the move of a held instrument.
    pub fn with_pnl(&self, event: &Event) -> Option<Event> {
        let change = change_of(event).filter(|(symbol, _)| self.positions.holds(symbol))?;
        let mut priced = event.clone();
        priced.set_pnl(self.positions.pnl([change]));
        Some(priced)
    }

    /// What the members of `whole` for which `is_wanted` holds have cost or made together.
    pub fn pnl_of_market(
        &self,
        whole: &MarketShock,
        is_wanted: impl Fn(&Symbol) -> bool,
    ) -> Vec<Pnl> {
        let change = |symbol: &Symbol| self.latest_changes.get(&(symbol.clone(), whole.is_rise()));
        let members = whole.symbols.iter().filter(|symbol| is_wanted(symbol));
        self.positions.pnl(members.filter_map(|symbol| Some((symbol, *change(symbol)?))))
    }
}
