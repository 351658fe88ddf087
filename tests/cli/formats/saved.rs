//! One table, as people and their tools save it.

use super::*;

#[test]
fn a_table_saved_in_another_way_gives_the_same_events() {
    let trades: Vec<Trade> =
        trades().into_iter().map(|t| Trade { cents: t.cents + 90_000, ..t }).collect();
    let same = Comparison::of_trades(&trades);
    let table = |header: &str, row: fn(&Trade) -> String| written(&trades, header, row);
    let clean =
        table("time,symbol,price\n", |t| format!("{},SIM1,{}", t.local("%F %T%.f"), t.price()));
    let (header, rows) = clean.split_at(clean.find('\n').unwrap() + 1);
    fn marked(trade: &Trade, thousands: &str, decimal: &str) -> String {
        let text = format!("{:.2}", trade.price()).replace('.', decimal);
        if text.len() > 6 { [&text[..1], thousands, &text[1..]].concat() } else { text }
    }
    let texts = [
        clean.replace(',', "\t"),
        clean.replace(',', " | "),
        clean.replace(',', "   "),
        clean.replace(',', ";").replace('.', ","),
        format!("sep=;\r\n{}", clean.replace(',', ";").replace('\n', ";;\r\n")),
        format!("\u{feff}\"{}", clean.replace(',', "\",\"").replace('\n', "\"\n\""))
            .trim_end_matches('"')
            .to_owned(),
        format!(
            "Trades,,\nExported 2024-03-21 10:00,by,desk\n,,\n Time , SYMBOL ,Price ($)\n{rows}"
        ),
        format!(
            "# from the desk\n{header}{}",
            rows.replacen('\n', &format!("\n,,\n\n{header}"), 3)
        ),
        header.to_owned() + &rows.lines().rev().map(|row| format!("{row}\n")).collect::<String>(),
        table(",time,symbol,price\n", |t| {
            format!("{},{},SIM1,{}", t.id, t.local("%F %T%.f"), t.price())
        }),
        table("time\tsymbol\tprice\n", |t| {
            format!("{}\t{}\tSIM1\t{}", t.id + 1, t.local("%F %T%.f"), t.price())
        }),
        table("time,symbol,price\n", |t| {
            format!("{},SIM1,\"${}\"", t.local("%-m/%-d/%Y %-I:%M:%S%.f %p"), marked(t, ",", "."))
        }),
        table("time;symbol;price\n", |t| {
            format!("{};SIM1;{}", t.local("%d/%m/%y %T%.f"), marked(t, ".", ","))
        }),
        table("time,symbol,price\n", |t| {
            format!("{},SIM1,\"{}\"", t.local("%d-%b-%Y %T%.f"), marked(t, "\u{a0}", ","))
        }),
        rows.to_owned(),
    ];
    for (text, number) in texts.iter().zip(1..) {
        same.check(&format!("{number}.csv --calendar nyse"), text);
    }
    let units: Vec<u16> = format!("\u{feff}{clean}").encode_utf16().collect();
    for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        same.check(
            "unicode.txt --calendar nyse",
            units.iter().copied().flat_map(bytes).collect::<Vec<u8>>(),
        );
    }
    let unmarked: Vec<u8> = units[1..].iter().copied().flat_map(u16::to_le_bytes).collect();
    same.check("unmarked.txt --calendar nyse", unmarked);
    let joined =
        format!("\u{feff}{header}{}", rows.replacen('\n', &format!("\n\u{feff}{header}"), 1));
    same.check("joined.csv --calendar nyse", joined);
    let ran = same
        .desk
        .write("footer.csv", clean + "Downloaded from a site, today")
        .run("replay footer.csv --calendar nyse --json");
    assert_eq!(
        ran.ends(0, "1 unreadable row").events("jump").len(),
        same.expected.matches("\"type\":\"jump\"").count()
    );
}

#[test]
fn the_order_of_day_and_month_is_proved_or_asked_for() {
    let desk = Desk::new();
    let day = |date: &str| {
        written(&trades(), "", |t| format!("{date} {},A,{}", t.local("%T%.f"), t.price()))
    };
    let first_date = |arguments: &str| {
        desk.run(&format!("replay {arguments} --json")).ok().events("day")[0]["date"].clone()
    };
    let early: String = (3..=9).map(|date| day(&format!("0{date}/04/2024"))).collect();
    desk.write("days/early.csv", format!("time,symbol,price\n{early}"));
    desk.run("replay days")
        .ends(2, "early.csv:2: time \"03/04/2024 09:30:0")
        .ends(2, "--time-format dmy or mdy");
    assert_eq!(first_date("days --time-format mdy"), "2024-03-04");
    assert_eq!(first_date("days --time-format %d/%m/%Y"), "2024-04-03");

    desk.write("whole.csv", format!("time,symbol,price\n{early}{}", day("15/04/2024")));
    assert_eq!(first_date("whole.csv"), "2024-04-03");
    desk.write("days/late.csv", format!("time,symbol,price\n{}", day("15/04/2024")));
    assert_eq!(first_date("days"), "2024-04-03");
}

#[test]
fn the_repeated_hour_is_read_in_order_across_blocks() {
    let desk = Desk::new();
    let start: Timestamp = "2024-11-03T04:00:00Z".parse().unwrap();
    let times = (0..60_000).map(|step| {
        (start + jiff::SignedDuration::from_millis(200 * step)).in_tz("America/New_York").unwrap()
    });
    let trades: Vec<Trade> = times
        .zip(0..)
        .map(|(time, id)| Trade { id, time, cents: 10_000 + id as i64 % 3 })
        .collect();
    let [naive, exact] = ["%F %T%.f", "%F %T%.f%:z"].map(|pattern| {
        desk.write(
            "A.csv",
            written(&trades, "time,price\n", |t| format!("{},{}", t.local(pattern), t.price())),
        );
        desk.run("replay A.csv --tz America/New_York --threads 3 --json").ok().stdout
    });
    assert!(naive == exact);
}

#[test]
fn check_shows_how_a_file_is_understood() {
    let desk = Desk::new();
    desk.write("DAT_ASCII_EURUSD_T_202001.csv", "20200102 170000065,1.1212,1.12172,0\n");
    assert_eq!(
        desk.run("check DAT_ASCII_EURUSD_T_202001.csv").ok().stdout,
        "DAT_ASCII_EURUSD_T_202001.csv: HistData; quotes, as mid prices; session 17:00-17:00 America/New_York on weekdays; \
         times without an offset are in UTC-5; symbol EURUSD; 1m bars\n  \
         columns: time \"time\", bid \"bid\", ask \"ask\"\n  \
         line 1: 2020-01-02T17:00:00.065-05:00  EURUSD  1.1212 / 1.12172\n"
    );
}

#[test]
fn a_name_in_windows_1252_is_read_however_late_it_comes() {
    let rows = |name: &[u8], count| {
        let row = move |second: u32| {
            [format!("{},", 1_710_945_000 + second).as_bytes(), name, b",100\n"].concat()
        };
        (0..count).flat_map(row).collect::<Vec<u8>>()
    };
    let text =
        [b"time,symbol,price\n".to_vec(), rows("É".as_bytes(), 32_000), rows(b"NESTL\xc9", 9)];
    let days =
        Desk::new().write("t.csv", text.concat()).run("replay t.csv --json").ok().events("day");
    assert_eq!([&days[0]["symbol"], &days[1]["symbol"]], ["NESTLÉ", "É"]);
}
