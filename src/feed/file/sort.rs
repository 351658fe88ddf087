//! Sorts rows by time in bounded memory: sorted runs go to temporary files and are then merged.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use super::ReadError;
use crate::event::GapCause;
use crate::market::{Standing, Tick, TickBody, Timestamp};
use crate::universe::{BarMarks, Origin, Row};

const RUN_ROWS: usize = 4_000_000;
/// Keeps the open files under the usual limit of 256 or more.
const MOST_RUNS: usize = 200;
pub const MOST_ROWS: usize = RUN_ROWS * MOST_RUNS;

/// Rows of equal time keep the order in which they happened.
type Key = (Timestamp, u32, u64);

pub struct Sorter {
    /// By source: whether it lists the rows of one instant backwards.
    is_reversed: Vec<bool>,
    run_rows: usize,
    unsorted: Vec<Row>,
    spilled: Vec<File>,
}

type Run = Box<dyn Iterator<Item = io::Result<Row>>>;

fn key(row: &Row, is_reversed: &[bool]) -> Key {
    let Origin { source, line } = row.origin;
    (row.tick.time, source, if is_reversed[source as usize] { !line } else { line })
}

impl Sorter {
    pub fn new(is_reversed: Vec<bool>) -> Self {
        Self { is_reversed, run_rows: RUN_ROWS, unsorted: Vec::new(), spilled: Vec::new() }
    }

    pub fn push(&mut self, rows: &[Row]) -> Result<(), ReadError> {
        for &row in rows {
            if self.unsorted.len() == self.run_rows {
                if self.spilled.len() + 1 == MOST_RUNS {
                    return Err(ReadError::TooMuchToSort);
                }
                self.spill().map_err(ReadError::Sort)?;
            }
            self.unsorted.push(row);
        }
        Ok(())
    }

    /// All rows, oldest first.
    pub fn finish(mut self) -> impl Iterator<Item = Result<Row, ReadError>> {
        self.sort();
        let read_back = |file| {
            let mut file = BufReader::with_capacity(64 * 1024, file);
            Box::new((0..self.run_rows).map(move |_| read_row(&mut file))) as Run
        };
        let mut runs: Vec<Run> = self.spilled.into_iter().map(read_back).collect();
        runs.push(Box::new(self.unsorted.into_iter().map(Ok)));

        let mut heads = vec![None; runs.len()];
        let mut oldest = BinaryHeap::new();
        let mut to_refill: Vec<usize> = (0..runs.len()).collect();
        std::iter::from_fn(move || {
            for run in to_refill.drain(..) {
                match runs[run].next() {
                    Some(Ok(row)) => {
                        oldest.push(Reverse((key(heads[run].insert(row), &self.is_reversed), run)))
                    }
                    Some(Err(error)) => return Some(Err(ReadError::Sort(error))),
                    None => {}
                }
            }
            let Reverse((_, run)) = oldest.pop()?;
            to_refill.push(run);
            heads[run].take().map(Ok)
        })
    }

    fn sort(&mut self) {
        self.unsorted.sort_unstable_by_key(|row| (key(row, &self.is_reversed), row.instrument));
    }

    fn spill(&mut self) -> io::Result<()> {
        self.sort();
        let mut file = BufWriter::new(tempfile::tempfile()?);
        self.unsorted.iter().try_for_each(|row| {
            file.write_all(to_words(row).map(u64::to_ne_bytes).as_flattened())
        })?;
        let mut file = file.into_inner()?;
        file.rewind()?;
        self.spilled.push(file);
        self.unsorted.clear();
        Ok(())
    }
}

const STANDINGS: [Standing; 4] =
    [Standing::Regular, Standing::Reopening, Standing::Corrected, Standing::Irregular];
const INELIGIBLE_QUOTE: u32 = 4;
const ELIGIBLE_QUOTE: u32 = 5;
const BAR: u32 = 6;

