//! Small seeded runs of the studies. A wrong constant in a test moves its size by many errors.

use serde_json::Value;

use crate::support::*;

fn cells(arguments: &str) -> Vec<Value> {
    Desk::new().run(&format!("study {arguments} --json")).ok().lines()
}

fn select<'a>(cells: &'a [Value], table: &str, row: &str, column: &str) -> Vec<&'a Value> {
    let has = |cell: &Value, key: &str, part: &str| cell[key].as_str().unwrap().contains(part);
    let found: Vec<_> = cells
        .iter()
        .filter(|c| has(c, "table", table) && has(c, "row", row) && has(c, "column", column))
        .collect();
    assert!(!found.is_empty(), "no cell in {table}, {row}, {column}");
    found
}

#[test]
fn the_threads_change_no_figure() {
    let [one, three] = [1, 3].map(|threads| {
        Desk::new().run(&format!("study variation --replications 10 --threads {threads}")).ok()
    });
    assert_eq!(one.stdout, three.stdout);
    assert!(one.stdout.contains("| Brownian, 95% quantile") && one.stdout.contains("(1.23)"));
}

#[test]
#[ignore = "needs an optimised build"]
fn the_classic_tests_have_their_published_size() {
    let cells = cells("classic --replications 1000");
    for column in ["1 min", "5 min"] {
        for cell in select(&cells, "Table 2", "", column)
            .into_iter()
            .filter(|cell| cell["column"] == column)
        {
            assert_eq!(cell["reproduced"], true, "{cell}");
        }
    }
}

#[test]
#[ignore = "needs an optimised build"]
fn the_fine_grid_and_long_span_tests_hold_their_level() {
    let cells = cells("pre-averaging activity variation long-span --replications 300");
    for (table, row, column, level) in [
        ("As shipped: aj_pre", "Noise 2", "aj_preaveraged", 5.0),
        ("As shipped: finite", "Brownian", "finite_activity", 5.0),
        ("As shipped: infinite_v", "Brownian", "infinite_variation", 5.0),
        ("project's tricity", "Stock, no jumps", "250 days", 10.0),
    ] {
        let cell = select(&cells, table, row, column)[0];
        let error = (level * (100.0 - level) / 300f64).sqrt();
        assert!((number(&cell["measured"]) - level).abs() < 3.0 * error, "{cell}");
    }
    assert!(
        number(
            &select(&cells, "project's tricity", "Stock, no jumps", "tricity_paper")[0]["measured"]
        ) > 40.0
    );
}

#[test]
#[ignore = "needs an optimised build"]
fn the_monitor_keeps_its_budget_and_finds_large_jumps() {
    let cells = cells("monitor --replications 500");
    for (column, budget) in [
        ("Jump, alpha 5%", 10.0),
        ("Verdict, 5%", 10.0),
        ("Jump, alpha 1%", 2.0),
        ("Verdict, 1%", 2.0),
    ] {
        for row in ["Constant", "SV1F", "SV2F", "U-shape", "Noise", "Cents", "A trade"] {
            for cell in select(&cells, "False alarms", row, column) {
                // The full study holds the budget itself; 500 days can only see it within their error.
                assert!(
                    number(&cell["measured"]) <= budget + 2.0 * number(&cell["standard_error"]),
                    "{cell}"
                );
            }
        }
    }
    assert!(number(&select(&cells, "on 1m bars", "SV2F", "Textbook LM, 5%")[0]["measured"]) > 60.0);
    assert!(
        number(&select(&cells, "on 1m bars", "U-shape and overnight", "Burst")[0]["measured"])
            < 4.0
    );
    assert!(
        number(&select(&cells, "Power of the monitor on 1m", "SV1F", "10 sigmas")[0]["measured"])
            >= 90.0
    );
}

#[test]
#[ignore = "needs an optimised build"]
fn the_standardized_and_the_pooled_tests_hold_their_level_within_their_guards() {
    let cells = cells("standardized pooling --replications 200");
    let most = 5.0 + 3.0 * (5.0 * 95.0 / 200f64).sqrt();
    let measured = |table, row: &str, column| {
        let own = select(&cells, table, row, column).into_iter().find(|cell| cell["row"] == row);
        number(&own.unwrap()["measured"])
    };
    assert!(measured("Size of aj_standardized", "U-shape", "At 5%") < most);
    assert!(measured("Power of aj_standardized", "aj_standardized", "20 sigmas") > 85.0);
    for row in [
        "Brownian",
        "Stock",
        "Stock, tick of 0.25 sd",
        "Stock, 10% stale",
        "Stock, noise of 0.25 sd",
    ] {
        for test in ["aj_preaveraged", "finite_activity", "infinite_variation"] {
            assert!(measured("on a year", row, test) < most, "{row}, {test}");
        }
    }
    assert!(measured("on a year", "Stock, 20% stale", "Without allowance") > 50.0);
    assert!(measured("on a year", "1.5-stable of scale 0.5", "finite_activity") > 70.0);
}
