//! What has to hold for any bytes at all. The fuzz targets and the property tests share it.

use std::ops::ControlFlow;

use super::file::{FileFeed, ReadOptions};
use crate::universe::Row;

/// A file is refused, or else each of its rows is passed on or counted as dropped; and the
/// quick path reads it as the general reader does.
pub fn files(bytes: &[u8]) {
    // The libraries that read Parquet and Arrow panic on some damage, which the product reports as such.
    if [&b"PAR1"[..], b"ARROW1", &[0xff; 4]].iter().any(|start| bytes.starts_with(start)) {
        return;
    }
    let options = ReadOptions { cleans_bars: true, ..ReadOptions::default() };
    let Ok(mut feed) = FileFeed::of_bytes("A_2018-01-02.csv", bytes, &options) else { return };
    // The quick path takes a line only if it has seen its date and symbol, and has room after it.
    feed.compare_readers(&[bytes, b"\n", bytes, &[b' '; 300]].concat());
    let mut passed = 0;
    _ = feed.read(|feed: &FileFeed, rows: Vec<Row>| {
        assert!(rows.iter().all(|row| (row.instrument as usize) < feed.instruments().len()));
        passed += rows.len() as u64;
        ControlFlow::Continue(())
    });
    assert_eq!(passed + feed.tally.dropped.total(), feed.tally.rows);
}

/// No frame of a venue or message of a broker makes its decoder panic or mix trades with quotes.
pub fn frames(bytes: &[u8]) {
    super::live::decode_as_every_venue(bytes);
    _ = super::bus::wire::read(bytes);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    /// A seed of the fuzz target `name`, with a few bytes changed, put in or taken out.
    fn damaged(name: &str) -> impl Strategy<Value = Vec<u8>> + use<> {
        let folder = format!("{}/tests/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
        let files = crate::feed::file::files(&[folder.into()]).unwrap();
        let seeds: Vec<Vec<u8>> = files.iter().map(|path| std::fs::read(path).unwrap()).collect();
        let byte = prop_oneof![select(b"\n\",;|:.- 09e{[".to_vec()), any::<u8>()];
        let edits = prop::collection::vec(
            (any::<Index>(), 0..3usize, prop::collection::vec(byte, 0..3)),
            0..5,
        );
        (select(seeds), edits).prop_map(|(mut bytes, edits)| {
            for (at, removed, added) in edits {
                let at = at.index(bytes.len() - removed);
                bytes.splice(at..at + removed, added);
            }
            bytes
        })
    }

    fn table(header: &'static str, row: &str) -> impl Strategy<Value = String> + use<> {
        let row = row
            .replace("PRICE", r"[0-9]{0,5}\.?[0-9]{0,5}")
            .replace("CLOCK", r"[012]?[0-9]:[0-6][0-9]:[0-6][0-9](\.[0-9]{0,10})?");
        let rows = prop::string::string_regex(&format!("({row}\r?\n){{8}}")).unwrap();
        rows.prop_map(move |rows| format!("{header}\n{rows}"))
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn every_row_of_a_damaged_file_is_accounted_for(bytes in damaged("files")) {
            super::files(&bytes);
        }

        #[test]
        fn the_quick_path_gives_the_ticks_of_the_general_reader(text in prop_oneof![
            table("Time|Exchange|Symbol|Sale Condition|Trade Price|Trade Correction Indicator", r"[0-2][0-9][0-6][0-9]{1}[0-6][0-9]{10}\|[DN]?\|[AB]( A)?\|[ @FIT5ZNA]{0,5}\|PRICE\|0?[018]?"),
            table("Time|Exchange|Symbol|Bid_Price|Offer_Price|Quote_Condition", r"09[0-5][0-9][0-5][0-9]{10}\|[A-Z.]{0,2}\|[AB]\|PRICE\|PRICE\|[RLa ]?"),
            table("DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE", r"2024(0310|1103|0102),CLOCK,(A|ABCDEFGHIJKLM?),(|A|PRAB|PRABC|NA),PRICE"),
            table("time,price", r"2024-(03-10|01-02)[T ]CLOCK(|Z|\+01:00|-05:30|-0500| EST),PRICE"),
            table("price,time", r"PRICE,[1-9][0-9]{8,19}(\.5)?"),
        ]) {
            super::files(text.as_bytes());
        }

        #[test]
        fn a_damaged_frame_crashes_no_venue(bytes in damaged("frames")) {
            super::frames(&bytes);
        }
    }
}
