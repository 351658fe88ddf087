//! When a sink may be disturbed, when its digest is due, and the zone in which it reads its times.

use jiff::ToSpan;
use jiff::civil::Weekday;
use jiff::tz::TimeZone;

use super::rules::{Held, Rules, hold_if};
use crate::event::Event;
use crate::market::{Calendar, LocalTime, Timestamp};

impl Rules {
    /// The zone of the sink's hours and days.
    pub(super) fn own_zone(&self) -> TimeZone {
        self.zone.clone().unwrap_or(TimeZone::UTC)
    }

    /// Holds back an alert that would disturb the sink at `time`, outside its hours or its days.
    pub(super) fn check_hours(&self, time: Timestamp) -> Result<(), Held> {
        hold_if(!self.is_on_duty(time), "hours", || {
            let clock = time.in_zone(&self.own_zone()).civil();
            format!("it was {} for the sink", clock.strftime("%H:%M on %A"))
        })
    }

    /// Hours that run through midnight belong to the day on which they begin.
    fn is_on_duty(&self, time: Timestamp) -> bool {
        let zone = self.own_zone();
        let start_of_shift = match &self.hours {
            // A session has both of its ends, and a shift only its start.
            Some(hours) => {
                let calendar = Calendar::always_open().with_hours(hours.clone(), zone.clone());
                calendar.session_at(time.plus(1)).map(|shift| shift.open())
            }
            None => Some(time),
        };
        start_of_shift.is_some_and(|start| self.has_day(start.in_zone(&zone).civil().weekday()))
    }

    /// The first time after `time` at which the sink's digest is due, if it has one.
    pub(super) fn next_digest_after(&self, time: Timestamp) -> Option<Timestamp> {
        let clock = self.digest?;
        let zone = self.own_zone();
        let dates = time.in_zone(&zone).civil().date().series(1.day()).take(8);
        let on_days = dates.filter(|date| self.has_day(date.weekday()));
        let times = on_days.flat_map(|date| zone.to_timestamp(date.to_datetime(clock)));
        times.map(Timestamp::from).find(|due| *due > time)
    }

    fn has_day(&self, day: Weekday) -> bool {
        self.days.is_empty() || self.days.contains(&day)
    }
}

/// A copy of `event` in which the times that its message shows are in `zone`.
pub(super) fn in_zone(event: &Event, zone: &TimeZone) -> Event {
    let mut own = event.clone();
    let times: Vec<Option<&mut LocalTime>> = match &mut own {
        Event::Shock(it) => vec![
            Some(&mut it.time),
            Some(&mut it.from),
            it.tick_time.as_mut(),
            it.whole.as_mut().map(|whole| &mut whole.from),
        ],
        Event::MarketShock(it) => vec![Some(&mut it.time), Some(&mut it.from)],
        Event::Move(it) => vec![Some(&mut it.time), Some(&mut it.from)],
        Event::Jump(it) | Event::Burst(it) | Event::Flag(it) => vec![Some(&mut it.time)],
        Event::Warning(it) => vec![Some(&mut it.time)],
        Event::Retraction(it) => vec![Some(&mut it.time)],
        Event::Cojump(it) => vec![Some(&mut it.time)],
        Event::Gap(it) => vec![Some(&mut it.time)],
        Event::Change(it) => vec![Some(&mut it.time)],
        Event::Status(it) => vec![Some(&mut it.time)],
        Event::Action(it) => vec![Some(&mut it.time)],
        Event::Day(_) | Event::Digest(_) | Event::Summary(_) => Vec::new(),
    };
    for time in times.into_iter().flatten() {
        *time = time.instant().in_zone(zone);
    }
    own
}
