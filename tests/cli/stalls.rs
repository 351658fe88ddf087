//! A symbol that stops or freezes while the others trade, through the library's pipeline.

use std::ops::ControlFlow;

use jumpwatch::event::{Event, GapCause, Health, Status};
use jumpwatch::file::{FileOptions, TickFile};
use jumpwatch::market::{Symbol, Tick, Timestamp};
use jumpwatch::pipeline::Pipeline;
use jumpwatch::settings::Preferences;
use rand::prelude::*;

use crate::support::*;

const SECOND: i64 = 1_000_000_000;
/// Wednesday, 10 July 2024, at 13:30 UTC, when New York opens.
const OPENING: i64 = 1_720_618_200;

struct Feed {
    pipeline: Pipeline,
    random: StdRng,
    /// Each status with the minute, from the opening, in which it came.
    statuses: Vec<(i64, Status)>,
    /// The seconds, from the opening, in which the symbol `THIN` traded.
    thin_trades: Vec<i64>,
}

fn pipeline(calendar: &str) -> Pipeline {
    let mut preferences = Preferences::default();
    preferences.set("calendar", calendar).unwrap();
    Pipeline::new(preferences).unwrap()
}

fn statuses(pipeline: &mut Pipeline) -> impl Iterator<Item = Status> + use<> {
    pipeline.poll().events.into_iter().filter_map(|event| match event {
        Event::Status(status) => Some(*status),
        _ => None,
    })
}

impl Feed {
    fn on(calendar: &str) -> Self {
        Self {
            pipeline: pipeline(calendar),
            random: StdRng::seed_from_u64(1),
            statuses: Vec::new(),
            thin_trades: Vec::new(),
        }
    }

    /// Plays these `minutes`. Each symbol trades at random, once in so many seconds; a frozen one is given as negative.
    fn play(&mut self, minutes: std::ops::Range<i64>, symbols: &[(&str, f64)]) {
        for second in 60 * minutes.start..60 * minutes.end {
            let time = Timestamp::from_nanos((OPENING + second) * SECOND);
            for &(name, mean) in symbols {
                if self.random.random_bool(1.0 / mean.abs()) {
                    let price =
                        if mean < 0.0 { 100.0 } else { self.random.random_range(99.99..100.01) };
                    self.pipeline
                        .on_tick(&name.parse().unwrap(), Tick::trade(time, price))
                        .unwrap();
                    self.thin_trades.extend((name == "THIN").then_some(second));
                }
            }
            self.pipeline.advance_to(time);
            self.statuses.extend(statuses(&mut self.pipeline).map(|status| (second / 60, status)));
        }
    }

    fn story(&self) -> Vec<(i64, Health, Vec<&str>)> {
        let statuses = self.statuses.iter();
        statuses
            .map(|(minute, it)| {
                (*minute, it.state, it.symbols.iter().map(Symbol::as_str).collect())
            })
            .collect()
    }
}

#[test]
fn busy_symbols_that_stop_are_one_message_within_minutes_and_a_thin_one_is_given_longer() {
    let mut feed = Feed::on("24x7");
    feed.play(0..600, &[("A", 1.0), ("B", 2.0), ("C", 3.0), ("D", 2.0), ("THIN", 120.0)]);
    feed.play(600..620, &[("A", 1.0), ("D", -2.0)]);
    feed.play(620..630, &[("A", 1.0), ("B", 2.0), ("D", 2.0)]);
    feed.play(630..640, &[("A", 1.0), ("B", 2.0), ("C", 3.0), ("D", 2.0)]);
    assert_eq!(
        feed.story(),
        [
            (605, Health::Silent, vec!["B", "C"]),
            (605, Health::Frozen, vec!["D"]),
            (620, Health::Up, vec!["B"]),
            (620, Health::Up, vec!["D"]),
            (630, Health::Up, vec!["C"]),
        ]
    );
    let [stopped, _, partly, _, over] = &feed.statuses[..] else { unreachable!() };
    assert_eq!(partly.1.remaining, ["C".parse::<Symbol>().unwrap()]);
    assert!(over.1.remaining.is_empty() && over.1.episode.as_ref() == Some(&stopped.1.id));

    feed.play(640..800, &[("A", 1.0), ("B", 2.0), ("C", 3.0), ("D", 2.0)]);
    let longest_pause = feed.thin_trades.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap();
    let due = (feed.thin_trades.last().unwrap() + 6 * longest_pause) / 60;
    let [(minute, Health::Silent, names)] = &feed.story()[5..] else {
        panic!("{:?}", feed.story())
    };
    assert!(names == &["THIN"] && (due..=due + 1).contains(minute), "{minute}, not {due}");
}

