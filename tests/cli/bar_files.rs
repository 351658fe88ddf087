//! The daily figures of bar files: their first bars, their openings, their stamps and their sessions.

use jiff::civil::{Date, date};
use jiff::{ToSpan, ZonedDateTime};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use serde_json::Value;

use crate::support::*;

/// Weekdays from 1 April 2024, of which the first 40 are all sessions of the NYSE.
fn weekdays(count: usize) -> impl Iterator<Item = Date> {
    let is_weekday = |day: &Date| day.weekday().to_monday_one_offset() <= 5;
    date(2024, 4, 1).series(1.day()).filter(is_weekday).take(count)
}

fn new_york(day: Date, minute_of_day: i64) -> ZonedDateTime {
    day.in_tz("America/New_York").unwrap() + minute_of_day.minutes()
}

/// A random walk, whose every step has the standard deviation that it is given.
fn walk(seed: u64) -> impl FnMut(f64) -> f64 {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut price = 100.0;
    move |sigma| {
        let draw: f64 = StandardNormal.sample(&mut random);
        price *= (sigma * draw).exp();
        price
    }
}

/// The prices of so many `days` at these `minutes` of the day in New York.
pub fn prices(days: usize, minutes: impl Iterator<Item = i64> + Clone) -> String {
    let mut step = walk(1);
    let times =
        weekdays(days).flat_map(|day| minutes.clone().map(move |minute| new_york(day, minute)));
    let rows = times.map(|time| format!("{},{}\n", time.timestamp(), step(1e-3)));
    "time,price\n".to_owned() + &rows.collect::<String>()
}

#[test]
fn a_first_close_without_an_open_gives_no_return_and_the_day_still_counts() {
    let desk = Desk::new();
    desk.write("x.csv", prices(22, (575..=960).step_by(5)));
    let days = desk.run("replay x.csv --calendar nyse --json --out out").ok().events("day");
    for day in &days {
        assert_eq!(
            (&measures(day, 300)["n"], &measures(day, 300)["zero_share"]),
            (&77.into(), &0.0.into())
        );
        assert_eq!(measures(day, 900)["n"], 26);
    }
    assert_eq!(days[21]["history"]["days"], 22);
    assert_eq!(table(desk.path("out/bars.csv"))[0]["return"], "");
    let analysed = desk.run("analyze out/bars.csv --json").ok().lines();
    assert_eq!(measures(&analysed[3], 300)["n"], 77);
    assert_close(
        &measures(&analysed[3], 300)["medrv"],
        number(&measures(&days[3], 300)["medrv"]),
        1e-9,
    );
}

#[test]
fn a_volatile_opening_is_no_jump_and_an_undecided_day_has_no_jump_variation() {
    let mut step = walk(2);
    let mut file = "time,price\n".to_owned();
    for (number, day) in weekdays(40).enumerate() {
        let minutes = if number == 39 { 200 } else { 390 };
        for minute in 0..=minutes {
            let sigma = 3e-4 * (1.0 + 9.0 * (-minute as f64 / 4.0).exp());
            file += &format!("{},{}\n", new_york(day, 570 + minute).timestamp(), step(sigma));
        }
    }
    let desk = Desk::new();
    let events = desk
        .write("x.csv", file)
        .run("replay x.csv --calendar nyse --json --out out")
        .ok()
        .events("day");
    let medrv_rejects = |day: &&Value| number(&test_of(day, "medrv", 300)["p_value"]) < 0.002;
    assert!(events.iter().filter(medrv_rejects).count() >= 5);
    assert!(events.iter().all(|day| !day["reason"].as_str().unwrap().starts_with("MedRV")));

    let partial = table(desk.path("out/days.csv")).pop().unwrap();
    assert_eq!(
        [&partial["verdict"], &partial["jump_rv_5m"], &partial["continuous_rv_5m"]],
        ["undecided", "", ""]
    );
}

#[test]
fn a_jump_in_the_first_minute_that_dwarfs_the_opening_is_the_days_verdict() {
    let mut step = walk(5);
    let price = |minute: i64| step(3e-4) * if minute > 0 { 1.02 } else { 1.0 };
    let rows = (0..=390).zip((0..=390).map(price)).map(|(minute, price)| {
        format!("{},{price}\n", new_york(date(2024, 4, 1), 570 + minute).timestamp())
    });
    let file = "time,price\n".to_owned() + &rows.collect::<String>();
    let day = Desk::new()
        .write("x.csv", file)
        .run("replay x.csv --calendar nyse --json")
        .ok()
        .events("day")
        .remove(0);
    assert_eq!((&day["verdict"], &day["jumps"]), (&"jump".into(), &0.into()));
}

#[test]
fn a_column_of_closes_for_each_symbol_is_dated_as_any_bar_file() {
    // Each table's first column jumps in the minute after 14:00.
    for (minutes, stamp_of_jump) in [(570..=959, 840), (571..=960, 841), (570..=960, 841)] {
        let [mut a, mut b] = [3, 4].map(walk);
        let mut file = "time,AAA,BBB\n".to_owned();
        for (number, day) in weekdays(3).enumerate() {
            for minute in minutes.clone() {
                let level = if (number, minute) >= (2, stamp_of_jump) { 1.03 } else { 1.0 };
                file += &format!(
                    "{},{},{}\n",
                    new_york(day, minute).timestamp(),
                    level * a(3e-4),
                    b(3e-4)
                );
            }
        }
        let jumps = Desk::new()
            .write("x.csv", file)
            .run("replay x.csv --calendar nyse --json")
            .ok()
            .events("jump");
        assert_eq!(jumps.last().unwrap()["time"], "2024-04-03T14:01:00-04:00", "{minutes:?}");
    }
}