fn to_words(row: &Row) -> [u64; 7] {
    let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
    let (kind, venue, first, second) = match row.tick.body {
        TickBody::Trade { price, standing } => (standing as u32, 0, price, 0.0),
        TickBody::Bar { open, close } => (BAR, 0, open, close),
        TickBody::Quote { bid, ask, venue, eligible } => {
            (INELIGIBLE_QUOTE + u32::from(eligible), venue, bid, ask)
        }
    };
    let BarMarks { volume, is_impossible } = row.marks;
    let [low, high] = volume.to_le_bytes();
    let time = row.tick.time.as_nanos().cast_unsigned();
    [
        time,
        row.origin.line,
        pair(row.instrument, row.origin.source),
        pair(kind, venue),
        first.to_bits(),
        second.to_bits(),
        pair(
            row.contract,
            u32::from_le_bytes([row.gap.is_some().into(), is_impossible.into(), low, high]),
        ),
    ]
}

fn read_row(file: &mut impl Read) -> io::Result<Row> {
    let mut words = [[0; 8]; 7];
    file.read_exact(words.as_flattened_mut())?;
    let [time, line, place, what, first, second, marks] = words.map(u64::from_ne_bytes);
    let [(instrument, source), (kind, venue), (contract, marks)] =
        [place, what, marks].map(|pair| ((pair >> 32) as u32, pair as u32));
    let [first, second] = [first, second].map(f64::from_bits);
    let body = match STANDINGS.get(kind as usize) {
        Some(&standing) => TickBody::Trade { price: first, standing },
        None if kind == BAR => TickBody::Bar { open: first, close: second },
        None => {
            TickBody::Quote { bid: first, ask: second, venue, eligible: kind == ELIGIBLE_QUOTE }
        }
    };
    let tick = Tick { time: Timestamp::from_nanos(time.cast_signed()), body };
    // Other gaps are found only after sorting.
    let [is_halt, is_impossible, low, high] = marks.to_le_bytes();
    let marks =
        BarMarks { volume: u16::from_le_bytes([low, high]), is_impossible: is_impossible == 1 };
    let gap = (is_halt == 1).then_some(GapCause::Halt);
    Ok(Row { instrument, origin: Origin { source, line }, tick, contract, gap, marks })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn any_body() -> impl Strategy<Value = TickBody> {
        prop_oneof![
            (1.0..9.0, 1.0..9.0).prop_map(|(open, close)| TickBody::Bar { open, close }),
            (1.0..9.0, prop::sample::select(STANDINGS.to_vec()))
                .prop_map(|(price, standing)| TickBody::Trade { price, standing }),
            (1.0..9.0, 1.0..9.0, any::<u32>(), any::<bool>()).prop_map(
                |(bid, ask, venue, eligible)| TickBody::Quote { bid, ask, venue, eligible }
            ),
        ]
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]

        #[test]
        fn merged_runs_equal_a_stable_sort(
            ticks in prop::collection::vec((-9..9i64, any::<u32>(), any_body()), 0..60),
            is_reversed: bool,
        ) {
            let row = |(line, (time, instrument, body))| {
                Row { instrument, marks: BarMarks { volume: instrument as u16, is_impossible: time == 1 }, contract: !instrument, gap: (time == 0).then_some(GapCause::Halt), origin: Origin { source: 1, line }, tick: Tick { time: Timestamp::from_nanos(time), body } }
            };
            let mut rows: Vec<Row> = (0..).zip(ticks).map(row).collect();
            let mut sorter = Sorter { run_rows: 7, ..Sorter::new(vec![false, is_reversed]) };
            sorter.push(&rows).unwrap();
            if is_reversed {
                rows.reverse();
            }
            rows.sort_by_key(|row| row.tick.time);
            prop_assert_eq!(sorter.finish().map(Result::unwrap).collect::<Vec<_>>(), rows);
        }
    }
}
