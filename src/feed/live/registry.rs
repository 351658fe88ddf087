//! Numbers the instruments of all feeds. A connection asks once for each of its symbols.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::Feed;
use crate::lock;
use crate::market::{Symbol, SymbolError};
use crate::universe::{InstrumentId, MOST_SYMBOLS};

#[derive(Clone, Default)]
pub struct Registry(Arc<Mutex<Numbers>>);

#[derive(Default)]
struct Numbers {
    known: HashMap<Symbol, Owner>,
    free: Vec<InstrumentId>,
    end: InstrumentId,
}

type Owner = (InstrumentId, Arc<Feed>);

#[derive(Debug, thiserror::Error)]
pub enum LeftOut {
    #[error(transparent)]
    Name(#[from] SymbolError),
    #[error("it belongs to the feed {0}; give one of them a prefix")]
    OtherFeed(String),
    #[error("there are {MOST_SYMBOLS} instruments already")]
    TooMany,
}

impl Registry {
    /// The symbol and the number of what `feed` calls `name`.
    pub fn intern(&self, name: &str, feed: &Arc<Feed>) -> Result<(Symbol, InstrumentId), LeftOut> {
        let symbol = format!("{}{name}", feed.spec.prefix).parse::<Symbol>()?;
        let Numbers { known, free, end } = &mut *lock(&self.0);
        match known.get(&symbol) {
            Some((id, owner)) if owner.spec.name == feed.spec.name => Ok((symbol, *id)),
            Some((_, owner)) => Err(LeftOut::OtherFeed(owner.spec.name.clone())),
            None if known.len() == MOST_SYMBOLS => Err(LeftOut::TooMany),
            None => {
                let id = free.pop().unwrap_or_else(|| std::mem::replace(end, *end + 1));
                known.insert(symbol.clone(), (id, Arc::clone(feed)));
                Ok((symbol, id))
            }
        }
    }

    pub fn owner_of(&self, symbol: &Symbol) -> Option<Arc<Feed>> {
        lock(&self.0).known.get(symbol).map(|(_, feed)| Arc::clone(feed))
    }

    pub fn remove(&self, symbol: &Symbol) {
        lock(&self.0).known.remove(symbol);
    }

    /// The numbers of removed symbols, once the queue has that news: another connection may take them at once.
    pub fn free(&self, ids: &mut Vec<InstrumentId>) {
        if !ids.is_empty() {
            lock(&self.0).free.append(ids);
        }
    }

    pub fn count(&self) -> usize {
        lock(&self.0).known.len()
    }
}
