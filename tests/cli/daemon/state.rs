//! What is stored, and what a restart makes of it.

use std::collections::HashSet;
use std::process::Command;

use serde_json::Value;

use super::rig::*;
use crate::support::*;

/// A trade of `A` in each of these seconds from 11:00 in New York.
fn trades(seconds: std::ops::Range<u64>, level: f64) -> String {
    rows(&["A"], seconds, level)
}

const RUN: &str = "run --feed stdin --calendar nyse --state s.db";

fn dump(desk: &Desk) -> Vec<String> {
    let database = rusqlite::Connection::open(desk.path("s.db")).unwrap();
    let rows = |table: &&str| {
        let mut query = database.prepare(&format!("SELECT * FROM {table}")).unwrap();
        query
            .query_map([], |row| {
                Ok(format!(
                    "{:?}",
                    (0..7).map(|column| row.get_ref(column).ok()).collect::<Vec<_>>()
                ))
            })
            .unwrap()
            .flatten()
            .collect::<Vec<_>>()
    };
    ["instruments", "events", "days", "prices", "checkpoints"].iter().flat_map(rows).collect()
}

#[test]
fn after_a_kill_the_restart_is_warm_and_nothing_is_lost_or_doubled() {
    let desk = Desk::new();
    let mut first = Daemon::start(&desk, RUN);
    first.write(&[trades(0..7000, 100.0), trades(7000..7030, 101.0)].concat());
    let jump = first.first("jump");
    assert_eq!(desk.run("history --state s.db --type jump").ok().lines(), [jump]);
    first.signal("KILL");
    let before = first.ended();

    // A new detector would be blind to a move in its first bar.
    let rest =
        [trades(7081..7100, 102.0), trades(7100..18_001, 102.5), trades(18_001..18_010, 102.5)]
            .concat();
    let after = piped(&desk, RUN, &rest).ok();
    assert_eq!(after.events("gap")[0]["cause"], "restart");
    assert_eq!(
        after.events("jump").iter().map(|jump| &jump["time"]).collect::<Vec<_>>(),
        ["2024-07-10T12:59:00-04:00"]
    );
    assert_eq!(after.events("jump")[0]["flags"]["abd"], true);
    let day = &after.events("day")[0];
    assert_eq!((&day["jumps"], &day["open"]), (&2.into(), &100.0.into()));
    assert!(number(&measures(day, 60)["n"]) >= 300.0 && number(&day["ticks"]) > 17_900.0);

    let stored = desk.run("history --state s.db").ok();
    assert_eq!(stored.sorted(), Ran { stdout: before.stdout + &after.stdout, ..after }.sorted());
    assert_eq!(
        stored.lines().iter().map(|event| event["id"].to_string()).collect::<HashSet<_>>().len(),
        stored.lines().len()
    );
    assert_eq!(piped(&desk, RUN, &trades(18_100..18_110, 102.5)).ok().stdout, "");
}

#[test]
fn quiet_prices_are_checkpointed_without_any_event() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, RUN);
    daemon.write(&trades(0..20, 100.0));
    let stored_bytes = || {
        let database = rusqlite::Connection::open_with_flags(
            desk.path("s.db"),
            rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY,
        )
        .ok()?;
        database
            .query_row("SELECT sum(length(pages)) FROM checkpoints", [], |row| row.get::<_, i64>(0))
            .ok()
    };
    eventually(stored_bytes);
    daemon.signal("KILL");
    assert_eq!(daemon.ended().stdout, "");
    assert_eq!(
        piped(&desk, RUN, &trades(100..110, 100.0)).ok().events("gap")[0]["from"],
        "2024-07-10T11:00:19-04:00"
    );
}

#[test]
fn replays_into_a_state_give_the_events_of_one_file_and_can_be_repeated() {
    let desk = Desk::new();
    for calendar in ["nyse", "24x7"] {
        desk.run(&format!("simulate --calendar {calendar} --days 23 --interval 20s --irregular --jump-rate 1 --ticks all.csv")).ok();
        let text = text_of(desk.path("all.csv"));
        let (header, last_date) =
            (text.lines().next().unwrap(), &text.lines().last().unwrap()[..10]);
        let (earlier, last) = text.split_at(text.find(last_date).unwrap());
        desk.write("earlier.csv", earlier).write("last.csv", format!("{header}\n{last}"));
        _ = std::fs::remove_file(desk.path("s.db"));

        let whole = desk.run("replay all.csv --json --clean none").ok();
        let parts = ["earlier", "last"].map(|name| {
            desk.run(&format!("replay {name}.csv --json --clean none --state s.db")).ok()
        });
        let on_last_day = |ran: &Ran| {
            ran.lines()
                .into_iter()
                .filter(|event| event["id"].to_string().contains(last_date))
                .collect::<Vec<Value>>()
        };
        assert_eq!(on_last_day(&parts[1]), on_last_day(&whole));
        assert_ne!(test_of(&parts[1].events("day")[0], "tricity", 300)["decision"], "undecided");
        assert_eq!(desk.run("history --state s.db --type day").lines().len(), 23);

        let changes = desk.run("history --state s.db --type change").lines();
        assert_eq!(changes, whole.events("change"));
        assert!(
            changes
                .iter()
                .any(|change| change["test"] == "tricity" && change["from"] == "undecided")
        );

        let stored = dump(&desk);
        for (name, first) in ["earlier", "last"].iter().zip(&parts) {
            assert!(
                desk.run(&format!("replay {name}.csv --json --clean none --state s.db"))
                    .ok()
                    .stdout
                    == first.stdout
            );
            assert!(dump(&desk) == stored, "{calendar} {name}");
        }
    }
}

