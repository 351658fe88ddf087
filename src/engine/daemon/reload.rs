//! Decides whether a config that has been read again can be applied. It is applied whole, or not at all.

use std::collections::BTreeSet;

use crate::feed::live::{FeedList, FeedSpec, Feeds};
use crate::market::Symbol;
use crate::settings::Preferences;
use crate::sink::Alerting;
use crate::store::{StateReader, StoreError};
use crate::web::LiveView;

/// The settings that can change while the daemon runs.
pub struct Reloadable {
    pub feeds: FeedList,
    pub preferences: Preferences,
    pub alerting: Alerting,
    /// The other keys that have changed since the start.
    pub needing_restart: Vec<&'static str>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReloadError {
    #[error("a restart is needed to change {}", .0.join(", "))]
    NeedsRestart(Vec<String>),
    #[error("the state file {0}")]
    State(#[from] StoreError),
}

impl Reloadable {
    /// Why the `state` would refuse each of the symbols that the feeds name, for those that it would.
    pub fn refusals(&self, state: &StateReader) -> Vec<StoreError> {
        self.refusals_among(state, |_| BTreeSet::new())
    }

    /// How many symbols the feeds name, or `None` if a pattern may match more.
    pub fn count_of_named(&self) -> Option<usize> {
        let count = |(spec, names): &(FeedSpec, Vec<String>)| {
            Some(spec.named(names).len()).filter(|count| *count == names.len())
        };
        self.feeds.iter().map(count).sum()
    }

    /// The positions whose symbols no feed names, in words. A feed with a pattern may have any.
    pub fn positions_without_feed(&self) -> Option<String> {
        self.count_of_named()?;
        let named = Vec::from_iter(self.feeds.iter().flat_map(|(spec, names)| spec.named(names)));
        let positions = self.alerting.positions.as_ref()?.positions();
        positions.lacking_in(named.iter(), |_| true).filter(|_| !named.is_empty())
    }

    /// Checks these settings against the `feeds` that run, and against the instruments that the `view` shows.
    pub(super) fn check(
        &self,
        feeds: &Feeds,
        view: &LiveView,
        state: &StateReader,
    ) -> Result<(), ReloadError> {
        let mut changes: Vec<String> = self.needing_restart.iter().map(|&key| key.into()).collect();
        changes.extend(feeds.changes_needing_restart(&self.feeds));
        if !changes.is_empty() {
            return Err(ReloadError::NeedsRestart(changes));
        }
        let followed = view.instruments();
        let of_feed = |name: &str| {
            followed.iter().filter(|it| *it.feed == *name).map(|it| it.symbol.clone()).collect()
        };
        // A symbol that is left out already is no reason to refuse what else has changed.
        let is_new = |refusal: &StoreError| match refusal {
            StoreError::OtherCalendar { symbol, .. } => {
                followed.iter().any(|it| it.symbol == *symbol) || !feeds.has(symbol)
            }
            _ => true,
        };
        match self.refusals_among(state, of_feed).into_iter().find(is_new) {
            Some(refusal) => Err(refusal.into()),
            None => Ok(()),
        }
    }

    /// As [`refusals`](Self::refusals), where a feed with patterns also has the symbols that are `matched` by its name.
    fn refusals_among(
        &self,
        state: &StateReader,
        matched: impl Fn(&str) -> BTreeSet<Symbol>,
    ) -> Vec<StoreError> {
        let mut refusals = Vec::new();
        for (spec, names) in &self.feeds {
            let named = spec.named(names);
            let mut symbols =
                if named.len() < names.len() { matched(&spec.name) } else { BTreeSet::new() };
            symbols.extend(named);
            for symbol in symbols {
                let calendar = spec.calendar_of(&symbol, &self.preferences.groups);
                refusals.extend(state.knows(&symbol, &calendar).err());
            }
        }
        refusals
    }
}
