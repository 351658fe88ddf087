use proptest::prelude::*;

use super::*;
use crate::market::{HOUR, MILLISECOND, MINUTE, Standing, Tick, TickBody, at};

fn empty() -> Partition {
    Partition::restore([0, 1], Options::default(), Checkpoint::default(), &mut News::default())
        .unwrap()
}

fn events(partition: &mut Partition, calendar: &str, records: &[Record]) -> Vec<String> {
    let preamble =
        Preamble { market: [("calendar".into(), calendar.into())].into(), ..Preamble::default() };
    let named = ["Z", "A"].map(|name| Record::Symbol(name.parse().unwrap()));
    // A message of clocks alone names no symbol, and so marks none as changed.
    let named = if records.iter().all(|record| matches!(record, Record::Clock(_))) {
        &[][..]
    } else {
        &named
    };
    let mut news = News::default();
    partition.take(partition.position + 1, &preamble, &[named, records].concat(), &mut news);
    news.reports
        .iter()
        .filter_map(
            |report| if let Report::Event(event) = report { Some(event.json()) } else { None },
        )
        .collect()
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
                let mut whole = Checkpoint::default();
                log.iter().for_each(|bytes| whole.append(Checkpoint::decode(bytes).unwrap()));
                moved = Partition::restore([0, 1], Options::default(), whole, &mut News::default()).unwrap();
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
    let stored =
        Checkpoint::decode(include_bytes!("../../../tests/formats/checkpoint-1.bin")).unwrap();
    let mut restored =
        Partition::restore([0, 1], Options::default(), stored, &mut News::default()).unwrap();
    let rest = [after, vec![Record::Close(0)]].concat();
    let expected = events(&mut steady, "24x7", &rest);
    assert!(expected.iter().any(|event| event.starts_with(r#"{"type":"jump""#)));
    assert_eq!(events(&mut restored, "24x7", &rest), expected);
}

#[test]
fn a_symbol_on_the_wrong_partition_is_counted_and_not_followed() {
    let (mut partition, mut news) = (empty(), News::default());
    // The CRC-32 of "A" is 0xd3d99e8b.
    partition.number = [0, 16];
    let records = [
        Record::Symbol("A".parse().unwrap()),
        Record::Tick(0, Tick::trade(at("2024-07-10T15:00:00Z"), 1.0)),
    ];
    partition.take(1, &Preamble::default(), &records, &mut news);
    assert_eq!(news.refused, (1, Some("A: it belongs on jw.ticks.11".to_owned())));
}
