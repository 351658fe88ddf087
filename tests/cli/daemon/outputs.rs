//! What cannot be written, or is not read, holds up no alert and is said.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

const RUN: &str = "run --feed stdin --state s.db";
const RUN_CONFIG: &str = "run --config live.toml --state s.db";

fn paging(desk: &Desk) -> Receiver {
    let pager = Receiver::healthy();
    desk.write(
        "live.toml",
        "[[feeds]]\nkind = 'stdin'\n".to_owned()
            + &pager.sink("webhook", "events = ['jump', 'status']"),
    );
    pager
}

/// From `start` on, they jump 2,000 seconds in.
fn with_a_jump(start: u64, level: f64) -> String {
    rows(&["A"], start..start + 2000, level)
        + &rows(&["A"], start + 2000..start + 2100, 1.01 * level)
}

/// The `state` of each status that it has taken, and the `type` of each other event.
fn kinds(pager: &Receiver, count: usize) -> Vec<String> {
    let kind = |body: &serde_json::Value| {
        body["state"].as_str().or(body["type"].as_str()).unwrap().to_owned()
    };
    pager.takes(count).iter().map(|it| kind(&it.body)).collect()
}

#[track_caller]
fn says_it_cannot_write(daemon: &Daemon, output: &str, words: &str) {
    eventually(|| {
        daemon.skip_a_second();
        daemon.states().contains(&format!("output {output} down")).then_some(())
    });
    let (status, problems) = daemon.get("/readyz");
    assert!(
        status == 503 && problems.contains(words) && daemon.log().contains(words),
        "{problems}"
    );
    assert_eq!(daemon.metric("write_failing", &format!("\"{output}\"")), Some(1.0));
}

fn on_pipes(desk: &Desk, arguments: &str) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_jumpwatch"));
    command
        .args(arguments.split(' '))
        .args(["--json", "--listen", "127.0.0.1:0"])
        .current_dir(desk.path(""));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs prlimit"]
fn alerts_go_out_while_the_disk_is_full_and_all_is_stored_once_there_is_room() {
    let desk = Desk::new();
    let (pager, limited) = (paging(&desk), after_shell("trap '' XFSZ; ulimit -S -f 400"));
    let mut daemon = Daemon::start_with(&desk, &format!("{RUN_CONFIG} --record rec"), limited, &[]);
    daemon.write(&rows(&["A"], 0..60_000, 100.0));
    says_it_cannot_write(&daemon, "state", "the state file");
    daemon.write(&with_a_jump(60_000, 100.0));
    let jump = eventually(|| pager.bodies().into_iter().find(|it| it["type"] == "jump"));

    let lift = ["--fsize=unlimited", "--pid", &daemon.id().to_string()];
    assert!(Command::new("prlimit").args(lift).status().unwrap().success());
    daemon.gets_ready();
    daemon.stop();
    assert_eq!(desk.run("history --state s.db --type jump").ok().lines(), [jump]);
    assert_eq!(kinds(&pager, 0).iter().filter(|it| *it == "jump").count(), 1);
    desk.run("replay rec").ok();
}

#[test]
fn alerts_go_out_once_while_another_process_holds_the_write_lock() {
    let desk = Desk::new();
    let pager = paging(&desk);
    let mut daemon = Daemon::start(&desk, RUN_CONFIG);
    daemon.gets_ready();
    let other = rusqlite::Connection::open(desk.path("s.db")).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    daemon.write(&with_a_jump(0, 100.0));
    assert_eq!(pager.takes(1)[0].body, daemon.first("jump"));
    says_it_cannot_write(&daemon, "state", "locked");
    pager.takes(2);

    drop(other);
    assert_eq!(kinds(&pager, 3), ["jump", "down", "up"]);
    daemon.stop();
    piped(&desk, RUN_CONFIG, "").ok();
    assert_eq!(
        (pager.bodies().len(), desk.run("history --state s.db --type jump").lines().len()),
        (3, 1)
    );
    assert!(desk.run("alerts --state s.db --fate sent").ok().stdout.contains("jump"));
}

