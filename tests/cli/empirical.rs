//! Pooled spans, tick time, and `study empirical`.

use serde_json::Value;

use crate::bar_files::prices;
use crate::support::*;

#[test]
fn a_replay_and_an_analysis_of_its_bars_pool_alike() {
    let desk = Desk::new();
    desk.write("x.csv", prices(40, 570..=960));
    let replayed = desk.run("replay x.csv --calendar nyse --pool month --json --out out").ok();
    let analysed = desk.run("analyze out/bars.csv --pool month --json").ok().lines();
    assert_eq!(replayed.summary()["type"], "summary");
    for ((of_replay, of_bars), (span, days)) in
        replayed.events("pooled").iter().zip(&analysed).zip([("2024-04", 22), ("2024-05", 18)])
    {
        for name in ["aj_preaveraged", "finite_activity", "infinite_activity", "infinite_variation"]
        {
            let [one, other] = [of_replay, of_bars].map(|it| test_of(it, name, 60));
            assert_eq!(
                (&of_replay["span"], &one["days"], &one["n"]),
                (&span.into(), &days.into(), &(390 * days).into())
            );
            assert_close(&one["statistic"], number(&other["statistic"]), 1e-6);
            assert_ne!(one["decision"], "undecided");
            assert!(
                name == "infinite_variation" || (1.8..2.3).contains(&number(&one["null_ratio"]))
            );
        }
        assert_ne!(test_of(of_replay, "tricity_paper", 300)["decision"], "undecided");
    }
    assert_eq!(table(desk.path("out/pooled.csv")).len(), 2 * 14);
    assert!(desk.run("analyze out/bars.csv --pool quarter").ok().stdout.contains("2024-Q2"));
    desk.run("replay x.csv --calendar nyse --out out").ok();
    assert!(!desk.path("out/pooled.csv").exists());
}

#[test]
fn spans_of_the_calendar_need_dates() {
    let desk = Desk::new();
    desk.write("r.csv", "day,return\nmonday,0.001\n");
    desk.run("analyze r.csv --pool month").ends(2, "\"monday\" is not a date");
    assert!(
        desk.write("d.csv", "day,return\n2 Jan 2019,0.001\n")
            .run("analyze d.csv --pool month")
            .ok()
            .stdout
            .contains("2019-01")
    );
    let reasons = desk.run("analyze r.csv --pool all").ok().stdout;
    assert!(reasons.contains("a day has 1 of the 26 returns") && reasons.contains("the span has"));
    desk.run("analyze r.csv --pool week").ends(2, "quarter");
}

#[test]
fn the_published_long_span_tests_take_their_t() {
    let desk = Desk::new();
    desk.write("x.csv", prices(40, (570..=960).step_by(5)))
        .run("replay x.csv --calendar nyse --out out")
        .ok();
    let last = |flags: &str| {
        desk.run(&format!("analyze out/bars.csv --json{flags}")).ok().lines().pop().unwrap()
    };
    assert_eq!(test_of(&last(""), "tricity_paper", 300)["reason"], "40 of 200 days stored");
    let day = last(" --set long_span_t=10,long_span_ratio=4,long_span_days=25");
    assert!(test_of(&day, "tricity_paper", 300)["statistic"].is_f64());
    assert_eq!(day["history"]["days"], 25);
}

#[test]
fn kongs_u_and_the_guards_can_be_set() {
    let desk = Desk::new();
    // One price in three is that of the bar before.
    let returns = (0..2000).map(|bar| {
        format!("{}\n", if bar % 3 == 0 { 0.0 } else { 1e-3 * f64::from(bar * bar).sin() })
    });
    desk.write("r.csv", "return\n".to_owned() + &returns.collect::<String>());
    let day = |set: &str| {
        desk.run(&format!("analyze r.csv --bar 1m --json --set {set}")).ok().lines().remove(0)
    };
    let usual = day("kong_u=0.5");
    let statistic = |day: &Value| test_of(day, "infinite_variation", 60)["statistic"].clone();
    assert_ne!(statistic(&usual), statistic(&day("kong_u=2")));
    for (test, lifted) in [
        ("bns", "stale_zeros=1"),
        ("finite_activity", "activity_zero_limit=100,activity_noise_limit=100"),
        ("infinite_variation", "kong_zero_limit=100,kong_noise_limit=100"),
    ] {
        assert_eq!(test_of(&usual, test, 60)["decision"], "undecided");
        assert_ne!(test_of(&day(lifted), test, 60)["decision"], "undecided");
    }
}

