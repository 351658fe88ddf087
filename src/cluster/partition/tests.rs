use proptest::prelude::*;

use super::*;
use crate::event::Event;
use crate::market::{DAY, HOUR, MILLISECOND, MINUTE, Standing, Tick, TickBody, at};
use crate::monitor::MoveRule;

fn restored(log: &[Vec<u8>]) -> Partition {
    let moves = vec![MoveRule::new("fast", 0.05, std::time::Duration::from_secs(300))];
    let (feed, preferences) = (Default::default(), Preferences { moves, ..Preferences::default() });
    let settings = PartitionSettings { number: 0, partitions: 1, feed, preferences };
    let whole = settings.fold(log).unwrap();
    Partition::restore(settings, whole, &mut News::default()).unwrap()
}

fn empty() -> Partition {
    restored(&[])
}

fn message(preamble: Preamble, records: &[Record]) -> Message {
    let named = ["Z", "A"].map(|name| Record::Symbol(name.parse().unwrap()));
    // A message of clocks alone names no symbol, and so marks none as changed.
    let is_of_clocks = records.iter().all(|record| matches!(record, Record::Clock(_)));
    let records = [if is_of_clocks { &[][..] } else { &named }, records].concat();
    Message { position: 1, published: at("2026-01-01T00:00:00Z"), preamble, records }
}

fn news_of(partition: &mut Partition, message: &Message) -> News {
    let mut news = News::default();
    partition.take(message, None, &mut news);
    news
}

fn events(partition: &mut Partition, calendar: &str, records: &[Record]) -> Vec<String> {
    let preamble =
        Preamble { market: [("calendar".into(), calendar.into())].into(), ..Preamble::default() };
    let news = news_of(partition, &message(preamble, records));
    news.reports.iter().filter_map(Report::event).map(Event::json).collect()
}

fn of_source(source: &str, seconds: &[i64], last: Record) -> Message {
    let trade = |second: &i64| {
        Record::Tick(0, Tick::trade(at("2024-07-10T15:00:00Z").plus(second * SECOND), 100.0))
    };
    let records: Vec<Record> = seconds.iter().map(trade).chain([last]).collect();
    message(Preamble { source: source.to_owned(), ..Preamble::default() }, &records)
}

fn ticks_of_days(news: &News) -> Vec<u64> {
    let ticks = |report: &Report| {
        if let Event::Day(day) = report.event()? { Some(day.ticks) } else { None }
    };
    news.reports.iter().filter_map(ticks).collect()
}

/// Trades of one symbol and quotes of another over two days or less, with all that can interrupt them.
fn any_records() -> impl Strategy<Value = Vec<Record>> {
    let wait = prop_oneof![30 => 0..100 * MILLISECOND, 90 => 0..30 * SECOND, 4 => 0..40 * MINUTE, 1 => 0..8 * HOUR];
    let change = prop_oneof![20 => Just(0.0), 60 => -3e-4..3e-4, 4 => -0.03..0.03];
    prop::collection::vec((wait, change, 0..200u32), 1..900).prop_map(|steps| {
        let (start, mut level) = (at("2024-07-10T13:00:00Z"), 100.0);
        let mut time = start;
        let record = |(wait, change, kind): (i64, f64, u32)| {
            (time, level) = (time.plus(wait).min(start.plus(50 * HOUR)), level * change.exp());
            let trade = |price, standing| {
                Record::Tick(0, Tick { time, body: TickBody::Trade { price, standing } })
            };
            match kind {
                0 => Record::Gap(0, GapCause::Outage),
                1 => trade(level, Standing::Reopening),
                2..6 => trade(1.07 * level, Standing::Regular),
                6..46 => Record::Clock(time.plus(-2 * SECOND)),
                46..110 => Record::Tick(
                    1,
                    Tick {
                        time,
                        body: TickBody::Quote {
                            bid: level - 0.01,
                            ask: level + 0.01,
                            venue: kind % 3,
                            eligible: kind > 48,
                        },
                    },
                ),
                _ => trade(level, Standing::Regular),
            }
        };
        steps.into_iter().map(record).chain([Record::Close(0), Record::Close(1)]).collect()
    })
}

proptest! {
    #![proptest_config(crate::testing::seeded(48))]

    #[test]
    fn a_successor_gives_the_events_that_its_predecessor_would_have(
        records in any_records(),
        calendar in prop::sample::select(vec!["nyse", "24x7", "fx"]),
        size in 1..40usize,
    ) {
        let (mut steady, mut moved, mut log) = (empty(), empty(), Vec::new());
        for (message, number) in records.chunks(size).zip(1..) {
            prop_assert_eq!(events(&mut moved, calendar, message), events(&mut steady, calendar, message));
            log.push(moved.checkpoint().encode());
            if number * size % 150 < size {
                moved = restored(&log);
            }
        }
    }
}

