use jiff::civil::date;
use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;
use crate::feed::file::bytes::lines;
use crate::market::{Standing, Tick, TickBody, at};

fn new_york() -> TimeZone {
    TimeZone::get("America/New_York").unwrap()
}

fn layout(text: &[u8]) -> Result<Layout, LayoutError> {
    Layout::detect(text, &Hints { date: Some(date(2018, 1, 2)), ..Hints::default() })
}

fn decode(text: &[u8]) -> Vec<Result<(String, Tick), Fault>> {
    decode_as(
        layout(text).unwrap_or_else(|error| panic!("{}: {error}", String::from_utf8_lossy(text))),
        text,
    )
}

fn decode_as(layout: Layout, text: &[u8]) -> Vec<Result<(String, Tick), Fault>> {
    let rows = lines(text).skip(layout.lines_above as usize);
    let zone = layout.zone.clone().unwrap_or_else(new_york);
    let mut table =
        Table::new(layout.into(), zone, Some(date(2018, 1, 2)), Some("FILE".parse().unwrap()));
    let mut ticks = Vec::new();
    for line in rows {
        match table.read(line) {
            Ok(Line::Row(time)) => ticks.extend((0..table.cells.cells()).filter_map(|cell| {
                match table.cell(line, time, cell) {
                    Ok(Cell::Tick(symbol, tick, _)) => {
                        Some(Ok((String::from_utf8_lossy(symbol).into(), tick)))
                    }
                    Ok(_) => None,
                    Err(fault) => Some(Err(fault)),
                }
            })),
            Ok(_) => {}
            Err(fault) => ticks.push(Err(fault)),
        }
    }
    ticks
}

fn bodies(text: &str) -> Vec<TickBody> {
    decode(text.as_bytes()).into_iter().map(|tick| tick.unwrap().1.body).collect()
}

#[test]
fn every_layout_gives_the_same_trade() {
    for text in [
        "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|Trade Correction Indicator\n\
         093000125000000|N|BRK A| F  |5|158.5|00\nEND|20180102|1||\n",
        "Time|Exchange|Symbol|Sale_Condition|Trade_Price\n93000125000000|N|BRK A||158.5\n",
        "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR\n20180102,9:30:00.125,N,BRK,A,,5,158.5,00\n",
        "price,sym_suffix,sym_root,time_m,date\r\n158.5,A,BRK,34200.125,02JAN2018\r\n",
        ",date,time_m,sym_root,sym_suffix,price,tr_corr\n0,2018-01-02,0 days 09:30:00.125000,BRK,A,158.5,0.0",
        "\"\",\"DT\",\"SYMBOL\",\"COND\",\"PRICE\"\n\"1\",2018-01-02T14:30:00.125Z,\"BRK.A\",NA,1.585e+02\n",
        "Export\n\n Time ; Symbol ; Price ;\n2018-01-02 15:30:00.125+01:00; BRK.A ;158.5;\n;;;\nTime;Symbol;Price\n",
        "time;symbol;price\n02.01.2018 09:30:00,125;BRK.A;158,5\n",
        "timestamp\tticker\tprice\n1514903400125\tBRK.A\t158.5\n",
        "timestamp,symbol,price\n1514903400.125,BRK.A,158.5\n",
        "timestamp;symbol;price\n1.514.903.400.125;BRK.A\0\0;158,5\n",
        "date,time,symbol,price\n\"20,180,102\",9:30:00.125,BRK.A,158.5\n",
        "timestamp,symbol,price\n1.514903400125e+18,BRK.A,$158.50\n",
        "sep=;\nSymbol;Kurs;Datum;Uhrzeit\nBRK.A;158,50 €;02.01.2018;09:30:00,125\n",
        "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE\n21186,34200.125,BRK,A,158.5\n",
        "date,time_m,time_m_nano,sym_root,sym_suffix,price\n43102,1899-12-30 09:30:00.125,0,BRK,A,158.5\n",
        "RateDateTime|CurrencyPair|LastPx\n02JAN2018:09:30:00.125|BRK.A|158.5\n",
        "<TICKER>,<DATE>,<TIME>,<LAST>\nBRK.A,20180102,093000.125,158.5\n",
        "time symbol price\n2018-01-02 09:30:00.125   BRK.A  158.5\n",
        "\"time\" \"symbol\" \"price\"\n\"1\" \"2018-01-02 09:30:00.125\" \"BRK.A\" 158.5\n",
        "symbol,price\n2018-01-02 09:30:00.125,BRK.A,158.5\n",
        "Time (UTC),symbol,price\n2018.01.02D14:30:00.125000000,BRK.A,158.5\n",
        "#RIC,Date-Time,Type,Price,Bid Price\nBRK.A,2018-01-02T14:30:00Z,Quote,,158\nBRK.A,2018-01-02T14:30:00.125Z,Trade,158.5,\n",
        "when,ticker,level\n\"Jan 2, 2018 9:30:00.125 AM EST\",BRK.A,158.5\n",
        "time,symbol,price\n20180102 08:30:00:125 America/Chicago,BRK.A,158.5\n",
        "time,symbol,price\n20180102093000125,=\"BRK.A\",158.5\n",
        "Year,Month,Day,Hour,Minute,Second,Ticker,Price\n2018,1,2,9,30,0.125,BRK.A,158.5\n",
        "BRK.A,20180102 093000125,158.5\n",
        "Price,Close,High\nTicker,BRK.A,BRK.A\nDatetime,,\n2018-01-02 14:30:00.125+00:00,158.5,159\n",
    ] {
        let expected = ("BRK.A".to_owned(), Tick::trade(at("2018-01-02T14:30:00.125Z"), 158.5));
        assert_eq!(decode(text.as_bytes()), [Ok(expected)], "{text}");
    }
}

