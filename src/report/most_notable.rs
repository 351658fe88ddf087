//! Keeps the most notable items that fit in a number of bytes.

use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use crate::view::embedded;

pub struct MostNotable {
    /// Most notable first.
    items: Vec<(f64, Box<RawValue>)>,
    bytes: usize,
    most_items: usize,
    most_bytes: usize,
    /// What has been left out was no more notable than this.
    cut: f64,
}

impl MostNotable {
    pub fn new(most_items: usize, most_bytes: usize) -> Self {
        Self { items: Vec::new(), bytes: 0, most_items, most_bytes, cut: f64::NEG_INFINITY }
    }

    /// `item` is made only if it has a chance.
    pub fn offer<T: Serialize>(&mut self, notability: f64, item: impl FnOnce() -> T) {
        if notability <= self.cut {
            return;
        }
        let json = RawValue::from_string(embedded(&item())).expect("it was just written");
        self.bytes += json.get().len();
        self.items.insert(
            self.items.partition_point(|(other, _)| *other >= notability),
            (notability, json),
        );
        while (self.items.len() > self.most_items || self.bytes > self.most_bytes)
            && let Some((notability, json)) = self.items.pop()
        {
            (self.cut, self.bytes) = (notability, self.bytes - json.get().len());
        }
    }
}

impl Serialize for MostNotable {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.items.iter().map(|(_, json)| json))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_notable_stay_within_both_limits() {
        for (mut kept, expected) in
            [(MostNotable::new(3, 999), "[99,98,97]"), (MostNotable::new(999, 5), "[99,98]")]
        {
            (0..100)
                .map(|step| step * 37 % 100)
                .for_each(|number| kept.offer(number.into(), || number));
            assert_eq!(embedded(&kept), expected);
        }
    }
}
