//! Notices when most of a feed's ticks, or of one symbol's, are being dropped.

use std::collections::{BTreeMap, HashMap};

use crate::figures;

/// So many bad periods in a row are news, once they have cost so many ticks.
const LEAST_PERIODS: u32 = 3;
const LEAST_COST: u64 = 5 * FAULT;
/// One burst of a whole feed is news at this cost, if nothing has been used since.
const BURST_COST: u64 = 20 * FAULT;
/// After so many periods without any tick, nothing is being dropped.
const MOST_EMPTY_PERIODS: u32 = 60;
const MOST_SYMBOLS: usize = 20_000;
const MOST_NAMED: usize = 5;

/// What a tick costs that a sound feed would not have sent. Any other costs 1, and only while none is used.
const FAULT: u64 = 20;

/// Ticks by the name of the reason for which they were dropped.
pub type Drops = BTreeMap<&'static str, u64>;

fn is_fault(reason: &str) -> bool {
    matches!(
        reason,
        "unreadable"
            | "bad_price"
            | "late"
            | "crossed"
            | "bad_print"
            | "wild_time"
            | "misdated"
            | "shed"
            | "left_out"
    )
}

#[derive(Debug, Default)]
pub struct DropWatch {
    feed: Record,
    /// Those that have lost a tick lately.
    symbols: HashMap<Box<str>, Record>,
    /// Whether any period has been good.
    pub has_used_ticks: bool,
    /// The unreadable lines of this period that were no ticks.
    pub excused: u64,
}

#[derive(Debug, Default)]
struct Record {
    /// In this period, the ticks that have reached the print filter, and those that were dropped.
    passed: u64,
    dropped: Drops,
    /// Since the last good period.
    lost: Drops,
    bad_periods: u32,
    empty_periods: u32,
    is_news: bool,
}

impl DropWatch {
    /// Counts for a symbol alone. A stock can go long with only odd lots, and a night is no fault.
    pub fn count(
        &mut self,
        symbol: &str,
        passed: u64,
        dropped: impl Iterator<Item = (&'static str, u64)>,
    ) {
        let mut dropped = dropped
            .filter(|(reason, count)| {
                *count > 0 && !matches!(*reason, "condition" | "outside_session")
            })
            .peekable();
        if dropped.peek().is_some()
            && self.symbols.len() < MOST_SYMBOLS
            && !self.symbols.contains_key(symbol)
        {
            self.symbols.insert(symbol.into(), Record::default());
        }
        if let Some(record) = self.symbols.get_mut(symbol) {
            record.passed += passed;
            add(&mut record.dropped, dropped);
        }
    }

    /// Ends a period with the counts of the whole feed, and says what is wrong.
    pub fn end_period(
        &mut self,
        passed: u64,
        mut dropped: Drops,
        should_trade: bool,
    ) -> Option<String> {
        let excused = std::mem::take(&mut self.excused);
        if let Some(count) = dropped.get_mut("unreadable").filter(|_| self.has_used_ticks) {
            *count = count.saturating_sub(excused);
        }
        dropped.retain(|reason, count| match *reason {
            _ if *count == 0 => false,
            // A few symbols may have been chosen out of many.
            "skipped" => should_trade && !self.has_used_ticks,
            // At night a feed may send only its own kind of heartbeat.
            "unreadable" | "outside_session" | "condition" => should_trade,
            _ => true,
        });
        (self.feed.passed, self.feed.dropped) = (passed, dropped);
        self.has_used_ticks |= self.feed.end_period();
        self.feed.is_news |=
            self.feed.cost() >= BURST_COST && self.feed.empty_periods >= LEAST_PERIODS;
        self.symbols.retain(|_, record| !record.end_period() && record.bad_periods > 0);
        if self.feed.is_news {
            return Some(format!("most of its ticks are dropped {}", causes(&self.feed.lost)));
        }
        let (mut names, mut lost) = (Vec::new(), Drops::new());
        for (name, record) in self.symbols.iter().filter(|(_, record)| record.is_news) {
            names.push(name.escape_debug().to_string());
            add(&mut lost, record.lost.clone());
        }
        names.sort_unstable();
        let some = || figures::first_of(&names, MOST_NAMED);
        (!names.is_empty())
            .then(|| format!("most ticks of {} are dropped {}", some(), causes(&lost)))
    }
}

impl Record {
    /// Says whether it was a good one.
    fn end_period(&mut self) -> bool {
        let (passed, dropped) =
            (std::mem::take(&mut self.passed), std::mem::take(&mut self.dropped));
        let used = passed.saturating_sub(dropped.get("bad_print").copied().unwrap_or(0));
        let faults: u64 = dropped.iter().filter(|it| is_fault(it.0)).map(|it| it.1).sum();
        // A share near a half is not to be news again and again.
        let is_good = used > 0 && used >= faults * if self.is_news { 2 } else { 1 };
        self.empty_periods = if dropped.is_empty() { self.empty_periods + 1 } else { 0 };
        if is_good || self.empty_periods > MOST_EMPTY_PERIODS {
            *self = Self::default();
        } else if !dropped.is_empty() {
            self.bad_periods += 1;
            add(&mut self.lost, dropped);
            self.is_news |= self.bad_periods >= LEAST_PERIODS && self.cost() >= LEAST_COST
                || self.lost.contains_key("left_out");
        }
        is_good
    }

