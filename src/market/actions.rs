//! Splits and dividends that have been declared.

use std::sync::Arc;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{Symbol, SymbolTable};

/// No split is larger than this, either way, so no adjusted price overflows.
const LARGEST_SPLIT: f64 = 1e9;

/// What takes a stock's price down, or up, before one day's trading without costing its holders anything.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CorporateAction {
    date: Date,
    split: Option<f64>,
    dividend: Option<f64>,
}

/// The corporate actions of any symbols. A clone shares them.
#[derive(Clone, Debug, Default)]
pub struct CorporateActions(Arc<SymbolTable<Vec<CorporateAction>>>);

impl CorporateAction {
    /// The action whose ex-date is `date`. `split` is the new shares for each old one, and `dividend`
    /// is the cash for each new share. `None` if there is neither: vendors write 0, or 1 for no split.
    pub fn new(date: Date, split: f64, dividend: f64) -> Option<Self> {
        let is_split = split != 1.0 && (LARGEST_SPLIT.recip()..=LARGEST_SPLIT).contains(&split);
        let is_dividend = dividend > 0.0 && dividend.is_finite();
        (is_split || is_dividend).then_some(Self {
            date,
            split: is_split.then_some(split),
            dividend: is_dividend.then_some(dividend),
        })
    }

    /// The first trading date on which the price is without it.
    pub fn date(self) -> Date {
        self.date
    }

    /// The new shares for each old one.
    pub fn split(self) -> Option<f64> {
        self.split
    }

    /// The cash for each share, after any split.
    pub fn dividend(self) -> Option<f64> {
        self.dividend
    }
}

impl CorporateActions {
    /// Adds an `action` of `symbol`. On one date, two dividends add up, and two splits follow each other.
    pub fn add(&mut self, symbol: Symbol, action: CorporateAction) {
        let actions = Arc::make_mut(&mut self.0).entry(symbol, Vec::new);
        match actions.binary_search_by_key(&action.date, |known| known.date) {
            Err(place) => actions.insert(place, action),
            Ok(place) => {
                let known = &mut actions[place];
                known.split = combined(known.split, action.split, |a, b| a * b);
                known.dividend = combined(known.dividend, action.dividend, |a, b| a + b);
            }
        }
    }

    /// The actions of `symbol`, oldest first.
    pub fn of(&self, symbol: &Symbol) -> &[CorporateAction] {
        self.0.get(symbol).map_or(&[], Vec::as_slice)
    }

    /// How many actions there are.
    pub(crate) fn count(&self) -> usize {
        self.0.iter().map(|(_, actions)| actions.len()).sum()
    }
}

/// Each new instrument compares its settings with the others', so a shared table must not be gone through.
impl PartialEq for CorporateActions {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0 == other.0
    }
}

fn combined(known: Option<f64>, new: Option<f64>, combine: fn(f64, f64) -> f64) -> Option<f64> {
    known.into_iter().chain(new).reduce(combine)
}
