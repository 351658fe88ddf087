//! A recording replays to the events of its live run.

use super::rig::*;
use crate::support::*;

fn without_summary(ran: &Ran) -> String {
    ran.summary();
    ran.stdout[..ran.stdout.trim_end().rfind('\n').unwrap() + 1].to_owned()
}

#[test]
fn late_ticks_an_outage_a_midnight_and_a_restart_replay_to_the_same_events() {
    let url = venue(|number, mut peer| {
        peer.request();
        let (from, level) = (30_000 + 1000 * number as u64, 100.0 + 5.0 * number as f64);
        for second in from..from + 900 {
            let moved = if second % 1000 < 500 { level } else { 1.01 * level };
            peer.send(coinbase_trade("A-USD", second, second as f64, wiggle(moved, second)));
            let behind = if second % 97 == 0 { 90.0 } else { 0.7 };
            peer.send(coinbase_trade(
                "B-USD",
                second,
                second as f64 - behind,
                wiggle(2.0 * moved, second + 1),
            ));
        }
        if number == 0 { peer.close() } else { peer.idle() }
    });
    let desk = Desk::new();
    let mut live = String::new();
    for ticks in [3600.0, 1800.0] {
        let daemon = Daemon::start(
            &desk,
            &format!(
                "run --feed coinbase --symbols A-USD,B-USD --url {url} --record rec --bar 30s --threads 2"
            ),
        );
        daemon.reaches("tick_latency_seconds_count", "", ticks);
        live += &daemon.stop().stdout;
    }
    for kind in ["\"jump\"", "\"warning\"", "\"day\"", "\"outage\"", "\"restart\""] {
        assert!(live.contains(kind), "{kind}");
    }
    for threads in [1, 3] {
        let replayed = desk.run(&format!("replay rec --json --threads {threads}")).ok();
        assert_eq!(without_summary(&replayed), live);
        assert!(number(&replayed.summary()["dropped"]["late"]) > 20.0);
    }

    let second_run = std::fs::read_dir(desk.path("rec"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .max()
        .unwrap();
    let alone = desk.run_on("replay {} --json", second_run.to_str().unwrap()).ok();
    assert!(alone.stdout.contains("\"restart\"") && live.ends_with(&without_summary(&alone)));
    assert_eq!(
        desk.run("replay rec --json --bar 1m --symbols B*").ok().events("jump")[0]["id"],
        "jump/B-USD/2024-07-10T23:29:00Z/60"
    );
}

#[test]
fn a_recording_of_format_one_stays_readable() {
    let desk = Desk::new();
    let recording = text_of(fixture("tests/formats/recording-1.jsonl"));
    let ran = desk.write("whole.jsonl", &recording).run("replay whole.jsonl --json").ok();
    let events: Vec<String> = ran
        .lines()
        .iter()
        .map(|event| format!("{} {} {}", event["type"], event["cause"], event["time"]))
        .collect();
    assert_eq!(
        events[..2],
        [
            r#""gap" "restart" "2024-07-10T11:00:20-04:00""#,
            r#""gap" "halt" "2024-07-10T11:00:40-04:00""#
        ]
    );
    assert_close(&ran.events("gap")[0]["return"], 1.5f64.ln(), 1e-12);
    let summary = ran.summary();
    assert_eq!(
        [&summary["rows"], &summary["ticks"], &summary["dropped"]["late"], &summary["days"]],
        [4, 3, 1, 0]
    );

    desk.write("cut.jsonl", &recording[..recording.len() - 5])
        .run("replay cut.jsonl")
        .ends(0, "ends within a line");
    desk.write("bad.jsonl", recording.replace("\"halt\"", "7"))
        .run("replay bad.jsonl")
        .ends(1, "bad.jsonl:9: the recording is damaged");
    desk.write("new.jsonl", recording.replace("ing\":1", "ing\":99"))
        .run("replay new.jsonl")
        .ends(2, "newer than this jumpwatch");
    desk.run_on("replay whole.jsonl {}", SAMPLE).ends(2, "replay them apart");
}

#[test]
fn a_paced_replay_serves_its_metrics_and_changes_no_event() {
    let desk = Desk::new();
    let paced = desk.run_on("replay {} --json --speed 1000000", SAMPLE).ok();
    assert!(paced.sorted() == desk.run_on("replay {} --json", SAMPLE).sorted());

    let slow = Daemon::start(&desk, &format!("replay {SAMPLE} --speed 60"));
    let ticks = eventually(|| slow.metric("ticks_total", "replay").filter(|ticks| *ticks > 0.0));
    assert!(ticks < 28_000.0 && slow.get("/readyz").0 == 200);
}