#[test]
fn only_taq_layouts_are_taken_for_taq() {
    for (header, format) in [
        ("SYMBOL,DATE,TIME,PRICE,SIZE", "wrds"),
        ("DT,SYMBOL,SIZE,PRICE", "highfrequency"),
        ("DT,STOCK,MARKET", "table"),
        ("date,time,symbol,price", "table"),
        ("time,exchange,symbol,price", "table"),
    ] {
        assert_eq!(Layout::of_header(header.as_bytes()).unwrap().format.name, format, "{header}");
    }
}

#[test]
fn a_trade_is_kept_only_if_every_code_allows_it() {
    use Standing::*;
    for (row, expected) in [
        ("10:00:00,N,F I,00", Regular),
        ("10:00:00,D,F,01", Regular),
        ("10:00:00,D,F I,00", Irregular),
        ("10:00:00,N,@4 B,00", Irregular),
        ("10:00:00,N,?,00", Irregular),
        ("10:00:00,N,T,00", Irregular),
        ("08:00:00,N,T,00", Regular),
        ("10:00:00,N,@5 X,00", Reopening),
        ("10:00:00,N,Z,08", Corrected),
        ("10:00:00,N,,12", Corrected),
    ] {
        let text = format!("DT,EX,COND,CORR,PRICE\n2018-01-02 {row},1");
        assert_eq!(bodies(&text), [TickBody::Trade { price: 1.0, standing: expected }], "{row}");
    }
}

#[test]
fn the_national_best_wins_over_the_quote_that_changed_it() {
    let venue = "Time|Exchange|Symbol|Bid_Price|Offer_Price|Quote_Condition";
    let row = "093000000000000|P|Z|30||L";
    assert_eq!(
        bodies(&format!("{venue}\n{row}")),
        [TickBody::Quote { bid: 30.0, ask: 0.0, venue: b'P'.into(), eligible: false }]
    );
    assert_eq!(
        bodies(&format!("{venue}|Best_Bid_Price|Best_Offer_Price\n{row}|31|32")),
        [TickBody::Quote { bid: 31.0, ask: 32.0, venue: 0, eligible: true }]
    );
}

#[test]
fn a_column_for_each_symbol_gives_a_tick_for_each_price() {
    let ticks =
        decode(b"DT,STOCK,MARKET\n2018-01-02 09:30:00,96,246\n2018-01-02 09:31:00,NA,247\n");
    assert_eq!(
        ticks.into_iter().map(|tick| tick.unwrap().0).collect::<Vec<_>>(),
        ["STOCK", "MARKET", "MARKET"]
    );
}

