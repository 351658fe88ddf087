//! Numbers the instruments of all feeds. A connection asks once for each of its symbols.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::Feed;
use crate::feed::{InstrumentId, MOST_SYMBOLS};
use crate::lock;
use crate::market::Symbol;

#[derive(Clone, Default)]
pub struct Registry(Arc<Mutex<Names>>);

#[derive(Default)]
struct Names {
    ids: HashMap<Symbol, InstrumentId>,
    list: Vec<(Symbol, Arc<Feed>)>,
}

impl Registry {
    /// The number of `symbol`, or why `feed` may not have it.
    pub(super) fn intern(&self, symbol: &Symbol, feed: &Arc<Feed>) -> Result<InstrumentId, String> {
        let names = &mut *lock(&self.0);
        match names.ids.get(symbol).map(|&id| (id, &names.list[id as usize].1.spec.name)) {
            Some((id, owner)) if *owner == feed.spec.name => Ok(id),
            Some((_, owner)) => {
                Err(format!("it belongs to the feed {owner}; give one of them a prefix"))
            }
            None if names.list.len() == MOST_SYMBOLS => {
                Err(format!("there are {MOST_SYMBOLS} instruments already"))
            }
            None => {
                let id = names.list.len() as InstrumentId;
                names.ids.insert(symbol.clone(), id);
                names.list.push((symbol.clone(), Arc::clone(feed)));
                Ok(id)
            }
        }
    }

    /// The instruments from number `first` on.
    pub fn since(&self, first: InstrumentId) -> Vec<(Symbol, Arc<Feed>)> {
        lock(&self.0).list[first as usize..].to_vec()
    }
}