#[test]
fn a_replay_warms_up_a_run_and_only_a_fuller_day_replaces_a_stored_one() {
    let desk = Desk::new();
    let text = text_of(SAMPLE);
    desk.write("morning.csv", &text[..text.find("2024-03-18,12:").unwrap()]);
    let coverage = || {
        desk.run("history --state s.db --type day --symbols SIM1 --from 2024-03-18 --to 2024-03-18")
            .ok()
            .lines()
            .iter()
            .map(|day| number(&day["coverage"]).round())
            .collect::<Vec<_>>()
    };
    for (file, expected) in [("morning.csv", 0.0), (SAMPLE, 1.0), ("morning.csv", 1.0)] {
        desk.run_on("replay {} --state s.db", file).ok();
        assert_eq!(coverage(), [expected]);
    }
    assert_eq!(
        desk.run("history --state s.db --type jump,burst --from 2024-03-20T12:00:00-04:00")
            .lines()
            .len(),
        1
    );

    let mut daemon = Daemon::start(&desk, &format!("{RUN} --symbols SIM1"));
    let shown = eventually(|| {
        daemon.api("instruments").get(0).cloned().filter(|shown| shown["textbook_is_warm"] == true)
    });
    assert_eq!((&shown["history_days"], &shown["verdict"]), (&3.into(), &"jump".into()));
    assert_eq!(daemon.api("events?type=jump&symbol=SIM2").as_array().unwrap().len(), 1);
    daemon.write(
        &(0..5).map(|second| format!("2024-03-21 09:30:0{second},SIM1,104\n")).collect::<String>(),
    );
    let ran = daemon.ended().ok();
    assert_eq!(ran.lines().iter().map(|event| &event["cause"]).collect::<Vec<_>>(), ["night"]);
}

#[test]
fn a_state_that_is_not_ours_to_write_is_refused_and_left_untouched() {
    let desk = Desk::new();
    desk.run_on("replay {} --state s.db", SAMPLE).ok();
    let good = std::fs::read(desk.path("s.db")).unwrap();
    let edited = |at: usize, bytes: &[u8]| [&good[..at], bytes, &good[at + bytes.len()..]].concat();
    for (contents, message) in [
        (edited(60, &[0, 0, 0, 99]), "has format 99"),
        (edited(68, b"othr"), "is a database of another program"),
        (edited(3 * 4096, &[0xff; 4096]), "is damaged"),
        (good[..good.len() / 2].to_vec(), "is damaged"),
        (b"time,symbol,price\n".repeat(99), "is damaged, or is not a state file"),
    ] {
        desk.write("bad.db", &contents);
        Daemon::start(&desk, "run --feed stdin --state bad.db").ended().ends(2, message);
        desk.run_on("replay {} --state bad.db", SAMPLE).ends(2, message);
        assert!(std::fs::read(desk.path("bad.db")).unwrap() == contents, "{message}");
    }
    desk.run("history --state missing.db").ends(2, "missing.db cannot be opened");
    desk.run_on("replay {} --state s.db --calendar fx", SAMPLE)
        .ends(2, "has SIM1 on the calendar nyse");
    Daemon::start(&desk, "run --feed stdin --symbols SIM1 --state s.db")
        .ended()
        .ends(2, "has SIM1 on the calendar nyse");

    let writer = Daemon::start(&desk, RUN);
    writer.logs("listening");
    Daemon::start(&desk, RUN).ended().ends(2, "is in use by another jumpwatch");
    desk.run_on("replay {} --state s.db", SAMPLE).ends(2, "is in use by another jumpwatch");
}

#[test]
fn a_state_of_format_one_opens_whole() {
    let desk = Desk::new();
    std::fs::copy(fixture("tests/formats/state-1.db"), desk.path("s.db")).unwrap();
    let stored = desk.run("history --state s.db --type day,jump").ok().lines();
    assert_eq!(
        stored.iter().map(|event| &event["id"]).collect::<Vec<_>>(),
        ["day/A/2024-07-09", "jump/A/2024-07-10T15:09:00Z/60"]
    );
    let day = &piped(&desk, RUN, &trades(17_990..18_010, 101.0)).ok().events("day")[0];
    assert_eq!([&day["ticks"], &day["jumps"], &day["history"]["days"]], [611, 1, 1]);
}

