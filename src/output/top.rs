//! Keeps the few most notable of many items.

/// Most notable first; of equals, the earlier.
pub struct Top<T, const MOST: usize>(Vec<(f64, T)>);

impl<T, const MOST: usize> Default for Top<T, MOST> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T, const MOST: usize> Top<T, MOST> {
    /// `item` is made only if it has a place.
    pub fn offer(&mut self, notability: f64, item: impl FnOnce() -> T) {
        let rank = self.0.partition_point(|(other, _)| *other >= notability);
        if rank < MOST {
            self.0.insert(rank, (notability, item()));
            self.0.truncate(MOST);
        }
    }

    /// As [`offer`](Self::offer), but of the items that are the `same`, only the most notable stays.
    pub fn offer_once(
        &mut self,
        notability: f64,
        same: impl Fn(&T) -> bool,
        item: impl FnOnce() -> T,
    ) {
        if !self.0.iter().any(|(other, kept)| *other > notability && same(kept)) {
            self.0.retain(|(_, kept)| !same(kept));
            self.offer(notability, item);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|(_, item)| item)
    }
}
