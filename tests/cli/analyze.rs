//! `analyze` on the reference vectors and on a replay's bars.

use serde_json::Value;

use crate::support::*;

fn vector(name: &str) -> (String, Value) {
    let path = fixture(&format!("tests/vectors/{name}"));
    (format!("{path}.csv"), serde_json::from_str(&text_of(format!("{path}.json"))).unwrap())
}

#[test]
fn one_day_gives_every_test_with_the_values_of_the_vector() {
    let (path, expected) = vector("classic/one_jump");
    let days = Desk::new()
        .run_on("analyze {} --json --lm-window 30 --alpha 0.05", &path)
        .ends(0, "taken to be 1m apart")
        .lines();
    let names: Vec<&str> = days[0]["tests"]
        .as_array()
        .unwrap()
        .iter()
        .map(|test| test["test"].as_str().unwrap())
        .collect();
    assert_eq!(
        names.join(" "),
        "bns abd lm aj_threshold aj_power jo minrv medrv cpr pz aj_preaveraged aj_preaveraged_jumps finite_activity \
         infinite_activity infinite_variation tricity skew mean_jump clustering aj_standardized lm_periodic lm_periodic_batch \
         tricity_paper mean_jump_paper leverage_paper excitation_paper excitation_squared_paper cross_excitation_paper"
    );
    for name in &names[..9] {
        let statistic = number(&expected["tests"][name.trim_end_matches("rv")]["statistic"]);
        assert_close(&test_of(&days[0], name, 60)["statistic"], statistic, 1e-8);
    }
    let returns: Vec<f64> = table(&path).iter().map(|row| number(&row["return"])).collect();
    assert_close(
        &days[0]["jump_share"],
        returns[200].powi(2) / number(&expected["estimators"]["rv"]),
        1e-9,
    );
    let at_ten_minutes = returns.chunks(10).map(|bar| bar.iter().sum::<f64>().powi(2)).sum();
    assert_eq!(days[0]["signature"][2]["bar_seconds"], 600);
    assert_close(&days[0]["signature"][2]["rv"], at_ten_minutes, 1e-12);
}

#[test]
fn many_days_give_the_long_span_tests_of_the_vector() {
    let (path, expected) = vector("long-span/no-jumps-leverage");
    let (leader, led) = vector("long-span/self-exciting");
    let desk = Desk::new();
    let days =
        Ran::of(&mut desk.command("analyze {} --bar 5m --json --leader {}", &[&path, &leader]))
            .ok()
            .lines();
    assert_eq!((days.len(), &days[299]["day"]), (300, &"300".into()));
    let record = &expected["record_after_day"]["300"];
    for (name, expected) in [
        ("tricity", &record["tricity"]["t"]),
        ("tricity_paper", &record["paper"]["tricity_t"]),
        ("excitation_squared_paper", &record["paper"]["excitation_squared_t"]),
        ("cross_excitation_paper", &led["lead_lag"]["t"]),
    ] {
        assert_close(&test_of(&days[299], name, 300)["statistic"], number(expected), 1e-8);
    }
    assert!(
        desk.run_on("analyze {} --bar 5m", &leader)
            .ok()
            .stdout
            .contains("300 days: the share of decided days")
    );
}

#[test]
fn the_bars_of_a_replay_give_its_days_again() {
    let desk = Desk::new();
    desk.run("simulate --calendar 24x7 --days 2 --instruments 2 --interval 4s --ticks coins.csv")
        .ok();
    for ticks in [SAMPLE, "coins.csv"] {
        let days = desk.run_on("replay {} --bar 5m --json --out out", ticks).ok().events("day");
        let analysed = desk.run("analyze out/bars.csv --json").ok().lines();
        assert_eq!(analysed.len(), days.iter().filter(|day| measures(day, 300)["n"] != 0).count());
        for again in analysed {
            let day = days
                .iter()
                .find(|day| day["symbol"] == again["symbol"] && day["date"] == again["day"])
                .unwrap();
            assert_eq!(measures(&again, 300)["bv"], measures(day, 300)["bv"]);
            assert_eq!(test_of(&again, "medrv", 300), test_of(day, "medrv", 300));
        }
    }
    desk.run("analyze out/bars.csv --bar 1m").ends(2, "are 5m apart");
}

#[test]
fn a_series_that_cannot_be_trusted_is_refused() {
    let desk = Desk::new();
    for (contents, message) in [
        ("", "is empty"),
        ("return\n", "has a header and no rows"),
        ("time,price\n1,2\n", "no column named return"),
        ("return\n0.01\nNaN\n", "in.csv:3: return \"NaN\" is not a number"),
        ("return\n0.01\n\"\"\n", "in.csv:3: return \"\" is not a number"),
        ("symbol,return\nA,0.01\nB,\n", "every return of B is missing"),
        ("return\n0,01\n", "in.csv:2: the row has 2 fields"),
        ("day,return\n1,0\n2,0\n1,0\n", "in.csv:4: day \"1\" is out of order"),
    ] {
        desk.write("in.csv", contents).run("analyze in.csv").ends(2, message);
    }
    desk.write("in.csv", "return\n0.1\n-0.2\n")
        .run("analyze in.csv")
        .ends(0, "if they are in percent");
}

#[test]
fn nights_are_named_only_if_most_days_start_with_one_and_only_a_first_row_is_dropped() {
    let file = |first: &dyn Fn(u32) -> &'static str| {
        let day = |day: u32| {
            let later =
                (1..40).map(|bar| format!("{day},{}\n", 1e-3 * f64::from(day * 40 + bar).sin()));
            format!("{day},{}\n", first(day)) + &later.collect::<String>()
        };
        "day,return\n".to_owned() + &(0..10).map(day).collect::<String>()
    };
    let desk = Desk::new();
    desk.write("nights.csv", file(&|day| if day == 0 { "" } else { "0.01" }));
    desk.run("analyze nights.csv --bar 5m").ends(0, "--overnight drop");
    let days = desk.run("analyze nights.csv --bar 5m --overnight drop --json").ok().lines();
    assert!(days.iter().all(|day| measures(day, 300)["n"] == 39));

    desk.write("jump.csv", file(&|day| if day == 3 { "0.05" } else { "0.0007" }));
    assert_eq!(desk.run("analyze jump.csv --bar 5m").ok().stderr, "");
}
