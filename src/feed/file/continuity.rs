//! Reads an instrument's rows in the light of those before: halts, rolls and unchanged sides.

use crate::event::GapCause;
use crate::market::{Standing, TickBody};
use crate::universe::Row;

#[derive(Default)]
pub struct Continuity {
    contract: u32,
    is_halted: bool,
    /// The latest bid and ask, for the side that a row leaves out as NaN.
    sides: [f64; 2],
}

impl Continuity {
    /// `None` for the notice of a halt, which is no price.
    #[inline]
    pub fn read(&mut self, mut row: Row) -> Option<Row> {
        if row.gap.is_some() {
            self.is_halted = true;
            return None;
        }
        match &mut row.tick.body {
            TickBody::Trade { standing, .. } if std::mem::take(&mut self.is_halted) => {
                *standing = Standing::Reopening
            }
            TickBody::Quote { bid, ask, .. } => {
                for (side, last) in [bid, ask].into_iter().zip(&mut self.sides) {
                    *last = if side.is_nan() { *last } else { *side };
                    *side = *last;
                }
            }
            _ => {}
        }
        if row.contract != 0 {
            let before = std::mem::replace(&mut self.contract, row.contract);
            row.gap = (before != 0 && before != row.contract).then_some(GapCause::Roll);
        }
        Some(row)
    }
}
