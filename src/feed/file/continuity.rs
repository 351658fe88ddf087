//! Reads an instrument's rows in the light of those before: halts, rolls, outages and unchanged sides.

use crate::event::GapCause;
use crate::market::{MINUTE, Nanos, Standing, TickBody, Timestamp};
use crate::universe::Row;

/// Vendors fill an outage by repeating the last close. A calm market moves within this many bars
/// and this long.
const OUTAGE_BARS: usize = 10;
const OUTAGE: Nanos = 10 * MINUTE;

#[derive(Default)]
pub struct Continuity {
    series: Vec<Series>,
    /// Rows that were no price: notices of halts, and closes within outages.
    pub skipped: usize,
    pub outages: u64,
}

#[derive(Default)]
struct Series {
    contract: u32,
    is_halted: bool,
    /// The latest bid and ask, for the side that a row leaves out as NaN.
    sides: [f64; 2],
    /// The first row with the latest close.
    close: Option<(Timestamp, TickBody)>,
    /// Its repeats, until they are enough to be an outage.
    repeats: Vec<Row>,
    is_out: bool,
}

impl Continuity {
    /// Passes on `row`, after any that were held back. `is_bar` says that it is a close.
    pub fn push(&mut self, mut row: Row, is_bar: bool, out: &mut Vec<Row>) {
        let index = row.instrument as usize;
        if index >= self.series.len() {
            self.series.resize_with(index + 1, Series::default);
        }
        let series = &mut self.series[index];
        if row.gap.take().is_some() {
            series.is_halted = true;
            return self.skipped += 1;
        }
        if let TickBody::Trade { standing, .. } = &mut row.tick.body
            && std::mem::take(&mut series.is_halted)
        {
            *standing = Standing::Reopening;
        }
        if let TickBody::Quote { bid, ask, .. } = &mut row.tick.body {
            for (side, last) in [bid, ask].into_iter().zip(&mut series.sides) {
                *last = if side.is_nan() { *last } else { *side };
                *side = *last;
            }
        }
        let has_rolled =
            ![0, row.contract].contains(&std::mem::replace(&mut series.contract, row.contract));
        if is_bar {
            let body = row.tick.body.without_open();
            if let Some((since, _)) =
                series.close.filter(|(_, close)| *close == body && !has_rolled)
            {
                series.repeats.push(row);
                if series.is_out
                    || series.repeats.len() >= OUTAGE_BARS && row.tick.time.since(since) >= OUTAGE
                {
                    self.outages += u64::from(!std::mem::replace(&mut series.is_out, true));
                    self.skipped += series.repeats.drain(..).count();
                }
                return;
            }
            out.append(&mut series.repeats);
            series.close = Some((row.tick.time, body));
            row.gap = std::mem::take(&mut series.is_out).then_some(GapCause::Outage);
        }
        out.push(Row { gap: has_rolled.then_some(GapCause::Roll).or(row.gap), ..row });
    }

    /// The rows that are still held back.
    pub fn finish(&mut self) -> Vec<Row> {
        self.series.iter_mut().flat_map(|series| series.repeats.drain(..)).collect()
    }
}
