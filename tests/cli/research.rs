//! Parameters, the periodic test, and the tables.

use std::collections::BTreeSet;
use std::f64::consts::FRAC_PI_2;

use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::Value;

use crate::support::*;

/// The tests and the measures whose figures differ between two runs.
fn differing(one: &Ran, other: &Ran) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for (a, b) in one.events("day").iter().zip(other.events("day")) {
        let pairs =
            |key: &str| a[key].as_array().unwrap().iter().zip(b[key].as_array().unwrap().clone());
        names.extend(
            pairs("tests")
                .filter(|(a, b)| *a != b)
                .map(|(a, _)| a["test"].as_str().unwrap().to_owned()),
        );
        for (a, b) in pairs("measures") {
            names.extend(
                a.as_object()
                    .unwrap()
                    .iter()
                    .filter(|(key, it)| **it != b[key])
                    .map(|it| it.0.clone()),
            );
        }
    }
    names
}

#[test]
fn each_parameter_changes_only_its_own_figures_and_is_written_into_the_output() {
    let desk = Desk::new();
    let usual = desk.run_on("replay {} --json", SAMPLE).ok();
    for (setting, expected) in [
        ("aj_p=5", "aj_power aj_threshold"),
        ("aj_k=3", "aj_power aj_threshold"),
        ("aj_cut=2", "aj_threshold"),
        ("aj_exponent=0.2", "aj_threshold"),
        ("pz_cut=1", "pz"),
        ("pz_exponent=0.5", "pz"),
        ("pz_tau=0.5", "pz"),
        ("rv_cut=2", "truncated_rv"),
        ("rv_exponent=0.3", "truncated_rv"),
        ("threshold_cut=2", "threshold_rv"),
        ("cpr_cut=2", "cpr"),
        ("activity_cut=3", "finite_activity infinite_activity"),
        ("activity_k=3", "finite_activity"),
        ("activity_gamma=2.5", "infinite_activity"),
        ("activity_least_returns=9000", "finite_activity infinite_activity"),
        ("kong_k=40", "infinite_variation"),
        ("kong_m=10", "infinite_variation"),
        ("preaveraging_cut=2", "aj_preaveraged aj_preaveraged_jumps preaveraged_iv"),
        ("lm_window=20", "lm"),
        (
            "preaveraging_window=16",
            "aj_preaveraged aj_preaveraged_jumps preaveraged_iv preaveraged_rv",
        ),
    ] {
        let (ran, (name, value)) = (
            desk.run_on(&format!("replay {{}} --json --set {setting}"), SAMPLE),
            setting.split_once('=').unwrap(),
        );
        assert_eq!(Vec::from_iter(differing(&usual, &ran)).join(" "), expected, "{setting}");
        assert_eq!(
            (&ran.summary()["parameters"][name], &ran.events("day")[0]["parameters"][name]),
            (&value.into(), &value.into())
        );
        ran.ends(0, setting);
    }
    let help = desk.run("replay --help").ok().stdout;
    for (name, value) in usual.summary()["parameters"].as_object().unwrap() {
        assert!(help.contains(&format!(" {name}={}\n", value.as_str().unwrap())), "{name}");
    }
}

