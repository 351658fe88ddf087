//! What may happen while the daemon starts, and what it keeps to itself by default.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

#[test]
fn a_reload_during_the_start_is_carried_out_afterwards() {
    let desk = Desk::new();
    // The daemon stays in its start for as long as it reads its config from this pipe.
    assert!(Command::new("mkfifo").arg(desk.path("live.toml")).status().unwrap().success());
    let daemon = Daemon::start(&desk, "run --config live.toml --state s.db");
    let mut pipe = std::fs::File::create(desk.path("live.toml")).unwrap();
    daemon.signal("HUP");
    std::fs::remove_file(desk.path("live.toml")).unwrap();
    desk.write("live.toml", "[[feeds]]\nkind = 'stdin'\nsymbols = 'A,B'\n");
    pipe.write_all(b"[[feeds]]\nkind = 'stdin'\nsymbols = 'A'\n").unwrap();
    drop(pipe);
    daemon.logs("reloaded");
    eventually(|| (daemon.api("instruments").as_array()?.len() == 2).then_some(()));
    daemon.stop();
}

#[test]
fn a_state_that_a_kill_has_left_with_a_rollback_journal_opens_whole() {
    let desk = Desk::new();
    desk.run_on("replay {} --state old.db", SAMPLE).ok();
    let stored = desk.run("history --state old.db").ok().stdout;
    // A backup has no log, so a write to it goes through a journal. The copies are what a kill would leave.
    let old = rusqlite::Connection::open(desk.path("old.db")).unwrap();
    old.execute("VACUUM INTO ?", [desk.path("backup.db").to_str()]).unwrap();
    let backup = rusqlite::Connection::open(desk.path("backup.db")).unwrap();
    backup
        .execute_batch(
            "PRAGMA cache_size = 1; BEGIN; DELETE FROM events WHERE true; \
             CREATE TABLE filler AS SELECT zeroblob(2000000)",
        )
        .unwrap();
    for name in ["run.db", "read.db"] {
        std::fs::copy(desk.path("backup.db"), desk.path(name)).unwrap();
        std::fs::copy(desk.path("backup.db-journal"), desk.path(&format!("{name}-journal")))
            .unwrap();
    }
    piped(&desk, "run --feed stdin --state run.db", "").ok();
    for name in ["run.db", "read.db"] {
        assert_eq!(desk.run(&format!("history --state {name}")).ok().stdout, stored);
    }
}

#[test]
fn the_routes_answer_only_to_known_names() {
    let flags = "--public-url https://jumps.example.com:8443/desk --allow-host Other.Example";
    let desk = Desk::new();
    let daemon = Daemon::start(&desk, &format!("run --feed stdin {flags}"));
    let status_for = |host: &str, path: &str| {
        let mut stream = TcpStream::connect(daemon.address()).unwrap();
        write!(stream, "GET {path} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n").unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        answer[9..12].to_owned()
    };
    for host in ["localhost:9184", "127.0.0.1", "[::1]:80", "jumps.example.com", "other.example:1"]
    {
        assert_eq!(status_for(host, "/api/instruments"), "200", "{host}");
    }
    for host in ["rebound.example:9184", "localhost.rebound.example", "127.0.0.1.example", "a b"] {
        for path in ["/", "/api/instruments", "/metrics"] {
            assert_eq!(status_for(host, path), "403", "{host} {path}");
        }
    }
}

#[test]
fn only_their_owner_can_read_the_state_and_the_recordings() {
    let desk = Desk::new();
    let arguments = "run --feed stdin --state s.db --record rec";
    let mut daemon = Daemon::start_with(&desk, arguments, after_shell("umask 0"), &[]);
    daemon.write(&rows(&["A"], 0..10, 100.0));
    daemon.reaches("ticks_total", "", 10.0);
    let recording = std::fs::read_dir(desk.path("rec")).unwrap().next().unwrap().unwrap().path();
    let state = ["s.db", "s.db-wal", "s.db-shm", "s.db.lock"].map(|name| desk.path(name));
    for path in state.into_iter().chain([recording]) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{path:?}");
    }
}

#[test]
fn a_symbol_cannot_turn_a_message_round() {
    let (desk, chat) = (Desk::new(), Receiver::healthy());
    let config =
        "[[feeds]]\nkind = 'stdin'\n".to_owned() + &chat.sink("slack", "events = ['jump']");
    let mut daemon = configured(&desk, &config, "");
    let symbols = ["A\u{202e}B\u{2067}"];
    daemon.write(&(rows(&symbols, 0..1830, 100.0) + &rows(&symbols, 1830..1900, 102.0)));
    let text = chat.takes(1)[0].body["text"].as_str().unwrap().to_owned();
    assert!(text.contains(r"A\u{202e}B\u{2067} jumped +2"), "{text}");
}
