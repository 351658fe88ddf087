//! The same kinds of fault in other layouts, zones and bar lengths, and what only looks like them.

use jiff::civil::{DateTime, date};
use jiff::{SignedDuration, ToSpan};

use super::*;

/// A calm price for each number.
fn calm(number: usize) -> f64 {
    100.0 + (number * number * 37 % 23) as f64 / 100.0
}

fn times(first: DateTime, minutes: i64, count: usize) -> impl Iterator<Item = DateTime> + Clone {
    first.series(minutes.minutes()).take(count)
}

fn replay_text(text: &str, flags: &str) -> Ran {
    Desk::new().write("X.csv", text).run(format!("replay X.csv --json {flags}").trim())
}

/// A case file with each line below the header changed.
fn rewritten(name: &str, header: &str, line: impl Fn(&[&str]) -> String) -> String {
    let text = text_of(path(name));
    let rows = text.lines().skip(1).map(|row| line(&row.split(',').collect::<Vec<_>>()) + "\n");
    format!("{header}\n{}", rows.collect::<String>())
}

#[test]
fn hourly_bars_with_a_lunch_break_read_alike_by_either_stamp() {
    let halves = [(9, 30, [60, 60, 30]), (13, 0, [60, 60, 60])];
    let file = |is_end: bool| {
        let mut text = "time,open,close\n".to_owned();
        for (day, (hour, minute, lengths)) in (2..=5).flat_map(|day| halves.map(|half| (day, half)))
        {
            let mut start = date(2024, 12, day).at(hour, minute, 0, 0);
            for length in lengths {
                let (end, number) =
                    (start + SignedDuration::from_mins(length), text.lines().count());
                text += &format!(
                    "{},{},{}\n",
                    if is_end { end } else { start },
                    calm(number),
                    calm(number + 1)
                );
                start = end;
            }
        }
        replay_text(&text, "--calendar hkex").ok()
    };
    let [by_start, by_end] = [false, true].map(file);
    assert_all_kept(&by_end, 24);
    assert_eq!(by_start.events("day"), by_end.events("day"));
}

#[test]
fn a_file_of_many_symbols_shows_its_stamps_before_any_close() {
    let rows = times(date(2024, 7, 9).at(9, 1, 0, 0), 1, 510).enumerate();
    let rows = rows.flat_map(|(number, time)| {
        (0..80).map(move |it| format!("{time},S{it},{}\n", calm(number + it)))
    });
    let ran = replay_text(
        &format!("time,symbol,close\n{}", rows.collect::<String>()),
        "--calendar euronext",
    );
    assert_all_kept(&ran.ends(0, "stamped at their end"), 80 * 510);
}

#[test]
fn an_excerpt_that_ends_at_a_round_time_is_still_stamped_at_its_start() {
    let rows = times(date(2024, 7, 9).at(0, 5, 0, 0), 5, 300).enumerate();
    let rows: String = rows.map(|(number, time)| format!("{time}Z,{}\n", calm(number))).collect();
    replay_text(&format!("time,close\n{rows}"), "").ends(0, "stamped at their start");
}

#[test]
fn a_filler_that_copies_the_volume_is_an_outage_and_a_thin_stocks_idle_bars_are_not() {
    let file = |row: &dyn Fn(usize) -> (usize, usize)| {
        let rows = times(date(2024, 7, 9).at(0, 0, 0, 0), 1, 600).enumerate();
        let rows = rows
            .map(|(number, time)| format!("{time};{};{}\n", calm(row(number).0), row(number).1));
        replay_text(&format!("Time;Close;Vol\n{}", rows.collect::<String>()), "").ok()
    };
    let copied = file(&|it| if (100..130).contains(&it) { (100, 107) } else { (it, it + 7) });
    assert_eq!(dropped(&copied), [("skipped".into(), 29)]);
    assert_all_kept(&file(&|it| (it - it % 6, usize::from(it % 6 == 0) * (it + 7))), 600);
}

#[test]
fn a_far_close_that_stays_is_a_jump_and_one_above_its_high_is_not() {
    let file = |factor: &dyn Fn(usize) -> f64, high: f64| {
        let rows =
            times(date(2024, 7, 9).at(0, 0, 0, 0), 1, 300).enumerate().map(|(number, time)| {
                let [open, close] = [number, number + 1].map(calm);
                format!("{time},{open},{},40,{}\n", high, close * factor(number))
            });
        replay_text(&format!("t,o,h,l,c\n{}", rows.collect::<String>()), "").ok()
    };
    assert_jump(
        &file(&|it| if it >= 200 { 0.5 } else { 1.0 }, 101.0),
        "07-09 03:21",
        (calm(201) / calm(200) / 2.0).ln(),
    );
    let spike = file(&|it| if it == 200 { 1.04 } else { 1.0 }, 101.0);
    assert_eq!((dropped(&spike), jump_times(&spike)), (vec![("bad_print".into(), 1)], vec![]));
    assert_all_kept(&file(&|it| if it == 200 { 1.04 } else { 1.0 }, 105.0), 300);
}

