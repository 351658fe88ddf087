//! Gives each symbol of the files its number.

use rustc_hash::FxHashMap;

use super::{MOST_SYMBOLS, ReadError, Source};
use crate::market::{Symbol, SymbolFilter};
use crate::universe::{InstrumentId, Origin};

pub struct Instruments {
    filter: Option<SymbolFilter>,
    known: FxHashMap<Symbol, InstrumentId>,
    /// Each wanted symbol, with the source that it first came from.
    pub list: Vec<(Symbol, usize)>,
}

/// One decoder's symbols, each with its instrument once a row has asked for that.
#[derive(Default)]
pub struct Translation {
    symbols: Vec<Symbol>,
    ids: Vec<Option<Option<InstrumentId>>>,
}

impl Translation {
    pub fn learn(&mut self, first: usize, symbols: &mut Vec<Symbol>) {
        self.symbols.truncate(first);
        self.ids.truncate(first);
        self.symbols.append(symbols);
        self.ids.resize(self.symbols.len(), None);
    }
}

impl Instruments {
    pub fn new(filter: Option<SymbolFilter>) -> Self {
        Self { filter, known: FxHashMap::default(), list: Vec::new() }
    }

    /// The instrument of a decoder's symbol `number`, or `None` if it is not wanted.
    #[inline]
    pub fn id(
        &mut self,
        translation: &mut Translation,
        number: u32,
        origin: Origin,
        sources: &[Source],
    ) -> Result<Option<InstrumentId>, Box<ReadError>> {
        match &mut translation.ids[number as usize] {
            Some(id) => Ok(*id),
            unknown => Ok(*unknown.insert(self.admit(
                &translation.symbols[number as usize],
                origin,
                sources,
            )?)),
        }
    }

    #[cold]
    fn admit(
        &mut self,
        symbol: &Symbol,
        origin: Origin,
        sources: &[Source],
    ) -> Result<Option<InstrumentId>, Box<ReadError>> {
        let source = &sources[origin.source as usize];
        match self.known.get(symbol) {
            Some(&id) => {
                let first = &sources[self.list[id as usize].1];
                if source.continues(first) {
                    return Ok(Some(id));
                }
                Err(Box::new(ReadError::MixedSeries {
                    place: source.place(origin.line),
                    symbol: symbol.clone(),
                    here: format!("({})", source.series()),
                    other: first.input.name.clone(),
                    there: format!("({})", first.series()),
                }))
            }
            None if self.filter.as_ref().is_some_and(|filter| !filter.matches(symbol.as_str())) => {
                Ok(None)
            }
            None if self.list.len() == MOST_SYMBOLS => {
                Err(Box::new(ReadError::TooManySymbols { place: source.place(origin.line) }))
            }
            None => {
                let id = self.list.len() as InstrumentId;
                self.known.insert(symbol.clone(), id);
                self.list.push((symbol.clone(), origin.source as usize));
                Ok(Some(id))
            }
        }
    }
}
