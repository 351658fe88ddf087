//! Samples a day's prices in tick time: at every so many changes, whenever those come.

use std::num::NonZeroU32;

use super::log_return;
use crate::detect::Series;

/// The returns of the open day between every Nth change of its price.
#[derive(Clone, Debug)]
pub(super) struct TickSampler {
    changes_a_return: NonZeroU32,
    /// No return is open before the first price and after a gap, so that none spans one.
    open: Option<OpenReturn>,
    returns: Vec<f64>,
    after_gaps: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
struct OpenReturn {
    from: f64,
    last: f64,
    changes: u32,
}

impl TickSampler {
    pub fn new(changes_a_return: NonZeroU32) -> Self {
        Self { changes_a_return, open: None, returns: Vec::new(), after_gaps: Vec::new() }
    }

    #[inline(never)]
    pub fn on_price(&mut self, price: f64) {
        let open = self.open.get_or_insert(OpenReturn { from: price, last: price, changes: 0 });
        if log_return(open.last, price) == 0.0 {
            return;
        }
        open.last = price;
        open.changes += 1;
        if open.changes == self.changes_a_return.get() {
            self.returns.push(log_return(open.from, price));
            self.open = Some(OpenReturn { from: price, last: price, changes: 0 });
        }
    }

    /// Drops the changes that have not made up a whole return.
    pub fn on_gap(&mut self) {
        self.open = None;
        if self.returns.len() > self.after_gaps.last().copied().unwrap_or(0) {
            self.after_gaps.push(self.returns.len());
        }
    }

    /// Gives the day's returns. On a market that does not stop, the open return goes on into the next day.
    pub fn close_day(&mut self) -> Series {
        let returns = std::mem::take(&mut self.returns);
        let mut after_gaps = std::mem::take(&mut self.after_gaps);
        after_gaps.retain(|place| *place < returns.len());
        Series::from_bars(returns, after_gaps, 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn repeated_prices_do_not_count_and_no_return_spans_a_gap() {
        let mut sampler = TickSampler::new(NonZeroU32::new(2).unwrap());
        for price in [100.0, 100.0, 101.0, 101.0, 102.0, 103.0] {
            sampler.on_price(price);
        }
        sampler.on_gap();
        for price in [200.0, 201.0, 199.0, 198.0] {
            sampler.on_price(price);
        }
        let day = sampler.close_day();
        assert_eq!(day.returns().len(), 2);
        assert_close(day.returns()[0], 1.02f64.ln(), 1e-12);
        assert_close(day.returns()[1], 0.995f64.ln(), 1e-12);
        assert_eq!(day.bipower(), None);
    }
}
