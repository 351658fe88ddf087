//! What a file's first rows show about its order and spacing.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::chunk::Chunk;
use crate::market::{BarLength, HOUR, MINUTE, Nanos, SECOND, Symbol, Timestamp};
use crate::universe::Row;

/// Venues' clocks differ by less than this, and the monitor takes such rows as they come.
pub const JITTER: Nanos = SECOND;

/// Fewer equal steps than this can be chance.
const LEAST_STEPS: usize = 10;

/// A longer step is a night, which need not be a multiple of the spacing.
const LONGEST_STEP: Nanos = 4 * HOUR;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    /// Every step from a symbol's row to its next is a multiple of this, and most are equal to it.
    Regular(BarLength),
    Irregular {
        usual: Nanos,
    },
    /// Too few rows to tell.
    Unknown {
        usual: Option<Nanos>,
    },
}

#[derive(Debug)]
pub struct Survey {
    pub first_time: Timestamp,
    pub spacing: Spacing,
    pub is_out_of_order: bool,
    pub is_newest_first: bool,
    /// Whether many of a symbol's times come with more than one price.
    pub has_rival_prices: bool,
    /// The times that each symbol's rows cover.
    pub spans: Vec<(Symbol, RangeInclusive<Timestamp>)>,
}

/// One symbol's first prices, oldest first.
pub struct Series {
    pub symbol: Symbol,
    pub prices: Vec<(Timestamp, Option<f64>)>,
}

impl Series {
    pub fn all_in(chunk: &Chunk) -> Vec<Self> {
        let new = |symbol: &Symbol| Self { symbol: symbol.clone(), prices: Vec::new() };
        let mut all: Vec<Self> = chunk.new_symbols.iter().map(new).collect();
        for Row { instrument, tick, .. } in &chunk.rows {
            all[*instrument as usize].prices.push((tick.time, tick.price()));
        }
        all.retain(|series| !series.prices.is_empty());
        all.iter_mut().for_each(|series| series.prices.sort_by_key(|(time, _)| *time));
        all
    }

    /// Two of `all` whose bars differ in length. A thin symbol lacks bars too, but not by any rule.
    pub fn with_other_lengths(all: &[Self]) -> Option<[&Symbol; 2]> {
        let length = |series: &Self| {
            let steps: Vec<Nanos> =
                series.prices.windows(2).map(|it| it[1].0.since(it[0].0)).collect();
            let spacing = (steps.len() >= 2 * LEAST_STEPS).then(|| Spacing::of(steps));
            if let Some(Spacing::Regular(length)) = spacing { Some(length) } else { None }
        };
        let mut lengths = all.iter().filter_map(|series| Some((&series.symbol, length(series)?)));
        let first = lengths.next()?;
        Some([first.0, lengths.find(|it| it.1 != first.1)?.0])
    }

    pub fn times(&self) -> impl Iterator<Item = Timestamp> + Clone {
        self.prices.iter().map(|(time, _)| *time)
    }
}

impl Default for Survey {
    fn default() -> Self {
        let (is_out_of_order, is_newest_first, has_rival_prices, spans) = Default::default();
        let (first_time, spacing) = (Timestamp::MIN, Spacing::Unknown { usual: None });
        Self { first_time, spacing, is_out_of_order, is_newest_first, has_rival_prices, spans }
    }
}

impl Survey {
    /// Of a decoder's first chunk. `None` if it has no readable row.
    pub fn of(chunk: &Chunk, repeats_bars: bool) -> Option<Self> {
        let (first_time, _) =
            chunk.span.filter(|_| !chunk.rows.is_empty() || chunk.unreadable == 0)?;
        let mut times = BTreeMap::<u32, Vec<Timestamp>>::new();
        chunk
            .rows
            .iter()
            .for_each(|row| times.entry(row.instrument).or_default().push(row.tick.time));
        let mut prices = rustc_hash::FxHashMap::default();
        let rivals = chunk.rows.iter().filter(|row| {
            prices
                .insert((row.instrument, row.tick.time), row.tick.body)
                .is_some_and(|body| body != row.tick.body)
        });
        let has_rival_prices = !repeats_bars && 4 * rivals.count() > chunk.rows.len().max(20);
        let is_out_of_order = steps(&times).any(|step| step < -JITTER);
        let is_newest_first = is_out_of_order && steps(&times).all(|step| step <= 0);
        times.values_mut().for_each(|times| times.sort_unstable());
        let forward = steps(&times).filter(|step| *step > 0 || !repeats_bars);
        let spacing = Spacing::of(without_short_ends(forward.collect()));
        let spans = times
            .into_iter()
            .map(|(symbol, times)| {
                (chunk.new_symbols[symbol as usize].clone(), times[0]..=times[times.len() - 1])
            })
            .collect();
        Some(Self {
            first_time,
            spacing,
            is_out_of_order,
            is_newest_first,
            has_rival_prices,
            spans,
        })
    }
}