#[test]
fn a_checkpoint_of_version_one_goes_on_where_it_stopped() {
    let trade = |minute: i64| {
        let level = if minute < 1500 { 100.0 } else { 103.0 };
        Record::Tick(
            0,
            Tick::trade(
                at("2024-07-10T00:00:30Z").plus(minute * MINUTE),
                level + (minute * 7 % 5) as f64 / 100.0,
            ),
        )
    };
    let ([before, after], mut steady) =
        ([1380..1501, 1501..1510].map(|minutes| minutes.map(trade).collect::<Vec<_>>()), empty());
    events(&mut steady, "24x7", &before);
    let mut restored =
        restored(&[include_bytes!("../../../tests/formats/checkpoint-1.bin").to_vec()]);
    let rest = [after, vec![Record::Close(0)]].concat();
    let expected = events(&mut steady, "24x7", &rest);
    assert!(expected.iter().any(|event| event.starts_with(r#"{"type":"jump""#)));
    assert_eq!(events(&mut restored, "24x7", &rest), expected);
}

#[test]
fn checkpoints_of_versions_two_and_three_go_on_in_mid_episode() {
    // The checkpoint of version 2 has only the returns of its first days, so the rarity after it is not exact.
    assert_goes_on_in_mid_episode(include_bytes!("../../../tests/formats/checkpoint-2.bin"), 0.01);
    assert_goes_on_in_mid_episode(include_bytes!("../../../tests/formats/checkpoint-3.bin"), 1e-12);
}

fn assert_goes_on_in_mid_episode(checkpoint: &[u8], tolerance: f64) {
    let trade = |minute: i64| {
        let level =
            [(7300, 100.0), (7310, 103.0), (i64::MAX, 120.0)].iter().find(|it| minute < it.0);
        let price = level.unwrap().1 + (minute * 7 % 11) as f64 / 100.0;
        Record::Tick(0, Tick::trade(at("2024-07-10T00:00:30Z").plus(minute * MINUTE), price))
    };
    let minutes = |all: std::ops::Range<i64>| {
        Vec::from_iter(all.filter(|it| it % 5 == 0 || *it > 7290).map(trade))
    };
    let mut steady = empty();
    events(&mut steady, "24x7", &minutes(0..7305));
    let mut restored = restored(&[checkpoint.to_vec()]);
    let [expected, actual] = [&mut steady, &mut restored].map(|partition| {
        let events = events(partition, "24x7", &minutes(7305..7320)).into_iter();
        Vec::from_iter(events.filter(|event| event.starts_with(r#"{"type":"shock""#)))
    });
    let [mut expected, mut actual] = [expected, actual].map(|events| {
        assert_eq!(events.len(), 1);
        serde_json::from_str::<crate::event::Shock>(&events[0]).unwrap()
    });
    assert!(expected.days_seen == 5 && expected.escalates);
    crate::testing::assert_close(actual.once_in_days, expected.once_in_days, tolerance);
    for shock in [&mut actual, &mut expected] {
        shock.score = 0.0;
        shock.once_in_days = 0.0;
    }
    assert_eq!(actual, expected);
}

#[test]
fn a_checkpoint_of_version_four_has_the_rewind_that_was_pending() {
    let trades = |seconds: std::ops::Range<i64>, ahead: i64| {
        let time = |second| at("2024-07-10T15:00:00Z").plus(second * SECOND + ahead);
        Vec::from_iter(seconds.map(|second| Record::Tick(0, Tick::trade(time(second), 100.0))))
    };
    let mut steady = empty();
    events(
        &mut steady,
        "24x7",
        &[trades(0..60, 0), trades(60..90, DAY), trades(90..94, 0)].concat(),
    );
    let mut successor =
        restored(&[include_bytes!("../../../tests/formats/checkpoint-4.bin").to_vec()]);
    let rest = [trades(94..120, 0), vec![Record::Close(0)]].concat();
    let expected = events(&mut steady, "24x7", &rest);
    assert!(
        expected[0].contains(r#""state":"rewound""#)
            && expected.last().unwrap().contains(r#""ticks":90"#)
    );
    assert_eq!(events(&mut successor, "24x7", &rest), expected);
}

#[test]
fn a_symbol_on_the_wrong_partition_is_counted_and_not_followed() {
    let mut partition = empty();
    // The CRC-32 of "Z" is 0x59bc5767, and that of "A" 0xd3d99e8b.
    partition.settings.partitions = 16;
    let news = news_of(&mut partition, &of_source("", &[0], Record::End));
    assert!(matches!(news.refusal, Some((_, Refusal::OtherPartition(11)))));
    assert_eq!((news.dropped.count(DropReason::Unreadable), partition.universe.count()), (1, 0));
}

#[test]
fn ticks_that_a_new_source_repeats_count_once_and_those_that_go_on_count() {
    for (first, second, expected) in [
        (&[0, 2, 4, 6, 6][..], &[0, 2, 4, 6, 6][..], 5),
        (&[0, 2, 4, 6], &[4, 6, 8, 8], 6),
        (&[0, 2, 4, 6], &[6, 6, 8], 7),
        (&[0, 0], &[0, 0, 2], 3),
    ] {
        let mut partition = empty();
        news_of(&mut partition, &of_source("files/1", first, Record::End));
        let mut successor = restored(&[partition.checkpoint().encode()]);
        let news = news_of(&mut successor, &of_source("files/2", second, Record::Close(0)));
        assert_eq!(ticks_of_days(&news), [expected], "{second:?}");
    }
}

#[test]
fn an_idle_symbol_has_its_day_closed_and_is_forgotten_with_its_clock() {
    let (mut partition, mut log) = (empty(), Vec::new());
    let first = of_source("old", &[0, 2, 4], Record::Clock(at("2024-07-10T15:00:04Z")));
    news_of(&mut partition, &first);
    for (days, forgotten) in [(45, 0), (46, 2)] {
        log.push(partition.checkpoint().encode());
        partition = restored(&log);
        let published = first.published.plus(days * DAY);
        let news = news_of(
            &mut partition,
            &Message { published, ..of_source("new", &[], Record::Clock(published)) },
        );
        let left = news.reports.iter().filter(|it| matches!(it, Report::Left(_)));
        assert_eq!((left.count(), ticks_of_days(&news).len()), (forgotten, forgotten / 2));
    }
    log.push(partition.checkpoint().encode());
    let Checkpoint { preambles, universe, .. } = Checkpoint::fold(&log, |_, _| None).unwrap();
    assert!(
        preambles.is_empty()
            && universe.instruments.is_empty()
            && !universe.clocks.contains_key("old")
    );
}