#[test]
fn tick_time_takes_every_nth_change_of_the_price() {
    let price = |second: u64| 100.0 + 0.01 * (second / 2 % 7) as f64;
    let rows = (0..6001).map(|second| format!("{},{}\n", 1_720_620_000 + second, price(second)));
    let desk = Desk::new();
    desk.write("x.csv", "time,price\n".to_owned() + &rows.collect::<String>());
    desk.run("replay x.csv --calendar nyse --clean none --sampling ticks:3 --out out").ok();
    let grids = table(desk.path("out/measures.csv"));
    let in_tick_time = grids.iter().find(|grid| grid["ticks"] == 3.0).unwrap();
    let rv: f64 = (0..1000).map(|step| (price(6 * step + 6) / price(6 * step)).ln().powi(2)).sum();
    assert_eq!((&in_tick_time["n"], &in_tick_time["bar_seconds"]), (&1000.0.into(), &"".into()));
    assert_close(&in_tick_time["rv"], rv, 1e-9);
    let tests = table(desk.path("out/tests.csv"));
    let finite = tests.iter().find(|test| test["test"] == "finite_activity").unwrap();
    assert_eq!(
        (&finite["ticks"], &finite["reason"]),
        (&3.0.into(), &"1000 of 1500 returns needed".into())
    );

    desk.run("replay x.csv --sampling ticks:0").ends(2, "ticks:N");
    desk.run("replay x.csv --sampling ticks:3 --state s.db").ends(2, "drop --state");
}

#[test]
fn the_empirical_tables_count_what_a_replay_at_the_papers_level_finds() {
    let desk = Desk::new();
    desk.write("x.csv", prices(40, 570..=960));
    let figures = desk.run("study empirical x.csv --calendar nyse --json").ok().lines();
    let figure = |table: &str, row: &str, column: &str| -> &Value {
        let is_wanted =
            |it: &&Value| it["table"] == table && it["row"] == row && it["column"] == column;
        figures.iter().find(is_wanted).unwrap_or_else(|| panic!("{table} has no {row}, {column}"))
    };
    let replayed = desk.run("replay x.csv --calendar nyse --alpha 0.05 --pool all --json").ok();
    let days = replayed.events("day");
    let rejected =
        days.iter().filter(|day| test_of(day, "pz", 300)["decision"] == "reject").count();
    assert!(rejected > 0);
    assert_close(&figure("jump_days", "pz", "5m")["value"], rejected as f64 / 40.0, 1e-12);
    assert_eq!(figure("jump_days", "pz", "5m")["published"], 0.574);

    let mean_rv = days.iter().map(|day| number(&measures(day, 900)["rv"])).sum::<f64>() / 40.0;
    assert_close(&figure("signature", "rv", "15m")["value"], mean_rv.sqrt(), 1e-12);
    let pooled = replayed.events("pooled").remove(0);
    assert_close(
        &figure("activity_by_sampling", "S", "1m")["value"],
        number(&test_of(&pooled, "finite_activity", 60)["ratio"]),
        1e-12,
    );
    assert_eq!(
        figure("long_span_statistics", "2024-Q2, 5m", "tricity")["value"],
        test_of(&pooled, "tricity", 300)["statistic"]
    );
    assert_eq!(figure("decided", "finite_activity", "day")["value"], 0.0);
    assert_eq!(figure("decided", "finite_activity", "month")["value"], 1.0);
}

#[test]
fn the_study_says_what_the_prices_cannot_give_and_keeps_a_symbol_as_text() {
    let desk = Desk::new();
    desk.write("x.csv", prices(3, (570..=960).step_by(5)));
    let text = desk
        .run("study empirical x.csv --calendar nyse --symbol </script>|A --out out")
        .ok()
        .stdout;
    assert!(
        text.contains("| </script>\\|A")
            && text.contains("It needs days of 360 one-minute returns")
    );
    assert!(text_of(desk.path("out/empirical.html")).contains("\"\\u003c/script>|A\""));
    assert_eq!(table(desk.path("out/empirical.csv"))[0]["table"], "jump_days");
    desk.run("study empirical x.csv --state s.db").ends(2, "drop --state");
}

#[test]
fn many_symbols_share_one_table_that_counts_all_their_days_at_one_level() {
    let desk = Desk::new();
    desk.run("simulate --instruments 6 --days 4 --interval 60s --jump-rate 1 --ticks x.csv").ok();
    desk.write("c.toml", "[[groups]]\nname = 'strict'\nsymbols = ['SIM1', 'SIM2']\nalpha = 1e-6\n");
    let days = desk.run("replay x.csv --alpha 0.05 --json").ok().events("day");
    let rejected =
        days.iter().filter(|day| test_of(day, "bns", 300)["decision"] == "reject").count();
    let text =
        desk.run("study empirical x.csv --config c.toml").ends(0, "tests all symbols alike").stdout;
    let row = text.lines().find(|line| line.starts_with("| bns ")).unwrap();
    assert_eq!(
        row.split('|').nth(3).unwrap().trim(),
        format!("{rejected} of 24 (published 25.3%)")
    );
}
