use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;
use crate::market::{HOUR, MILLISECOND, MINUTE};
use crate::testing::{assert_close, seeded};

fn any_settings() -> impl Strategy<Value = Settings> {
    let lunch =
        Calendar::nyse().with_hours("09:30-11:07,11:20-15:00".parse().unwrap(), TimeZone::UTC);
    let calendars = vec![Calendar::nyse(), Calendar::fx(), Calendar::always_open(), lunch];
    let bars = vec!["7s", "1m", "5m", "1h"];
    (prop::sample::select(calendars), prop::sample::select(bars)).prop_map(|(calendar, bar)| {
        Settings { bar: bar.parse().unwrap(), reports_bars: true, ..Settings::new(calendar) }
    })
}

/// Trades in time order over several days, with jumps, bad prints, silences and reopenings.
fn any_ticks() -> impl Strategy<Value = Vec<Tick>> {
    let wait = prop_oneof![
        20 => 0..100 * MILLISECOND,
        60 => (0..40i64).prop_map(|seconds| seconds * SECOND),
        6 => 0..40 * MINUTE,
        1 => 0..30 * HOUR,
    ];
    let change = prop_oneof![20 => Just(0.0), 60 => -3e-4..3e-4, 3 => -0.03..0.03];
    let tick = (wait, change, prop::bool::weighted(0.02), prop::bool::weighted(0.01));
    prop::collection::vec(tick, 1..700).prop_map(|steps| {
        let (mut time, mut level) = (at("2024-07-11T13:00:00Z"), 100.0);
        let trade = |(wait, change, is_bad, reopens): (i64, f64, bool, bool)| {
            (time, level) = (time.plus(wait), level * change.exp());
            let standing = if reopens { Standing::Reopening } else { Standing::Regular };
            Tick {
                time,
                body: TickBody::Trade {
                    price: if is_bad { 1.07 * level } else { level },
                    standing,
                },
            }
        };
        steps.into_iter().map(trade).collect()
    })
}

/// The events with every number removed, which leaves their times and decisions.
fn decisions(value: &Value) -> Value {
    match value {
        Value::Number(_) => Value::Null,
        Value::Array(items) => items.iter().map(decisions).collect(),
        Value::Object(fields) => Value::Object(
            fields.iter().map(|(key, value)| (key.clone(), decisions(value))).collect(),
        ),
        other => other.clone(),
    }
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn the_clock_changes_no_event(settings in any_settings(), ticks in any_ticks(), share in 0.0..=1.0) {
        let mut run = Run::new(&settings).feed(&ticks[..1]);
        for pair in ticks.windows(2) {
            let wait = pair[1].time.since(pair[0].time) as f64;
            run.monitor.advance_to(pair[0].time.plus((share * wait) as i64), &mut run.outputs);
            run = run.feed(&pair[1..]);
        }
        let mut unclocked = Run::new(&settings).feed(&ticks);
        for run in [&mut run, &mut unclocked] {
            run.monitor.advance_to(ticks[ticks.len() - 1].time, &mut run.outputs);
        }
        prop_assert_eq!(run.events(), unclocked.events());
    }

    #[test]
    fn a_restored_journal_goes_on_as_the_monitor_would_have(
        settings in any_settings(),
        ticks in any_ticks(),
        split: prop::sample::Index,
        checkpoints in 1..40usize,
    ) {
        let (before, after) = ticks.split_at(split.index(ticks.len()));
        let (mut original, mut journal) = (Run::new(&settings), Vec::new());
        original.monitor.keep_journal();
        for batch in before.chunks(checkpoints) {
            original = original.feed(batch);
            original.monitor.advance_to(batch[batch.len() - 1].time, &mut original.outputs);
            journal.extend(original.monitor.take_journal());
        }
        original.monitor.on_gap(GapCause::Restart, &mut original.outputs);
        journal.extend(original.monitor.take_journal());

        let mut restored = Run::new(&settings);
        let entries: Vec<Entry> = journal.into_iter().flat_map(|page| page.entries).collect();
        restored.monitor.restore(&entries, &[], &mut restored.outputs);
        // A reopening counts the silence from the last tick, accepted or not.
        let after: Vec<Tick> = after.iter().map(|tick| Tick::trade(tick.time, *price_of(&mut tick.clone()))).collect();
        prop_assert_eq!(restored.feed(&after).events(), original.feed(&after).events());
    }

    #[test]
    fn scaling_prices_changes_no_decision(settings in any_settings(), ticks in any_ticks(), unit in 1e-6..1e6) {
        let mut scaled = ticks.clone();
        scaled.iter_mut().for_each(|tick| *price_of(tick) *= unit);
        let [plain, scaled] = [ticks, scaled].map(|ticks| decisions(&events(&settings, &ticks).into()));
        prop_assert_eq!(plain, scaled);
    }

    #[test]
    fn bars_and_gaps_account_for_the_whole_move(settings in any_settings(), ticks in any_ticks()) {
        let events = events(&settings, &ticks);
        let days: Vec<&Value> = events.iter().filter(|event| event["type"] == "day").collect();
        let moves = events.iter().filter(|event| event["type"] == "bar" || event["type"] == "gap");
        if let (Some(first), Some(last)) = (days.first(), days.last()) {
            let total: f64 = moves.map(|event| number(&event["return"])).sum();
            assert_close(total.exp(), number(&last["close"]) / number(&first["open"]), 1e-8);
        }
        let mut ids: Vec<&str> = events.iter().filter_map(|event| event["id"].as_str()).collect();
        ids.sort_unstable();
        prop_assert!(ids.windows(2).all(|pair| pair[0] != pair[1]));
        prop_assert!(days.iter().all(|day| (0.0..=1.0).contains(&number(&day["coverage"]))));
    }

    #[test]
    fn any_input_is_counted_and_gives_finite_figures(
        settings in any_settings(),
        cleans: bool,
        rows in prop::collection::vec(
            (
                prop_oneof![50 => -MINUTE..5 * MINUTE, 1 => any::<i64>()],
                prop_oneof![prop::num::f64::ANY, 1e-50..1e-49, 1e49..1e50, 99.0..101.0],
                prop::option::weighted(0.3, prop_oneof![prop::num::f64::ANY, 99.0..101.0]),
            ),
            0..300,
        ),
    ) {
        let cleaning = if cleans { Cleaning::Standard } else { Cleaning::None };
        let mut run = Run::new(&Settings { cleaning, ..settings });
        for (index, &(offset, price, ask)) in rows.iter().enumerate() {
            let time = at(OPEN).plus(index as i64 * MINUTE).plus(offset);
            run = run.feed(&[ask.map_or(Tick::trade(time, price), |ask| Tick::quote(time, price, ask))]);
        }
        run.monitor.finish(&mut run.outputs);
        prop_assert_eq!(run.monitor.ticks() + run.monitor.dropped().total(), rows.len() as u64);
        let mut history = History::default();
        for output in run.outputs {
            let text = match output {
                Output::Day(day) => format!("{:?}", day.judge(&mut history)),
                other => format!("{other:?}"),
            };
            prop_assert!(!text.contains("NaN") && !text.contains(": inf") && !text.contains("inf)"), "{text}");
        }
    }
}
