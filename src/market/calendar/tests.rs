use jiff::civil::date;
use proptest::prelude::*;

use super::*;
use crate::market::{HOUR, MINUTE, at};

fn span(calendar: &Calendar, day: Date) -> Option<(String, String)> {
    calendar.session_on(day).map(|s| (s.open().to_string(), s.close().to_string()))
}

fn tokyo() -> Calendar {
    let hours = "09:00-11:30,12:30-15:30".parse().unwrap();
    Calendar::always_open().with_hours(hours, TimeZone::get("Asia/Tokyo").unwrap())
}

#[test]
fn nyse_follows_daylight_saving_and_half_days() {
    for (day, open, close) in [
        (date(2024, 3, 8), "2024-03-08T14:30:00Z", "2024-03-08T21:00:00Z"),
        (date(2024, 3, 11), "2024-03-11T13:30:00Z", "2024-03-11T20:00:00Z"),
        (date(2024, 11, 29), "2024-11-29T14:30:00Z", "2024-11-29T18:00:00Z"),
        (date(2021, 12, 31), "2021-12-31T14:30:00Z", "2021-12-31T21:00:00Z"),
    ] {
        assert_eq!(span(&Calendar::nyse(), day), Some((open.into(), close.into())));
    }
}

#[test]
fn nyse_has_the_published_holidays_of_2026() {
    let weekdays =
        date(2026, 1, 1).series(1.day()).take(365).filter(|d| Calendar::fx().trades_on(*d));
    let shut = weekdays.filter(|d| !Calendar::nyse().trades_on(*d)).map(|d| (d.month(), d.day()));
    assert_eq!(
        shut.collect::<Vec<_>>(),
        [(1, 1), (1, 19), (2, 16), (4, 3), (5, 25), (6, 19), (7, 3), (9, 7), (11, 26), (12, 25)]
    );
}

#[test]
fn extended_hours_end_at_five_on_a_half_day() {
    let extended = Calendar::nyse().with_hours("04:00-20:00".parse().unwrap(), new_york());
    assert_eq!(span(&extended, date(2024, 11, 29)).unwrap().1, "2024-11-29T22:00:00Z");
}

#[test]
fn the_fx_week_runs_from_sunday_to_friday_evening() {
    let fx = Calendar::fx();
    let date_at = |time| fx.session_at(at(time)).map(|session| session.date());
    assert_eq!(date_at("2024-07-07T20:59:59Z"), None);
    assert_eq!(date_at("2024-07-07T21:00:00Z"), Some(date(2024, 7, 8)));
    assert_eq!(date_at("2024-07-08T21:00:00Z"), Some(date(2024, 7, 8)));
    assert_eq!(date_at("2024-07-08T21:00:01Z"), Some(date(2024, 7, 9)));
    assert_eq!(date_at("2024-07-12T21:00:01Z"), None);
    let monday = fx.session_on(date(2024, 7, 8)).unwrap();
    assert_eq!(monday.periods[0].stop, at("2024-07-12T21:00:00Z"));
}

#[test]
fn a_break_is_not_trading_time() {
    assert_eq!(tokyo().session_at(at("2024-07-08T03:00:00Z")), None);
    assert_eq!(tokyo().session_on(date(2024, 7, 8)).unwrap().length(), 330 * MINUTE);
    assert_eq!(tokyo().regular_bars(BarLength::FIVE_MINUTES), 66);
    assert_eq!(tokyo().regular_bars(BarLength::minutes(120)), 4);
}

#[test]
fn an_added_closure_shuts_the_day() {
    let calendar = Calendar::nyse().with_closures([date(2024, 7, 10)]);
    assert_eq!(calendar.session_on(date(2024, 7, 10)), None);
}

#[test]
fn the_ends_of_time_are_in_no_session() {
    for time in [Timestamp::MIN, Timestamp::MAX] {
        assert_eq!(PeriodFinder::default().find(&Calendar::always_open(), time), None);
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(64))]

    #[test]
    fn the_finder_remembers_only_what_the_calendar_would_say(
        hops in prop::collection::vec((-20..40i64, -1..=1i64), 1..80),
    ) {
        for calendar in [Calendar::nyse(), Calendar::fx(), Calendar::always_open(), tokyo()] {
            let mut finder = PeriodFinder::default();
            let mut half_hour = at("2024-03-06T00:00:00Z");
            for (hop, nudge) in &hops {
                half_hour = half_hour.plus(hop * HOUR / 2);
                let time = half_hour.plus(*nudge);
                let expected = calendar.session_at(time).and_then(|s| s.period_at(time));
                prop_assert_eq!(finder.find(&calendar, time).copied(), expected);
            }
        }
    }
}
