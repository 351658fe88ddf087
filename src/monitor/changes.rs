//! The long-span tests whose changes of decision are events.

use jiff::civil::Date;

use crate::detect::assessment::{Assessment, Past};
use crate::detect::{Alpha, Decision, Undecided, long_span};
use crate::event::{self, Change};
use crate::market::{BarLength, LocalTime, Symbol};

const WATCHED_TESTS: [(&str, long_span::LongSpanTest); 2] =
    [("tricity", long_span::tricity), ("clustering", long_span::clustering)];

type Decisions = [(&'static str, Decision); WATCHED_TESTS.len()];

pub(super) fn decisions(past: &Past, alpha: Alpha) -> Decisions {
    WATCHED_TESTS.map(|(name, test)| (name, test(&past.history).decision(alpha)))
}

/// From the decisions `before` a day to its own. `time` is its close.
pub(super) fn between(
    before: Decisions,
    after: &Assessment,
    (symbol, date): (&Symbol, Date),
    time: LocalTime,
) -> Vec<Change> {
    let change = |(test, from)| {
        let now = after
            .test(test, BarLength::FIVE_MINUTES)
            .filter(|now| now.decision != from && now.reason != Some(Undecided::NoGrid))?;
        Some(Change {
            id: event::id("change", symbol, format_args!("{date}/{test}")),
            symbol: symbol.clone(),
            date,
            time,
            test,
            from,
            to: now.decision,
            p_value: now.p_value,
        })
    };
    before.into_iter().filter_map(change).collect()
}