#[test]
fn a_fault_names_its_column_and_value() {
    for (row, message) in [
        ("20180102,9:30:00,A", "the row has 3 fields and the header has 4"),
        ("20180102,9:30:00,A,158,5", "the row has 5 fields and the header has 4"),
        ("20180102,9:30:00,\"A,158.5", "the row has 3 fields and the header has 4"),
        ("20180102,9:30:00,A,158%", "price \"158%\" is not a number"),
        ("20180102,9:30:00,,158", "symbol \"\" is not"),
        ("20180102,30:00.1,A,158", "time \"30:00.1\" is not a time"),
        ("20180102,9:30:00 CST,A,158", "time \"9:30:00 CST\" is not a time"),
        ("20180230,9:30:00,A,158", "date \"20180230\" is not a date"),
        ("01/02/2018,9:30:00,A,158", "date \"01/02/2018\" could be day first or month first"),
        ("20180311,2:30:00,A,158", "time \"2:30:00\" is skipped by daylight saving"),
    ] {
        let text = format!("date,time,symbol,price\n{row}\n20180102,9:31:00,A,1\n");
        let ticks =
            decode_as(Layout::of_header(b"date,time,symbol,price").unwrap(), text.as_bytes());
        let fault = ticks[0].as_ref().unwrap_err().to_string();
        assert!(fault.starts_with(message), "{fault}");
        assert!(ticks[1].is_ok());
    }
}

#[test]
fn a_header_without_what_is_needed_says_what_is_missing() {
    for (text, message) in [
        ("Read me first.\n", "no column of times"),
        ("time,size,note\n10:00,5,a\n", "has no price column"),
        ("time,Price,price\n10:00,1,2\n", "two columns named \"Price\""),
        ("time,symbol,mark_price,fair_price\n10:00,A,1,2\n", "could be the price"),
        ("time,A_bid,A_ask,B_bid,B_ask\n10:00,1,2,3,4\n", "could be the price"),
        ("time,A,B\n10:00,0.01,-0.02\n10:01,-0.01,0.02\n", "has no price column"),
        ("Date,Open,Close\n2024-03-20,1,2\n", "has no time of day"),
        ("time,price\n1.5149E+12,1\n1.5149E+12,2\n", "has lost digits"),
        ("time,price\n30:00.1,1\n", "has lost digits"),
        ("when,date,price\n2024-03-20,2024-03-20,1\n", "has no time of day"),
        ("timestamp,is_snapshot,side,price\n10:00,false,bid,1\n", "changes to an order book"),
        ("time,price\n34200,1\n", "--time-format"),
        ("time,price\n10:00,\"1,234\"\n", "--decimal"),
    ] {
        let error = layout(text.as_bytes())
            .map(|layout| format!("{layout:?}"))
            .unwrap_or_else(|error| error.to_string());
        assert!(error.contains(message), "{text}: {error}");
    }
}

/// Forty rows of a calm price, with `row` making the text of each from its number and price.
fn roles(header: &str, row: impl Fn(u32, f64) -> String) -> String {
    let price = |at: u32| 100.0 + f64::from(at * 7 % 11) / 100.0;
    let text = header.to_owned() + &(0..40).map(|at| row(at, price(at)) + "\n").collect::<String>();
    let layout = layout(text.as_bytes()).unwrap_or_else(|error| panic!("{text}: {error}"));
    assert!(decode_as(layout.clone(), text.as_bytes()).iter().all(Result::is_ok), "{text}");
    let roles: Vec<String> = layout
        .roles()
        .iter()
        .map(|(role, name)| format!("{role}={}", name.trim_start_matches("column ")))
        .collect();
    roles.join(" ")
}