#[test]
fn extended_hours_are_known_in_local_times_and_in_other_markets() {
    let moved = |hours: i64, suffix: &str| {
        rewritten("06-extended-hours-1min.csv", "time,close", |row| {
            let time: DateTime = row[1].trim_end_matches('Z').parse().unwrap();
            format!("{}{suffix},{}", time + SignedDuration::from_mins(hours), row[2])
        })
    };
    // New York's own clock, and Frankfurt's opening at 07:00 UTC.
    for (text, flags) in [
        (moved(-240, ""), ""),
        (moved(-390, "Z"), ""),
        (moved(-390, "Z"), "--session 06:00-22:00 --tz Europe/Berlin"),
    ] {
        let ran = replay_text(&text, flags).ok();
        assert_eq!([&ran.summary()["jumps"], &ran.summary()["bursts"]], [0, 0], "{}", ran.stderr);
        assert_eq!(dropped(&ran), []);
    }
}

#[test]
fn series_are_told_apart_in_any_order_and_trades_sides_are_not_series() {
    let text = text_of(path("07-two-exchanges.csv")).replace("exchange", "Venue");
    let mut lines: Vec<&str> = text.lines().collect();
    lines[1..].sort_by_key(|line| line.contains("southex"));
    assert_eq!(replay_text(&(lines.join("\r\n") + "\r\n"), "").ok().summary()["instruments"], 2);

    let rows = (0..2000).map(|it: usize| {
        let (side, venue) = (["bid", "ask"][it * 7 % 11 % 2], ["north", "south"][it % 3 % 2]);
        format!(
            "{},{venue},{side},{:.2}\n",
            1_720_500_000 + 7 * it + it % 5,
            calm(it / 9) + if side == "ask" { 0.01 } else { 0.0 }
        )
    });
    let ran = replay_text(&format!("time,exchange,side,price\n{}", rows.collect::<String>()), "")
        .ends(0, "; trades;");
    assert_eq!(ran.summary()["instruments"], 1);
}

#[test]
fn bars_of_two_lengths_are_refused_with_a_way_to_choose() {
    let of = |minutes: i64| {
        let rows =
            times(date(2024, 7, 9).at(0, 0, 0, 0), minutes, 600 / minutes as usize).enumerate();
        rows.map(move |(number, time)| format!("{time},A,{minutes}m,{}\n", calm(number)))
    };
    let mut rows: Vec<String> = of(1).chain(of(5)).collect();
    rows.sort();
    let text = format!("time,symbol,interval,close\n{}", rows.concat());
    replay_text(&text, "").ends(2, "--columns symbol=symbol+interval --symbols '*.1m'");
    replay_text(&text, "--columns symbol=symbol+interval --symbols *.5m")
        .ends(0, "5m bars stamped");
}

#[test]
fn an_apostrophe_parts_swiss_thousands_and_a_doubt_is_refused() {
    let file = |prices: &[&str], flags: &str| {
        let rows = times(date(2024, 7, 9).at(0, 0, 0, 0), 1, 30).zip(prices.iter().cycle());
        replay_text(
            &format!(
                "time;close\n{}",
                rows.map(|(time, it)| format!("{time};{it}\n")).collect::<String>()
            ),
            flags,
        )
    };
    assert_eq!(of_days(&file(&["11'205", "11'210", "11'215"], "").ok(), "close"), [11215.0]);
    assert_eq!(of_days(&file(&["110'200", "110'400"], "").ok(), "close"), [110_400.0]);
    file(&["110'200", "110'100"], "").ends(2, "--decimal 32nds or point");
    assert_eq!(
        of_days(&file(&["110'200", "110'100"], "--decimal 32nds").ok(), "close"),
        [110.3125]
    );
    assert_eq!(of_days(&file(&["450'2", "451'6"], "").ok(), "close"), [451.75]);
}

#[test]
fn mondays_evening_is_on_sunday_in_chicago_even_far_into_a_file() {
    let sunday = date(2024, 11, 17).at(17, 0, 0, 0);
    let rows = sunday.series(1.second()).take(23 * 3600).enumerate();
    let rows: String = rows
        .map(|(number, time)| format!("2024-11-18,{}.25,{}\n", time.time(), calm(number)))
        .collect();
    let ran = replay_text(&format!("Date,Time,Price\n{rows}"), "--calendar cme --clean none").ok();
    assert_eq!(ran.summary()["first_time"], "2024-11-17T17:00:00.25-06:00");
    assert_eq!(of_days(&ran, "ticks"), [f64::from(23 * 3600)]);
}

