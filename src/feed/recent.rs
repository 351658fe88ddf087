//! Remembers the ids of trades, to find those that come twice.

use rustc_hash::FxHashSet;

/// The latest hundred thousand or more unique ids.
#[derive(Debug, Default)]
pub struct Recent([FxHashSet<u64>; 2]);

impl Recent {
    const GENERATION: usize = 100_000;

    pub fn contains(&self, id: u64) -> bool {
        self.0.iter().any(|ids| ids.contains(&id))
    }

    pub fn insert(&mut self, id: u64) {
        if self.0[0].len() == Self::GENERATION {
            self.0.swap(0, 1);
            self.0[0].clear();
        }
        self.0[0].insert(id);
    }
}
