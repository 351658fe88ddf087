//! A connection's clock, which closes the bars of quiet instruments.
//!
//! It is the newest exchange time plus the time since, less the lateness. It moves only when
//! something arrives, so a stalled feed's backlog is not late. One symbol's stamps cannot take it
//! beyond those of the others, and it goes back if it proves wrong all the same.
//!
//! It only estimates this watermark. Every tick goes on to its instrument's guard, which decides on the tick's stamp.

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
/// So many equal stamps are taken to agree on their time.
const MOST_HELD: usize = 1024;

/// An implausible leap counts once another symbol confirms it, or once its own symbol has sent this many stamps,
/// or a second stamp and [`LONG_PATIENCE`] has passed.
const MOST_UNSECONDED: usize = 16;
const LONG_PATIENCE: Duration = Duration::from_secs(5);
/// The clock is wrong once so many stamps are this far behind it, or the fewer for `LONG_PATIENCE`, and nothing speaks for it.
const BEHIND: Nanos = 30 * SECOND;
const STAMPS_BEHIND: [usize; 2] = [8, 32];

/// The other symbols hold the leader back until they have been quiet for so many times as long as they were heard,
/// which is at least `LONG_PATIENCE` and at most this.
const QUIET_PER_HEARD: u32 = 4;
const MOST_QUIET: Duration = Duration::from_secs(600);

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

/// Whose a stamp is: a number for each symbol.
pub type Witness = usize;
/// The venue's own time needs no second.
pub const VENUE: Witness = usize::MAX;

/// The time since the clock started. Differences of instants would cost a call for each tick.
type Age = Duration;

/// An exchange time, and when it came.
type Stamp = (Timestamp, Age);

/// Stamps that are far behind the clock.
struct Dissent {
    since: Age,
    stamps: usize,
    /// A stamp that is only repeated shows no other time.
    earliest: Timestamp,
    /// Whose the latest was, whether all were, and who has agreed with the clock meanwhile.
    witness: Witness,
    is_alone: bool,
    supporter: Option<Witness>,
}

/// The latest stamps in a row of one symbol.
#[derive(Clone, Copy)]
struct Run {
    witness: Witness,
    stamps: usize,
    last: Stamp,
    /// When it began, and when the first run did.
    since: Age,
    first_since: Age,
}

pub struct FeedClock {
    lateness: Nanos,
    newest: Option<Stamp>,
    /// The stamp that came with the least delay, against which a backlog's are no leaps, and whose it was.
    promptest: Option<Stamp>,
    leader: Witness,
    /// The same among those of all others.
    second: Option<Stamp>,
    dissent: Option<Dissent>,
    run: Option<Run>,
    /// The time that it has gone back from, until that is taken.
    pub mistake: Option<Timestamp>,
    /// The newest plus the time since, without stalls.
    present: Timestamp,
    arrival: Arrival,
    age: Age,
    announced: Timestamp,
    /// The stamps that have leapt ahead and do not count yet, and the first among them.
    held: Vec<(Timestamp, Witness)>,
    leap: Option<Stamp>,
}

impl FeedClock {
    pub fn new(lateness: Duration, arrival: Arrival) -> Self {
        let (present, announced) = (Timestamp::MIN, Timestamp::MIN);
        Self {
            lateness: nanos(lateness),
            newest: None,
            promptest: None,
            leader: VENUE,
            second: None,
            dissent: None,
            run: None,
            mistake: None,
            present,
            arrival,
            age: Age::ZERO,
            announced,
            held: Vec::new(),
            leap: None,
        }
    }

    /// A frame or a pong has come.
    pub fn on_arrival(&mut self, arrival: Arrival) {
        let silence = arrival.instant - std::mem::replace(&mut self.arrival, arrival).instant;
        self.age += silence;
        if silence <= STALL && self.newest.is_some() {
            self.present = self.present.plus(nanos(silence));
        }
        match self.leap.map(|(_, since)| self.age - since) {
            Some(age) if age >= PATIENCE && self.leap_is_plausible() => self.settle(true),
            Some(age) if age >= LONG_PATIENCE && self.leap_goes_on() => self.settle_unseconded(),
            _ => {}
        }
        if let Some(run) = self.run.filter(|run| self.others_have_stopped(run)) {
            (self.second, self.newest) = (None, Some(run.last));
            self.present = self.present.max(run.last.0);
        }
    }