#[test]
fn retention_removes_old_events_and_recordings_and_nothing_else() {
    let desk = Desk::new();
    desk.run_on("replay {} --state s.db", SAMPLE).ok();
    for name in ["rec/jumpwatch-old.jsonl", "rec/notes.jsonl"] {
        desk.write(name, "");
        std::fs::File::open(desk.path(name)).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    }
    piped(&desk, &format!("{RUN} --record rec"), "").ok();
    assert!(
        desk.path("rec/jumpwatch-old.jsonl").exists()
            && !desk.run("history --state s.db").stdout.is_empty()
    );

    let _daemon = Daemon::start(&desk, &format!("{RUN} --record rec --retention 30d"));
    eventually(|| (!desk.path("rec/jumpwatch-old.jsonl").exists()).then_some(()));
    assert_eq!(desk.run("history --state s.db").ok().stdout, "");
    assert_eq!(std::fs::read_dir(desk.path("rec")).unwrap().count(), 3);
}

#[test]
fn a_sorted_replay_replaces_the_day_and_the_events_of_a_failed_one() {
    let desk = Desk::new();
    let rows = [
        trades(0..27_000, 100.0),
        trades(27_600..29_000, 101.0),
        trades(27_000..27_300, 100.0),
        trades(27_300..27_600, 101.0),
    ];
    desk.write("u.csv", format!("time,symbol,price\n{}", rows.concat()));
    desk.run("replay u.csv --state s.db").ends(1, "pass --sort");
    let mut sorted = desk.run("replay u.csv --state s.db --sort --json").ok().lines();
    sorted.pop();
    assert!(
        sorted.iter().any(|event| event["id"] == "jump/A/2024-07-10T22:35:00Z/60"),
        "{sorted:?}"
    );
    assert_eq!(desk.run("history --state s.db").lines(), sorted);
}

#[test]
fn a_replayed_recording_stores_its_open_day() {
    let desk = Desk::new();
    let live = piped(
        &desk,
        "run --feed stdin --calendar nyse --state live.db --record rec",
        &[trades(0..3000, 100.0), trades(3000..3100, 101.0)].concat(),
    )
    .ok();
    desk.run("replay rec --state s.db").ok();
    assert_eq!(
        desk.run("history --state s.db --type jump").lines(),
        [live.events("jump")[0].clone()]
    );
    assert_eq!(
        piped(&desk, RUN, &trades(3200..3210, 101.0)).ok().events("gap")[0]["cause"],
        "restart"
    );
}

#[test]
fn an_unread_output_holds_up_neither_the_state_nor_the_end() {
    use std::io::Write;
    use std::process::Stdio;
    let desk = Desk::new();
    let mut command = Command::new(env!("CARGO_BIN_EXE_jumpwatch"));
    command
        .args(RUN.split(' '))
        .args(["--json", "--listen", "127.0.0.1:0"])
        .current_dir(desk.path(""));
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    // Their days are more than a pipe holds.
    let day = |second| {
        (0..30).map(move |name| {
            format!("{},S{name},{}\n", instant(second as f64), wiggle(100.0, second))
        })
    };
    child
        .stdin
        .take()
        .unwrap()
        .write_all((17_900..18_020).flat_map(day).collect::<String>().as_bytes())
        .unwrap();
    assert!(eventually(|| child.try_wait().unwrap()).success());
    assert_eq!(desk.run("history --state s.db --type day").lines().len(), 30);
}

#[test]
fn a_price_below_zero_is_remembered_through_a_restart() {
    let desk = Desk::new();
    let run = format!("{RUN} --session 11:00-12:00");
    piped(
        &desk,
        &run,
        &[trades(0..1000, 100.0), trades(1000..1010, -3.0), trades(1010..1800, 100.0)].concat(),
    )
    .ok();
    let day = &piped(&desk, &run, &trades(1800..3700, 100.0)).ok().events("day")[0];
    assert!(day["reason"].as_str().unwrap().contains("at or below zero"), "{day}");
}

#[test]
fn a_feed_leaves_out_the_symbols_that_are_excluded() {
    let text: String = trades(0..200, 100.0)
        .lines()
        .map(|row| format!("{row}\n{}\n", row.replace('A', "B")))
        .collect();
    let days = piped(&Desk::new(), &format!("{RUN} --session 11:00-11:02 --symbols !A"), &text)
        .ok()
        .events("day");
    assert_eq!(days.iter().map(|day| &day["symbol"]).collect::<Vec<_>>(), ["B"]);
}
