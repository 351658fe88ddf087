//! Gives each symbol of the files its number.

use rustc_hash::FxHashMap;

use super::table::{Fault, Problem};
use super::{MOST_SYMBOLS, ReadError, Source};
use crate::feed::{InstrumentId, Origin, SymbolFilter};
use crate::market::Symbol;

pub struct Instruments {
    filter: Option<SymbolFilter>,
    known: FxHashMap<Box<[u8]>, Entry>,
    /// Rows of one symbol often come in runs, and a comparison is cheaper than a hash.
    previous: (Vec<u8>, Option<Entry>),
    /// Each wanted symbol, with the source that it first came from.
    pub list: Vec<(Symbol, usize)>,
}

#[derive(Clone, Copy)]
struct Entry {
    /// `None` for a symbol that is not wanted.
    id: Option<InstrumentId>,
    latest_source: u32,
}

pub enum Unusable {
    Row(Fault),
    Input(ReadError),
}

impl Instruments {
    pub fn new(filter: Option<SymbolFilter>) -> Self {
        Self { filter, known: FxHashMap::default(), previous: (Vec::new(), None), list: Vec::new() }
    }

    /// The number of the symbol `name`, or `None` if it is not wanted.
    #[inline]
    pub fn id(
        &mut self,
        name: &[u8],
        origin: Origin,
        sources: &[Source],
    ) -> Result<Option<InstrumentId>, Unusable> {
        if self.previous.0 != name {
            name.clone_into(&mut self.previous.0);
            self.previous.1 = self.known.get(name).copied();
        }
        match self.previous.1 {
            Some(entry) if entry.latest_source == origin.source => Ok(entry.id),
            entry => {
                let entry = Entry {
                    id: self.admit(name, entry, origin, sources)?,
                    latest_source: origin.source,
                };
                self.known.insert(name.into(), entry);
                self.previous.1 = Some(entry);
                Ok(entry.id)
            }
        }
    }

    /// Checks a symbol at its first row in a source.
    #[cold]
    fn admit(
        &mut self,
        name: &[u8],
        known: Option<Entry>,
        origin: Origin,
        sources: &[Source],
    ) -> Result<Option<InstrumentId>, Unusable> {
        let source = &sources[origin.source as usize];
        let place = || format!("{}:{}", source.name, origin.line);
        if let Some(Entry { id, .. }) = known {
            return match id.map(|id| &self.list[id as usize]) {
                Some((symbol, first)) if !source.continues(&sources[*first]) => {
                    Err(Unusable::Input(ReadError::MixedSeries {
                        place: place(),
                        symbol: symbol.clone(),
                        here: format!("({})", source.series()),
                        other: sources[*first].name.clone(),
                        there: format!("({})", sources[*first].series()),
                    }))
                }
                _ => Ok(id),
            };
        }
        let symbol: Symbol = (str::from_utf8(name).ok().and_then(|name| name.parse().ok()))
            .ok_or_else(|| Unusable::Row(Fault::field("symbol", name, Problem::Symbol)))?;
        let is_wanted = self.filter.as_ref().is_none_or(|filter| filter.matches(symbol.as_str()));
        // Symbols that are not wanted cost only their names.
        if self.list.len() == MOST_SYMBOLS && is_wanted || self.known.len() == 50 * MOST_SYMBOLS {
            return Err(Unusable::Input(ReadError::TooManySymbols { place: place() }));
        }
        Ok(is_wanted.then(|| {
            self.list.push((symbol, origin.source as usize));
            (self.list.len() - 1) as InstrumentId
        }))
    }
}
