//! `simulate` writes what `replay` reads.

use crate::support::*;

#[test]
fn a_seed_gives_the_same_file_in_every_release() {
    let desk = Desk::new();
    let readme = text_of(fixture("tests/data/README.md"));
    let command = readme.lines().find_map(|line| line.trim().strip_prefix("jumpwatch ")).unwrap();
    desk.run(command).ok();
    for name in ["sample-taq.csv.gz", "sample-jumps.csv"] {
        assert!(
            text_of(desk.path(name)) == text_of(fixture(&format!("tests/data/{name}"))),
            "{name}"
        );
    }
    assert!(
        desk.run("simulate --interval 1h --seed 1").stdout
            != desk.run("simulate --interval 1h --seed 2").stdout
    );
}

#[test]
fn every_model_and_kind_of_jump_replays_without_flags() {
    let desk = Desk::new();
    for (model, jumps, rest) in [
        ("brownian", "none", "--noise 0.0001"),
        ("sv1f", "poisson", "--jump-rate 4 --cents"),
        ("sv2f", "hawkes", "--jump-rate 9 --u-shape --overnight 0.5"),
        ("heston", "stable", "--irregular"),
    ] {
        desk.run(&format!(
            "simulate --model {model} --jumps {jumps} {rest} --days 2 --ticks t.csv --truth j.csv"
        ))
        .ok();
        let ran = desk.run("replay t.csv --json").ok();
        assert_eq!(
            ran.events("day").iter().map(|day| &day["date"]).collect::<Vec<_>>(),
            ["2024-01-02", "2024-01-03"]
        );
        let has_jumps = [!table(desk.path("j.csv")).is_empty(), !ran.events("jump").is_empty()];
        assert_eq!(has_jumps, [jumps != "none"; 2], "{model}");
    }
}

#[test]
fn bad_prints_are_dropped_and_raise_nothing() {
    let desk = Desk::new();
    desk.run("simulate --jumps none --irregular --bad-prints 0.002 --ticks t.csv").ok();
    let summary = desk.run("replay t.csv --json").ok().summary();
    assert_eq!(summary["jumps"], 0);
    // About 47, with a standard deviation of 7.
    assert_close(&summary["dropped"]["bad_print"], 0.002 * 23_400.0, 0.45);
}

#[test]
fn settings_out_of_range_are_refused() {
    for flags in [
        "--days 0",
        "--noise -1",
        "--bad-prints 2",
        "--interval 1ms",
        "--model garch",
        "--start 2200-12-01 --days 99",
    ] {
        Desk::new().run(&format!("simulate {flags}")).ends(2, "error");
    }
}
