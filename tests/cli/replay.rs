//! What a replay prints and writes.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use jiff::Timestamp;

use crate::support::*;

#[test]
fn the_readme_shows_what_its_example_prints() {
    let ran = Desk::new()
        .run_on("replay {}", SAMPLE)
        .ends(0, "WRDS TAQ; trades; session 09:30-16:00 America/New_York");
    assert!(text_of(fixture("README.md")).contains(&ran.stdout), "{}", ran.stdout);
}

#[test]
fn the_samples_jumps_are_its_true_ones() {
    let jumps = Desk::new().run_on("replay {} --json", SAMPLE).ok().events("jump");
    let truth = table(fixture("tests/data/sample-jumps.csv"));
    let second = |event: &serde_json::Value| {
        event["time"].as_str().unwrap().parse::<Timestamp>().unwrap().as_second()
    };
    let is_found = |truth: &&serde_json::Value| {
        jumps.iter().any(|jump| {
            jump["symbol"] == truth["symbol"] && (0..=60).contains(&(second(jump) - second(truth)))
        })
    };
    assert_eq!(truth.iter().filter(is_found).count(), jumps.len());
    assert!(
        truth
            .iter()
            .filter(|truth| number(&truth["return"]).abs() > 0.005)
            .all(|truth| is_found(&truth))
    );
    assert!(!jumps.is_empty());
}

#[test]
fn the_files_of_out_hold_what_the_events_say() {
    let desk = Desk::new();
    let ran = desk.run_on("replay {} --json --out results/new", SAMPLE).ok();
    let file = |name: &str| desk.path(&format!("results/new/{name}"));
    assert_eq!(text_of(file("events.jsonl")), ran.stdout);

    let moves: Vec<_> = ran
        .lines()
        .into_iter()
        .filter(|event| event.get("flags").is_some_and(|f| f.is_object()))
        .collect();
    let days = ran.events("day");
    for (name, events, keys) in [
        ("jumps.csv", &moves, ["type", "symbol", "time", "return", "p_value", "price_after"]),
        ("days.csv", &days, ["symbol", "date", "verdict", "reason", "close", "coverage"]),
    ] {
        let rows = table(file(name));
        assert_eq!(rows.len(), events.len());
        rows.iter()
            .zip(events)
            .for_each(|(row, event)| keys.iter().for_each(|key| assert_eq!(row[key], event[key])));
    }
    let tests: Vec<_> = days.iter().flat_map(|day| day["tests"].as_array().unwrap()).collect();
    let rows = table(file("tests.csv"));
    assert_eq!(rows.len(), tests.len());
    assert!(rows.iter().zip(tests).all(|(row, test)| row["test"] == test["test"]
        && row["p_value"].as_f64() == test["p_value"].as_f64()));

    assert!(text_of(file("bars.csv")).starts_with("symbol,time,price,return,sigma,"));
    let on_first_day = |bar: &&serde_json::Value| {
        bar["symbol"] == days[0]["symbol"] && bar["time"].as_str().unwrap() < "2024-03-19"
    };
    let variance = table(file("bars.csv"))
        .iter()
        .filter(on_first_day)
        .map(|bar| number(&bar["return"]).powi(2))
        .sum();
    assert_close(&measures(&days[0], 60)["rv"], variance, 1e-12);
}

#[test]
fn standard_input_is_read_like_a_file() {
    let desk = Desk::new();
    let piped =
        Ran::of(desk.command("replay - --json", &[]).write_stdin(std::fs::read(SAMPLE).unwrap()))
            .ok();
    assert_eq!(piped.stdout, desk.run_on("replay {} --json", SAMPLE).stdout);
}

#[test]
fn lines_may_end_in_any_way() {
    let desk = Desk::new();
    let expected = desk.run_on("replay {} --json", SAMPLE).stdout;
    for end in ["\r\n", "\r", "\n\n"] {
        desk.write("in.csv", text_of(SAMPLE).replace('\n', end));
        assert!(desk.run("replay in.csv --json").ok().stdout == expected, "{end:?}");
    }
}