    fn cost(&self) -> u64 {
        self.lost
            .iter()
            .map(|(reason, count)| count * if is_fault(reason) { FAULT } else { 1 })
            .sum()
    }
}

fn add(all: &mut Drops, more: impl IntoIterator<Item = (&'static str, u64)>) {
    more.into_iter().for_each(|(reason, count)| *all.entry(reason).or_default() += count);
}

fn causes(lost: &Drops) -> String {
    let mut lost = Vec::from_iter(lost);
    lost.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
    let each = lost.iter().map(|(reason, count)| format!("{} {reason}", figures::count(**count)));
    format!("({})", each.collect::<Vec<_>>().join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The periods after which there is news. Each has the ticks that passed, and those dropped for `reason`.
    fn news(reason: &'static str, periods: &[(u64, u64)], should_trade: bool) -> Vec<usize> {
        let mut watch = DropWatch::default();
        let is_news = |at: &usize| {
            watch
                .end_period(periods[*at].0, [(reason, periods[*at].1)].into(), should_trade)
                .is_some()
        };
        (0..periods.len()).filter(is_news).collect()
    }

    #[test]
    fn a_majority_that_lasts_is_news_until_it_is_clearly_over() {
        assert_eq!(news("late", &[(4, 6), (4, 6), (4, 6), (6, 4), (9, 1), (4, 6)], false), [2, 3]);
        assert_eq!(news("late", &[(6, 4); 9], true), [0; 0]);
        assert_eq!(news("late", &[(0, 900), (1, 0), (0, 0), (0, 0), (0, 0)], true), [0; 0]);
        assert_eq!(news("late", &[(0, 900), (0, 0), (0, 0), (0, 0)], true), [3]);
        assert_eq!(news("bad_print", &[(10, 6); 3], true), [2]);
    }

    #[test]
    fn ordinary_drops_are_news_only_while_nothing_is_used_in_an_open_market() {
        assert_eq!(news("condition", &[(1, 500); 9], true), [0; 0]);
        assert_eq!(news("outside_session", &[(0, 30); 4], true), [3]);
        assert_eq!(news("outside_session", &[(0, 30); 9], false), [0; 0]);
        assert_eq!(news("skipped", &[(1, 0), (0, 500), (0, 500), (0, 500)], true), [0; 0]);
    }

    #[test]
    fn heartbeats_in_words_between_rare_ticks_are_no_news() {
        let mut watch = DropWatch::default();
        watch.end_period(1, Drops::new(), true);
        for _ in 0..9 {
            watch.excused = 5;
            assert_eq!(watch.end_period(0, [("unreadable", 5)].into(), true), None);
        }
    }

    #[test]
    fn one_symbol_among_many_is_named_and_forgotten_once_it_is_quiet() {
        let mut watch = DropWatch::default();
        let mut period = |dropped: u64| {
            watch.count("A", 100, [("late", 1)].into_iter());
            watch.count("B", 0, [("bad_price", dropped)].into_iter());
            watch.end_period(100, [("bad_price", dropped)].into(), true)
        };
        assert_eq!(
            [2, 2, 2].map(&mut period),
            [None, None, Some("most ticks of B are dropped (6 bad_price)".to_owned())]
        );
        assert_eq!((0..100).filter(|_| period(0).is_some()).count(), 60);
        assert!(watch.symbols.is_empty());
    }
}
