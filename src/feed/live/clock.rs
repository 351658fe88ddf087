//! A connection's clock, which closes the bars of quiet instruments.
//!
//! It is the newest exchange time plus the time since, less the lateness. It moves only when
//! something arrives, so a stalled feed's backlog is not late, and one wild stamp does not move it.

use std::time::{Duration, Instant};

use crate::market::{DAY, MILLISECOND, MINUTE, Nanos, SECOND, Timestamp, nanos};

/// A stamp further ahead than this waits for another to agree with it.
const LEAP: Nanos = 5 * SECOND;
/// Unless it is within this, and nothing has contradicted it for `PATIENCE`.
const PLAUSIBLE_LEAP: Nanos = 10 * MINUTE;
const PATIENCE: Duration = Duration::from_secs(1);
/// No agreement makes a stamp this far ahead of the host's clock believable.
const IMPOSSIBLE: Nanos = 30 * DAY;
/// Nor one this far ahead, on a feed that has kept within `IN_STEP` of the host's clock.
const UNLIKE_THE_FEED: Nanos = 2 * MINUTE;
const IN_STEP: Nanos = 30 * SECOND;
/// So many items of one stamp are taken to agree on it.
const MOST_HELD: usize = 1024;

/// A quiet connection is pinged more often than this, so a longer silence is a stall.
const STALL: Duration = Duration::from_millis(2500);
/// Each advance visits all of a connection's instruments, so they come in steps.
const STEP: Nanos = 250 * MILLISECOND;

/// When something arrived, by both of the host's clocks.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub instant: Instant,
    pub wall: Timestamp,
}

impl Arrival {
    pub fn now() -> Self {
        Self { instant: Instant::now(), wall: Timestamp::wall() }
    }
}

/// What became of something with a stamp.
#[derive(Debug, PartialEq, Eq)]
pub enum Stamped<T> {
    Believed(T),
    Wild(T),
}

pub struct FeedClock<T> {
    lateness: Nanos,
    /// The newest exchange time, and when it came.
    newest: Option<(Timestamp, Instant)>,
    /// The stamp that came with the least delay, against which a backlog's are no leaps.
    promptest: Option<(Timestamp, Instant)>,
    /// The newest plus the time since, without stalls.
    present: Timestamp,
    arrival: Arrival,
    announced: Timestamp,
    /// Items of one stamp that leapt ahead, with that stamp and when it came.
    held: Vec<T>,
    leap: Option<(Timestamp, Instant)>,
}

impl<T> FeedClock<T> {
    pub fn new(lateness: Duration, arrival: Arrival) -> Self {
        let (present, announced) = (Timestamp::MIN, Timestamp::MIN);
        Self {
            lateness: nanos(lateness),
            newest: None,
            promptest: None,
            present,
            arrival,
            announced,
            held: Vec::new(),
            leap: None,
        }
    }

    /// A frame or a pong has come.
    pub fn on_arrival(&mut self, arrival: Arrival, out: &mut Vec<Stamped<T>>) {
        let silence = arrival.instant - std::mem::replace(&mut self.arrival, arrival).instant;
        if silence <= STALL && self.newest.is_some() {
            self.present = self.present.plus(nanos(silence));
        }
        if self.leap.is_some_and(|(_, since)| arrival.instant - since >= PATIENCE)
            && self.leap_is_plausible()
        {
            self.settle(true, out);
        }
    }

    /// The exchange's time as far as it is known, for messages that carry none.
    pub fn estimate(&self) -> Timestamp {
        self.projected(self.newest)
    }

    /// The exchange's time at this moment, though nothing has arrived.
    pub fn now(&self) -> Timestamp {
        self.estimate().plus(nanos(self.arrival.instant.elapsed()))
    }

    /// How far the newest exchange time is behind the host's clock.
    pub fn lag(&self) -> Option<Nanos> {
        self.newest.map(|_| self.arrival.wall.since(self.estimate()))
    }

    /// Takes an item of the latest arrival. It comes out at once, or when its stamp is settled.
    #[inline]
    pub fn observe(&mut self, time: Timestamp, item: T, out: &mut Vec<Stamped<T>>) {
        let ahead = time.since(self.arrival.wall);
        if ahead > UNLIKE_THE_FEED
            && (ahead > IMPOSSIBLE || self.promptest.is_some() && self.is_in_step())
        {
            return out.push(Stamped::Wild(item));
        }
        match self.leap {
            Some((leap, _)) if time == leap && self.held.len() < MOST_HELD => {
                return self.held.push(item);
            }
            Some((leap, _)) => self.settle(leap.since(time) <= LEAP, out),
            None => {}
        }
        if time.since(self.projected(self.promptest)) > LEAP {
            self.leap = Some((time, self.arrival.instant));
            self.held.push(item);
        } else {
            self.believe(time);
            out.push(Stamped::Believed(item));
        }
    }

    /// Decides on what is held, as nothing more will come to decide it.
    pub fn on_end(&mut self, out: &mut Vec<Stamped<T>>) {
        self.settle(self.leap_is_plausible(), out);
    }

    /// The clock's time, if it has moved a step since it was last taken.
    pub fn take_advance(&mut self) -> Option<Timestamp> {
        let now = self.present.plus(-self.lateness);
        (self.newest.is_some() && now.since(self.announced) >= STEP).then(|| {
            self.announced = now;
            now
        })
    }

    fn projected(&self, stamp: Option<(Timestamp, Instant)>) -> Timestamp {
        stamp.map_or(self.arrival.wall, |(time, at)| time.plus(nanos(self.arrival.instant - at)))
    }

