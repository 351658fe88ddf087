//! A day's prices in little room, since they are most of the memory of a market.

const CHUNK: usize = 64;
const POWERS: [f64; 9] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8];
/// Adding this and taking it off again rounds a float to a whole number.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// Gives back exactly the prices that it was given.
#[derive(Clone, Debug, Default)]
pub(super) struct PriceList {
    full: Vec<Chunk>,
    /// It is empty only if there is no price at all.
    latest: Vec<f64>,
}

#[derive(Clone, Debug)]
enum Chunk {
    /// Prices of few decimals that lie close together: the first one's digits, and how far the others' are from those.
    Decimal {
        power: f64,
        first: f64,
        offsets: Box<[i16; CHUNK]>,
    },
    Other(Box<[f64]>),
}

impl Chunk {
    fn of(prices: &[f64], usual_power: f64) -> Self {
        let decimal = |power: f64| {
            let digits = |price: f64| price * power + ROUNDER - ROUNDER;
            let (first, mut offsets) = (digits(prices[0]), [0; CHUNK]);
            for (offset, &price) in offsets.iter_mut().zip(prices) {
                *offset = (digits(price) - first) as i16;
                if (first + f64::from(*offset)) / power != price {
                    return None;
                }
            }
            Some(Self::Decimal { power, first, offsets: Box::new(offsets) })
        };
        [usual_power]
            .into_iter()
            .chain(POWERS)
            .find_map(decimal)
            .unwrap_or_else(|| Self::Other(prices.into()))
    }
}

impl PriceList {
    #[inline]
    pub fn push(&mut self, price: f64) {
        if self.latest.len() == CHUNK {
            self.close_chunk();
        }
        self.latest.push(price);
    }

    #[inline(never)]
    fn close_chunk(&mut self) {
        let power =
            if let Some(Chunk::Decimal { power, .. }) = self.full.last() { *power } else { 1e2 };
        self.full.push(Chunk::of(&self.latest, power));
        self.latest.clear();
    }

    pub fn last(&self) -> Option<f64> {
        self.latest.last().copied()
    }

    pub fn replace_last(&mut self, price: f64) {
        self.latest.last_mut().into_iter().for_each(|last| *last = price);
    }

    pub fn to_vec(&self) -> Vec<f64> {
        let mut prices = Vec::with_capacity(CHUNK * self.full.len() + self.latest.len());
        for chunk in &self.full {
            match chunk {
                Chunk::Decimal { power, first, offsets } => {
                    prices.extend(offsets.iter().map(|offset| (first + f64::from(*offset)) / power))
                }
                Chunk::Other(own) => prices.extend_from_slice(own),
            }
        }
        prices.extend_from_slice(&self.latest);
        prices
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn list_of(prices: &[f64]) -> PriceList {
        let mut list = PriceList::default();
        prices.iter().for_each(|price| list.push(*price));
        list
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn any_prices_come_back_exactly(decimals in -3..12i32, spread in 1..70_000u64, digits in prop::collection::vec(any::<u64>(), 0..200)) {
            let prices = Vec::from_iter(digits.iter().map(|it| (123_456 + it % spread) as f64 / 10f64.powi(decimals)));
            prop_assert_eq!(list_of(&prices).to_vec(), prices);
        }
    }

    #[test]
    fn cents_take_two_bytes_each() {
        let list = list_of(&Vec::from_iter((10_000..10_200).map(|cents| f64::from(cents) / 100.0)));
        assert!(matches!(
            list.full[..],
            [Chunk::Decimal { .. }, Chunk::Decimal { .. }, Chunk::Decimal { .. }]
        ));
    }
}
