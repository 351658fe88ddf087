//! The metrics of each instrument.

use std::collections::BTreeSet;

use prometheus::{GaugeVec, IntCounter, IntCounterVec, IntGaugeVec};
use rustc_hash::FxHashMap;

use super::standing::Standing;
use super::{FeedMetrics, Maker, Metrics};
use crate::clean::Dropped;
use crate::detect::Decision;
use crate::event::{Day, Event, Move, Verdict};
use crate::lock;
use crate::market::Symbol;
use crate::monitor::{Bar, MoveRule, Snapshot};

/// The label under which the counters put instruments beyond the limit.
const OTHER: &str = "_other";
const RARITIES: [(f64, &str); 3] = [(5.0, "5"), (20.0, "20"), (250.0, "250")];
const ESTIMATORS: [&str; 5] = ["realized", "bipower", "threshold", "preaveraged", "local"];

pub(super) struct InstrumentFamilies {
    shocks: IntCounterVec,
    market_shocks: IntCounterVec,
    rare_market_shocks: IntCounterVec,
    moves: IntCounterVec,
    jumps: IntCounterVec,
    bursts: IntCounterVec,
    flags: IntCounterVec,
    cojumps: IntCounter,
    large_gaps: IntCounter,
    price: GaugeVec,
    bar_sigmas: GaugeVec,
    volatility: GaugeVec,
    verdict: IntGaugeVec,
    p_value: GaugeVec,
    rejected: GaugeVec,
}

#[derive(Default)]
pub(super) struct WatchList {
    instruments: FxHashMap<Symbol, Watched>,
    with_series: usize,
}

struct Watched {
    has_series: bool,
    feed: FeedMetrics,
    /// As of the last snapshot.
    passed: u64,
    dropped: Dropped,
    /// The test and the bar of each series of its days.
    tests: BTreeSet<(&'static str, String)>,
    rules: Vec<String>,
    /// `None` while another worker follows the instrument.
    standing: Option<Standing>,
}

impl WatchList {
    /// The instruments that have series of their own and are followed here.
    pub fn standings(&self) -> impl Iterator<Item = (&Symbol, &Standing)> {
        let with_series = self.instruments.iter().filter(|(_, watched)| watched.has_series);
        with_series.filter_map(|(symbol, watched)| Some((symbol, watched.standing.as_ref()?)))
    }
}

fn direction(log_return: f64) -> &'static str {
    crate::event::direction_name(log_return > 0.0)
}

fn start_counting(counters: &IntCounterVec, labels: &[&str]) {
    counters.with_label_values(labels).inc_by(0);
}

/// The labels of the rarities that an episode reaches as it goes from `before` to `now`. The shipped rules
/// are critical at the highest, which a rarity that `is_doubtful` therefore never reaches.
fn newly_reached(before: f64, now: f64, is_doubtful: bool) -> impl Iterator<Item = &'static str> {
    let reachable = &RARITIES[..RARITIES.len() - usize::from(is_doubtful)];
    reachable
        .iter()
        .filter(move |(days, _)| before < *days && *days <= now)
        .map(|(_, label)| *label)
}

/// A figure that is undefined has no series.
fn set(gauges: &GaugeVec, labels: &[&str], value: Option<f64>) {
    match value {
        Some(value) => gauges.with_label_values(labels).set(value),
        None => drop(gauges.remove_label_values(labels)),
    }
}

