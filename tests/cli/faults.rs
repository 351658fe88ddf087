//! Bad input gives `undecided` or a clear error, and keeps what came before it.

use crate::support::*;

const HEADER: &str = "time,symbol,price\n";

#[test]
fn constant_prices_and_three_ticks_are_undecided() {
    let desk = Desk::new();
    let constant = (0..23_400).map(|s| format!("{},A,50\n", 1_720_618_200 + s)).collect::<String>();
    let three =
        "2024-07-10 09:30:00,A,50\n2024-07-10 12:00:00,A,50.01\n2024-07-10 15:59:00,A,50.02\n";
    for rows in [constant.as_str(), three] {
        let days = desk
            .write("in.csv", [HEADER, rows].concat())
            .run("replay in.csv --calendar nyse --json")
            .ok()
            .events("day");
        assert_eq!((days.len(), &days[0]["verdict"]), (1, &"undecided".into()));
        assert!(
            days[0]["tests"]
                .as_array()
                .unwrap()
                .iter()
                .all(|test| test["decision"] == "undecided" && test["reason"].is_string())
        );
    }
}

#[test]
fn an_input_without_a_usable_tick_is_refused() {
    let desk = Desk::new();
    let rivals = (0..40).fold("time,close\n".to_owned(), |text, n| {
        text + &format!("2024-03-04 10:{:02},{}\n", n % 20, 50 + n / 20)
    });
    let long_line = [HEADER, &"9".repeat(3 << 20)].concat();
    for (contents, message) in [
        (&b""[..], "in.csv is empty"),
        (&gzip(""), "in.csv is empty"),
        (HEADER.as_bytes(), "in.csv has a header and no rows"),
        (b"time,symbol,size\n10:00,A,1\n", "has no price column"),
        (b"\x00\x01\x02\x03", "no column of times"),
        (b"\xff\xfe\0\0t\0\0\0", "save it as UTF-8"),
        (
            b"time,symbol,price\n03/04/2024 10:00,A,1\n",
            "in.csv:2: time \"03/04/2024 10:00\" could be day first or month first; pass --time-format dmy",
        ),
        (
            b"time,symbol,price\n2024-03-04 10:00,A,-1\n2024-03-04 10:01,A,inf\n",
            "no usable tick: dropped 2 bad_price",
        ),
        (b"time,symbol,price\n2024-03-04 10:00,A,1\n", "--clean none"),
        (br#"{"time":{"0":1,"1":2,"2":3},"price":{"0":1,"1":2,"2":3}}"#, "orient=\"records\""),
        (rivals.as_bytes(), "several bars for one symbol and time"),
        (long_line.as_bytes(), "in.csv:2: the line is over"),
    ] {
        desk.write("in.csv", contents).run("replay in.csv").ends(2, message);
    }
}

#[test]
fn a_missing_file_is_refused_before_earlier_results_are_touched() {
    let desk = Desk::new();
    desk.write("out/days.csv", "kept");
    desk.run_on("replay {} missing.csv --out out", SAMPLE).ends(2, "cannot open missing.csv");
    assert_eq!(text_of(desk.path("out/days.csv")), "kept");
}

#[test]
fn a_file_that_is_cut_off_fails_and_keeps_the_results_before_the_cut() {
    let desk = Desk::new();
    let text = text_of(SAMPLE);
    let cut = text.find("2024-03-19,12:").unwrap();
    let whole_rows = desk.write("whole.csv", &text[..cut]).run("replay whole.csv --json").ok();

    let line = text[..cut].lines().count() + 1;
    let ran = desk.write("cut.csv", &text[..cut + 30]).run("replay cut.csv --json --out out");
    let ran = ran.ends(
        1,
        &format!("cut.csv:{line}: the file is cut off in this line: the row has 4 fields"),
    );
    assert_eq!(ran.events("day"), whole_rows.events("day"));
    assert_eq!(
        (table(desk.path("out/days.csv")).len(), &ran.summary()["dropped"]["unreadable"]),
        (3, &1.into())
    );

    let packed = gzip(&text);
    let ran = desk
        .write("cut.gz", &packed[..packed.len() / 2])
        .run("replay cut.gz --json")
        .ends(1, "cut off or damaged");
    assert_eq!(ran.events("day")[0], whole_rows.events("day")[0]);
    assert_eq!(ran.summary()["dropped"]["unreadable"], 0);
    desk.write("stub.gz", &packed[..12]).run("replay stub.gz").ends(1, "cut off or damaged");
}

#[test]
fn an_unreadable_row_is_counted_and_named_unless_strict() {
    let desk = Desk::new();
    let text = text_of(SAMPLE);
    let mut lines: Vec<&str> = text.lines().collect();
    lines.insert(20_000, "2024-03-20,10:00:00.000,N,\"SIM1,,,100");
    desk.write("in.csv", lines.join("\r\n"));

    let ran = desk
        .run("replay in.csv --json")
        .ends(0, "1 unreadable row; the first is in.csv:20001: the row has 4 fields");
    assert_eq!(ran.events("day"), desk.run_on("replay {} --json", SAMPLE).events("day"));
    assert_eq!(
        desk.run("replay in.csv --json --strict").ends(1, "in.csv:20001").summary()["rows"],
        20_000
    );
}

#[test]
fn a_file_that_is_mostly_unreadable_fails() {
    let desk = Desk::new();
    desk.write("in.csv", text_of(SAMPLE).replace("2024-03-19", "?").replace("2024-03-20", "?"));
    desk.run("replay in.csv").ends(1, "could not be read");
}

#[test]
fn trades_and_quotes_under_one_symbol_are_refused() {
    let desk = Desk::new();
    desk.write("quotes.csv", "DATE,TIME_M,SYM_ROOT,BID,ASK\n20240321,10:00:00,SIM1,99,99.01\n");
    desk.run_on("replay {} quotes.csv", SAMPLE).ends(2, "a symbol names one series");
}

#[test]
fn out_neither_overwrites_an_input_nor_fails_silently() {
    let desk = Desk::new();
    desk.run_on("replay {} --out out", SAMPLE).ok();
    desk.run("replay out/bars.csv --out ./out").ends(2, "would overwrite the input");
    desk.run_on("replay {} --out out/bars.csv", SAMPLE).ends(1, "cannot write to out/bars.csv");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_fails_the_run() {
    let desk = Desk::new();
    desk.write("out/days.csv", "");
    std::os::unix::fs::symlink("/dev/full", desk.path("out/bars.csv")).unwrap();
    desk.run_on("replay {} --out out", SAMPLE).ends(1, "No space left");
    desk.run("simulate --ticks /dev/full").ends(1, "No space left");
}

#[test]
fn input_past_a_limit_is_refused() {
    let desk = Desk::new();
    let symbols: String = (0..100_001).map(|n| format!("2024-03-04 10:00,S{n},1\n")).collect();
    let long_symbol = format!("{HEADER}2024-03-04 10:00,{},1\n", "S".repeat(129));
    for (contents, message) in [
        ([HEADER, &symbols].concat(), "in.csv:100002: over 100000 symbols"),
        ("time".to_owned() + &",A".repeat(100_020), "over 100010 columns"),
        (long_symbol, "is not text of 1 to 128 bytes"),
        (format!("{HEADER}9999-03-04 10:00,A,1\n"), "is not a date from 1970 to 2200"),
        (format!("{{\"time\":\"{}", "9".repeat(2 << 20)), "the line is over"),
    ] {
        desk.write("in.csv", contents).run("replay in.csv --threads 2").ends(2, message);
    }
}

#[test]
fn results_that_suggest_a_misreading_come_with_a_warning() {
    let (desk, text) = (Desk::new(), text_of(SAMPLE));
    desk.write("in.csv", text.replacen("SIM1", "sim1", 1))
        .run("replay in.csv")
        .ends(0, "sim1 and SIM1 look alike");
    desk.run("replay in.csv --tz UTC").ends(0, "as in --tz America/New_York");
    desk.run("replay in.csv --tz America/Chicago").ends(0, "are outside the session");
    desk.write("in.csv", text.replace("SIM1,,,", "SIM1,,Z,").replacen("SIM2,,,", "SIM2,,Z,", 999));
    desk.run("replay in.csv").ends(0, "were dropped as condition");
}

#[test]
fn endless_lines_without_a_row_are_refused_and_a_spreadsheets_empty_ones_are_not() {
    let (desk, sample) = (Desk::new(), text_of(SAMPLE));
    // Members of a gzip file follow one another. A reader that went on to the end would find it cut off.
    let endless = |start: &str, line: &str| {
        [gzip(start), gzip(&line.repeat(500_000)).repeat(10), b"\x1f\x8b\x08".to_vec()].concat()
    };
    for line in ["\n", ",,,\n", "no,price,1\n"] {
        desk.write("a.csv.gz", endless(&sample, line))
            .run("replay a.csv.gz")
            .ends(2, "hold no usable row");
        desk.write("a.csv.gz", endless("", line)).run("replay a.csv.gz").ends(2, "a.csv.gz");
    }
    desk.write("r.csv.gz", endless("return\n0.1\n", "\n"))
        .run("analyze r.csv.gz --bar 1m")
        .ends(2, "hold no usable row");
    let saved =
        desk.write("b.csv", sample + &",,,\n".repeat(1 << 20)).run("replay b.csv --json").ok();
    assert_eq!(saved.events("day"), desk.run_on("replay {} --json", SAMPLE).events("day"));
}