    fn is_in_step(&self) -> bool {
        (-IN_STEP..=IN_STEP).contains(&self.projected(self.promptest).since(self.arrival.wall))
    }

    /// A lone stamp is not, if it is ahead of both the feed and a host that the feed agrees with.
    fn leap_is_plausible(&self) -> bool {
        self.leap.is_some_and(|(leap, _)| {
            let is_opposed = self.is_in_step() && leap.since(self.arrival.wall) > LEAP;
            !is_opposed && leap.since(self.projected(self.promptest)) <= PLAUSIBLE_LEAP
        })
    }

    fn settle(&mut self, is_true: bool, out: &mut Vec<Stamped<T>>) {
        if let Some((leap, _)) = self.leap.take().filter(|_| is_true) {
            self.believe(leap);
        }
        out.extend(self.held.drain(..).map(if is_true {
            Stamped::Believed
        } else {
            Stamped::Wild
        }));
    }

    fn believe(&mut self, time: Timestamp) {
        if self.promptest.is_none() || time > self.projected(self.promptest) {
            self.promptest = Some((time, self.arrival.instant));
        }
        if self.newest.is_none_or(|(newest, _)| time > newest) {
            (self.newest, self.present) = (Some((time, self.arrival.instant)), time);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Stamped::{Believed, Wild};
    use super::*;
    use crate::market::at;

    const YEAR: i64 = 365 * 86_400;

    /// A clock whose items are their stamps, in seconds from a start that is two years ago.
    struct Rig {
        clock: FeedClock<i64>,
        start: Arrival,
        out: Vec<Stamped<i64>>,
    }

    fn time(seconds: i64) -> Timestamp {
        at("2024-07-10T15:00:00Z").plus(seconds * SECOND)
    }

    impl Rig {
        fn new() -> Self {
            let start = Arrival { instant: Instant::now(), wall: time(2 * YEAR) };
            Self { clock: FeedClock::new(Duration::from_secs(2), start), start, out: Vec::new() }
        }

        /// A frame with these stamps arrives so many seconds in; gives the clock's advance.
        fn frame(&mut self, seconds: u64, stamps: &[i64]) -> Option<Timestamp> {
            let instant = self.start.instant + Duration::from_secs(seconds);
            self.clock.on_arrival(Arrival { instant, ..self.start }, &mut self.out);
            stamps.iter().for_each(|&stamp| self.clock.observe(time(stamp), stamp, &mut self.out));
            self.clock.take_advance()
        }
    }

    #[test]
    fn pongs_keep_it_going_and_the_hosts_clock_does_not_start_it() {
        let mut rig = Rig::new();
        assert_eq!(rig.frame(1, &[]), None);
        assert_eq!(rig.frame(2, &[100]), Some(time(98)));
        assert_eq!(
            [4, 6].map(|seconds| rig.frame(seconds, &[])),
            [Some(time(100)), Some(time(102))]
        );
    }

    #[test]
    fn a_stall_does_not_make_its_backlog_late() {
        let mut rig = Rig::new();
        rig.frame(0, &[100]);
        assert_eq!(rig.frame(15, &[]), None);
        assert_eq!(
            [101, 114].map(|stamp| rig.frame(15, &[stamp])),
            [Some(time(99)), Some(time(112))]
        );
    }

    #[test]
    fn wild_stamps_do_not_move_it() {
        let mut rig = Rig::new();
        rig.frame(0, &[100]);
        assert_eq!(rig.frame(0, &[YEAR, YEAR]), None);
        assert_eq!(rig.frame(2, &[]), Some(time(100)));
        assert_eq!(rig.frame(2, &[3 * YEAR, 3 * YEAR + 1, 103, 200, 104]), Some(time(102)));
        let wild = [Wild(3 * YEAR), Wild(3 * YEAR + 1), Wild(YEAR), Wild(YEAR)];
        assert_eq!(rig.out[1..5], wild);
        assert_eq!(rig.out[5..], [Believed(103), Wild(200), Believed(104)]);
    }

    #[test]
    fn a_feed_that_keeps_the_hosts_time_is_not_believed_ahead_of_it() {
        let (mut rig, now) = (Rig::new(), 2 * YEAR);
        rig.frame(0, &[now, now + 60]);
        rig.frame(2, &[]);
        rig.frame(2, &[now + 2, now + 86_400, now + 86_401, now + 3]);
        let wild = [Wild(now + 60), Believed(now + 2), Wild(now + 86_400), Wild(now + 86_401)];
        assert_eq!((&rig.out[1..5], &rig.out[5..]), (&wild[..], &[Believed(now + 3)][..]));
    }

    #[test]
    fn a_stamp_that_a_whole_market_shares_is_believed() {
        let mut rig = Rig::new();
        rig.frame(0, &[100]);
        rig.frame(0, &[160; 1500]);
        assert_eq!(rig.out.iter().filter(|item| **item == Believed(160)).count(), 1500);
    }

    #[test]
    fn a_leap_is_believed_once_confirmed_or_if_small_and_unopposed() {
        let mut rig = Rig::new();
        assert_eq!(rig.frame(0, &[100, 86_400, 86_401]), Some(time(86_399)));
        assert_eq!(rig.frame(0, &[86_500]), None);
        assert_eq!(rig.frame(1, &[]), Some(time(86_498)));
        assert_eq!(rig.out, [100, 86_400, 86_401, 86_500].map(Believed));
    }
}