#[test]
fn no_symbol_is_blamed_for_a_night_or_for_its_whole_feed() {
    let all = [("A", 1.0), ("B", 5.0), ("C", 30.0)];
    let mut feed = Feed::on("nyse");
    feed.play(0..200, &all);
    // The connection answers pings, and sends nothing.
    feed.play(200..260, &[]);
    feed.play(260..300, &all);
    for (name, _) in all {
        feed.pipeline.on_gap(&name.parse().unwrap(), GapCause::Outage);
    }
    feed.play(350..390, &all);
    feed.play(390..1440, &[]);
    feed.play(1440..1500, &all);
    assert_eq!(feed.story(), []);
}

#[test]
fn a_symbol_that_does_not_open_with_the_others_is_missed() {
    let mut feed = Feed::on("nyse");
    feed.play(0..390, &[("A", 1.0), ("B", 5.0)]);
    feed.play(1440..1460, &[("A", 1.0)]);
    let story = feed.story();
    assert!(
        matches!(&story[..], [(1445..=1447, Health::Silent, names)] if names == &["B"]),
        "{story:?}"
    );
}

#[test]
fn a_symbol_that_is_halted_before_the_opening_is_not_missed() {
    let mut feed = Feed::on("nyse");
    feed.play(0..390, &[("A", 1.0), ("B", 5.0)]);
    feed.play(1430..1440, &[]);
    feed.pipeline.on_gap(&"B".parse().unwrap(), GapCause::Halt);
    feed.play(1440..1500, &[("A", 1.0)]);
    assert_eq!(feed.story(), []);
}

#[test]
fn a_stock_is_not_blamed_for_a_session_that_the_whole_feed_has_missed() {
    let mut preferences = Preferences::default();
    let mut stocks = Preferences::default();
    stocks.set("calendar", "nyse").unwrap();
    preferences.add_group("stocks", "STOCK", stocks).unwrap();
    let mut feed = Feed { pipeline: Pipeline::new(preferences).unwrap(), ..Feed::on("24x7") };
    feed.play(0..390, &[("COIN", 5.0), ("STOCK", 5.0)]);
    feed.play(390..1430, &[("COIN", 5.0)]);
    feed.play(1840..1860, &[("COIN", 5.0)]);
    assert_eq!(feed.story(), []);
}

#[test]
fn a_daily_break_that_the_calendar_lacks_is_reported_only_once() {
    let mut feed = Feed::on("24x7");
    for day in [0, 1440, 2880] {
        feed.play(day..day + 400, &[("A", 5.0), ("B", 5.0)]);
        feed.play(day + 400..day + 460, &[("A", 5.0)]);
        feed.play(day + 460..day + 1440, &[("A", 5.0), ("B", 5.0)]);
    }
    let states = Vec::from_iter(feed.story().into_iter().map(|(minute, state, _)| (minute, state)));
    assert_eq!(states, [(405, Health::Silent), (460, Health::Up)]);
}

/// The instrument-days of a real file, and the statuses of stalled symbols when it is played as a feed.
fn played(name: &str, calendar: &str) -> (usize, Vec<Status>) {
    let file =
        TickFile::open(real_data(&format!("history/{name}.csv.gz")), &FileOptions::default());
    let mut rows = Vec::new();
    let keep = |row: jumpwatch::file::FileRow<'_>| {
        rows.push((row.symbol.clone(), row.tick));
        ControlFlow::Continue(())
    };
    file.unwrap().read(keep).unwrap();
    rows.sort_by_key(|(_, tick)| tick.time());
    let mut pipeline = pipeline(calendar);
    let mut days = 0;
    let mut stalls = Vec::new();
    for rows in rows.chunk_by(|a, b| a.1.time() == b.1.time()) {
        for (symbol, tick) in rows {
            pipeline.on_tick(symbol, *tick).unwrap();
        }
        pipeline.advance_to(rows[0].1.time());
        for event in pipeline.poll().events {
            match event {
                Event::Day(_) => days += 1,
                Event::Status(status) if status.state != Health::Up => stalls.push(*status),
                _ => {}
            }
        }
    }
    (days, stalls)
}

/// `docs/feeds.md` has the figures that this prints.
#[test]
#[ignore = "needs real market data"]
fn real_prices_played_as_a_feed_seldom_raise_an_alarm() {
    let mut all_days = 0;
    let mut alarms = 0;
    for (name, calendar) in [
        ("us-stocks-1min-2025-01-02", "nyse"),
        ("ibm-bac-trades-2013-10", "nyse"),
        ("etfs-5min-iex-2024-2025", "nyse"),
        ("usdcad-silver-1min-2024-2025", "fx"),
        ("eurusd-ticks-2014-05", "fx"),
        ("crypto-5min-2024", "24x7"),
        ("btc-1min-2024-2025", "24x7"),
    ] {
        let (days, stalls) = played(name, calendar);
        println!("{name}: {} in {days} instrument-days", stalls.len());
        for status in &stalls {
            println!("  {} {}: {}", status.time, status.name, status.reason);
        }
        all_days += days;
        alarms += stalls.len();
    }
    // A desk with a hundred symbols is not to get one a day.
    assert!(all_days > 8000 && alarms * 100 < all_days, "{alarms} in {all_days}");
}
