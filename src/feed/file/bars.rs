//! Cleans one instrument's bars: those written again, those cut short, bad ones, and filled outages.

use crate::clean::{DropReason, Dropped};
use crate::event::GapCause;
use crate::market::{Calendar, MINUTE, Nanos, PeriodFinder};
use crate::universe::{Origin, Row};

/// Vendors fill an outage by repeating the last close. A calm market moves within this many bars
/// and this long.
const OUTAGE_BARS: usize = 10;
const OUTAGE: Nanos = 10 * MINUTE;
/// Fewer bars without volume are an outage if the series has had so few that this run's chance is under this.
const BY_CHANCE: f64 = 1e-5;

/// A close that is off by this factor, or nearly twofold, is bad if the next is back.
const FAR: f64 = 1.9;
/// The first and the last close have only one neighbour, and are bad if they are about tenfold off it.
const FAR_AT_AN_END: f64 = 9.0;

/// What is done to the bars of one source.
#[derive(Clone, Copy)]
pub struct Treatment {
    /// The length of its bars, unless its prices are only those of instants.
    pub length: Option<Nanos>,
    pub has_repeats: bool,
    pub is_cleaned: bool,
}

#[derive(Default)]
pub struct Findings {
    pub dropped: Dropped,
    pub outages: u64,
    pub first_bad: Option<Origin>,
}

#[derive(Default)]
pub struct BarCleaner {
    periods: PeriodFinder,
    /// The latest row of a bar that may be written again.
    growing: Option<(Row, Treatment)>,
    /// The first close or a far one, until the next shows whether it stays.
    far: Option<Row>,
    /// The gap of a dropped row, for the next.
    gap: Option<GapCause>,
    /// The first row with the latest close, and its repeats while they may become an outage.
    first: Option<Row>,
    repeats: Vec<Row>,
    is_out: bool,
    /// The bars with a volume, those without one, and the closes that were far.
    counts: [u32; 3],
}

fn close(row: &Row) -> f64 {
    row.tick.price().unwrap_or(f64::NAN)
}

fn factor(one: f64, other: f64) -> f64 {
    if one > 0.0 && other > 0.0 { one.max(other) / one.min(other) } else { 1.0 }
}

impl BarCleaner {
    /// Passes on `row`, after any that were held back.
    #[inline]
    pub fn push(
        &mut self,
        mut row: Row,
        (treatment, calendar): (Treatment, &Calendar),
        found: &mut Findings,
        out: &mut Vec<Row>,
    ) {
        treatment
            .length
            .into_iter()
            .for_each(|length| self.end_with_trading(&mut row, length, calendar));
        match self.growing.take() {
            Some((earlier, _)) if earlier.tick.time == row.tick.time => {
                row.gap = earlier.gap.or(row.gap);
                found.dropped.add(DropReason::Duplicate, 1);
            }
            Some((whole, treatment)) => self.clean(whole, treatment, found, out),
            None => {}
        }
        if treatment.has_repeats {
            self.growing = Some((row, treatment));
        } else {
            self.clean(row, treatment, found, out);
        }
    }

    /// Passes on the rows that are still held back.
    pub fn finish(&mut self, found: &mut Findings, out: &mut Vec<Row>) {
        if let Some((row, treatment)) = self.growing.take() {
            self.clean(row, treatment, found, out);
        }
        let last = self.first.as_ref().map_or(f64::NAN, close);
        match self.far.take() {
            Some(far) if factor(close(&far), last) >= FAR_AT_AN_END => self.drop_bad(far, found),
            Some(far) => self.find_outage(far, found, out),
            None => {}
        }
        out.append(&mut self.repeats);
    }

    /// A bar that starts within the hours ends when trading stops.
    #[inline]
    fn end_with_trading(&mut self, row: &mut Row, length: Nanos, calendar: &Calendar) {
        let end = row.tick.time;
        if self.periods.find(calendar, end).is_none_or(|period| period.start == end) {
            let own = self.periods.find(calendar, end.plus(1 - length));
            row.tick.time = own.map_or(end, |period| period.end.min(end));
        }
    }

    #[inline]
    fn clean(
        &mut self,
        mut row: Row,
        treatment: Treatment,
        found: &mut Findings,
        out: &mut Vec<Row>,
    ) {
        if !treatment.is_cleaned {
            return out.push(row);
        } else if row.marks.is_impossible {
            return self.drop_bad(row, found);
        }
        let last = |cleaner: &Self| cleaner.first.as_ref().map_or(f64::NAN, close);
        if let Some(far) = self.far.take() {
            let is_back = match self.first {
                Some(_) => {
                    factor(close(&row), last(self)) < factor(close(&far), last(self)).powf(0.1)
                }
                None => factor(close(&row), close(&far)) >= FAR_AT_AN_END,
            };
            if is_back && close(&row) > 0.0 {
                self.drop_bad(far, found)
            } else {
                self.find_outage(far, found, out)
            }
        }
        // A row that is written to and then copied stalls the processor, so the usual one is left alone.
        if self.gap.is_some() {
            row.gap = self.gap.take();
        }
        // A price of one or two ticks doubles and halves all the time.
        let [traded, untraded, far] = &mut self.counts;
        let is_far = factor(close(&row), self.first.as_ref().map_or(f64::NAN, close)) >= FAR;
        *far += u32::from(is_far);
        match row.marks.has_traded() {
            Some(false) => *untraded += 1,
            _ => *traded += 1,
        }
        if self.first.is_none() || is_far && (*far <= 10 || 10 * *far < *traded) {
            self.far = Some(row);
        } else {
            self.find_outage(row, found, out);
        }
    }

    #[cold]
    fn drop_bad(&mut self, row: Row, found: &mut Findings) {
        self.gap = self.gap.or(row.gap);
        found.dropped.add(DropReason::BadPrint, 1);
        found.first_bad.get_or_insert(row.origin);
    }

    #[inline]
    fn find_outage(&mut self, mut row: Row, found: &mut Findings, out: &mut Vec<Row>) {
        let is_repeat = |first: &&Row| {
            // A filler that is a copy of the last bar has its volume too.
            let has_traded = row.marks.has_traded() == Some(true) && row.marks != first.marks;
            first.tick.body.without_open() == row.tick.body.without_open()
                && row.gap.is_none()
                && !has_traded
        };
        if let Some(first) = self.first.as_ref().filter(is_repeat) {
            let wait = row.tick.time.since(first.tick.time);
            self.repeats.push(row);
            if self.is_out
                || self.repeats.len() >= OUTAGE_BARS && wait >= OUTAGE
                || self.is_unusually_idle()
            {
                found.outages += u64::from(!std::mem::replace(&mut self.is_out, true));
                found.dropped.add(DropReason::Skipped, self.repeats.drain(..).count());
            }
            return;
        }
        out.append(&mut self.repeats);
        self.first = Some(row);
        if std::mem::take(&mut self.is_out) {
            row.gap.get_or_insert(GapCause::Outage);
        }
        out.push(row);
    }

    fn is_unusually_idle(&self) -> bool {
        let (run, [traded, untraded, _]) = (self.repeats.len(), self.counts.map(f64::from));
        if run < 3 || self.repeats[run - 1].marks.has_traded() != Some(false) {
            return false;
        }
        let before = (untraded - run as f64).max(0.0);
        ((before + 1.0) / (before + traded + 2.0)).powi(run as i32) < BY_CHANCE
    }
}