#[test]
fn flags_go_before_the_config_and_chosen_grids_give_the_tests_of_those_returns() {
    let desk = Desk::new();
    desk.write(
        "c.toml",
        "[parameters]\naj_k = 3\naj_p = 5.5\ngrids = ['2m', '12s']\nfine_grid = '10s'\n",
    );
    let run = "replay {} --json --config c.toml --set aj_k=4 --bar 2m --out out";
    let days = desk.run_on(run, SAMPLE).ok().events("day");
    assert_eq!(
        days[0]["parameters"].to_string(),
        r#"{"aj_k":"4","aj_p":"5.5","fine_grid":"10s","grids":"12s,2m"}"#
    );
    assert!(
        test_of(&days[0], "aj_preaveraged", 10)["statistic"].is_f64()
            && test_of(&days[0], "bns", 12)["statistic"].is_f64()
    );
    let analysed = desk
        .run("analyze out/bars.csv --json --config c.toml --set aj_k=4")
        .ends(0, "are for replay")
        .lines();
    let same = analysed.iter().find(|it| it["symbol"] == days[0]["symbol"]).unwrap();
    assert_close(
        &test_of(same, "aj_power", 120)["statistic"],
        number(&test_of(&days[0], "aj_power", 120)["statistic"]),
        1e-9,
    );
    assert!(desk.run_on(&format!("{run} --state s.db"), SAMPLE).ok().events("day") == days);

    for (flags, message) in [
        ("--set aj_q=1", "aj_p, aj_k"),
        ("--set aj_k=2.5", "a whole number from 2 to 20"),
        ("--set aj_k", "aj_k=3"),
        ("--tests bns", "always run"),
    ] {
        desk.run_on(&format!("replay {{}} {flags}"), SAMPLE).ends(2, message);
    }
    desk.write("c.toml", "[parameters]\npz_tau = 0")
        .run_on("replay {} --config c.toml", SAMPLE)
        .ends(2, "pz_tau cannot be");
    let bars = fixture("tests/cases/files/01-first-bar-5min.csv");
    desk.run_on("replay {} --set grids=7m", &bars).ends(2, "a bar of 7m cannot be made");
}

#[test]
fn lm_periodic_gives_its_vectors_on_prices_and_the_same_from_a_state() {
    let (desk, mut text) = (Desk::new(), "time,symbol,price\n".to_owned());
    let rows = table(fixture("tests/vectors/periodicity/u_shape.csv"));
    for (day, returns) in (0..56).zip(rows.chunk_by(|a, b| a["day"] == b["day"])) {
        let (open, mut price) = (1_700_000_000 / 86_400 * 86_400 + 86_400 * day + 9 * 3600, 100.0);
        text += &format!("{open},A,{price}\n");
        for (bar, row) in (1..).zip(returns) {
            price *= row["return"].as_f64().unwrap_or(0.0).exp();
            text.extend(
                row["return"].is_f64().then(|| format!("{},A,{price}\n", open + 300 * bar)),
            );
        }
    }
    let run =
        "replay a.csv --session 09:00-15:30 --clean none --tests lm_periodic --json --out out";
    let days = desk.write("a.csv", text).run(run).ok().events("day");
    let expected: Value =
        text_of(fixture("tests/vectors/periodicity/u_shape.json")).parse().unwrap();
    let mut decided = 0;
    for (day, expected) in days.iter().zip(expected["causal"].as_array().unwrap()) {
        let test = test_of(day, "lm_periodic", 300);
        assert_eq!(
            test["decision"] == "undecided",
            expected["reason"].is_string(),
            "{test} {expected}"
        );
        if let Some(statistic) = expected["statistic"].as_f64() {
            assert_close(&test["statistic"], statistic, 1e-8);
            assert_eq!(number(&test["at_bar"]), number(&expected["bar"]) + 1.0);
            decided += 1;
        }
    }
    let factors = table(desk.path("out/factors.csv"));
    assert!(decided > 10 && factors.len() >= 78 * decided && factors[0]["end"] == "09:05:00");
    assert!(desk.run(&format!("{run} --state s.db")).ok().events("day") == days);
}

