//! A simulated venue that trades in real time.

use std::collections::VecDeque;
use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Interval, MissedTickBehavior};

use crate::market::{BarLength, DAY, MILLISECOND, Nanos, SECOND, Symbol, Tick, Timestamp};
use crate::monitor::Plan;
use crate::sim::{Arrivals, Jumps, Model, Planted, Scenario, Simulator, Sizes};
use crate::universe::{Input, Resume};

/// Short enough to show a jump within seconds.
pub const DEMO_BAR: BarLength = BarLength::FIVE_SECONDS;

/// Each round, one instrument after the other has a jump.
const ROUND: Nanos = 20 * SECOND;
/// So many rounds outlast an episode. The first of them has a shock, and the third a market shock.
const CYCLE: usize = 100;

/// Enough for the long-span tests to decide.
const PAST_DAYS: i64 = 22;

/// The demo's symbols, each with its price process.
pub fn demo_instruments() -> [(&'static str, Scenario); 4] {
    [("DEMO1", 240.0), ("DEMO2", 1850.0), ("DEMO3", 64_000.0), ("DEMO4", 520.0)].map(
        |(symbol, price)| {
            let interval = 200 * MILLISECOND;
            (
                symbol,
                Scenario {
                    price,
                    interval,
                    irregular: true,
                    bad_prints: 0.001,
                    day: DAY,
                    ..Scenario::new(Model::Sv1f)
                },
            )
        },
    )
}

/// For each symbol, what simulates weeks of its trades, which end now and at its first live price.
pub fn demo_past(plan: &Arc<Plan>) -> impl Iterator<Item = (Symbol, impl FnOnce() -> Vec<Input>)> {
    demo_instruments().into_iter().zip(0..).map(move |((name, live), id)| {
        let symbol: Symbol = name.parse().expect("the names are fixed");
        let inputs = {
            let symbol = symbol.clone();
            move || {
                let jumps =
                    Jumps::Compound(Arrivals::poisson(0.5), Sizes::Normal { mean: 0.0, sd: 0.005 });
                let (price, length) = (live.price, PAST_DAYS * DAY);
                let past = Scenario {
                    jumps,
                    interval: 5 * SECOND,
                    irregular: false,
                    bad_prints: 0.0,
                    ..live
                };
                let trades = Simulator::new(past, 2, id.into()).day(length, None).trades;
                let (start, scale) =
                    (Timestamp::wall().plus(-length), price / trades[trades.len() - 1].1);
                let tick =
                    |(time, price)| Input::Tick(id, Tick::trade(start.plus(time), scale * price));
                let join = Input::join(id, symbol, "demo", plan, Resume::At(start));
                [join].into_iter().chain(trades.into_iter().map(tick)).collect()
            }
        };
        (symbol, inputs)
    })
}

pub struct Demo {
    instruments: Vec<(&'static str, Simulator)>,
    pace: Interval,
    rounds: usize,
    simulated_until: Timestamp,
    trades: VecDeque<(Timestamp, &'static str, f64)>,
}

impl Demo {
    pub fn new() -> Self {
        let simulator =
            |((symbol, scenario), number)| (symbol, Simulator::new(scenario, 1, number));
        let mut pace = tokio::time::interval(Duration::from_millis(100));
        pace.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let instruments = demo_instruments().into_iter().zip(0..).map(simulator).collect();
        Self {
            instruments,
            pace,
            rounds: 0,
            simulated_until: Timestamp::wall(),
            trades: VecDeque::new(),
        }
    }

    /// The trades that are due, as `time,symbol,price` lines.
    pub async fn next(&mut self) -> String {
        self.pace.tick().await;
        let now = Timestamp::wall();
        if self.simulated_until < now {
            // After the host has slept, the market goes on from now.
            self.simulate_round(self.simulated_until.max(now.plus(-ROUND / 2)));
        }
        let due = self.trades.partition_point(|(time, ..)| *time <= now);
        self.trades.drain(..due).fold(String::new(), |mut lines, (time, symbol, price)| {
            _ = writeln!(lines, "{time},{symbol},{price:.4}");
            lines
        })
    }

    fn simulate_round(&mut self, start: Timestamp) {
        let (turn, lap) =
            (self.rounds % self.instruments.len(), self.rounds / self.instruments.len());
        let sigmas = if (turn + lap) % 2 == 0 { 40.0 } else { -40.0 };
        // Early in a bar, so that the trades that confirm a common jump all fall within that bar.
        let at = start.plus(SECOND).rounded_up(DEMO_BAR.nanos()).since(start) + SECOND;
        for (index, (symbol, simulator)) in self.instruments.iter_mut().enumerate() {
            let sigmas = match self.rounds % CYCLE {
                0 => (index == turn).then_some(600.0),
                2 => (index > 0).then_some(-400.0 - 100.0 * index as f64),
                _ => (index == turn).then_some(sigmas),
            };
            let jump = sigmas.map(|sigmas| Planted { at, sigmas, bar: DEMO_BAR });
            self.trades.extend(
                simulator
                    .day(ROUND, jump)
                    .trades
                    .into_iter()
                    .map(|(time, price)| (start.plus(time), *symbol, price)),
            );
        }
        self.trades.make_contiguous().sort_by_key(|(time, ..)| *time);
        (self.rounds, self.simulated_until) = (self.rounds + 1, start.plus(ROUND));
    }
}
