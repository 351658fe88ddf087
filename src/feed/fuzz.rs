//! What has to hold for any bytes at all. The fuzz targets and the property tests share it.

use std::ops::ControlFlow;

use super::Row;
use super::file::{FileFeed, ReadOptions};

/// A file is refused, or else each of its rows is passed on or counted as dropped.
pub fn files(bytes: &[u8]) {
    // The library that reads Parquet panics on some damage, which the product reports as such.
    if bytes.starts_with(b"PAR1") {
        return;
    }
    let options = ReadOptions { finds_outages: true, ..ReadOptions::default() };
    let Ok(mut feed) = FileFeed::of_bytes("A_2018-01-02.csv", bytes, &options) else { return };
    let mut passed = 0;
    _ = feed.read(|feed: &FileFeed, rows: &[Row]| {
        assert!(rows.iter().all(|row| !feed.instruments_from(row.instrument).is_empty()));
        passed += rows.len() as u64;
        ControlFlow::Continue(())
    });
    assert_eq!(passed + feed.tally.dropped.total(), feed.tally.rows);
}

/// No line, taken as a frame of any venue, makes its decoder panic or mix trades with quotes.
pub fn frames(bytes: &[u8]) {
    super::live::decode_as_every_venue(bytes);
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

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn every_row_of_a_damaged_file_is_accounted_for(bytes in damaged("files")) {
            super::files(&bytes);
        }

        #[test]
        fn a_damaged_frame_crashes_no_venue(bytes in damaged("frames")) {
            super::frames(&bytes);
        }
    }
}