/// An `fx` session runs from 17:00 on the day before, which is minute -420.
#[test]
fn a_daily_pause_after_the_opening_lets_the_history_warm_up_and_one_at_noon_says_why_not() {
    let desk = Desk::new();
    desk.write("gold.csv", prices(25, (-360..=1020).step_by(5)));
    let whole = desk.run("replay gold.csv --calendar fx --json").ok().events("day");
    assert_ne!(test_of(&whole[24], "tricity", 300)["decision"], "undecided");

    desk.write("early.csv", prices(12, (-360..=1020).step_by(5)));
    desk.run("replay early.csv --calendar fx --state s.db").ok();
    let lines = text_of(desk.path("gold.csv"));
    let later: Vec<&str> = lines.lines().skip(1 + 12 * 277).collect();
    desk.write("later.csv", format!("time,price\n{}\n", later.join("\n")));
    let resumed = desk
        .run("replay later.csv --symbol early --calendar fx --state s.db --json")
        .ok()
        .events("day");
    assert_eq!(
        test_of(resumed.last().unwrap(), "tricity", 300),
        test_of(&whole[24], "tricity", 300)
    );

    desk.write(
        "noon.csv",
        prices(25, (-415..=1020).step_by(5).filter(|minute| !(720..780).contains(minute))),
    );
    let days = desk.run("replay noon.csv --calendar fx --json --state n.db").ok().events("day");
    let reason = test_of(&days[24], "tricity", 300)["reason"].as_str().unwrap();
    assert!(reason.starts_with("25 of 25 days lack bars"), "{reason}");
    assert!(desk.run("check --state n.db").ok().stdout.contains("25 of 25 days lack bars"));
}

#[test]
fn analyze_keeps_the_sessions_of_a_replays_bars_and_warns_where_it_cannot() {
    let desk = Desk::new();
    desk.write("x.csv", prices(10, (-415..=1020).step_by(5)));
    desk.run("replay x.csv --calendar fx --out out").ok();
    let analysed = desk.run("analyze out/bars.csv --json").ok();
    assert_eq!((analysed.lines().len(), analysed.stderr.contains("midnight")), (10, false));

    let without_dates = text_of(desk.path("out/bars.csv")).replacen(",date", ",session", 1);
    desk.write("undated.csv", without_dates).run("analyze undated.csv").ends(0, "cut at midnight");
}

#[test]
fn the_variance_is_split_by_the_chosen_test() {
    let desk = Desk::new();
    for (test, robust) in [("bns", "bv_5m"), ("medrv", "medrv_5m"), ("none", "bv_5m")] {
        desk.write("x.csv", prices(30, (570..=960).step_by(5)));
        desk.run(&format!(
            "replay x.csv --calendar nyse --alpha 0.2 --set split_test={test} --out out"
        ))
        .ok();
        let points = table(desk.path("out/signature.csv"));
        let points = points.iter().filter(|point| point["bar_seconds"] == 300.0);
        let mut rejections = 0;
        for (day, point) in table(desk.path("out/days.csv")).iter().zip(points) {
            let [rv, robust, up, down] =
                ["rv_5m", robust, "upside_rv_5m", "downside_rv_5m"].map(|it| number(&day[it]));
            let rejects = test == "none" || point[test] == "reject";
            let jumps = if rejects { (rv - robust).max(0.0) } else { 0.0 };
            assert_close(&day["jump_variation_5m"], jumps, 1e-12);
            assert_close(&day["continuous_variation_5m"], rv - jumps, 1e-12);
            assert_close(&day["signed_jump_variation_5m"], up - down, 1e-12);
            rejections += usize::from(rejects);
        }
        assert!(rejections > 0);
    }
    assert_eq!(table(desk.path("out/rules.csv")).len(), 30 * 8);
}

#[test]
fn rolling_estimates_are_of_the_window_that_ends_with_their_bar() {
    let desk = Desk::new();
    desk.write("x.csv", prices(1, 570..=960));
    desk.run("replay x.csv --calendar nyse --out plain").ok();
    assert!(table(desk.path("plain/bars.csv"))[0].get("rv").is_none());
    desk.run("replay x.csv --calendar nyse --rolling --window 10m --out out").ok();
    let bars = table(desk.path("out/bars.csv"));
    let returns: Vec<f64> = bars[91..=100].iter().map(|bar| number(&bar["return"])).collect();
    assert_close(&bars[100]["rv"], 39.0 * returns.iter().map(|r| r * r).sum::<f64>(), 1e-9);
    assert_eq!(bars[100]["date"], "2024-04-01");
    assert!(
        ["bipower", "threshold", "preaveraged", "local"].iter().all(|it| bars[100][it].is_f64())
    );
}

#[test]
fn flags_by_the_time_of_day_are_the_same_after_a_restart() {
    let desk = Desk::new();
    let file = prices(16, 570..=960);
    let rows: Vec<&str> = file.lines().skip(1).collect();
    let [early, later] =
        [&rows[..12 * 391], &rows[12 * 391..]].map(|it| format!("time,price\n{}\n", it.join("\n")));
    desk.write("x.csv", &file).write("early.csv", early).write("later.csv", later);
    let run = "--symbol X --calendar nyse --set lm_time_of_day=true";
    desk.run(&format!("replay x.csv {run} --out whole")).ok();
    desk.run(&format!("replay early.csv {run} --state s.db")).ok();
    desk.run(&format!("replay later.csv {run} --state s.db --out rest")).ok();
    let [whole, rest] = ["whole", "rest"].map(|it| table(desk.path(&format!("{it}/bars.csv"))));
    assert_eq!(whole[100]["lm_statistic"], "");
    assert_close(&rest[100]["lm_statistic"], number(&whole[12 * 390 + 100]["lm_statistic"]), 1e-9);
}