#[test]
fn times_of_day_that_come_again_after_midnight_are_refused() {
    let rows = times(date(2024, 7, 9).at(20, 0, 0, 0), 5, 400).enumerate();
    let rows: String =
        rows.map(|(number, time)| format!("{},{}\n", time.time(), calm(number))).collect();
    replay_text(&format!("time,close\n{rows}"), "--date 2024-07-09").ends(2, "midnight");
}

#[test]
fn a_flag_marks_a_block_trade_and_a_code_shows_a_roll_under_any_name() {
    let marked =
        text_of(path("18-insurance-fund-trades.jsonl")).replace(r#""X":"MARKET""#, r#""BT":false"#);
    let ran = replay_text(&marked.replace(r#""X":"INSURANCE_FUND""#, r#""BT":true"#), "").ok();
    assert_eq!(dropped(&ran), [("condition".into(), 4)]);
    let rolled = rewritten("17-roll-in-a-column.csv", "Date\tClose\tLead", |row| {
        [row[0], row[6], row[2]].join("\t")
    });
    let ran = replay_text(&rolled, "").ok();
    assert_eq!((&ran.events("gap")[0]["cause"], jump_times(&ran)), (&"roll".into(), vec![]));
}

#[test]
fn a_future_of_a_known_vendor_gets_cmes_hours_and_statistics_are_refused() {
    let evening =
        "2026-10-05T23:00:00Z".parse::<jiff::Timestamp>().unwrap().as_nanosecond() as usize;
    let rows = |line: &dyn Fn(usize, f64) -> String| {
        (0..60).map(|it| line(evening + it * 60_000_000_000, calm(it))).collect::<String>()
    };
    let massive = rows(&|time, close| {
        format!("ESZ6,2026-10-06,{time},{close}\nZCZ6,2026-10-06,{time},{close}\n")
    });
    let ran = replay_text(&format!("ticker,session_end_date,window_start,close\n{massive}"), "")
        .ends(0, "days of cme");
    // Corn opens two hours later.
    assert_eq!(
        (&ran.events("day")[0]["date"], of_days(&ran, "ticks")[0]),
        (&"2026-10-06".into(), 60.0)
    );
    assert_eq!(ran.summary()["dropped"]["outside_session"], 59);

    let databento = rows(&|time, price| format!("{time},0,1,7,{price},3\n"));
    replay_text(&format!("ts_event,rtype,publisher_id,instrument_id,price,size\n{databento}"), "")
        .ends(0, "days of cme");
    replay_text(
        &format!("ts_event,rtype,publisher_id,instrument_id,price,stat_type\n{databento}"),
        "",
    )
    .ends(2, "schema trades");
}

#[test]
fn a_missing_trading_day_is_named_and_a_holiday_is_not() {
    let day = |symbol: &str, day| {
        let rows = times(date(2024, 7, day).at(9, 30, 0, 0), 30, 13).enumerate();
        rows.map(|(number, time)| format!("{time},{symbol},{}\n", calm(number))).collect::<String>()
    };
    let rows = [("A", 2), ("A", 3), ("A", 5), ("A", 9), ("B", 2), ("B", 5), ("B", 9)]
        .map(|(symbol, it)| day(symbol, it));
    let ran = replay_text(&format!("time,symbol,close\n{}", rows.concat()), "--calendar nyse");
    ran.ends(0, "no prices for 1 trading day")
        .ends(0, "days: 2024-07-08\n")
        .ends(0, "B has no prices on 2024-07-03");
}

/// Bars from 5 March 2024, which are 2% higher from number `JUMP` on. `row` gets the start, the number, the open and the close.
fn bars(
    header: &str,
    minutes: i64,
    count: usize,
    row: impl Fn(DateTime, usize, f64, f64) -> String,
) -> String {
    let price = |number| calm(number) * if number > JUMP { 1.02 } else { 1.0 };
    let all = times(date(2024, 3, 5).at(0, 0, 0, 0), minutes, count).enumerate();
    all.fold(header.to_owned(), |text, (at, time)| {
        text + &row(time, at, price(at), price(at + 1)) + "\n"
    })
}

const JUMP: usize = 200;

#[test]
fn other_ways_to_write_a_bar_give_its_jump_at_its_end() {
    let unnamed = bars("", 1, 400, |time, _, open, close| {
        let epoch = time.in_tz("UTC").unwrap().timestamp().as_second();
        format!("{epoch},{close},{},{},{open}", open.max(close) + 0.01, open.min(close) - 0.01)
    });
    let packed = bars("time,close\n", 1, 400, |time, _, _, close| {
        format!("{},{close}", time.strftime("17%m%d%H%M"))
    });
    for text in [unnamed, packed] {
        assert_eq!(jump_times(&replay_text(&text, "").ok()), ["03-05 03:21"]);
    }
    let until_midnight = bars("date,time,close\n", 5, 3 * 288, |time, _, _, close| {
        format!("{},{},{close}", time.date(), (time + 5.minutes()).strftime("%R"))
    });
    assert_eq!(jump_times(&replay_text(&until_midnight, "").ok()), ["03-05 16:45"]);
}

#[test]
fn symbols_with_bars_of_different_lengths_are_refused_unless_one_is_chosen() {
    let of = |name, minutes| {
        bars("", minutes, 280, |time, _, _, close| format!("{time},{name},{close}"))
    };
    let text = format!("time,symbol,close\n{}{}", of("FAST", 1), of("SLOW", 5));
    replay_text(&text, "").ends(2, "--symbols");
    assert_eq!(jump_times(&replay_text(&text, "--symbols SLOW").ok()), ["03-05 16:45"]);
}

#[test]
fn hourly_bars_on_the_clocks_hours_keep_their_ends() {
    let text =
        bars("time,open,close\n", 60, 240, |time, _, open, close| format!("{time},{open},{close}"));
    let desk = Desk::new();
    desk.write("X.csv", text).run("replay X.csv --calendar nyse --out out").ok();
    let moves = table(desk.path("out/bars.csv")).into_iter().filter(|bar| bar["return"] != 0.0);
    let minutes: Vec<String> =
        moves.map(|bar| bar["time"].as_str().unwrap()[14..16].to_owned()).collect();
    assert!(minutes.len() > 40 && minutes.iter().all(|it| it == "00"), "{minutes:?}");
}

#[test]
fn a_first_or_last_bar_that_is_a_hundredfold_off_is_dropped() {
    for bad in [0, 399] {
        let text = bars("time,close\n", 1, 400, |time, at, _, close| {
            format!("{time},{}", close * if at == bad { 100.0 } else { 1.0 })
        });
        assert_eq!(
            jump_times(&replay_text(&text, "").ends(0, "1 bad bar dropped")),
            ["03-05 03:21"]
        );
    }
}

#[test]
fn blank_volumes_and_a_delivery_month_show_gaps() {
    let filled = bars("time,close,volume\n", 1, 400, |time, at, _, close| match at {
        194..JUMP => format!("{time},{},", calm(194)),
        _ => format!("{time},{close},{}", 1 + at),
    });
    let rolled = bars("time,symbol,close,delivery\n", 1, 400, |time, at, _, close| {
        format!("{time},CL1,{close},{}", if at < JUMP { "Mar24" } else { "Apr24" })
    });
    for (text, cause) in [(filled, "outage"), (rolled, "roll")] {
        let ran = replay_text(&text, "").ok();
        assert_eq!((&ran.events("gap")[0]["cause"], jump_times(&ran).len()), (&cause.into(), 0));
    }
}

#[test]
fn a_roll_overnight_is_no_shock() {
    let text = bars("time,close,contract_month\n", 10, 500, |time, at, _, _| {
        let (level, month) = if at < 288 { (1.0, "ESH4") } else { (1.1, "ESM4") };
        format!("{time},{},{month}", level * calm(at))
    });
    let ran = replay_text(&text, "--calendar nyse").ok();
    let causes: Vec<Value> = ran.events("gap").iter().map(|gap| gap["cause"].clone()).collect();
    assert_eq!(
        (causes, ran.events("shock").len()),
        (["night", "roll", "night"].map(Value::from).into(), 0)
    );
}

#[test]
fn exchanges_of_one_letter_and_a_late_evening_are_seen() {
    let two = rewritten(
        "07-two-exchanges.csv",
        text_of(path("07-two-exchanges.csv")).lines().next().unwrap(),
        |row| row.join(",").replace("northex", "a").replace("southex", "b"),
    );
    assert_eq!(replay_text(&two, "").ok().summary()["instruments"], 2);
    let seconds = date(2024, 3, 5).at(9, 30, 1, 0).series(2.seconds()).take(23_000).enumerate();
    let rows: String =
        seconds.map(|(at, time)| format!("{time}.5,{},ETHUSDT\n", calm(at))).collect();
    assert_eq!(
        replay_text(&format!("DT,PRICE,SYMBOL\n{rows}"), "").summary()["dropped"]["outside_session"],
        0
    );
}
