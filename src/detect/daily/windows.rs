//! All of a day's pre-averaged returns at once, from running totals in whole numbers.

use crate::estimate::{PreAverage, sums_of};

/// The totals wrap around, and the differences that are taken of them are exact all the same.
pub(super) struct Totals {
    /// Of the totals of the returns before each.
    twice_summed: Vec<i64>,
    squares: Vec<i64>,
    /// What 1 is in each.
    units: [f64; 2],
}

/// Windows side by side, so that a pass over them is vectorised.
#[derive(Clone, Debug)]
pub(super) struct Windows {
    pub levels: Vec<f64>,
    pub noises: Vec<f64>,
}

impl Totals {
    /// Of `returns` over their `largest`, for windows of up to `width`.
    pub fn new(returns: &[f64], largest: f64, width: usize) -> Self {
        let unit = |most: usize| 2f64.powi(62) / most.next_power_of_two() as f64;
        let units = [unit(width * width / 4), unit(width)];
        let [mut twice_summed, mut squares] = [(); 2].map(|()| vec![0i64; returns.len() + 1]);
        let (mut once, mut twice, mut square, per_largest) = (0i64, 0i64, 0i64, largest.recip());
        for ((r, twice_summed), squares) in
            returns.iter().zip(&mut twice_summed[1..]).zip(&mut squares[1..])
        {
            let scaled = r * per_largest;
            twice = twice.wrapping_add(once);
            once = once.wrapping_add((scaled * units[0]) as i64);
            square = square.wrapping_add((scaled * scaled * units[1]) as i64);
            (*twice_summed, *squares) = (twice, square);
        }
        Self { twice_summed, squares, units }
    }

    /// The `count` windows of `width` returns from return `first` on, under the triangular weight.
    pub fn windows(&self, first: usize, width: usize, count: usize) -> Windows {
        let (per_level, per_noise) =
            (1.0 / (width as f64 * self.units[0]), 1.0 / ((width * width) as f64 * self.units[1]));
        let [start, middle, end] =
            [0, width / 2, width].map(|shift| &self.twice_summed[first + shift..][..count]);
        let level = |at: usize| {
            end[at].wrapping_sub(middle[at].wrapping_mul(2)).wrapping_add(start[at]) as f64
                * per_level
        };
        let [before, after] = [0, width].map(|shift| &self.squares[first + shift..][..count]);
        let noise = |(after, before): (&i64, &i64)| after.wrapping_sub(*before) as f64 * per_noise;
        Windows {
            levels: (0..count).map(level).collect(),
            noises: after.iter().zip(before).map(noise).collect(),
        }
    }
}

impl Windows {
    /// The windows of `width` that reach past either end of `returns`, with zeros there: those before, and those after.
    pub fn overhanging(returns: &[f64], largest: f64, width: usize) -> [Self; 2] {
        let count = width - 1;
        let zeros = vec![0.0; count];
        let before = [&zeros, &returns[..count]].concat();
        let after = [&returns[returns.len() - count..], &zeros].concat();
        [before, after].map(|padded| Totals::new(&padded, largest, width).windows(0, width, count))
    }

    /// The windows of the `parts`, one after the other.
    pub fn joined(parts: [&Self; 3]) -> Self {
        Self {
            levels: parts.map(|part| part.levels.as_slice()).concat(),
            noises: parts.map(|part| part.noises.as_slice()).concat(),
        }
    }

    pub fn len(&self) -> usize {
        self.levels.len()
    }

    /// The sums of `terms` of each window from `first` on, and its weight.
    #[inline(always)]
    pub fn sums<const K: usize>(
        &self,
        first: usize,
        weights: &[f64],
        terms: impl Fn(PreAverage, f64) -> [f64; K],
    ) -> [f64; K] {
        let [levels, noises, weights] =
            [&self.levels, &self.noises, weights].map(|values| &values[first..self.len()]);
        sums_of(
            [levels, noises, weights],
            #[inline(always)]
            |[level, noise, weight]| terms(PreAverage { level, noise }, weight),
        )
    }

    #[inline(always)]
    pub fn sum(&self, term: impl Fn(PreAverage) -> f64) -> f64 {
        self.sums(0, &self.levels, |window, _| [term(window)])[0]
    }
}
