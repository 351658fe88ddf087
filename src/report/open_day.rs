//! One instrument's bars and moves since its last day closed.

use jiff::civil::Date;

use super::packed::{Answers, PackedColumns};
use crate::event::Day;
use crate::market::Symbol;
use crate::monitor::Bar;
use crate::view::{Chart, DayBars, DayView, Move};

/// Of more moves than this, the less notable half is given up.
const MOST_MOVES: usize = 400;

pub type PackedDay = DayView<Chart<PackedColumns>, [String; 2]>;

#[derive(Default)]
pub struct OpenDay {
    bars: DayBars,
    seconds: u32,
    pub moves: Vec<Move>,
    /// The rank of its most notable move, or the size of its largest return, which is less.
    pub notability: f64,
}

impl OpenDay {
    /// The date of its last bar, for a day that never closes.
    pub fn date(&self) -> Option<Date> {
        Some(self.bars.last()?.time.date_before())
    }

    pub fn add_bar(&mut self, bar: &Bar) {
        self.bars.add(bar);
        self.seconds = bar.context.length.seconds();
        self.notability = self.notability.max(bar.log_return.abs());
    }

    pub fn add_move(&mut self, found: Move) {
        self.notability = self.notability.max(found.rank());
        self.moves.push(found);
        if self.moves.len() > MOST_MOVES {
            Move::keep_most_notable(&mut self.moves, MOST_MOVES / 2);
        }
    }

    /// Without a `day`, it is still open at the end of a recording.
    pub fn packed(
        self,
        key: (Symbol, Date),
        day: Option<&Day>,
        answers: &mut Answers,
    ) -> PackedDay {
        let bars = self.bars.chart_with(|points| PackedColumns::of(points, self.seconds));
        DayView::new(key, bars, self.moves, day, |tests| answers.pack(&tests))
    }
}
