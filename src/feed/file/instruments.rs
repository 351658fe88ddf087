//! Gives each symbol of the files its number.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{MOST_SYMBOLS, ReadError, ReadOptions, Source};
use crate::market::{Calendar, Symbol};
use crate::universe::{InstrumentId, Origin};

pub struct Instruments {
    options: ReadOptions,
    known: FxHashMap<Symbol, InstrumentId>,
    /// Those that are wanted, by their numbers.
    pub list: Vec<Instrument>,
    /// Those that `--symbols` leaves out, as far as they are remembered.
    pub left_out: FxHashSet<Symbol>,
}

pub struct Instrument {
    pub symbol: Symbol,
    /// The one that it first came from.
    pub source: usize,
    pub calendar: Calendar,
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
    pub fn new(options: ReadOptions) -> Self {
        Self {
            options,
            known: FxHashMap::default(),
            list: Vec::new(),
            left_out: FxHashSet::default(),
        }
    }

    /// The instrument of a decoder's symbol `number`, or `None` if it is not wanted.
    #[inline]
    pub fn id(
        &mut self,
        translation: &mut Translation,
        number: u32,
        origin: &Origin,
        sources: &[Source],
    ) -> Result<Option<InstrumentId>, Box<ReadError>> {
        match &mut translation.ids[number as usize] {
            Some(id) => Ok(*id),
            unknown => Ok(*unknown.insert(self.admit(
                &translation.symbols[number as usize],
                *origin,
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
                let first = &sources[self.list[id as usize].source];
                source.check_zone(symbol, &self.options)?;
                if source.continues(first, symbol, &self.options) {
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
            None if self
                .options
                .symbols
                .as_ref()
                .is_some_and(|it| !it.matches(symbol.as_str())) =>
            {
                self.left_out.extend((self.left_out.len() < MOST_SYMBOLS).then(|| symbol.clone()));
                Ok(None)
            }
            None if self.list.len() == MOST_SYMBOLS => {
                Err(Box::new(ReadError::TooManySymbols { place: source.place(origin.line) }))
            }
            None => {
                source.check_zone(symbol, &self.options)?;
                let (id, calendar) =
                    (self.list.len() as InstrumentId, source.calendar_of(symbol, &self.options));
                self.known.insert(symbol.clone(), id);
                self.list.push(Instrument {
                    symbol: symbol.clone(),
                    source: origin.source as usize,
                    calendar,
                });
                Ok(Some(id))
            }
        }
    }
}