    /// Whether the clock is held back only by symbols that no longer tick.
    fn others_have_stopped(&self, run: &Run) -> bool {
        let lead = || self.projected(self.promptest).since(self.projected(self.second));
        let patience =
            || (QUIET_PER_HEARD * (run.since - run.first_since)).clamp(LONG_PATIENCE, MOST_QUIET);
        run.witness == self.leader
            && self.second.is_some()
            && lead() > self.lateness / 2
            && (run.stamps >= MOST_UNSECONDED || self.is_the_hosts(self.projected(self.promptest)))
            && self.age - run.since >= patience()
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

    /// Whether `time` is further from the clock than a sound feed's stamps are.
    #[inline]
    pub fn is_far_from(&self, time: Timestamp) -> bool {
        self.present.since(time).saturating_abs() > PLAUSIBLE_LEAP
    }

    /// Takes a stamp of the latest arrival, and says whether it counts at once.
    #[inline]
    pub fn observe(&mut self, time: Timestamp, witness: Witness) -> bool {
        let ahead = time.since(self.arrival.wall);
        if ahead > UNLIKE_THE_FEED
            && (ahead > IMPOSSIBLE || self.promptest.is_some() && self.is_in_step())
        {
            return false;
        }
        if let Some((leap, _)) = self.leap {
            if self.joins_leap(time, witness) {
                self.held.push((time, witness));
                if time != leap && self.held.len() >= MOST_UNSECONDED {
                    self.settle_unseconded();
                }
                return false;
            }
            // After a night, symbols open minutes apart.
            let size = leap.since(self.projected(self.promptest));
            let agreement = if size > PLAUSIBLE_LEAP { size / 2 } else { LEAP };
            self.settle(leap.since(time) <= agreement);
        }
        let leaps = time.since(self.projected(self.promptest)) > LEAP;
        if leaps {
            self.leap = Some((time, self.age));
            self.held.push((time, witness));
        } else {
            self.believe(time, witness);
        }
        !leaps
    }

    /// Decides on the stamps that are held, as nothing more will come to decide on them.
    pub fn on_end(&mut self) {
        self.settle(self.leap_is_plausible() || self.leap_goes_on() && !self.leap_is_opposed());
    }

    /// The clock's time, if it has moved a step since it was last taken.
    pub fn take_advance(&mut self) -> Option<Timestamp> {
        let now = self.present.plus(-self.lateness);
        (self.newest.is_some() && now.since(self.announced) >= STEP).then(|| {
            self.announced = now;
            now
        })
    }

    fn projected(&self, stamp: Option<Stamp>) -> Timestamp {
        stamp.map_or(self.arrival.wall, |(time, at)| time.plus(nanos(self.age - at)))
    }

    fn is_in_step(&self) -> bool {
        self.is_the_hosts(self.projected(self.second.or(self.promptest)))
    }

    fn is_the_hosts(&self, time: Timestamp) -> bool {
        (-IN_STEP..=IN_STEP).contains(&time.since(self.arrival.wall))
    }

    /// Whether this stamp decides nothing, as it is the same, or the same symbol's word for an unlikely leap.
    fn joins_leap(&self, time: Timestamp, witness: Witness) -> bool {
        let (Some(&(leap, first)), Some(&(last, ..))) = (self.held.first(), self.held.last())
        else {
            return false;
        };
        let goes_on = witness == first
            && witness != VENUE
            && (-LEAP..=PLAUSIBLE_LEAP).contains(&time.since(last));
        time == leap && self.held.len() < MOST_HELD
            || goes_on && !self.leap_is_plausible() && self.held.iter().all(|it| it.1 == first)
    }

    fn leap_goes_on(&self) -> bool {
        self.held.first().zip(self.held.last()).is_some_and(|(first, last)| first.0 != last.0)
    }

    /// Whether it is ahead of both the feed and a host that the feed agrees with.
    fn leap_is_opposed(&self) -> bool {
        self.leap.is_some_and(|(leap, _)| self.is_in_step() && leap.since(self.arrival.wall) > LEAP)
    }

    fn leap_is_plausible(&self) -> bool {
        !self.leap_is_opposed()
            && self.leap.is_some_and(|(leap, _)| {
                leap.since(self.projected(self.promptest)) <= PLAUSIBLE_LEAP
            })
    }

    /// A symbol has the say on its own ticks, unless the host and another symbol are against it.
    fn settle_unseconded(&mut self) {
        let has_others = self.second.is_some()
            || self.promptest.is_some() && self.held.iter().any(|it| it.1 != self.leader);
        self.settle(!(has_others && self.leap_is_opposed()));
    }

    fn settle(&mut self, is_true: bool) {
        self.leap = None;
        let held = std::mem::take(&mut self.held);
        if is_true {
            for (time, witness) in held {
                self.believe(time, witness);
            }
        }
    }

    #[inline]
    fn believe(&mut self, time: Timestamp, witness: Witness) {
        if self.present.since(time) > self.lateness + BEHIND {
            if !self.is_proved_wrong_by(time, witness) {
                return;
            }
            (self.mistake, self.announced) = (Some(self.present), Timestamp::MIN);
            (self.newest, self.promptest, self.second, self.dissent) = (None, None, None, None);
        }
        self.dissent.take_if(|it| {
            it.witness == witness
                || it.is_alone && time.since(self.arrival.wall) <= IN_STEP
                || it.supporter.replace(witness).is_some_and(|it| it != witness)
        });
        let now = self.age;
        let first_since = self.run.map_or(now, |it| it.first_since);
        let (stamps, since) = self
            .run
            .filter(|it| it.witness == witness)
            .map_or((0, now), |it| (it.stamps, it.since));
        self.run = Some(Run { witness, stamps: stamps + 1, last: (time, now), since, first_since });
        self.rank(time, witness);
        let vouched = self
            .second
            .map_or(time, |_| time.min(self.projected(self.second).plus(self.lateness / 2)));
        if self.newest.is_none_or(|(newest, _)| vouched > newest) {
            (self.newest, self.present) = (Some((vouched, self.age)), vouched);
        }
    }

    #[inline]
    fn rank(&mut self, time: Timestamp, witness: Witness) {
        let stamp = Some((time, self.age));
        if self.promptest.is_none() || time > self.projected(self.promptest) {
            let before = std::mem::replace(&mut self.promptest, stamp);
            if std::mem::replace(&mut self.leader, witness) != witness {
                self.second = before;
            }
        } else if witness != self.leader {
            if self.second.is_none() || time > self.projected(self.second) {
                self.second = stamp;
            }
            // A lead that nobody has followed would keep wild stamps from being seen as leaps.
            if self.promptest.is_some_and(|(_, at)| self.age - at > LONG_PATIENCE)
                && self.projected(self.promptest).since(self.projected(self.second)) > BEHIND
            {
                (self.promptest, self.leader) = (self.second, witness);
            }
        }
        if witness == VENUE
            && time > self.projected(self.second.or(Some((Timestamp::MIN, self.age))))
        {
            self.second = stamp;
        }
    }

    #[cold]
    fn is_proved_wrong_by(&mut self, time: Timestamp, witness: Witness) -> bool {
        let now = self.age;
        let has_backing =
            self.is_the_hosts(self.present) && (self.second.is_some() || witness != self.leader);
        let dissent = self.dissent.get_or_insert(Dissent {
            since: now,
            stamps: 0,
            earliest: time,
            witness,
            is_alone: true,
            supporter: None,
        });
        dissent.is_alone &= std::mem::replace(&mut dissent.witness, witness) == witness;
        (dissent.stamps, dissent.earliest) = (dissent.stamps + 1, dissent.earliest.min(time));
        dissent.stamps >= STAMPS_BEHIND[usize::from(now - dissent.since < LONG_PATIENCE)]
            && !(dissent.is_alone && (has_backing || time.since(dissent.earliest) < LEAP))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::at;

    const YEAR: i64 = 365 * 86_400;

    /// A clock whose stamps are given in seconds from a start that is two years ago.
    struct Rig {
        clock: FeedClock,
        start: Arrival,
    }

    fn time(seconds: i64) -> Timestamp {
        at("2024-07-10T15:00:00Z").plus(seconds * SECOND)
    }

    impl Rig {
        fn new() -> Self {
            let start = Arrival { instant: Instant::now(), wall: time(2 * YEAR) };
            Self { clock: FeedClock::new(Duration::from_secs(2), start), start }
        }

        /// A frame with these stamps arrives so many seconds in; gives the clock's advance.
        fn frame(&mut self, seconds: u64, stamps: &[i64]) -> Option<Timestamp> {
            self.frame_of(VENUE, seconds, stamps)
        }

        fn frame_of(
            &mut self,
            witness: Witness,
            seconds: u64,
            stamps: &[i64],
        ) -> Option<Timestamp> {
            let instant = self.start.instant + Duration::from_secs(seconds);
            self.clock.on_arrival(Arrival { instant, ..self.start });
            for &stamp in stamps {
                self.clock.observe(time(stamp), witness);
            }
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
    }

    #[test]
    fn a_feed_that_keeps_the_hosts_time_is_not_believed_ahead_of_it() {
        let (mut rig, now) = (Rig::new(), 2 * YEAR);
        rig.frame(0, &[now, now + 60]);
        assert_eq!(rig.frame(2, &[]), Some(time(now)));
        assert_eq!(
            rig.frame(2, &[now + 2, now + 86_400, now + 86_401, now + 3]),
            Some(time(now + 1))
        );
    }

    #[test]
    fn a_stamp_that_a_whole_market_shares_is_believed() {
        let mut rig = Rig::new();
        rig.frame(0, &[100]);
        assert_eq!(rig.frame(0, &[160; 1500]), Some(time(158)));
    }

    #[test]
    fn a_leap_is_believed_once_confirmed_or_if_small_and_unopposed() {
        let mut rig = Rig::new();
        assert_eq!(rig.frame(0, &[100, 86_400, 86_401]), Some(time(86_399)));
        assert_eq!(rig.frame(0, &[86_500]), None);
        assert_eq!(rig.frame(1, &[]), Some(time(86_498)));
    }

    #[test]
    fn one_symbol_cannot_move_it_beyond_the_others_however_it_tries() {
        let creeping = Vec::from_iter((101..2000).step_by(4));
        let insistent = Vec::from_iter(YEAR..YEAR + 100);
        for stamps in [&[200, 201][..], &[200], &[YEAR, YEAR + 1], &creeping, &insistent] {
            let mut rig = Rig::new();
            rig.frame_of(0, 0, &[100]);
            let advances =
                [rig.frame_of(1, 0, stamps), rig.frame_of(1, 2, &[]), rig.frame_of(0, 2, &[102])];
            assert!(advances.iter().flatten().all(|now| *now <= time(101)), "{stamps:?}");
            assert!(rig.clock.estimate() >= time(102));
        }
    }

    #[test]
    fn a_symbols_own_word_for_an_unlikely_leap_takes_many_stamps() {
        let (mut rig, now) = (Rig::new(), 2 * YEAR);
        assert_eq!(rig.frame_of(0, 0, &[100, YEAR, YEAR + 1, 101]), Some(time(99)));
        assert_eq!(rig.frame_of(0, 0, &Vec::from_iter(YEAR..YEAR + 16)), Some(time(YEAR + 13)));

        let mut rig = Rig::new();
        rig.frame_of(0, 0, &[now]);
        rig.frame_of(1, 0, &Vec::from_iter(now + 60..now + 76));
        assert_eq!(rig.clock.estimate(), time(now));
    }

    #[test]
    fn it_goes_back_only_if_more_symbols_are_against_it_than_for_it() {
        for (dissenters, supporters) in [(1, 0), (1, 1), (2, 1), (2, 2)] {
            let mut rig = Rig::new();
            [1, 2].into_iter().for_each(|witness| _ = rig.frame_of(witness, 0, &[YEAR]));
            for stamp in 100..132 {
                (1..=supporters).for_each(|witness| _ = rig.frame_of(witness, 0, &[YEAR]));
                (0..dissenters).for_each(|witness| _ = rig.frame_of(10 + witness, 0, &[stamp]));
            }
            assert_eq!(rig.clock.estimate() < time(YEAR), dissenters > supporters);
        }
    }

    #[test]
    fn one_symbol_cannot_take_it_from_the_hosts_time_nor_back_with_a_frozen_stamp() {
        for (start, stamps) in [(2 * YEAR, Vec::from_iter(100..200)), (YEAR, vec![100; 100])] {
            let mut rig = Rig::new();
            rig.frame_of(0, 0, &[start]);
            rig.frame_of(1, 0, &stamps);
            assert_eq!((rig.clock.estimate(), rig.clock.mistake), (time(start), None));
        }
    }

    #[test]
    fn a_symbol_that_has_stopped_does_not_hold_it_back_for_long() {
        let mut rig = Rig::new();
        rig.frame_of(1, 0, &[100]);
        let advances = Vec::from_iter((0..8).map(|second| {
            rig.frame_of(0, second, &[3700 + second as i64; 8]);
            rig.clock.estimate() >= time(3700)
        }));
        assert_eq!((advances[3], advances[7]), (false, true));
    }
}