impl InstrumentFamilies {
    pub fn new(make: &Maker<'_>) -> Self {
        let by_test = &["symbol", "test", "bar_seconds"];
        let families = Self {
            shocks: make.counters(
                "jumpwatch_shocks_total",
                "Episodes of shocks that reached a rarity of so many days.",
                &["symbol", "direction", "days"],
            ),
            market_shocks: make.counters(
                "jumpwatch_market_shocks_total",
                "Episodes of market shocks.",
                &["group"],
            ),
            rare_market_shocks: make.counters(
                "jumpwatch_rare_market_shocks_total",
                "Episodes of market shocks that reached a rarity of so many days, or had three members that did.",
                &["group", "days"],
            ),
            moves: make.counters(
                "jumpwatch_moves_total",
                "Moves that passed a plain rule.",
                &["rule", "symbol"],
            ),
            jumps: make.counters(
                "jumpwatch_jumps_total",
                "Bars that were jumps.",
                &["symbol", "direction"],
            ),
            bursts: make.counters(
                "jumpwatch_bursts_total",
                "Bars that were bursts.",
                &["symbol", "direction"],
            ),
            flags: make.counters(
                "jumpwatch_flags_total",
                "Bars on which a textbook test fired.",
                &["symbol", "test"],
            ),
            cojumps: make.register(IntCounter::new(
                "jumpwatch_cojumps_total",
                "Bars in which a market jumped as a whole.",
            )),
            large_gaps: make.register(IntCounter::new(
                "jumpwatch_large_gaps_total",
                "Gaps of ten sigmas or more within a session.",
            )),
            price: make.gauges("jumpwatch_price", "The last accepted price.", &["symbol"]),
            bar_sigmas: make.gauges(
                "jumpwatch_bar_sigmas",
                "The last bar's move in local standard deviations.",
                &["symbol"],
            ),
            volatility: make.gauges(
                "jumpwatch_volatility",
                "Annualised volatility over the rolling window.",
                &["symbol", "estimator"],
            ),
            verdict: make.whole_gauges(
                "jumpwatch_day_verdict",
                "1 for the verdict of the latest day.",
                &["symbol", "verdict"],
            ),
            p_value: make.gauges(
                "jumpwatch_day_p_value",
                "The p-value of each test that decided the latest day.",
                by_test,
            ),
            rejected: make.gauges(
                "jumpwatch_day_rejected",
                "1 if the test rejected on the latest day, and 0 if it did not.",
                by_test,
            ),
        };
        families.each_counter(OTHER, start_counting);
        start_counting(&families.market_shocks, &[""]);
        for (_, days) in RARITIES {
            start_counting(&families.rare_market_shocks, &["", days]);
        }
        families
    }

    fn each_counter(&self, symbol: &str, act: impl Fn(&IntCounterVec, &[&str])) {
        for (_, days) in RARITIES {
            ["up", "down"]
                .iter()
                .for_each(|direction| act(&self.shocks, &[symbol, direction, days]));
        }
        for (counters, values) in [
            (&self.jumps, ["up", "down"]),
            (&self.bursts, ["up", "down"]),
            (&self.flags, ["abd", "lm"]),
        ] {
            values.iter().for_each(|value| act(counters, &[symbol, value]));
        }
    }
}

impl Metrics {
    pub fn watch(&self, symbol: &Symbol, rules: &[MoveRule], feed: FeedMetrics) {
        let WatchList { instruments, with_series } = &mut *lock(&self.watched);
        let known = instruments.remove(symbol);
        let has_series =
            known.as_ref().map_or(*with_series < self.most_symbols, |it| it.has_series);
        if has_series && known.is_none() {
            *with_series += 1;
            self.instruments.each_counter(symbol.as_str(), start_counting);
        }
        let rules = Vec::from_iter(
            rules.iter().filter(|it| it.applies_to(symbol)).map(|it| it.name.clone()),
        );
        let label = if has_series { symbol.as_str() } else { OTHER };
        rules.iter().for_each(|rule| start_counting(&self.instruments.moves, &[rule, label]));
        let tests = known.map(|known| known.tests).unwrap_or_default();
        let watched = Watched {
            has_series,
            feed,
            passed: 0,
            dropped: Dropped::default(),
            tests,
            rules,
            standing: Some(Standing::new()),
        };
        instruments.insert(symbol.clone(), watched);
    }

    /// Its counters are still true, so they stay unless it has gone `for_good`.
    pub fn unwatch(&self, symbol: &Symbol, for_good: bool) {
        let WatchList { instruments, with_series } = &mut *lock(&self.watched);
        let Some(known) = instruments.remove(symbol).filter(|it| it.has_series) else { return };
        let (name, series) = (symbol.as_str(), &self.instruments);
        [&series.price, &series.bar_sigmas].iter().for_each(|gauges| set(gauges, &[name], None));
        ESTIMATORS.iter().for_each(|estimator| set(&series.volatility, &[name, estimator], None));
        Verdict::ALL
            .iter()
            .for_each(|it| _ = series.verdict.remove_label_values(&[name, it.name()]));
        for (test, bar) in &known.tests {
            [&series.p_value, &series.rejected]
                .iter()
                .for_each(|it| set(it, &[name, test, bar], None));
        }
        if for_good {
            *with_series -= 1;
            known.rules.iter().for_each(|rule| _ = series.moves.remove_label_values(&[rule, name]));
            series.each_counter(name, |counters, labels| _ = counters.remove_label_values(labels));
        } else {
            instruments.insert(symbol.clone(), Watched { standing: None, ..known });
        }
    }