#[test]
fn the_bars_statistics_are_those_of_the_formulas_and_the_days_parts_add_up() {
    let desk = Desk::new();
    desk.run_on("replay {} --out out --symbols SIM1 --set lm_window=50", SAMPLE).ok();
    let (bars, flagged) = (table(desk.path("out/bars.csv")), table(desk.path("out/jumps.csv")));
    let returns = Vec::from_iter(bars.iter().map(|bar| number(&bar["return"]).abs()));
    let sigmas = |at: usize, before: usize| {
        let products: f64 = returns[at - before..at].windows(2).map(|pair| pair[0] * pair[1]).sum();
        returns[at] / (FRAC_PI_2 * products / (before - 1) as f64).sqrt()
    };
    for at in [60, 200, 389] {
        assert_close(&bars[at]["lm_statistic"], sigmas(at, 49), 1e-9);
        assert_close(&bars[at]["abd_statistic"], sigmas(at, at), 1e-9);
    }
    for test in ["lm", "abd"] {
        let fires = |bar: &&Value| {
            bar[format!("{test}_statistic")].as_f64() > bar[format!("{test}_threshold")].as_f64()
        };
        let times = Vec::from_iter(bars.iter().filter(fires).map(|bar| &bar["time_utc"]));
        assert!(
            !times.is_empty()
                && times
                    .into_iter()
                    .eq(flagged.iter().filter(|it| it[test] == "true").map(|it| &it["time_utc"]))
        );
    }
    for (day, returns) in table(desk.path("out/days.csv")).iter().zip(bars.chunks(390)) {
        let falls = returns.chunks(5).map(|five| {
            five.iter().map(|bar| number(&bar["return"])).sum::<f64>().min(0.0).powi(2)
        });
        assert_close(&day["downside_rv_5m"], falls.sum(), 1e-9);
        for parts in [["continuous_rv_5m", "jump_rv_5m"], ["downside_rv_5m", "upside_rv_5m"]] {
            assert_close(&day["rv_5m"], parts.iter().map(|part| number(&day[part])).sum(), 1e-12);
        }
        assert_eq!(number(&day["jump_rv_5m"]) > 0.0, day["verdict"] == "jump");
    }
}

#[test]
fn history_writes_the_tables_of_the_replay_and_parquet_has_types() {
    let desk = Desk::new();
    desk.run_on("replay {} --out replayed --state s.db", SAMPLE).ok();
    desk.run("history --state s.db --out stored").ends(0, "wrote");
    desk.run("history --state s.db --out typed --out-format parquet").ok();
    for name in ["shocks", "market", "jumps", "days", "tests", "measures", "factors"] {
        let [replayed, stored] = ["replayed", "stored"].map(|folder| {
            BTreeSet::from_iter(
                text_of(desk.path(&format!("{folder}/{name}.csv"))).lines().map(String::from),
            )
        });
        assert!(replayed == stored, "{name}");
        let file = std::fs::File::open(desk.path(&format!("typed/{name}.parquet"))).unwrap();
        let typed = ParquetRecordBatchReaderBuilder::try_new(file).unwrap();
        assert_eq!(typed.metadata().file_metadata().num_rows() as usize, stored.len() - 1);
        if let Ok(time) = typed.schema().field_with_name("time") {
            assert!(time.data_type().to_string().contains("America/New_York"));
        }
    }
    desk.run("run --feed stdin --out out --out-format parquet").ends(2, "cannot be appended to");
}

#[test]
fn a_daemon_records_its_parameters_and_keeps_the_columns_of_an_older_table() {
    let desk = Desk::new();
    desk.write("out/bars.csv", "symbol,time,price,return,sigma\n");
    let ticks: String = (0..400)
        .map(|second| format!("{},A,{}\n", 1_720_623_600 + second, 100 + second % 2))
        .collect();
    let run = "run --feed stdin --session 15:00-15:05 --state s.db --listen 127.0.0.1:0 --out out --record rec --set aj_k=3 --tests lm_periodic --json";
    let live = Ran::of(desk.command(run, &[]).write_stdin(ticks)).ok().events("day");
    assert!(
        live[0]["parameters"]["aj_k"] == "3"
            && test_of(&live[0], "lm_periodic", 300)["decision"] == "undecided"
    );
    assert_eq!(desk.run("replay rec --json").ok().events("day"), live);
    assert_eq!(table(desk.path("out/bars.csv")).len(), 5);
}
