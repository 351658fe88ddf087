//! What a journal leaves out, and another monitor needs to go on as this one would.

use serde::{Deserialize, Serialize};

use super::{Monitor, Output};
use crate::clean::{PrintFilter, QuoteBook};
use crate::event::GapCause;
use crate::market::{Quote, Timestamp};

/// The state of cleaning. It is stored, so its fields stay as they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Handover {
    /// The clock, the newest tick, and when trading stops.
    times: [Timestamp; 3],
    /// The print filter's last price, scale and gain, and the ticks that it holds.
    filter: (Option<f64>, f64, f64),
    held: Vec<(Timestamp, f64)>,
    /// Each venue's bid and ask.
    quotes: Vec<(u32, f64, f64)>,
    usual_spread: Option<f64>,
}

impl Monitor {
    pub(crate) fn handover(&self) -> Handover {
        let PrintFilter { last, scale, gain, ref held } = self.filter;
        Handover {
            times: [self.now, self.newest_tick, self.stops_at],
            filter: (last, scale, gain),
            held: held.clone(),
            quotes: self
                .book
                .standing
                .iter()
                .map(|quote| (quote.venue, quote.bid, quote.ask))
                .collect(),
            usual_spread: self.book.usual_spread,
        }
    }

    /// After [`restore`](Self::restore) with the journal up to the same moment.
    pub(crate) fn take_over(&mut self, handover: &Handover) {
        let (last, scale, gain) = handover.filter;
        let standing =
            handover.quotes.iter().map(|&(venue, bid, ask)| Quote { venue, bid, ask }).collect();
        [self.now, self.newest_tick, self.stops_at] = handover.times;
        self.filter = PrintFilter { last, scale, gain, held: handover.held.clone() };
        // Bars may follow ticks, and would neither confirm what is held nor keep the filter's price.
        if !self.plan.filters_prints {
            self.filter.reset(&mut self.dropped);
        }
        self.book = QuoteBook { standing, usual_spread: handover.usual_spread };
    }

    /// As [`finish`](Self::finish), for a monitor that goes on: more ticks of that day are late.
    pub(crate) fn close_day(&mut self, out: &mut Vec<Output>) {
        self.on_gap(GapCause::Outage, out);
        if let Some(close) = self.bars.day_close() {
            self.advance_to(close.plus(1), out);
        }
    }
}
