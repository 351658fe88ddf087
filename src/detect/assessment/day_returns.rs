//! A day's returns on each of its grids, for the studies of many days.

use super::Grid;
#[cfg(feature = "cli")]
use crate::detect::Series;
use crate::market::BarLength;

/// What pooling and the empirical study need of a day beside its assessment.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DayReturns {
    /// The grid of the fine-structure tests, and for one in tick time the price changes in each return.
    pub fine_bar: BarLength,
    pub ticks: Option<u32>,
    fine: Vec<f64>,
    /// The returns on each grid of the clock, finest first.
    by_clock: Vec<(BarLength, Vec<f64>)>,
    /// The five-minute returns as the long-span history took them, if it did.
    whole: Option<Vec<f64>>,
}

impl DayReturns {
    pub fn new(grids: &[Grid], whole: Option<Vec<f64>>) -> Self {
        let fine = grids.iter().find(|grid| grid.is_fine).unwrap_or(&grids[0]);
        let by_clock = grids.iter().filter(|grid| grid.ticks.is_none());
        Self {
            fine_bar: fine.bar,
            ticks: fine.ticks,
            fine: fine.series.returns().to_vec(),
            by_clock: by_clock.map(|grid| (grid.bar, grid.series.returns().to_vec())).collect(),
            whole,
        }
    }
}

#[cfg(feature = "cli")]
impl DayReturns {
    pub fn fine(&self) -> Series {
        Series::of_finite(&self.fine)
    }

    pub fn whole(&self) -> Option<Series> {
        self.whole.as_deref().map(Series::of_finite)
    }

    /// The returns on bars of this length, from the longest grid that makes them up.
    pub fn on(&self, bar: BarLength) -> Option<Series> {
        let mut coarsest_first = self.by_clock.iter().rev();
        let (factor, returns) =
            coarsest_first.find_map(|(own, returns)| Some((bar.in_units_of(*own)?, returns)))?;
        Series::of_finite(returns).coarsened(factor as usize).ok()
    }
}