fn steps(times: &BTreeMap<u32, Vec<Timestamp>>) -> impl Iterator<Item = Nanos> {
    times.values().flat_map(|times| times.windows(2).map(|pair| pair[1].since(pair[0])))
}

/// A session of long bars can start or end with a short one, which says nothing of their length.
fn without_short_ends(steps: Vec<Nanos>) -> Vec<Nanos> {
    let mut sorted = steps.clone();
    sorted.sort_unstable();
    let commonest = sorted.chunk_by(Nanos::eq).filter(|run| 3 * run.len() >= steps.len());
    let Some(usual) =
        commonest.map(|run| run[0]).find(|step| (10 * MINUTE..=LONGEST_STEP).contains(step))
    else {
        return steps;
    };
    let is_pause = |index: usize| steps.get(index).is_none_or(|step| *step > usual);
    let is_short_end = |index: usize| {
        steps[index] < usual && (is_pause(index + 1) || is_pause(index.wrapping_sub(1)))
    };
    (0..steps.len()).filter(|&index| !is_short_end(index)).map(|index| steps[index]).collect()
}

fn as_bar(step: Nanos) -> Option<BarLength> {
    BarLength::from_seconds(u32::try_from(step / SECOND).ok()?).ok().filter(|_| step % SECOND == 0)
}

impl Spacing {
    fn of(mut steps: Vec<Nanos>) -> Self {
        steps.sort_unstable();
        // Bars without a trade may be absent, so the spacing is the least step that is common.
        let mut equal_steps = steps.chunk_by(|a, b| a == b).filter(|run| run[0] > 0);
        let usual = equal_steps
            .clone()
            .find(|run| 20 * run.len() >= steps.len())
            .or_else(|| equal_steps.next());
        let Some(usual) = usual.filter(|_| steps.len() >= LEAST_STEPS) else {
            return Self::Unknown { usual: usual.map(|run| run[0]) };
        };
        let fits = |&step: &Nanos| step > LONGEST_STEP || (step > 0 && step % usual[0] == 0);
        match as_bar(usual[0]) {
            Some(bar) if 2 * usual.len() > steps.len() && steps.iter().all(fits) => {
                Self::Regular(bar)
            }
            _ => Self::Irregular { usual: usual[0] },
        }
    }

    /// The spacing of a file that is known to hold bars, if that is a bar length.
    pub fn usual(self) -> Option<BarLength> {
        match self {
            Self::Regular(bar) => Some(bar),
            Self::Irregular { usual } => as_bar(usual),
            Self::Unknown { usual } => as_bar(usual?),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spacing(seconds: &[&[i64]]) -> Spacing {
        Spacing::of(seconds.concat().iter().map(|step| step * SECOND).collect())
    }

    #[test]
    fn holes_and_nights_leave_a_file_regular() {
        assert_eq!(
            spacing(&[&[300; 40], &[900, 63_001]]),
            Spacing::Regular(BarLength::FIVE_MINUTES)
        );
    }

    #[test]
    fn trades_stamped_to_the_second_are_not_regular() {
        assert!(matches!(spacing(&[&[5; 40], &[0]]), Spacing::Irregular { .. }));
        assert!(matches!(spacing(&[&[5; 40], &[7]]), Spacing::Irregular { .. }));
        assert!(matches!(spacing(&[&[60; 3]]), Spacing::Unknown { .. }));
    }

    #[test]
    fn the_bars_of_a_thin_stock_have_the_least_common_step() {
        assert_eq!(spacing(&[&[60; 10], &[120; 30], &[7]]).usual(), Some(BarLength::ONE_MINUTE));
    }
}
