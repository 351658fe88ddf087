//! How each instrument stands now: its moves, its last tick, its mute, and whether it has stalled.

use std::collections::BTreeMap;
use std::time::Instant;

use prometheus::{GaugeVec, IntGaugeVec};

use super::Maker;
use crate::alert::Mutes;
use crate::event::{Health, Window};
use crate::market::{SECOND, Symbol, Timestamp};
use crate::monitor::{Snapshot, StandingMove};

pub(super) struct StandingFamilies {
    ratio: GaugeVec,
    rarity: GaugeVec,
    sessions_seen: IntGaugeVec,
    tick_age: GaugeVec,
    muted: IntGaugeVec,
    stalled: IntGaugeVec,
}

/// What the last snapshot has said of one instrument.
pub(super) struct Standing {
    moves: [Option<StandingMove>; 3],
    days_seen: Option<usize>,
    last_tick: LastTick,
}

#[derive(Clone, Copy)]
enum LastTick {
    /// It came at this moment, or else the instrument joined then and has had none.
    Arrived(Instant),
    /// It came before this run, so only its stamp is known.
    Stamped(Timestamp),
}

impl Standing {
    pub fn new() -> Self {
        Self { moves: [None; 3], days_seen: None, last_tick: LastTick::Arrived(Instant::now()) }
    }

    /// `has_ticked` says that a tick has come since the snapshot before.
    pub fn on_snapshot(&mut self, snapshot: &Snapshot, has_ticked: bool) {
        self.moves = snapshot.moves;
        self.days_seen = snapshot.day.map(|day| day.days_seen);
        match snapshot.last {
            _ if has_ticked => self.last_tick = LastTick::Arrived(Instant::now()),
            Some((time, _)) if snapshot.passed == 0 => {
                self.last_tick = LastTick::Stamped(time.instant())
            }
            _ => {}
        }
    }

    fn tick_age_seconds(&self) -> f64 {
        match self.last_tick {
            LastTick::Arrived(moment) => moment.elapsed().as_secs_f64(),
            LastTick::Stamped(time) => Timestamp::wall().since(time).max(0) as f64 / SECOND as f64,
        }
    }
}

impl StandingFamilies {
    pub fn new(make: &Maker<'_>) -> Self {
        let by_window = &["symbol", "window"];
        Self {
            ratio: make.gauges(
                "jumpwatch_move_ratio",
                "The move that stands now in each window, as a simple return.",
                by_window,
            ),
            rarity: make.gauges(
                "jumpwatch_move_rarity_days",
                "The instrument has such a move once in so many days.",
                by_window,
            ),
            sessions_seen: make.whole_gauges(
                "jumpwatch_sessions_seen",
                "The earlier days that the rarities rest on.",
                &["symbol"],
            ),
            tick_age: make.gauges(
                "jumpwatch_last_tick_age_seconds",
                "The time since the last tick arrived.",
                &["symbol"],
            ),
            muted: make.whole_gauges(
                "jumpwatch_muted",
                "1 while the symbol is muted.",
                &["symbol"],
            ),
            stalled: make.whole_gauges(
                "jumpwatch_symbol_stalled",
                "1 for each symbol that is silent or frozen, unless it is muted.",
                &["symbol", "state"],
            ),
        }
    }

    /// Makes the series anew, for these `instruments` and for at most so many of the `stalled` symbols.
    pub fn refresh<'a>(
        &self,
        instruments: impl Iterator<Item = (&'a Symbol, &'a Standing)>,
        (stalled, most_stalled): (&BTreeMap<Symbol, Health>, usize),
        mutes: &Mutes,
    ) {
        let now = Timestamp::wall();
        let is_muted = |symbol| mutes.end_of(symbol, now).is_some();
        [&self.ratio, &self.rarity, &self.tick_age].into_iter().for_each(GaugeVec::reset);
        [&self.sessions_seen, &self.muted, &self.stalled].into_iter().for_each(IntGaugeVec::reset);
        for (symbol, standing) in instruments {
            let name = symbol.as_str();
            self.tick_age.with_label_values(&[name]).set(standing.tick_age_seconds());
            self.muted.with_label_values(&[name]).set(is_muted(symbol).into());
            if let Some(days) = standing.days_seen {
                self.sessions_seen.with_label_values(&[name]).set(days as i64);
            }
            for (window, found) in Window::ALL.into_iter().zip(standing.moves) {
                let Some(StandingMove { log_return, once_in_days }) = found else { continue };
                let labels = &[name, window.name()];
                self.ratio.with_label_values(labels).set(log_return.exp_m1());
                if let Some(days) = once_in_days {
                    self.rarity.with_label_values(labels).set(days);
                }
            }
        }
        for (symbol, state) in stalled.iter().filter(|it| !is_muted(it.0)).take(most_stalled) {
            let state = if *state == Health::Frozen { "frozen" } else { "silent" };
            self.stalled.with_label_values(&[symbol.as_str(), state]).set(1);
        }
    }
}
