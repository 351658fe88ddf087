//! A damaged value in the state is named, and costs only itself.

use rand::prelude::*;
use rusqlite::Connection;

use super::rig::*;
use crate::support::*;

const RUN: &str = "run --feed stdin --state s.db";
const DAY: u64 = 86_400;

#[test]
fn any_flipped_bit_in_stored_prices_or_returns_is_found() {
    let (desk, mut random) = (Desk::new(), StdRng::seed_from_u64(8));
    desk.run_on("replay {} --state sound.db", SAMPLE).ok();
    for (table, column) in [("prices", "entries"), ("days", "grids"), ("days", "usable")].repeat(6)
    {
        std::fs::copy(desk.path("sound.db"), desk.path("s.db")).unwrap();
        flip(&desk, (table, column), "SIM2", &mut random);
        desk.run("check --state s.db").ends(1, "of SIM2 on 2024-03-20");
    }
}

/// One bit of the symbol's latest row.
fn flip(desk: &Desk, (table, column): (&str, &str), symbol: &str, random: &mut StdRng) {
    let database = Connection::open(desk.path("s.db")).unwrap();
    let row = format!("WHERE symbol = '{symbol}' AND date = (SELECT max(date) FROM {table})");
    let select = format!("SELECT {column} FROM {table} {row}");
    let mut bytes: Vec<u8> = database.query_row(&select, [], |row| row.get(0)).unwrap();
    *bytes.choose_mut(random).unwrap() ^= 1 << random.random_range(0..8);
    database.execute(&format!("UPDATE {table} SET {column} = ? {row}"), [bytes]).unwrap();
}

#[test]
fn a_symbol_with_damaged_prices_is_named_and_still_watched() {
    let desk = Desk::new();
    let text = rows(&["A", "B"], 0..1000, 100.0) + &rows(&["A", "B"], DAY..DAY + 1000, 100.0);
    piped(&desk, RUN, &text).ok();
    // Opening the state turns the checkpoints into rows.
    piped(&desk, RUN, "").ok();
    flip(&desk, ("prices", "entries"), "A", &mut StdRng::seed_from_u64(1));

    let mut daemon = Daemon::start(&desk, RUN);
    daemon.write(
        &(rows(&["A", "B"], DAY + 1100..DAY + 4000, 100.0)
            + &rows(&["A", "B"], DAY + 4000..DAY + 4100, 101.0)),
    );
    daemon.logs("the state file is damaged in some prices of A on 2024-07-11");
    daemon.reaches("state_damage_total", "", 1.0);
    let ran = daemon.ended().ok();
    assert_eq!(ran.events("jump").len(), 2);
    let from = |symbol| {
        ran.events("gap").into_iter().find(|it| it["symbol"] == symbol).unwrap()["from"].clone()
    };
    assert_eq!([from("A"), from("B")], ["2024-07-10T15:16:39+00:00", "2024-07-11T15:16:39+00:00"]);
}

#[test]
fn a_state_of_format_five_and_a_recording_of_format_four_open_whole() {
    let desk = Desk::new();
    std::fs::copy(fixture("tests/formats/state-5.db"), desk.path("s.db")).unwrap();
    desk.run("check --state s.db").ok();
    let stored = desk.run("history --state s.db --type jump").ok().lines();
    assert_eq!(ids(&stored), ["jump/A/2024-07-10T15:36:00Z/60"]);
    let next = piped(&desk, RUN, &rows(&["A"], 12 * DAY + 100..12 * DAY + 110, 101.0)).ok();
    assert_eq!(next.events("gap")[0]["from"], "2024-07-22T15:00:19+00:00");

    // Its second run says that the first had stored nothing beyond its first jump, and `B` leaves in it.
    let replayed = desk
        .run_on("replay {} --json", &fixture("tests/formats/recording-4"))
        .ends(0, "was killed before");
    assert_eq!(replayed.events("jump"), stored);
}