#[test]
fn daily_taq_and_plain_times_give_the_events_of_the_wrds_file() {
    let desk = Desk::new();
    let text = text_of(SAMPLE);
    let rows: Vec<Vec<&str>> = text
        .lines()
        .skip(1)
        .filter(|row| row.starts_with("2024-03-18"))
        .map(|row| row.split(',').collect())
        .collect();
    let written = |header: &str, row: fn(&[&str]) -> String| {
        rows.iter().fold(format!("{header}\n"), |all, r| all + &row(r) + "\n")
    };
    desk.write("wrds.csv", written(text.lines().next().unwrap(), |row| row.join(",")));
    let taq = written("Time|Exchange|Symbol|Sale Condition|Trade Price", |r| {
        format!("{}000000|N|{}|    |{}", r[1].replace([':', '.'], ""), r[3], r[7])
    });
    desk.write(
        "EQY_US_ALL_TRADE_20240318.gz",
        gzip(&format!("{taq}END|20240318|{}||\n", rows.len())),
    );
    desk.write("excerpt", taq);
    desk.write(
        "offset.csv",
        written("time,symbol,price", |r| format!("{}T{}-04:00,{},{}", r[0], r[1], r[3], r[7])),
    );
    desk.write(
        "naive.csv",
        written("price,symbol,time", |r| format!("{},{},{} {}", r[7], r[3], r[0], r[1])),
    );

    let expected = desk.run("replay wrds.csv --json").ok().stdout;
    for arguments in
        ["EQY_US_ALL_TRADE_20240318.gz", "offset.csv --calendar nyse", "naive.csv --calendar nyse"]
    {
        let ran = desk.run(&format!("replay {arguments} --json")).ok();
        assert!(
            ran.stdout == expected && !ran.stderr.contains("warning"),
            "{arguments}: {}",
            ran.stderr
        );
    }
    desk.run("replay excerpt").ends(2, "pass --date YYYY-MM-DD");
    assert_eq!(
        desk.run("replay excerpt --date 2024-03-18 --json").ends(0, "has no END line").stdout,
        expected
    );
    desk.run("replay naive.csv --tz America/New_York").ends(0, "pass --calendar nyse");
    desk.run("replay naive.csv --calendar nyse --tz UTC").ends(0, "are outside the session");
}

#[test]
fn a_close_belongs_to_the_end_of_its_bar() {
    let desk = Desk::new();
    let close = |bar: u32| {
        format!(
            "2024-05-01T{:02}:{:02}:00Z,{}\n",
            bar / 12,
            bar % 12 * 5,
            100.0 + f64::from(bar % 2) / 100.0 + f64::from(bar / 50)
        )
    };
    desk.write(
        "COIN_2024-05-01.csv",
        "Timestamp,Close\n".to_owned() + &(1..90).map(close).collect::<String>(),
    );
    for (flags, time) in [("", "04:15"), (" --bar-stamp end", "04:10")] {
        let ran = desk.run(&format!("replay COIN_2024-05-01.csv --json{flags}")).ok();
        assert_eq!(ran.events("jump")[0]["id"], format!("jump/COIN/2024-05-01T{time}:00Z/300"));
        assert_eq!(ran.events("day")[0]["measures"][0]["bar_seconds"], 300);
    }
    desk.run("replay COIN_2024-05-01.csv --bar 1m").ends(2, "choose a multiple of 5m");
}

#[test]
fn a_symbol_stays_text_in_every_output() {
    let desk = Desk::new();
    desk.write("in.csv", text_of(SAMPLE).replace("SIM1", "\"=A1,\"\"é\x1b[2J\""));
    let ran = desk.run("replay in.csv --out out").ok();
    assert!(ran.stdout.contains(r#"=A1,\"é\u{1b}[2J"#));
    for name in ["days", "tests", "bars"] {
        assert!(
            table(desk.path(&format!("out/{name}.csv")))
                .iter()
                .any(|row| row["symbol"] == "'=A1,\"é\x1b[2J")
        );
    }
    assert!(
        text_of(desk.path("out/events.jsonl")).contains("day/%3DA1%2C%22%C3%A9%1B%5B2J/2024-03-18")
    );
}

#[test]
fn a_closed_pipe_is_no_error_and_out_is_still_written() {
    let desk = Desk::new();
    desk.run("simulate --days 40 --interval 20s --irregular --ticks in.csv").ok();
    for out in [&[][..], &["--out", "out"]] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_jumpwatch"));
        command.args(["replay", "in.csv", "--json"]).args(out).current_dir(desk.path(""));
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
        assert!(child.wait().unwrap().success());
    }
    assert_eq!(table(desk.path("out/days.csv")).len(), 40);
}

#[test]
fn every_event_deserialises_to_what_it_was() {
    let desk = Desk::new();
    desk.run("simulate --instruments 3 --days 25 --interval 30s --ticks t.csv").ok();
    let runs = [
        desk.run("replay t.csv --json --alpha 0.5").ok(),
        desk.run_on("replay {} --json", SAMPLE).ok(),
    ];
    let mut kinds = std::collections::BTreeSet::new();
    for line in runs.iter().flat_map(|ran| ran.stdout.lines()) {
        let event: jumpwatch::event::Event = serde_json::from_str(line).unwrap();
        assert_eq!(serde_json::to_string(&event).unwrap(), line);
        kinds.insert(event.kind());
    }
    for kind in ["jump", "flag", "warning", "gap", "day", "change", "summary"] {
        assert!(kinds.contains(kind), "{kind}");
    }
}