#[cfg(unix)]
#[test]
fn a_deleted_state_is_noticed_and_rescued_and_a_deleted_folder_is_made_again() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, &format!("{RUN} --out out --record rec"));
    daemon.write(&with_a_jump(0, 100.0));
    daemon.first("jump");
    std::fs::remove_file(desk.path("s.db")).unwrap();
    ["out", "rec"].into_iter().for_each(|name| std::fs::remove_dir_all(desk.path(name)).unwrap());
    daemon.write(&rows(&["A"], 2100..2200, 101.0));
    says_it_cannot_write(&daemon, "state", "has been deleted");
    eventually(|| {
        daemon.skip_a_second();
        desk.path("rec").exists().then_some(())
    });
    let ran = daemon.ended().ends(1, "what it held is now in");
    let rescued = ran.stderr.trim_end().rsplit(' ').next().unwrap();
    std::fs::rename(desk.path(rescued), desk.path("s.db")).unwrap();
    piped(&desk, RUN, &rows(&["A"], 2200..2300, 101.0)).ok();
    assert_eq!(desk.run("history --state s.db --type jump").ok().lines(), ran.events("jump"));
    assert!(!table(desk.path("out/bars.csv")).is_empty());
}

#[test]
fn a_log_that_nobody_reads_stops_neither_alerts_nor_a_signal() {
    let desk = Desk::new();
    let pager = paging(&desk);
    let mut child = on_pipes(&desk, RUN_CONFIG);
    // Each symbol that is too long gets a line of the log.
    let names = Vec::from_iter((0..3000).map(|number| format!("{number:0>200}")));
    let noise = rows(&Vec::from_iter(names.iter().map(String::as_str)), 0..1, 100.0);
    child.stdin.as_mut().unwrap().write_all((noise + &with_a_jump(1, 100.0)).as_bytes()).unwrap();
    assert_eq!(kinds(&pager, 2), ["jump", "down"]);
    assert_eq!(pager.bodies()[1]["name"], "log");
    Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status().unwrap();
    assert!(eventually(|| child.try_wait().unwrap()).success());
}

#[test]
fn losing_the_reader_of_standard_output_is_a_failure_with_a_reason() {
    let desk = Desk::new();
    let mut child = on_pipes(&desk, RUN);
    drop(child.stdout.take());
    _ = child.stdin.as_mut().unwrap().write_all(with_a_jump(0, 100.0).as_bytes());
    assert_eq!(eventually(|| child.try_wait().unwrap()).code(), Some(1));
    let log = BufReader::new(child.stderr.take().unwrap()).lines().last().unwrap().unwrap();
    assert!(log.contains("the reader of standard output has gone"), "{log}");
}

#[test]
fn rows_that_a_killed_run_had_not_stored_are_moved_out_of_the_folder() {
    let (desk, run) = (Desk::new(), format!("{RUN} --out out --record rec"));
    let mut daemon = Daemon::start(&desk, &run);
    daemon.write(&with_a_jump(0, 100.0));
    daemon.first("jump");
    let other = rusqlite::Connection::open(desk.path("s.db")).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    daemon.write(&with_a_jump(2100, 101.0));
    eventually(|| (daemon.events("jump").len() == 2).then_some(()));
    daemon.signal("KILL");
    daemon.ended();
    drop(other);

    piped(&desk, &run, &rows(&["A"], 5000..5100, 102.0)).ends(0, "are now in out/unsaved");
    let stored = desk.run("history --state s.db --type jump").ok().lines();
    assert_eq!((stored.len(), table(desk.path("out/jumps.csv")).len()), (1, 1));
    assert_eq!(lines_of(desk.path("out/unsaved/jumps.csv")).len(), 1);
    assert_eq!(desk.run("replay rec --json").ends(0, "was killed before").events("jump"), stored);
}

#[cfg(unix)]
#[test]
fn idle_clients_take_neither_the_files_of_the_sinks_nor_the_place_of_a_scrape() {
    let desk = Desk::new();
    let pager = paging(&desk);
    let mut daemon = Daemon::start_with(&desk, RUN_CONFIG, after_shell("ulimit -n 128"), &[]);
    let address = daemon.address();
    let idle = Vec::from_iter((0..200).map(|_| TcpStream::connect(&address).unwrap()));
    daemon.write(&with_a_jump(0, 100.0));
    pager.takes(1);
    assert_eq!(daemon.metric("sink_deliveries_total", "retried"), Some(0.0));
    for mut client in idle {
        client.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        assert!(client.read_to_end(&mut Vec::new()).is_ok());
    }
}
