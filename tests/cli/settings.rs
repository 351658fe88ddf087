//! Flags, variables and the config file.

use crate::support::*;

#[test]
fn a_flag_overrides_a_variable_which_overrides_the_file() {
    let desk = Desk::new();
    desk.write("jw.toml", "\u{feff}bar = \"2m\"\r\nalpha = 0.05\r\njson = true\r\nsymbols = [\"*2\"]\r\nclosures = [2024-03-19]\r\n");
    let run = |flags: &str, variables: &[(&str, &str)]| {
        Ran::of(
            desk.command(&format!("replay {{}} --config jw.toml{flags}"), &[SAMPLE])
                .envs(variables.iter().copied()),
        )
    };
    let days = run("", &[]).ends(0, "2m bars at alpha 0.05").events("day");
    assert_eq!(
        days.iter().map(|day| &day["id"]).collect::<Vec<_>>(),
        ["day/SIM2/2024-03-18", "day/SIM2/2024-03-20"]
    );
    let variables = [("JUMPWATCH_BAR", "3m"), ("JUMPWATCH_JSON", "false")];
    assert!(run("", &variables).ends(0, "3m bars at alpha 0.05").stdout.contains("Verdict"));
    assert_eq!(
        run(" --bar 4m --json", &variables).ends(0, "4m bars at alpha 0.05").summary()["days"],
        2
    );
}

#[test]
fn the_shipped_config_shows_the_defaults_and_every_key_in_it_works() {
    let desk = Desk::new();
    let path = fixture("config/jumpwatch.toml");
    let with_file = Ran::of(&mut desk.command("replay {} --config {}", &[SAMPLE, &path])).ok();
    assert_eq!(with_file.stdout, desk.run_on("replay {}", SAMPLE).stdout);

    let shipped = text_of(path);
    let uncommented = shipped.lines().map(|line| {
        line.strip_prefix("# ")
            .filter(|rest| rest.contains(" = ") || rest.starts_with('['))
            .unwrap_or(line)
    });
    desk.write("all.toml", uncommented.collect::<Vec<_>>().join("\n"));
    desk.run("replay missing.csv --config all.toml").ends(2, "cannot open missing.csv");
    desk.run_on("check {}", &fixture("config/sinks.toml")).ends(0, "needs RISK_TOKEN");
}

#[test]
fn a_wrong_setting_is_named() {
    let desk = Desk::new();
    for (config, message) in [
        ("\nalfa = 0.05", "unknown field `alfa`"),
        ("\nalpha = 5", "line 2"),
        ("bar = 60", "is not a bar length"),
    ] {
        desk.write("jw.toml", config).run_on("replay {} --config jw.toml", SAMPLE).ends(2, message);
    }
    for (flags, message) in [
        ("--config none.toml", "cannot read the config none.toml"),
        ("--alpha NaN", "is not a level"),
        ("--bar 0s", "is not a bar length"),
        ("--threads 0", "from 1 to 256"),
        ("--window 25h", "at most 24h"),
        ("--session 9-17", "is not a session"),
        ("--calendar moon", "nyse, fx, 24x7"),
        ("--symbols NOPE", "nothing in the input matches \"NOPE\""),
    ] {
        desk.run_on(&format!("replay {{}} {flags}"), SAMPLE).ends(2, message);
    }
}

#[test]
fn a_session_with_a_break_is_in_the_zone_of_the_file() {
    let ran = Desk::new()
        .run_on("replay {} --json --symbols SIM1 --session 10:00-12:00,13:00-15:00", SAMPLE)
        .ok();
    let gaps = ran.events("gap");
    assert_eq!(
        gaps.iter().map(|gap| &gap["cause"]).collect::<Vec<_>>(),
        ["break", "night", "break", "night", "break"]
    );
    assert!(gaps[0]["time"].as_str().unwrap().starts_with("2024-03-18T13:00"));
    assert_eq!(measures(&ran.events("day")[0], 300)["n"], 48);
}

#[test]
fn a_config_is_read_as_windows_and_old_macs_save_it() {
    let (desk, text) = (Desk::new(), "\u{feff}# Größe\rsymbols =\u{a0}\"SIM2\"\r\njson = true\r");
    for bytes in
        [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        let ran = desk.write("in.toml", bytes).run_on("replay {} --config in.toml", SAMPLE).ok();
        assert_eq!(ran.summary()["instruments"], 1);
    }
}
