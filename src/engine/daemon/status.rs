//! Says how the feeds are doing: for `/readyz`, and in a line every minute.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use tracing::{info, warn};

use crate::detect::long_span::LEAST_DAYS;
use crate::event::Health;
use crate::feed::live::Feed;
use crate::figures;
use crate::market::Symbol;
use crate::web::{Instrument, LiveView};

/// More silent symbols than this are counted and not named.
const MOST_NAMED: usize = 20;

#[derive(Default)]
pub struct Status {
    /// Each feed's ticks at the last line, and whether it was up and in session then.
    before: HashMap<String, (u64, bool)>,
    reported_silent: HashSet<Symbol>,
}

pub fn refresh(feeds: &[Arc<Feed>], view: &LiveView) {
    for feed in feeds {
        feed.refresh_metrics();
    }
    view.health.set_feeds(
        feeds.iter().map(|feed| (feed.spec.name.clone(), feed.metrics.clone())).collect(),
    );
    let problem = |feed: &Arc<Feed>| match feed.health() {
        (Health::Down, _) => Some(format!("not connected: {}", feed.spec.name)),
        (Health::Silent, reason) => Some(format!("silent: {}: {reason}", feed.spec.name)),
        (Health::Dropping, reason) => Some(format!("dropping: {}: {reason}", feed.spec.name)),
        (Health::Unsteady, reason) => Some(format!("unsteady: {}: {reason}", feed.spec.name)),
        (Health::Cold, reason) => Some(format!("cold: {}: {reason}", feed.spec.name)),
        _ => Some(format!("fetching history: {}: {}", feed.spec.name, feed.warming_up()?)),
    };
    let problems: Vec<String> = feeds.iter().filter_map(problem).collect();
    view.health.set_problem("feeds", (!problems.is_empty()).then(|| problems.join("\n")));
}

impl Status {
    pub fn log(&mut self, feeds: &[Arc<Feed>], view: &LiveView) {
        let all = view.instruments();
        for feed in feeds {
            let name = feed.spec.name.as_str();
            let instruments: Vec<&Instrument> =
                all.iter().filter(|instrument| *instrument.feed == *name).collect();
            let (ticks, is_open) = (feed.metrics.ticks.get(), feed.metrics.session_open.get() == 1);
            let (ticks_before, could_tick) = self
                .before
                .insert(name.to_owned(), (ticks, feed.is_up() && is_open))
                .unwrap_or((0, true));
            let state = match (feed.is_up(), is_open) {
                (false, _) => "not connected",
                (true, false) => "the market is shut",
                (true, true) => "connected",
            };
            info!(
                feed = name,
                ticks = ticks - ticks_before,
                dropped_in_all =
                    instruments.iter().map(|instrument| instrument.dropped).sum::<u64>(),
                instruments = instruments.len(),
                "{state}; {}",
                warming(&instruments)
            );
            if could_tick && feed.is_up() && is_open {
                self.report_silent(name, &instruments);
            }
        }
    }

    /// Some venues accept any name, and a misspelt one just never ticks.
    fn report_silent(&mut self, feed: &str, instruments: &[&Instrument]) {
        let silent =
            instruments.iter().filter(|instrument| instrument.ticks + instrument.dropped == 0);
        let names: Vec<String> = silent
            .filter(|silent| self.reported_silent.insert(silent.symbol.clone()))
            .map(|silent| silent.symbol.to_string())
            .collect();
        if !names.is_empty() {
            warn!(
                feed,
                "no tick has come for {}; check the spelling",
                figures::first_of(&names, MOST_NAMED)
            );
        }
    }
}

fn warming(instruments: &[&Instrument]) -> String {
    let cold = |is_warm: fn(&Instrument) -> bool| {
        instruments.iter().filter(|instrument| !is_warm(instrument)).count()
    };
    let parts = [
        ("the detector", cold(|instrument| instrument.detector_is_warm)),
        ("LM's window", cold(|instrument| instrument.textbook_is_warm)),
        ("tricity's history", cold(|instrument| instrument.history_days >= LEAST_DAYS as u64)),
    ];
    let parts: Vec<String> = parts
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(|(what, count)| format!("{what} of {count}"))
        .collect();
    if parts.is_empty() {
        "all is warm".to_owned()
    } else {
        format!("still warming up: {}", parts.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::Metrics;
    use crate::settings::Preferences;
    use crate::universe::{Joined, Report};

    #[test]
    fn a_symbol_without_a_tick_is_cold_and_is_reported_once() {
        let view = LiveView::new(Metrics::new(1));
        let plan = Preferences::default().plan_on_own_calendar(None).unwrap();
        let (symbol, feed) = ("TYPO".parse().unwrap(), "feed".into());
        let joined = Joined { symbol, feed, plan, bars: Vec::new(), latest_day: None };
        view.take(&Report::Joined(Box::new(joined)));
        let instruments = view.instruments();
        let instruments: Vec<&Instrument> = instruments.iter().collect();
        assert_eq!(
            warming(&instruments),
            "still warming up: the detector of 1, LM's window of 1, tricity's history of 1"
        );
        let mut status = Status::default();
        status.report_silent("feed", &instruments);
        assert!(status.reported_silent.contains(&"TYPO".parse().unwrap()));
    }
}
