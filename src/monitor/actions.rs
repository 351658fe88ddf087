//! Decides at which price a declared split or dividend takes effect.

use jiff::civil::Date;

use super::day_prices::Print;
use super::reporter::Reporter;
use super::{Output, PRICES};
use crate::event::{self, Action, Event};
use crate::market::{Calendar, CorporateAction, Timestamp};

/// The actions of one instrument that its prices have not passed yet, oldest first.
#[derive(Clone, Debug, Default)]
pub(super) struct PendingActions(Vec<CorporateAction>);

/// Two prices in a row, with a gap or the start of a trading day between them.
#[derive(Clone, Copy, Debug)]
pub(super) struct PriceStep {
    pub before: Print,
    pub after: Print,
    pub is_gap: bool,
}

impl PendingActions {
    pub fn new(declared: &[CorporateAction]) -> Self {
        Self(declared.to_vec())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds an `action`, unless one of its date is pending: a table and a file's columns may state the same.
    pub fn declare(&mut self, action: CorporateAction) {
        if let Err(place) = self.0.binary_search_by_key(&action.date(), |known| known.date()) {
            self.0.insert(place, action);
        }
    }

    /// Applies and reports the actions that take effect in this `step`. Gives the factor by which
    /// they multiply the earlier prices, if there are any.
    pub fn apply(
        &mut self,
        step: PriceStep,
        calendar: &Calendar,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) -> Option<f64> {
        let date_at = |time: Timestamp| Some(calendar.session_at(time)?.date());
        // A bar's open has the time at which the bar starts, which may be the last instant of the day before.
        let today = date_at(step.after.time.plus(1)).or_else(|| date_at(step.after.time))?;
        let last_date = date_at(step.before.time)?;
        // A market that never closes changes its date at an hour that is no opening, so the action may come later that day.
        let is_passed =
            |date: Date| date < last_date || date == last_date && !calendar.is_continuous();
        self.0.retain(|action| !is_passed(action.date()));
        let mut price = step.before.price;
        self.0.retain(|action| {
            let is_overdue = action.date() == last_date;
            let must_show = is_overdue || !step.is_gap;
            let is_due = action.date() <= today && !(is_overdue && today > last_date);
            let applied = is_due.then(|| net_of(*action, price, step.after, must_show, reporter));
            let Some(applied) = applied.flatten() else { return true };
            price = applied.price_adjusted;
            out.push(Output::Event(Event::Action(Box::new(applied))));
            false
        });
        (price != step.before.price).then(|| price / step.before.price)
    }
}

/// Takes `action` out of the price `before`, if anything of it applies to the move to `after`.
///
/// Many vendors state a split beside prices that are adjusted for it already, so a split applies only if
/// it brings the two prices closer. A dividend is smaller than a usual night, and has to do so only if it `must_show`.
fn net_of(
    action: CorporateAction,
    before: f64,
    after: Print,
    must_show: bool,
    reporter: &Reporter,
) -> Option<Action> {
    let distance = |price: f64| (after.price / price).ln().abs();
    let cash = action.dividend().unwrap_or(0.0);
    let split =
        action.split().filter(|split| distance(before / split - cash) < distance(before - cash));
    let split_price = before / split.unwrap_or(1.0);
    let dividend = action.dividend().filter(|dividend| {
        let net = split_price - dividend;
        net > 0.0 && (!must_show || split.is_some() || distance(net) < distance(split_price))
    });
    let price_adjusted = split_price - dividend.unwrap_or(0.0);
    (split.or(dividend).is_some() && PRICES.contains(&price_adjusted)).then(|| Action {
        id: event::id("action", &reporter.symbol, action.date()),
        symbol: reporter.symbol.clone(),
        time: reporter.local(after.time),
        split,
        dividend,
        price_before: before,
        price_adjusted,
    })
}