    pub fn on_snapshot(&self, snapshot: &Snapshot) {
        let mut watched = lock(&self.watched);
        let Some(known) = watched.instruments.get_mut(&snapshot.symbol) else { return };
        let passed =
            snapshot.passed.saturating_sub(std::mem::replace(&mut known.passed, snapshot.passed));
        let before = std::mem::replace(&mut known.dropped, snapshot.dropped.clone());
        known.feed.count_monitor(snapshot.symbol.as_str(), passed, &before, &snapshot.dropped);
        if let Some(standing) = &mut known.standing {
            standing.on_snapshot(snapshot, passed > 0);
        }
        if known.has_series {
            let symbol = snapshot.symbol.as_str();
            set(&self.instruments.price, &[symbol], snapshot.last.map(|(_, price)| price));
            for (estimator, volatility) in ESTIMATORS.into_iter().zip(snapshot.volatilities) {
                set(&self.instruments.volatility, &[symbol, estimator], volatility);
            }
        }
    }

    pub fn on_bar(&self, bar: &Bar) {
        if let Some(symbol) = self.label(&bar.symbol) {
            set(
                &self.instruments.bar_sigmas,
                &[symbol],
                bar.sigma.map(|sigma| bar.log_return.abs() / sigma),
            );
        }
    }

    pub fn on_event(&self, event: &Event) {
        match event {
            Event::Shock(shock) => {
                let (symbol, direction) =
                    (self.label(&shock.symbol).unwrap_or(OTHER), direction(shock.log_return));
                for days in
                    newly_reached(shock.days_before, shock.once_in_days, shock.is_doubtful())
                {
                    self.instruments.shocks.with_label_values(&[symbol, direction, days]).inc();
                }
            }
            Event::MarketShock(whole) => {
                let group = whole.group.as_deref().unwrap_or_default();
                if !whole.escalates {
                    self.instruments.market_shocks.with_label_values(&[group]).inc();
                }
                for days in
                    newly_reached(whole.days_before, whole.counted_rarity(), whole.is_doubtful())
                {
                    self.instruments.rare_market_shocks.with_label_values(&[group, days]).inc();
                }
            }
            Event::Move(it) => {
                let symbol = self.label(&it.symbol).unwrap_or(OTHER);
                self.instruments.moves.with_label_values(&[&it.rule, symbol]).inc();
            }
            Event::Jump(bar) => self.on_move(bar, Some(&self.instruments.jumps)),
            Event::Burst(bar) => self.on_move(bar, Some(&self.instruments.bursts)),
            Event::Flag(bar) => self.on_move(bar, None),
            Event::Cojump(_) => self.instruments.cojumps.inc(),
            Event::Gap(gap) if gap.is_large() => self.instruments.large_gaps.inc(),
            _ => {}
        }
    }

    pub fn on_day(&self, day: &Day) {
        let mut watched = lock(&self.watched);
        let Some(known) = watched.instruments.get_mut(&day.symbol).filter(|it| it.has_series)
        else {
            return;
        };
        let (symbol, series) = (day.symbol.as_str(), &self.instruments);
        for verdict in Verdict::ALL {
            series
                .verdict
                .with_label_values(&[symbol, verdict.name()])
                .set((day.verdict == verdict).into());
        }
        for test in &day.assessment.tests {
            let bar = test.bar.seconds().to_string();
            let p_value = test.p_value.filter(|_| test.decision != Decision::Undecided);
            let rejected = p_value.map(|_| (test.decision == Decision::Reject).into());
            set(&series.p_value, &[symbol, test.test, &bar], p_value);
            set(&series.rejected, &[symbol, test.test, &bar], rejected);
            known.tests.insert((test.test, bar));
        }
    }

    fn on_move(&self, bar: &Move, counters: Option<&IntCounterVec>) {
        let symbol = self.label(&bar.symbol).unwrap_or(OTHER);
        if let Some(counters) = counters {
            counters.with_label_values(&[symbol, direction(bar.log_return)]).inc();
        }
        for (test, fired) in [("abd", bar.flags.abd), ("lm", bar.flags.lm)] {
            self.instruments
                .flags
                .with_label_values(&[symbol, test])
                .inc_by((fired == Some(true)).into());
        }
    }

    fn label<'a>(&self, symbol: &'a Symbol) -> Option<&'a str> {
        lock(&self.watched)
            .instruments
            .get(symbol)
            .is_some_and(|known| known.has_series)
            .then(|| symbol.as_str())
    }
}
