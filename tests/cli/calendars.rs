//! The exchanges' calendars, against their published hours and against a peer.

use std::collections::BTreeMap;
use std::fmt::Write;

use jiff::ToSpan;
use jiff::civil::{Date, date};
use jumpwatch::market::{Calendar, Timestamp};

use crate::support::*;

fn named(name: &str) -> Calendar {
    Calendar::named(name).unwrap()
}

fn instant(text: &str) -> Timestamp {
    Timestamp::from_nanos(text.parse::<jiff::Timestamp>().unwrap().as_nanosecond() as i64)
}

#[test]
fn sessions_have_the_published_hours() {
    for (name, day, hours) in [
        ("tokyo", "2024-11-01", "2024-11-01T09:00+09 2024-11-01T15:00+09"),
        ("tokyo", "2024-11-04", ""),
        ("tokyo", "2024-11-05", "2024-11-05T09:00+09 2024-11-05T15:30+09"),
        ("cme", "2024-03-11", "2024-03-10T17:00-05 2024-03-11T16:00-05"),
        ("cme", "2024-03-10", ""),
        ("cme", "2024-03-29", ""),
        ("cme-grains", "2024-03-12", "2024-03-11T19:00-05 2024-03-12T13:20-05"),
        ("cme-grains", "2024-07-04", ""),
        ("lse", "2024-03-18", "2024-03-18T08:00Z 2024-03-18T16:30Z"),
        ("lse", "2024-04-02", "2024-04-02T08:00+01 2024-04-02T16:30+01"),
        ("lse", "2024-12-24", "2024-12-24T08:00Z 2024-12-24T12:30Z"),
        ("hkex", "2024-02-09", "2024-02-09T09:30+08 2024-02-09T12:00+08"),
        ("nse", "2024-11-01", "2024-11-01T18:00+05:30 2024-11-01T19:00+05:30"),
        ("us-extended", "2024-11-29", "2024-11-29T04:00-05 2024-11-29T17:00-05"),
        ("xetra", "2040-12-25", "2040-12-25T09:00+01 2040-12-25T17:30+01"),
        ("xetra", "2040-12-23", ""),
    ] {
        let session = named(name).session_on(day.parse().unwrap());
        let found: Vec<_> = session.into_iter().flat_map(|it| [it.open(), it.close()]).collect();
        assert_eq!(
            found,
            hours.split_whitespace().map(instant).collect::<Vec<_>>(),
            "{name} {day}"
        );
    }
}

/// A price in each minute of whole days in UTC, and 2% higher from `step` on.
fn around_the_clock(days: &[&str], step: &str) -> Desk {
    let (desk, mut text) = (Desk::new(), "time,price\n".to_owned());
    for (day, minute) in days.iter().flat_map(|day| (0..1440).map(move |minute| (day, minute))) {
        let time = format!("{day}T{:02}:{:02}:30Z", minute / 60, minute % 60);
        let level = if *time < *step { 100.0 } else { 102.0 };
        writeln!(text, "{time},{}", level + f64::from(minute * minute % 7) / 100.0).unwrap();
    }
    desk.write("A.csv", text);
    desk
}

#[test]
fn a_move_over_a_break_an_auction_or_the_start_of_a_segment_is_a_gap() {
    for (name, step) in [
        ("tokyo", "03:00"),
        ("hkex", "04:30"),
        ("shanghai", "04:00"),
        ("lse", "11:01"),
        ("xetra", "11:01"),
        ("cme-grains", "13:00"),
        ("us-extended", "13:30"),
        ("us-extended", "20:00"),
    ] {
        let desk = around_the_clock(&["2024-07-10"], &format!("2024-07-10T{step}"));
        let ran = desk.run(&format!("replay A.csv --json --calendar {name}")).ok();
        let gaps = ran.events("gap").into_iter().filter(|gap| number(&gap["return"]) > 0.015);
        assert_eq!(gaps.map(|gap| gap["cause"].clone()).collect::<Vec<_>>(), ["break"], "{name}");
        assert_eq!([&ran.summary()["jumps"], &ran.summary()["bursts"]], [0, 0], "{name}");
        assert_eq!(desk.run("replay A.csv --json --calendar 24x7").summary()["jumps"], 1);
    }
}

#[test]
fn past_a_tables_end_the_run_says_so() {
    let replay = |day| around_the_clock(&[day], "9").run("replay A.csv --calendar shanghai");
    replay("2027-01-04").ends(0, "2026");
    assert!(!replay("2026-01-05").ok().stderr.contains("weekday"));
}

#[test]
fn a_missing_trading_day_is_named_and_a_holiday_is_not() {
    let desk = around_the_clock(&["2024-07-02", "2024-07-03", "2024-07-08"], "9");
    let warnings = desk.run("replay A.csv --calendar nyse").ends(0, "2024-07-05").stderr;
    assert!(!warnings.contains("2024-07-04") && !warnings.contains("2024-07-06"), "{warnings}");
}

#[test]
#[ignore = "needs Python with tests/peers/requirements.txt"]
fn the_stock_markets_agree_with_exchange_calendars_day_by_day() {
    for (name, peer, first, last) in [
        ("nyse", "XNYS", 2001, 2030),
        ("lse", "XLON", 2000, 2030),
        ("xetra", "XETR", 2000, 2030),
        ("euronext", "XPAR", 2000, 2030),
        ("tokyo", "XTKS", 2000, 2030),
        ("hkex", "XHKG", 2000, 2030),
        ("shanghai", "XSHG", 2000, 2026),
        ("nse", "XBOM", 2010, 2026),
        ("asx", "XASX", 2000, 2030),
        ("tsx", "XTSE", 2000, 2030),
    ] {
        let (desk, calendar) = (Desk::new(), named(name));
        let mut python = assert_cmd::Command::new("python3");
        python.args([
            &fixture("tests/peers/sessions.py"),
            peer,
            &first.to_string(),
            &last.to_string(),
        ]);
        let rows = table(desk.write("peer.csv", Ran::of(&mut python).ok().stdout).path("peer.csv"));
        let hours = |row: &serde_json::Value| {
            let day: Date = row["date"].as_str().unwrap()[..10].parse().unwrap();
            (day, ["open", "close"].map(|key| instant(row[key].as_str().unwrap())))
        };
        let expected: BTreeMap<_, _> = rows.iter().map(hours).collect();
        for day in date(first, 1, 1).series(1.day()).take_while(|day| day.year() <= last) {
            let found = calendar.session_on(day).map(|it| [it.open(), it.close()]);
            let mut expected = expected.get(&day).copied();
            match (name, &mut expected, found) {
                // The closing auction is not continuous trading.
                ("shanghai", Some([_, close]), _) if day >= date(2018, 8, 20) => {
                    *close = Timestamp::from_nanos(close.as_nanos() - 180_000_000_000);
                }
                // The peer lacks the hour of trading at Diwali.
                ("nse", None, Some([open, close])) if matches!(day.month(), 10 | 11) => {
                    assert!(close.as_nanos() - open.as_nanos() < 7_200_000_000_000, "{day}");
                    continue;
                }
                _ => {}
            }
            assert_eq!(found, expected, "{name} {day}");
        }
    }
}
