//! Groups: a run with them gives each symbol what a run of its own would.

use serde_json::Value;

use crate::support::*;

const GROUPS: &str = "alpha = 0.02
[[groups]]
name = 'futures'
symbols = ['ES*', '!ESTC']
calendar = 'cme'
bar = '5m'
alpha = 0.001
[[groups]]
name = 'japan'
symbols = ['7203', 'E*']
calendar = 'tokyo'
detector = 'abd'
shock_days = 20
";

/// Three instruments that trade around the clock.
fn desk() -> Desk {
    let desk = Desk::new();
    let ticks = desk.run("simulate --calendar 24x7 --start 2024-07-09 --days 3 --instruments 3 --interval 20s --jump-rate 6");
    let text =
        ticks.ok().stdout.replace("SIM1", "ESU4").replace("SIM2", "7203").replace("SIM3", "BTC");
    desk.write("all.csv", text).write("groups.toml", GROUPS);
    desk
}

fn of_symbol(ran: &Ran, symbol: &str) -> Vec<Value> {
    ran.lines().into_iter().filter(|event| event["symbol"] == symbol).collect()
}

#[test]
fn each_symbol_has_the_settings_of_its_first_group() {
    let desk = desk();
    let together = desk.run("replay all.csv --config groups.toml --json").ok();
    for (symbol, flags) in [
        ("ESU4", "--calendar cme --bar 5m --alpha 0.001"),
        ("7203", "--calendar tokyo --detector abd --shock-days 20 --alpha 0.02"),
        ("BTC", "--alpha 0.02"),
    ] {
        let alone = desk.run(&format!("replay all.csv --json --symbols {symbol} {flags}")).ok();
        assert!(!alone.events("jump").is_empty());
        assert!(of_symbol(&together, symbol) == of_symbol(&alone, symbol), "{symbol}");
    }
}

#[test]
fn times_in_several_zones_are_labelled() {
    let desk = desk();
    let mixed = desk.run("replay all.csv --config groups.toml").ok().stdout;
    assert!(
        [" -05:00 ", " +09:00 ", " +00:00 "].iter().all(|zone| mixed.contains(zone)),
        "{mixed}"
    );
    assert!(!desk.run("replay all.csv --calendar tokyo").ok().stdout.contains("+09:00"));
}

#[test]
fn check_shows_the_group_of_each_named_symbol() {
    let desk = desk();
    desk.write(
        "live.toml",
        format!("{GROUPS}[[feeds]]\nkind = 'stdin'\nsymbols = ['ESU4', 'ESTC', 'BTC']\n"),
    );
    for (arguments, symbols) in
        [("live.toml", ["ESU4", "ESTC"]), ("all.csv --config groups.toml", ["ESU4", "7203"])]
    {
        let shown = desk.run(&format!("check {arguments}")).ok().stdout;
        for (group, symbol) in ["futures", "japan"].into_iter().zip(symbols) {
            assert!(
                shown.lines().any(|line| line.contains(group) && line.contains(symbol)),
                "{shown}"
            );
        }
    }
}

#[test]
fn a_symbol_can_be_left_out() {
    let desk = desk();
    for (patterns, expected) in
        [("!BTC", &["7203", "ESU4"][..]), ("*,!E*,!7203", &["BTC"]), ("!BTC,BTC,7*", &["7203"])]
    {
        let days =
            desk.run(&format!("replay all.csv --json --symbols {patterns}")).ok().events("day");
        let mut symbols: Vec<&str> =
            days.iter().map(|day| day["symbol"].as_str().unwrap()).collect();
        symbols.sort_unstable();
        symbols.dedup();
        assert_eq!(symbols, expected);
    }
    desk.run("replay all.csv --symbols !TSLA").ends(0, "TSLA");
}

#[test]
fn a_wrong_group_is_refused_with_its_cause() {
    let desk = desk();
    for (from, to, message) in [
        ("name = 'japan'", "", "group 2 needs a name"),
        ("name = 'japan'", "name = 'futures'", "two groups have the name"),
        ("symbols = ['7203', 'E*']", "", "needs symbols"),
        ("calendar = 'tokyo'", "calendar = 'osaka'", "is not one of nyse"),
        ("calendar = 'tokyo'", "calender = 'tokyo'", "calender"),
        ("alpha = 0.001", "alpha = 2", "alpha"),
    ] {
        desk.write("bad.toml", GROUPS.replace(from, to))
            .run("replay all.csv --config bad.toml")
            .ends(2, message);
    }
    let expected = desk.run("replay all.csv --config groups.toml --json").ok().stdout;
    let saved = GROUPS
        .replace("'cme'", "' CME'")
        .replace("['ES*', '!ESTC']", "'ES*, !ESTC'")
        .replace('\n', "\r\n\r\n");
    desk.write("saved.toml", format!("\u{feff}{saved}"));
    assert!(desk.run("replay all.csv --config saved.toml --json").ok().stdout == expected);
}
