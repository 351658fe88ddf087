use jiff::civil::date;
use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;
use crate::feed::file::bytes::lines;
use crate::market::at;

fn new_york(format: Format) -> Clock {
    Clock::new(format, TimeZone::get("America/New_York").unwrap(), Some(date(2018, 1, 2)))
}

fn decode(text: &[u8]) -> Vec<Result<(String, Tick), Fault>> {
    let header = Header::find(text).unwrap();
    let rows = lines(text).skip(header.line as usize);
    let mut table =
        Table::new(header.clone(), new_york(header.format), Some("FILE".parse().unwrap()));
    let mut ticks = Vec::new();
    for line in rows {
        match table.read(line) {
            Ok(Line::Row(time)) => ticks.extend((0..table.cells()).filter_map(|cell| {
                let cell = table.cell(line, time, cell).transpose()?;
                Some(cell.map(|(symbol, tick)| (String::from_utf8_lossy(symbol).into(), tick)))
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
        "\u{feff}Export\n\n Time ; Symbol ; Price ;\n2018-01-02 15:30:00.125+01:00; BRK.A ;158.5;\n;;;\nTime;Symbol;Price\n",
        "time;symbol;price\n02.01.2018 09:30:00,125;BRK.A;158,5\n",
        "timestamp\tticker\tprice\n1514903400125\tBRK.A\t158.5\n",
        "timestamp,symbol,price\n1514903400.125,BRK.A,158.5\n",
    ] {
        let expected = ("BRK.A".to_owned(), Tick::trade(at("2018-01-02T14:30:00.125Z"), 158.5));
        assert_eq!(decode(text.as_bytes()), [Ok(expected)], "{text}");
    }
}

#[test]
fn only_taq_layouts_are_taken_for_taq() {
    for (header, format) in [
        ("SYMBOL,DATE,TIME,PRICE,SIZE", Format::Wrds),
        ("DT,SYMBOL,SIZE,PRICE", Format::Highfrequency),
        ("DT,STOCK,MARKET", Format::Plain),
        ("date,time,symbol,price", Format::Plain),
        ("time,exchange,symbol,price", Format::Plain),
    ] {
        assert_eq!(Header::find(header.as_bytes()).unwrap().format, format, "{header}");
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
        ("20180102,9:30:00,A,$158", "price \"$158\" is not a number"),
        ("20180102,9:30:00,,158", "symbol \"\" is not"),
        ("20180102,30:00.1,A,158", "time \"30:00.1\" is not a time"),
        ("20180102,9:30:00 EST,A,158", "time \"9:30:00 EST\" is not a time"),
        ("20180230,9:30:00,A,158", "date \"20180230\" is not a date"),
        ("01/02/2018,9:30:00,A,158", "date \"01/02/2018\" could be day first or month first"),
        ("20180311,2:30:00,A,158", "time \"2:30:00\" is skipped by daylight saving"),
    ] {
        let ticks =
            decode(format!("date,time,symbol,price\n{row}\n20180102,9:31:00,A,1\n").as_bytes());
        let fault = ticks[0].as_ref().unwrap_err().to_string();
        assert!(fault.starts_with(message), "{fault}");
        assert!(ticks[1].is_ok());
    }
}

#[test]
fn a_header_without_what_is_needed_says_what_is_missing() {
    assert!(matches!(Header::find(b"a,b\n1,2\n"), Err(HeaderError::NoTime(_))));
    assert!(matches!(Header::find(b"time,size,px\n"), Err(HeaderError::NoPrice(_))));
    assert_eq!(Header::find(b"time,Price,price\n"), Err(HeaderError::Doubled("Price".into())));
}

#[test]
fn the_hour_that_comes_twice_follows_the_order_of_the_rows() {
    let mut clock = new_york(Format::Plain);
    let times = ["00:59", "01:30", "01:59", "01:00", "01:30", "02:00"];
    let hours =
        times.map(|time| clock.read(Some(b"2024-11-03"), time.as_bytes()).unwrap().to_string());
    assert_eq!(
        hours.each_ref().map(|utc| &utc[11..16]),
        ["04:59", "05:30", "05:59", "06:00", "06:30", "07:00"]
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded(512))]

    #[test]
    fn what_jiff_writes_is_read_back(nanos in 10i64.pow(18)..7 * 10i64.pow(18), quarters in -48..56i32) {
        let time = Timestamp::from_nanos(nanos);
        let zone = TimeZone::fixed(jiff::tz::Offset::from_seconds(quarters * 900).unwrap());
        let local = time.in_zone(&zone);
        for text in [time.to_string(), local.to_string(), local.civil().to_string(), nanos.to_string()] {
            prop_assert_eq!(Clock::new(Format::Plain, zone.clone(), None).read(None, text.as_bytes()), Ok(time));
        }
    }

    #[test]
    fn a_damaged_row_is_one_tick_or_one_fault(
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![b'"'..=b':', 11..=255u8]), 1..6),
    ) {
        let mut row = b"2018-01-02,09:30:00.123456789-05:00,N,BRK,A,F I,158.5,00".to_vec();
        edits.into_iter().for_each(|(index, byte)| *index.get_mut(&mut row) = byte);
        let text = [b"DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,PRICE,TR_CORR\n".as_slice(), &row].concat();
        prop_assert_eq!(decode(&text).len(), 1);
    }
}
