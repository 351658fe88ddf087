use super::*;

type Row = fn(&Trade) -> String;

const TAQ_CLOCK: &str = "%H%M%S%9f";

#[test]
fn the_same_trades_in_every_text_format_give_the_same_events() {
    let trades = trades();
    let same = Comparison::of_trades(&trades);
    let layouts: [(&str, &str, Row); _] = [
        ("taqtrade", " N03202024\r\n", |t| {
            format!(
                "{}N{:16}@   {:09}{:011}N00{:016}C\r",
                t.local("%H%M%S%3f"),
                "SIM1",
                100,
                t.cents * 100,
                t.id
            )
        }),
        ("taqtrade2015", "  03202024\r\n", |t| {
            format!(
                "{}N{:16} F  {:09}{:011}N00{:016}C{:33}",
                t.local("%H%M%S%6f"),
                "SIM1",
                100,
                t.cents * 100,
                t.id,
                ""
            )
        }),
        ("sas.csv", "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE\n", |t| {
            format!("23455,{},SIM1,.,{}", seconds_after_midnight(t), t.price())
        }),
        ("stata.csv", "date,time_m,sym_root,price\n", |t| {
            format!("20mar2024,01jan1960 {},SIM1,{}", t.local("%T%.f"), t.price())
        }),
        ("monthly.csv", "SYMBOL,DATE,TIME,PRICE,SIZE,G127,CORR,COND,EX\n", |t| {
            format!("SIM1,03/20/2024,{},{},1,0,0,@,N", t.local("%-H:%M:%S%.f"), t.price())
        }),
        ("SIM1_2024-03-20_34200000_57600000_message_1.csv", "", |t| {
            format!("{},4,{},1,{},-1", seconds_after_midnight(t), t.id, t.cents * 100)
        }),
        ("SIM1-trades-2024-03-20.csv --calendar nyse", "", |t| {
            format!("{},{},1.0,1.0,{},True,True", t.id, t.price(), t.nanos() / 1000)
        }),
        ("SIM1-aggTrades-2024-03.csv --calendar nyse", "", |t| {
            format!("{0},{1},1.0,{0},{0},{2},false", t.id, t.price(), t.nanos() / 1_000_000)
        }),
        (
            "tardis.csv --calendar nyse",
            "exchange,symbol,timestamp,local_timestamp,id,side,price,amount\n",
            |t| {
                format!(
                    "x,SIM1,{},{},t{},buy,{},1",
                    t.nanos() / 1000,
                    t.nanos() / 1000 + 999,
                    t.id,
                    t.price()
                )
            },
        ),
        (
            "databento.csv --calendar nyse",
            "ts_recv,ts_event,rtype,instrument_id,action,price,symbol\n",
            |t| format!("{},{},0,7,T,{},SIM1", t.nanos() + 9, t.nanos(), t.cents * 10_000_000),
        ),
        (
            "2024-03-20.csv",
            "ticker,conditions,correction,exchange,id,participant_timestamp,price,sip_timestamp\n",
            |t| format!("SIM1,\"14,41\",0,11,1,{},{},{}", t.nanos() - 9000, t.price(), t.nanos()),
        ),
        ("ticks.jsonl --calendar nyse", "", |t| {
            format!(
                r#"{{"stream":"x","data":{{"s":"SIM1","p":"{}","T":{}}}}}"#,
                t.price(),
                t.nanos() / 1_000_000
            )
        }),
        ("list.json --calendar nyse", "[", |t| {
            format!(
                r#"{{"ts": {}, "symbol": "SIM1", "note": "\"}}",{}"price": {}}},"#,
                t.nanos(),
                "\n",
                t.price()
            )
        }),
        ("20240320_SIM1.csv --calendar nyse", "", |t| {
            format!(
                "{:.0},{},{}",
                seconds_after_midnight(t).parse::<f64>().unwrap() * 1e3,
                t.price(),
                1 + t.id * 37 % 90
            )
        }),
        (
            "odd.txt --calendar nyse --columns time=B,price=3,symbol=A --time-format %d%m%y~%H.%M.%S",
            "A;B;C;price\n",
            |t| format!("SIM1;{};{};1", t.local("%d%m%y~%H.%M.%S%.f"), t.price()),
        ),
    ];
    for (arguments, header, row) in layouts {
        same.check(arguments, written(&trades, header, row));
    }
    let record = |t: &Trade| format!(r#"{{"s":"SIM1","t":{},"p":{}}}"#, t.nanos(), t.price());
    let message = |some: &[Trade]| {
        format!(
            "{{\"data\":[{}],\"type\":\"trade\"}}\n",
            some.iter().map(record).collect::<Vec<_>>().join(",")
        )
    };
    same.check("messages.jsonl --calendar nyse", trades.chunks(7).map(message).collect::<String>());
    same.check(
        "SIM1.json --calendar nyse",
        written(&trades, "[", |t| format!("[{},{}],", t.nanos(), t.price())),
    );
    let taq = written(&trades, "Time|Exchange|Symbol|Sale Condition|Trade Price\n", |t| {
        format!("{}|N|SIM1|    |{}", t.local(TAQ_CLOCK), t.price())
    });
    same.check("EQY_US_ALL_TRADE_20240320", format!("{taq}END|20240320|{}\n", trades.len()));
}

fn seconds_after_midnight(trade: &Trade) -> String {
    let time = trade.time.time().duration_since(jiff::civil::Time::midnight());
    format!("{}.{:03}", time.as_secs(), time.subsec_millis())
}

#[test]
fn packing_changes_nothing() {
    let trades = trades();
    let same = Comparison::of_trades(&trades);
    let text = text_of(same.desk.path("clean.csv"));
    let (morning, afternoon) = text.split_at(text.find("2024-03-20T17:").unwrap());
    let afternoon = format!("time,symbol,price\n{afternoon}");
    for packed in [
        gzip(&text),
        zstd::encode_all(text.as_bytes(), 1).unwrap(),
        writers::zip(&[
            ("b.csv", morning),
            ("a.csv", &afternoon),
            ("read me.txt", "Ticks."),
            ("__MACOSX/._a.csv", "\0"),
        ]),
        writers::dbn(&trades),
        zstd::encode_all(&writers::dbn(&trades)[..], 1).unwrap(),
        writers::parquet(&trades, true),
        writers::parquet(&trades, false),
        super::columns::feather(&super::columns::table_of(&trades)),
    ] {
        same.check("nameless --calendar nyse", &packed);
        let piped = Ran::of(
            same.desk.command("replay - --calendar nyse --json", &[]).write_stdin(&packed[..]),
        )
        .ok();
        assert!(piped.stdout == same.expected);
        same.desk
            .write("cut", &packed[..packed.len() - 21])
            .run("replay cut --calendar nyse")
            .ends(1, "cut off or damaged");
    }
}

#[test]
fn a_damaged_binary_file_is_an_error_and_no_crash() {
    let (desk, trades) = (Desk::new(), trades());
    let feather = super::columns::feather(&super::columns::table_of(&trades[..20]));
    for whole in [writers::parquet(&trades[..20], true), writers::dbn(&trades[..20]), feather] {
        let statuses = (4..whole.len()).step_by(13).map(|at| {
            let mut damaged = whole.clone();
            damaged[at] ^= 0x55;
            desk.write("in", damaged).run("replay in --symbol A").status
        });
        let statuses: Vec<i32> = statuses.collect();
        assert!(statuses.contains(&1) && statuses.iter().all(|status| (0..=2).contains(status)));
    }
}

#[test]
fn the_same_quotes_in_every_format_give_the_same_events() {
    let trades = trades();
    let same = Comparison::with(&written(&trades, "time,symbol,bid,ask\n", |t| {
        format!("{},SIM1,{},{}", t.nanos(), t.quote()[0], t.quote()[1])
    }));
    type Quote = fn(&Trade, f64, f64) -> String;
    let layouts: [(&str, &str, Quote); _] = [
        ("taqquote", " N03202024\r\n", |t, _, _| {
            format!(
                "{}N{:16}{:011}0000001{:011}0000001R",
                t.local("%H%M%S%3f"),
                "SIM1",
                t.cents * 100 - 100,
                t.cents * 100 + 100
            )
        }),
        ("wrds.csv", "DATE,TIME_M,SYM_ROOT,BID,ASK,BEST_BID,BEST_ASK\n", |t, bid, ask| {
            format!("20240320,{},SIM1,1,999,{bid},{ask}", t.local("%T%.f"))
        }),
        (
            "tardis.csv --calendar nyse",
            "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n",
            |t, bid, ask| format!("x,SIM1,{0},{0},5,{ask},{bid},5", t.nanos() / 1000),
        ),
        (
            "mbp.csv --calendar nyse",
            "ts_event,rtype,instrument_id,action,price,bid_px_00,ask_px_00,symbol\n",
            |t, bid, ask| format!("{},1,7,A,1.0,{bid:.9},{ask:.9},SIM1", t.time.timestamp()),
        ),
        (
            "massive.csv",
            "ticker,ask_exchange,ask_price,bid_price,conditions,sip_timestamp\n",
            |t, bid, ask| format!("SIM1,4,{ask},{bid},\"1,81\",{}", t.nanos()),
        ),
        ("DAT_ASCII_T.csv --symbol SIM1 --calendar nyse", "", |t, bid, ask| {
            format!(
                "{},{bid},{ask},0",
                t.time.in_tz("Etc/GMT+5").unwrap().strftime("%Y%m%d %H%M%S%3f")
            )
        }),
        ("SIM1.csv --calendar nyse", "Gmt time,Ask,Bid,AskVolume,BidVolume\n", |t, bid, ask| {
            format!("{},{ask},{bid},1,1", t.time.timestamp().strftime("%d.%m.%Y %T%.3f"))
        }),
    ];
    for (arguments, header, row) in layouts {
        same.check(arguments, written(&trades, header, |t| row(t, t.quote()[0], t.quote()[1])));
    }

    let mut last = [0.0; 2];
    let changed = |(t, at): (&Trade, usize)| {
        let before = std::mem::replace(&mut last, t.quote());
        let [bid, ask] = [0, 1].map(|side| {
            if before == last && at % 2 == side { String::new() } else { last[side].to_string() }
        });
        format!("{}\t{bid}\t{ask}\t\t6\n", t.local("%Y.%m.%d\t%T%.f"))
    };
    same.check(
        "SIM1.tsv --calendar nyse",
        format!(
            "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<FLAGS>\n{}",
            trades.iter().zip(0..).map(changed).collect::<String>()
        ),
    );

    let messages = written(&trades, "", |t| {
        format!("{},1,{},1,{},1", seconds_after_midnight(t), t.id, t.cents * 100)
    });
    let book =
        written(&trades, "", |t| format!("{},1,{},1", t.cents * 100 + 100, t.cents * 100 - 100));
    same.desk
        .write("SIM1_2024-03-20_orderbook_1.csv", &book)
        .run("replay SIM1_2024-03-20_orderbook_1.csv")
        .ends(1, "its times are in");
    same.desk.write("SIM1_2024-03-20_message_1.csv", messages);
    same.check_run("SIM1_2024-03-20_orderbook_1.csv");

    for hour in trades.chunk_by(|a, b| a.time.hour() == b.time.hour()) {
        same.desk.write(
            &format!("SIM1/2024/02/20/{}h_ticks.bi5", hour[0].time.hour() + 4),
            writers::bi5(hour),
        );
    }
    same.desk.write("SIM1/2024/02/20/23h_ticks.bi5", "");
    same.check_run("SIM1 --calendar nyse");
}

#[test]
fn the_same_bars_in_every_format_give_the_same_events() {
    let ticks = trades();
    let close = |minute: &[Trade]| Trade {
        time: minute[0].time.with().second(0).subsec_nanosecond(0).build().unwrap(),
        ..minute[minute.len() - 1].clone()
    };
    let bars: Vec<Trade> =
        ticks.chunk_by(|a, b| a.time.minute() == b.time.minute()).map(close).collect();
    let same = Comparison::with(&written(&bars, "time,symbol,open,close\n", |t| {
        format!("{},SIM1,{},{}", t.nanos(), t.quote()[0], t.price())
    }));
    fn ohlc(t: &Trade) -> String {
        format!("{},{},{},{}", t.quote()[0], t.price() + 0.05, t.price() - 0.05, t.price())
    }
    let layouts: [(&str, &str, Row); _] = [
        ("SIM1-1m-2024-03.csv --calendar nyse", "", |t| {
            format!(
                "{},{},5,{},5,5,5,5,0",
                t.nanos() / 1_000_000,
                ohlc(t),
                t.nanos() / 1_000_000 + 59_999
            )
        }),
        ("massive.csv", "ticker,volume,open,close,high,low,window_start,transactions\n", |t| {
            format!("SIM1,5,{},{},999,1,{},5", t.quote()[0], t.price(), t.nanos())
        }),
        ("SIM1.txt --calendar nyse", "", |t| format!("{},{},7", t.local("%m/%d/%Y,%R"), ohlc(t))),
        (
            "finam.txt --calendar nyse",
            "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>\n",
            |t| format!("SIM1,1,{},{}", t.local("%Y%m%d,%H%M%S"), ohlc(t)),
        ),
        (
            "yahoo.csv --calendar nyse",
            "Price,Open,High,Low,Close\nTicker,SIM1,SIM1,SIM1,SIM1\nDatetime,,,,\n",
            |t| format!("{},{}", t.local("%F %T%:z"), ohlc(t)),
        ),
        ("SIM1.csv --calendar nyse", "close_time,o,h,l,c\n", |t| {
            format!("{},{}", t.nanos() + 60_000_000_000, ohlc(t))
        }),
        ("DAT_M1.csv --calendar nyse --symbol SIM1", "", |t| {
            format!(
                "{},{},0",
                t.time.in_tz("Etc/GMT+5").unwrap().strftime("%Y%m%d %H%M%S"),
                ohlc(t)
            )
            .replace(',', ";")
        }),
    ];
    for (arguments, header, row) in layouts {
        let ran = same
            .desk
            .write(arguments.split(' ').next().unwrap(), written(&bars, header, row))
            .run(&format!("replay {arguments} --json"))
            .ok();
        // The summary has the rows' own times.
        let events = |text: &str| text[..text.rfind("{\"type\":\"summary").unwrap()].to_owned();
        assert!(events(&ran.stdout) == events(&same.expected), "{arguments}: {}", ran.stderr);
    }
}
