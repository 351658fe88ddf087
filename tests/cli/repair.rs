//! Mending a state. It is held to one that never had the fault.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::support::*;

const BAD_DAY: &str = "2024-01-10";

/// `good.csv` is in `good.db`. `bad.csv`, whose prices are 8% too high for two hours, is in `s.db`.
fn desk(calendar: &str) -> Desk {
    let desk = Desk::new();
    let trades = if calendar == "nyse" { "1m --irregular" } else { "1m" };
    let simulate = format!(
        "simulate --calendar {calendar} --days 27 --instruments 3 --interval {trades} --jump-rate 1"
    );
    let text = desk.run(&simulate).ok().stdout;
    let at = usize::from(calendar == "nyse") * 5 + 2;
    let spoil = |line: &str| {
        let mut cells: Vec<String> = line.split(',').map(String::from).collect();
        if line.starts_with(BAD_DAY) && matches!(&line[11..13], "11" | "12") {
            cells[at] = format!("{:.4}", 1.08 * cells[at].parse::<f64>().unwrap());
        }
        cells.join(",") + "\n"
    };
    let rows = |keep: &dyn Fn(&str) -> bool| -> String {
        text.split_inclusive('\n')
            .enumerate()
            .filter(|it| it.0 == 0 || keep(it.1))
            .map(|it| it.1)
            .collect()
    };
    desk.write("good.csv", &text).write("bad.csv", text.lines().map(spoil).collect::<String>());
    // The price at midnight ends the day before.
    desk.write(
        "day.csv",
        rows(&|line| line.starts_with(BAD_DAY) || line.starts_with("2024-01-11T00:00")),
    );
    desk.write("morning.csv", rows(&|line| line.starts_with(BAD_DAY) && &line[11..13] < "12"));
    desk.write("others.csv", rows(&|line| !line.starts_with(BAD_DAY)));
    for arguments in ["good.csv --state good.db", "bad.csv --state s.db"] {
        desk.run(&format!("replay {arguments} --clean none")).ok();
    }
    desk
}

fn stored(desk: &Desk, state: &str) -> BTreeMap<String, Value> {
    let events = desk.run(&format!("history --state {state}")).ok().lines();
    events.into_iter().map(|event| (event["id"].as_str().unwrap().to_owned(), event)).collect()
}

/// Market shocks that the bad day had hidden are the one thing that only a replay of the later days can bring back.
#[track_caller]
fn assert_mended(mended: &BTreeMap<String, Value>, clean: &BTreeMap<String, Value>) {
    let ids = |all: &BTreeMap<String, Value>| -> Vec<String> {
        all.keys()
            .filter(|id| !id.starts_with("market_shock/") || id.contains(BAD_DAY))
            .cloned()
            .collect()
    };
    assert_eq!(ids(mended), ids(clean));
    for (id, event) in mended {
        match event["type"].as_str().unwrap() {
            "day" => assert_eq!(event["tests"], clean[id]["tests"], "{id}"),
            "shock" => {
                assert_close(&event["once_in_days"], number(&clean[id]["once_in_days"]), 0.02)
            }
            "gap" => assert_eq!(
                [&event["from"], &event["return"]],
                [&clean[id]["from"], &clean[id]["return"]]
            ),
            _ => {}
        }
    }
}

#[test]
fn a_corrected_day_is_kept_out_with_a_warning_until_it_replaces_the_stored_one() {
    for calendar in ["nyse", "24x7"] {
        let desk = desk(calendar);
        let (bad, good) = (stored(&desk, "s.db"), stored(&desk, "good.db"));
        assert!(bad.keys().any(|id| id.starts_with("cojump") && id.contains(BAD_DAY)));
        let replay = |arguments: &str| desk.run(&format!("replay {arguments} --clean none"));
        replay("day.csv --state s.db")
            .ends(0, "kept 3 stored days that this input has other prices for");
        assert!(stored(&desk, "s.db") == bad);
        assert!(!replay("day.csv --state good.db").ok().stderr.contains("kept"));

        replay("morning.csv --state s.db --replace")
            .ends(0, "kept 3 stored days that this input has only a part of");
        assert!(stored(&desk, "s.db") == bad);
        replay("day.csv --state s.db --replace").ends(0, "replaced 3 stored days");
        let mended = stored(&desk, "s.db");
        assert_mended(&mended, &good);
        replay("day.csv --state s.db --replace").ok();
        assert!(stored(&desk, "s.db") == mended);

        replay("good.csv --state s.db --replace").ok();
        assert!(stored(&desk, "s.db") == good);
    }
}

