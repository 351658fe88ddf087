//! Numbers the instruments of all feeds. A connection asks once for each of its symbols.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::Feed;
use crate::lock;
use crate::market::{Symbol, SymbolError};
use crate::universe::{InstrumentId, MOST_SYMBOLS};

#[derive(Clone, Default)]
pub struct Registry(Arc<Mutex<HashMap<Symbol, Owner>>>);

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
        let (symbol, mut known) =
            (format!("{}{name}", feed.spec.prefix).parse::<Symbol>()?, lock(&self.0));
        match known.get(&symbol) {
            Some((id, owner)) if owner.spec.name == feed.spec.name => Ok((symbol, *id)),
            Some((_, owner)) => Err(LeftOut::OtherFeed(owner.spec.name.clone())),
            None if known.len() == MOST_SYMBOLS => Err(LeftOut::TooMany),
            None => {
                let id = known.len() as InstrumentId;
                known.insert(symbol.clone(), (id, Arc::clone(feed)));
                Ok((symbol, id))
            }
        }
    }
}