#[test]
fn values_tell_the_columns_that_names_do_not() {
    let size = |at: u32| 1 + at * 37 % 500;
    assert_eq!(
        roles("", |at, p| format!("{},{p},{}", 1_514_903_400 + at, size(at))),
        "time=1 price=2"
    );
    assert_eq!(
        roles("", |at, p| format!("EUR/USD,20180102 09:30:{at:02}.1,{p},{}", p + 0.02)),
        "time=2 symbol=1 bid=3 ask=4"
    );
    assert_eq!(
        roles("", |at, p| format!(
            "2018.01.02,09:{at:02},{p},{},{},{},{}",
            p + 0.1,
            p - 0.1,
            p + 0.05,
            size(at)
        )),
        "date=1 time=2 open=3 volume=7 close=6"
    );
    assert_eq!(
        roles("", |at, p| format!("{},{},{},Z", 34_200_019 + at * 7013, p * 1e4, size(at))),
        "time=1 price=2"
    );
    assert_eq!(
        roles("when,what,level\n", |at, p| format!(
            "09:{at:02},{},{}",
            ["A", "B"][at as usize % 2],
            p * f64::from(1 + at % 2)
        )),
        "time=when symbol=what price=level"
    );
    for (header, row, expected) in [
        (
            "time,symbol,expiry,close\n",
            "TIME,ES,2024-06-21,PRICE",
            "time=time symbol=symbol symbol=expiry close=close",
        ),
        (
            "time,venue,symbol,close\n",
            "PAIR,SIDE,BTC,PRICE",
            "time=time symbol=symbol symbol=venue close=close",
        ),
        (",time,close\n", "A,TIME,PRICE", "time=time symbol=1 close=close"),
        ("time,bid,ask,close\n", "TIME,PRICE,101,99", "time=time bid=bid ask=ask"),
        ("时间,甲,乙\n", "TIME,PRICE,SIZE", "time=时间 price=甲"),
        ("Time,AMPM,Price\n", "TIME,PM,PRICE", "time=Time time=AMPM price=Price"),
        ("Time,Open,Last\n", "TIME,PRICE,PRICE", "time=Time open=Open close=Last"),
        ("", "TIME,99,101,100.01,PRICE,SIZE", "time=1 open=4 volume=6 close=5"),
    ] {
        let row = |at: u32, price: f64| {
            let row = row
                .replace("TIME", &format!("09:{at:02}"))
                .replace("PAIR", &format!("09:{:02}", at / 2));
            row.replace("SIDE", ["x", "y"][at as usize % 2])
                .replace("PRICE", &price.to_string())
                .replace("SIZE", &size(at).to_string())
        };
        assert_eq!(roles(header, row), expected);
    }
    assert_eq!(
        roles("time,last,bid,ask\n", |at, p| format!("09:{at:02},0,{p},{}", p + 0.02)),
        "time=time bid=bid ask=ask"
    );
    assert_eq!(
        roles("ts,asks[1].price,asks[0].price,bids[0].amount,bids[0].price\n", |at, p| format!(
            "09:{at:02},102,101,5,{p}"
        )),
        "time=ts bid=bids[0].price ask=asks[0].price"
    );
    assert_eq!(
        roles("Index,A.Open,A.Close,B.Close\n", |at, p| format!("09:{at:02},1,{p},{p}")),
        "time=Index close=A.Close close=B.Close"
    );
}

#[test]
fn the_hour_that_comes_twice_follows_the_order_of_the_rows() {
    let mut clock = Clock::plain(new_york());
    let times = ["00:59", "01:30", "01:59", "01:00", "01:30", "02:00"];
    let hours =
        times.map(|time| clock.read(Some(b"2024-11-03"), time.as_bytes()).unwrap().to_string());
    assert_eq!(
        hours.each_ref().map(|utc| &utc[11..16]),
        ["04:59", "05:30", "05:59", "06:00", "06:30", "07:00"]
    );
    clock.order.is_newest_first = true;
    let back = ["01:30", "01:00", "01:55", "01:00"]
        .map(|time| clock.read(Some(b"2024-11-03"), time.as_bytes()).unwrap().to_string());
    assert_eq!(back.each_ref().map(|utc| &utc[11..16]), ["06:30", "06:00", "05:55", "05:00"]);
}

proptest! {
    #![proptest_config(crate::testing::seeded(512))]

    #[test]
    fn what_jiff_writes_is_read_back(nanos in 10i64.pow(18)..7 * 10i64.pow(18), quarters in -48..56i32) {
        let time = Timestamp::from_nanos(nanos);
        let zone = TimeZone::fixed(jiff::tz::Offset::from_seconds(quarters * 900).unwrap());
        let local = time.in_zone(&zone);
        for text in [time.to_string(), local.to_string(), local.civil().to_string(), nanos.to_string()] {
            prop_assert_eq!(Clock::plain(zone.clone()).read(None, text.as_bytes()), Ok(time));
        }
    }

    #[test]
    fn a_damaged_row_is_one_tick_or_one_fault(
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![b'"'..=b':', 11..=255u8]), 1..6),
    ) {
        let mut row = b"2018-01-02,09:30:00.123456789-05:00,N,BRK,A,F I,158.5,00".to_vec();
        edits.into_iter().for_each(|(index, byte)| *index.get_mut(&mut row) = byte);
        let header = b"DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,PRICE,TR_CORR\n".as_slice();
        prop_assume!(row[0] != b'#');
        prop_assert_eq!(decode_as(Layout::of_header(header).unwrap(), &[header, &row].concat()).len(), 1);
    }
}
