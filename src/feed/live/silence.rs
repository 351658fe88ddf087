//! Decides when a connection has been without a tick for too long.

use std::time::Duration;

use crate::market::{Calendar, DAY, Nanos, PeriodFinder};
use crate::monitor::FetchedBar;

const LEAST: Duration = Duration::from_secs(120);
/// Until it has had ticks in so many seconds, a connection may be that of a thin symbol.
const KNOWN_FROM: u32 = 100;
const WHILE_UNKNOWN: Duration = Duration::from_secs(30 * 60);
/// The limit is so many times the longest pause, whose memory halves in a day of trading.
const MARGIN: f64 = 4.0;
const HALF_LIFE_SECONDS: f64 = 86_400.0;
/// So many of the longest pauses in a week of bars may be holes in the venue's history, and not pauses of the market.
const POSSIBLE_HOLES: usize = 3;

#[derive(Default)]
pub struct Silence {
    /// The user's limit, where zero is none.
    chosen: Option<Duration>,
    /// In an open market, since the last tick.
    quiet: Duration,
    longest_pause: f64,
    /// The least of its symbols' longest pauses in their history.
    shown_pause: Option<Duration>,
    seconds_with_ticks: u32,
}

impl Silence {
    pub fn new(chosen: Option<Duration>) -> Self {
        Self { chosen, ..Self::default() }
    }

    /// Takes the longest time without a trade in one symbol's history.
    pub fn expect(&mut self, pause: Duration) {
        let least = self.shown_pause.map_or(pause, |known| known.min(pause));
        (self.shown_pause, self.longest_pause) = (Some(least), least.as_secs_f64());
    }

    /// Takes about a second. A silence that has gone past the limit lasts until a tick.
    pub fn pass(&mut self, elapsed: Duration, had_tick: bool, is_open: bool) {
        if had_tick {
            // An outage says no more of the market than that the limit may be too short.
            let pause = std::mem::take(&mut self.quiet).min(self.limit()).as_secs_f64();
            self.longest_pause =
                pause.max(self.longest_pause * (-(pause + 1.0) / HALF_LIFE_SECONDS).exp2());
            self.seconds_with_ticks = self.seconds_with_ticks.saturating_add(1);
        } else if is_open {
            self.quiet += elapsed;
        } else if self.exceeded().is_none() {
            self.quiet = Duration::ZERO;
        }
    }

    /// The limit, if the silence is past it.
    pub fn exceeded(&self) -> Option<Duration> {
        Some(self.limit()).filter(|limit| !limit.is_zero() && self.quiet > *limit)
    }

    fn limit(&self) -> Duration {
        let is_known = self.shown_pause.is_some() || self.seconds_with_ticks >= KNOWN_FROM;
        let learnt = Duration::from_secs((MARGIN * self.longest_pause) as u64);
        self.chosen.unwrap_or(learnt.max(if is_known { LEAST } else { WHILE_UNKNOWN }))
    }
}

/// The longest time without a trade in the trading hours of the last week of `bars`. A pause that stands far
/// out counts as twice the longest of the others. Under a day of bars shows none.
pub fn usual_longest_pause(bars: &[FetchedBar], calendar: &Calendar) -> Option<Duration> {
    let last = bars.last()?.start;
    let week = &bars[bars.partition_point(|bar| last.since(bar.start) > 7 * DAY)..];
    if last.since(week[0].start) < DAY {
        return None;
    }
    let mut periods = PeriodFinder::default();
    let pause = |pair: &[FetchedBar]| {
        let period = periods.find(calendar, pair[1].start.plus(1))?;
        Some(pair[1].start.since(period.start.max(pair[0].end())).max(0))
    };
    let mut pauses: Vec<Nanos> = week.windows(2).filter_map(pause).collect();
    pauses.sort_unstable_by(|a, b| b.cmp(a));
    let longest = *pauses.first()?;
    let usual = pauses.get(POSSIBLE_HOLES).map_or(longest, |other| longest.min(2 * other));
    Some(Duration::from_nanos(usual as u64))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn seconds_until_silent(silence: &mut Silence) -> usize {
        (1..).find(|_| (silence.pass(SECOND, false, true), silence.exceeded()).1.is_some()).unwrap()
    }

    #[test]
    fn random_trades_raise_no_alarm_in_a_week_however_thin() {
        let mut random = rand::rngs::ChaCha8Rng::seed_from_u64(1);
        for (mean_seconds, noticed_within) in [(1.5, 121), (20.0, 1000), (200.0, 10_000)] {
            let mut silence = Silence::new(None);
            for _ in 0..7 * 86_400 {
                silence.pass(SECOND, random.random_bool(1.0 / mean_seconds), true);
                assert_eq!(silence.exceeded(), None, "a trade in {mean_seconds} s");
            }
            assert!(seconds_until_silent(&mut silence) <= noticed_within);
        }
    }

    #[test]
    fn a_hole_in_the_history_does_not_stretch_the_limit() {
        use crate::market::{MINUTE, Timestamp};
        let has_trades = |minute: &i64| minute % 100 != 0 && !(3000..3120).contains(minute);
        let bar = |minute| FetchedBar {
            start: Timestamp::from_nanos(minute * MINUTE),
            open: 1.0,
            close: 1.0,
            is_news: false,
        };
        let bars = Vec::from_iter((0..7 * 1440).filter(has_trades).map(bar));
        let pause = usual_longest_pause(&bars, &Calendar::always_open());
        assert_eq!(pause, Some(120 * SECOND));
    }

    #[test]
    fn a_night_does_not_count_and_a_history_shows_what_to_expect() {
        let mut silence = Silence::new(None);
        silence.pass(100_000 * SECOND, false, false);
        assert_eq!(seconds_until_silent(&mut silence), 1801);
        let mut silence = Silence::new(None);
        [3000, 60].into_iter().for_each(|seconds| silence.expect(seconds * SECOND));
        assert_eq!(seconds_until_silent(&mut silence), 241);
    }
}