#[test]
fn a_forgotten_day_leaves_the_later_tests_as_if_it_had_never_been() {
    let desk = desk("nyse");
    desk.run("replay others.csv --state others.db --clean none").ok();
    desk.run(&format!("forget --state s.db --symbols * --from {BAD_DAY} --to {BAD_DAY}"))
        .ends(0, "removed 3 days");
    let [mut mended, mut clean] = ["s.db", "others.db"].map(|state| stored(&desk, state));
    // The gap after the forgotten day still starts from its close.
    for events in [&mut mended, &mut clean] {
        events.retain(|id, _| !id.contains("01-11T14:3"));
    }
    assert_mended(&mended, &clean);
}

#[test]
fn a_forgotten_symbol_is_free_for_another_calendar() {
    let desk = desk("nyse");
    let other = "replay good.csv --state s.db --calendar us-extended --symbols SIM2";
    desk.run(other).ends(2, "jumpwatch forget");
    desk.run("forget --state s.db --symbols SIM9").ends(2, "no symbol of s.db matches");
    desk.run("forget --state s.db --symbols SIM2").ends(0, "removed 27 days");
    assert!(stored(&desk, "s.db").values().all(|event| !event.to_string().contains("SIM2")));
    desk.run(other).ok();
    desk.run("forget --state s.db --symbols SIM3 --from 2024-01-04 --to 2024-01-22")
        .ends(0, "removed 12 days");

    let shown = desk.run("check --state s.db").ok().stdout;
    let rows: Vec<String> =
        shown.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(rows[0], "s.db is sound, and has 3 symbols");
    assert!(
        rows[2].starts_with("SIM1 nyse 09:30-16:00 America/New_York 27 2024-01-02 2024-02-08 0"),
        "{shown}"
    );
    assert!(rows[2].ends_with("warm") && rows[3].starts_with("SIM2 us-extended"), "{shown}");
    assert!(
        rows[4].contains(" 15 2024-01-02 2024-02-08 12 ") && rows[4].contains("cold: 15 of"),
        "{shown}"
    );
}

#[test]
fn check_names_a_damaged_symbol_and_forget_removes_it() {
    let desk = desk("nyse");
    let damage = "UPDATE days SET grids = x'0102' WHERE symbol = 'SIM2' AND date = '2024-01-05'";
    rusqlite::Connection::open(desk.path("s.db")).unwrap().execute(damage, []).unwrap();
    assert!(desk.run("check --state s.db").ends(1, "SIM2").stdout.contains("damaged at 1 symbol"));
    desk.run("forget --state s.db --symbols SIM2").ok();
    desk.run("check --state s.db").ok();
}

#[test]
fn check_reads_every_released_state_and_changes_none() {
    let mut checked = 0;
    for entry in std::fs::read_dir(fixture("tests/formats")).unwrap().flatten() {
        if entry.file_name().to_string_lossy().starts_with("state-") {
            let (desk, bytes) = (Desk::new(), std::fs::read(entry.path()).unwrap());
            assert!(
                desk.write("s.db", &bytes)
                    .run("check --state s.db")
                    .ok()
                    .stdout
                    .contains("is sound")
            );
            assert!(std::fs::read(desk.path("s.db")).unwrap() == bytes);
            checked += 1;
        }
    }
    assert!(checked >= 4);
}
