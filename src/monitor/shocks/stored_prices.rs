//! What is stored of a closed day's prices, turned back into a journal so that the day can be rated again.

use jiff::civil::Date;

use super::older::OlderDay;
use super::stored::ShockDay;
use crate::event::GapCause;
use crate::market::{BarLength, Session, Timestamp};
use crate::monitor::day_prices::Print;
use crate::monitor::{Closes, Entry};

/// The first of `journal`, `closes` and `grids` that is of use is taken.
#[derive(Debug, Default)]
pub(crate) struct StoredPrices {
    pub date: Date,
    pub journal: Vec<Entry>,
    pub closes: Option<Closes>,
    /// The day's returns at several bar lengths.
    pub grids: Vec<(BarLength, Vec<f64>)>,
    /// Its first and its last price, as its `day` event has them.
    pub open: Option<f64>,
    pub close: Option<f64>,
    pub older: Option<OlderDay>,
}

/// Which of the [`StoredPrices`] a day was rated from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Journal,
    Closes,
    Returns,
}

impl StoredPrices {
    /// Gives a close to each of `days` that has only returns: the first price of the day after it.
    /// The night between them is then lost, which [`complete`](Self::complete) makes up for.
    pub(super) fn supply_missing_prices(days: &mut [Self]) {
        let mut next_open = None;
        for day in days.iter_mut().rev() {
            if day.journal.is_empty() {
                day.close = day.last_price().or(next_open);
            }
            next_open = day.first_price().or(next_open);
        }
    }

    /// The day as a journal would have it, with the length of the bars to be scored.
    pub(super) fn path(&self, session: &Session) -> Option<(Source, BarLength, Vec<Entry>)> {
        if self.is_journal_whole() {
            let bar = self.older.as_ref().map(|older| older.bar);
            let bar = bar.or(self.finest_grid().map(|(bar, _)| *bar));
            return Some((
                Source::Journal,
                bar.unwrap_or(BarLength::ONE_MINUTE),
                self.journal.clone(),
            ));
        }
        if let Some(closes) = &self.closes {
            return Some((Source::Closes, closes.bar, self.path_of_closes(closes, session)));
        }
        let (bar, returns) = self.finest_grid()?;
        Some((Source::Returns, *bar, self.path_of_returns(*bar, returns, session)?))
    }

    /// Puts into a `record` what is known of the day more exactly than its `source` says.
    pub(super) fn complete(&self, record: &mut ShockDay, source: Source) {
        let last = record.carried.as_mut().and_then(|carried| carried.last.as_mut());
        if let (Some(last), Some(price), false) =
            (last, self.last_price(), source == Source::Journal)
        {
            last.close = self.older_close().unwrap_or(Print { price, ..last.close });
        }
        let (Some(older), Source::Returns) = (&self.older, source) else { return };
        // Returns do not tell a bar without a tick from one without a change, which the old means did.
        if let Some(carried) = older.carried.as_ref().filter(|_| older.bar == record.bar) {
            record.learnt.means = carried.means;
        }
        // The old figure of the largest move has the night in it, which the returns may lack.
        let [.., day] = &mut record.windows;
        if day.size > 0.0 && older.largest > day.size {
            day.peak *= older.largest / day.size;
            day.size = older.largest;
            day.largest = older.largest;
        }
    }

    /// The returns of a minute, or of the shortest bars that are longer.
    fn finest_grid(&self) -> Option<&(BarLength, Vec<f64>)> {
        let is_of_use = |(bar, returns): &&(BarLength, Vec<f64>)| {
            *bar >= BarLength::ONE_MINUTE && !returns.is_empty()
        };
        self.grids.iter().filter(is_of_use).min_by_key(|(bar, _)| *bar)
    }

    fn journal_prices(&self) -> impl DoubleEndedIterator<Item = f64> {
        self.journal.iter().filter_map(|entry| match *entry {
            Entry::Price(_, price, _) | Entry::Open(_, price) if price > 0.0 => Some(price),
            _ => None,
        })
    }

    /// A daemon that was killed may have left the end of a journal elsewhere.
    fn is_journal_whole(&self) -> bool {
        let last = self.journal_prices().next_back();
        last.is_some_and(|last| self.last_price().is_none_or(|close| close == last))
    }

    fn older_close(&self) -> Option<Print> {
        Some(self.older.as_ref()?.carried.as_ref()?.last?.close)
    }

    fn last_price(&self) -> Option<f64> {
        self.close.or(self.older_close().map(|close| close.price))
    }

    fn first_price(&self) -> Option<f64> {
        let of_closes = || {
            let first = self.closes.as_ref()?.prices.iter().find(|price| **price != 0.0)?;
            Some(f64::from(first.abs()))
        };
        let of_returns =
            || Some(self.last_price()? / self.finest_grid()?.1.iter().sum::<f64>().exp());
        self.open.or_else(|| self.journal_prices().next()).or_else(of_closes).or_else(of_returns)
    }

    fn path_of_closes(&self, closes: &Closes, session: &Session) -> Vec<Entry> {
        let mut entries = Vec::new();
        for (number, end) in session.bars(closes.bar.nanos()) {
            let Some(&close) = closes.prices.get(number as usize).filter(|close| **close != 0.0)
            else {
                continue;
            };
            if entries.is_empty() {
                let start = end.plus(-closes.bar.nanos());
                entries.extend(self.open.map(|open| Entry::Open(start, open)));
            } else if close < 0.0 {
                entries.push(Entry::Gap(GapCause::Outage));
            }
            entries.push(Entry::Price(end, close.abs().into(), 1));
        }
        entries
    }

    /// Returns have no times, so they are laid out up to the day's last price, or else up to its close.
    fn path_of_returns(
        &self,
        bar: BarLength,
        returns: &[f64],
        session: &Session,
    ) -> Option<Vec<Entry>> {
        let ends: Vec<Timestamp> =
            session.bars(bar.nanos()).into_iter().map(|(_, end)| end).collect();
        let last_time = self.older_close().map_or(Timestamp::MAX, |close| close.time);
        let until = (ends.partition_point(|end| *end < last_time) + 1).max(returns.len());
        let ends = &ends[..until.min(ends.len())];
        let ends = &ends[ends.len().saturating_sub(returns.len())..];

        let mut price = self.last_price()? / returns.iter().sum::<f64>().exp();
        let mut entries = vec![Entry::Open(ends.first()?.plus(-bar.nanos()), price)];
        for (end, log_return) in ends.iter().zip(returns) {
            price *= log_return.exp();
            // A zero return is taken for a minute without a tick, which is no bar.
            if *log_return != 0.0 || Some(end) == ends.first() || Some(end) == ends.last() {
                entries.push(Entry::Price(*end, price, 1));
            }
        }
        Some(entries)
    }
}
