//! What a file shows to be no return: outages, rolls and halts.

use super::*;

fn causes(ran: &Ran) -> Vec<String> {
    ran.events("gap").iter().map(|gap| gap["cause"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_long_run_of_equal_closes_is_an_outage() {
    let desk = Desk::new();
    for (repeats, is_outage) in [(9, false), (60, true)] {
        let close = |minute: u32| match minute {
            ..100 => 100.0 + f64::from(minute * 7 % 5) / 100.0,
            _ if minute <= 100 + repeats => 100.5,
            _ => 103.0 + f64::from(minute * 7 % 5) / 100.0,
        };
        let rows =
            (0..390).map(|minute| format!("{},{}\n", 1_710_941_400 + 60 * minute, close(minute)));
        for rows in [rows.clone().collect::<String>(), rows.rev().collect()] {
            let ran = desk
                .write("A.csv", format!("time,close\n{rows}"))
                .run("replay A.csv --calendar nyse --json")
                .ok();
            assert_eq!(causes(&ran), ["outage"][..usize::from(is_outage)]);
            assert_eq!(
                ran.events("jump").iter().any(|jump| number(&jump["price_after"]) >= 103.0),
                !is_outage
            );
            assert_eq!(ran.summary()["dropped"]["skipped"], repeats * u32::from(is_outage));
            assert_eq!(ran.stderr.contains("taken for outages"), is_outage);
        }
    }
}

/// The day's trades before its own jump, 3% higher from 11:00 on.
fn stepped() -> Vec<Trade> {
    let morning = trades().into_iter().filter(|t| t.time.hour() < 12);
    morning.map(|t| Trade { cents: t.cents + 300 * i64::from(t.time.hour() == 11), ..t }).collect()
}

#[test]
fn a_roll_to_the_next_contract_is_no_jump() {
    let text = written(&stepped(), "ts_event,rtype,instrument_id,action,price,symbol\n", |t| {
        format!("{},0,{},T,{},ES.c.0", t.nanos(), 7 + t.time.hour() / 11, t.price())
    });
    let ran = Desk::new().write("in.csv", text).run("replay in.csv --json").ok();
    assert_eq!((causes(&ran), &ran.summary()["jumps"]), (vec!["roll".into()], &0.into()));
}

#[test]
fn a_halt_row_makes_the_silence_a_halt() {
    let trading: Vec<Trade> =
        stepped().into_iter().filter(|t| t.local("%H%M")[..3] != *"105").collect();
    let seconds =
        |t: &Trade| t.time.time().duration_since(jiff::civil::Time::midnight()).as_secs_f64();
    let mut text = written(&trading, "", |t| format!("{},4,1,1,{},1", seconds(t), t.cents * 100));
    let first_after = trading.iter().find(|t| t.time.hour() == 11).unwrap();
    text.insert_str(
        text.find(&format!("\n{},", seconds(first_after))).unwrap(),
        "\n39001,7,0,0,-1,-1",
    );
    let ran = Desk::new()
        .write("A_2024-03-20_message_1.csv", text)
        .run("replay A_2024-03-20_message_1.csv --json")
        .ok();
    assert_eq!((causes(&ran), &ran.summary()["jumps"]), (vec!["halt".into()], &0.into()));
}

#[test]
fn massives_conditions_and_corrections_drop_trades() {
    let rows = [
        ("\"14,41\"", 0, 11, 0),
        ("\"12,53\"", 0, 11, 0),
        ("37", 0, 4, 0),
        ("", 8, 11, 0),
        ("", 0, 11, 60),
        ("", 0, 11, 0),
    ];
    let text: String = (rows.iter().zip(1_710_950_000i64..))
        .map(|((codes, correction, venue, delay), time)| {
            format!("A,{codes},{correction},{venue},{}000000000,10,{time}000000000\n", time - delay)
        })
        .collect();
    let header =
        "ticker,conditions,correction,exchange,participant_timestamp,price,sip_timestamp\n";
    let summary = Desk::new()
        .write("in.csv", header.to_owned() + &text)
        .run("replay in.csv --json")
        .ok()
        .summary();
    assert_eq!(
        [&summary["ticks"], &summary["dropped"]["condition"], &summary["dropped"]["corrected"]],
        [2, 3, 1]
    );
}
