//! A message of ticks, as `docs/cluster.md` defines it. Released versions must stay readable.

use bytes::{Buf, BufMut};
use jiff::civil::Date;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::event::GapCause;
use crate::market::{CorporateAction, Standing, Symbol, Tick, TickBody, Timestamp};
use crate::monitor::FetchedBar;
use crate::settings::SettingKeys;

const MAGIC: &[u8] = b"JWT";
/// A message has the lowest version that its records allow, so that older workers can read it.
const VERSIONS: [u8; 5] = [1, 2, 3, 4, 5];

/// A message is sent at this size, which is far below a broker's limit.
const FULL_BYTES: usize = 96 * 1024;

const STANDINGS: [Standing; 4] =
    [Standing::Regular, Standing::Reopening, Standing::Corrected, Standing::Irregular];
const QUOTE: u8 = 4;
const INELIGIBLE_QUOTE: u8 = 5;
const GAP: u8 = 6;
const CLOCK: u8 = 7;
const CLOSE: u8 = 8;
const END: u8 = 9;
const SYMBOL: u8 = 10;
const BAR: u8 = 11;
const PAST_BAR: u8 = 12;
const MISSED_BAR: u8 = 13;
const PAST_BAR_TO_FILL: u8 = 14;
const MISSED_BAR_TO_FILL: u8 = 15;
const FILL: u8 = 16;
const ACTION: u8 = 17;

pub const MARKET_KEYS: [&str; 4] = ["calendar", "session", "tz", "closures"];

/// What holds for all of a message.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Preamble {
    /// Whose clock the symbols follow.
    pub source: String,
    /// Of [`MARKET_KEYS`], as in the config.
    pub market: SettingKeys,
    /// For the closes of bars, the seconds between them.
    pub spacing: Option<u32>,
}

/// A number stands for the symbol that the message has named in that place, from 0.
#[derive(Clone, Debug, PartialEq)]
pub enum Record {
    Symbol(Symbol),
    Tick(u16, Tick),
    Fetched(u16, FetchedBar),
    /// One of the bars of a backfill, which may take several messages.
    ToFill(u16, FetchedBar),
    /// Those bars are complete. The flag says that the live prices are of another kind.
    Fill(u16, bool),
    Gap(u16, GapCause),
    Action(u16, CorporateAction),
    /// The symbol's day has no more ticks.
    Close(u16),
    Clock(Timestamp),
    /// The source has sent everything.
    End,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    #[error(
        "its version is {0}, which is newer than this jumpwatch; upgrade the workers, or delete the message from JW_TICKS"
    )]
    Newer(u8),
    #[error("it is not a message of ticks: {0}")]
    Malformed(&'static str),
}

impl From<bytes::TryGetError> for WireError {
    fn from(_: bytes::TryGetError) -> Self {
        Self::Malformed("it ends within a record")
    }
}

/// One message in the making.
pub struct Writer {
    bytes: Vec<u8>,
    preamble_bytes: usize,
    /// By the caller's own number of each symbol.
    places: FxHashMap<u32, u16>,
}

impl Writer {
    pub fn new(preamble: &Preamble) -> Self {
        let json = serde_json::to_vec(preamble).expect("its keys are text");
        let bytes = [MAGIC, &VERSIONS[..1], &(json.len() as u32).to_le_bytes(), &json].concat();
        Self { preamble_bytes: bytes.len(), bytes, places: FxHashMap::default() }
    }

    /// The place of `symbol`, which is named now if it is new to the message.
    #[inline]
    pub fn place(&mut self, number: u32, symbol: &Symbol) -> u16 {
        if let Some(&place) = self.places.get(&number) {
            return place;
        }
        self.push(&Record::Symbol(symbol.clone()));
        let place = self.places.len() as u16;
        self.places.insert(number, place);
        place
    }

    #[inline]
    pub fn push(&mut self, record: &Record) {
        let out = &mut self.bytes;
        let mut start =
            |kind: u8, place: u16| out.put_slice(&[kind, place as u8, (place >> 8) as u8]);
        match *record {
            Record::Tick(place, Tick { time, body: TickBody::Trade { price, standing } }) => {
                start(standing as u8, place);
                out.put_i64_le(time.as_nanos());
                out.put_f64_le(price);
            }
            Record::Tick(
                place,
                Tick { time, body: TickBody::Quote { bid, ask, venue, eligible } },
            ) => {
                start(if eligible { QUOTE } else { INELIGIBLE_QUOTE }, place);
                out.put_i64_le(time.as_nanos());
                [bid, ask].into_iter().for_each(|side| out.put_f64_le(side));
                out.put_u32_le(venue);
            }
            Record::Tick(place, Tick { time, body: TickBody::Bar { open, close } }) => {
                start(BAR, place);
                out.put_i64_le(time.as_nanos());
                [open, close].into_iter().for_each(|price| out.put_f64_le(price));
                out[MAGIC.len()] = out[MAGIC.len()].max(VERSIONS[1]);
            }
            Record::Fetched(place, bar) => {
                start(if bar.is_news { MISSED_BAR } else { PAST_BAR }, place);
                put_bar(bar, out);
                out[MAGIC.len()] = out[MAGIC.len()].max(VERSIONS[2]);
            }
            Record::ToFill(place, bar) => {
                start(if bar.is_news { MISSED_BAR_TO_FILL } else { PAST_BAR_TO_FILL }, place);
                put_bar(bar, out);
                out[MAGIC.len()] = out[MAGIC.len()].max(VERSIONS[3]);
            }
            Record::Fill(place, is_other_kind) => {
                start(FILL, place);
                out.put_u8(is_other_kind.into());
                out[MAGIC.len()] = out[MAGIC.len()].max(VERSIONS[3]);
            }
            Record::Gap(place, cause) => {
                start(GAP, place);
                out.put_u8(cause.number());
            }
            Record::Action(place, action) => {
                start(ACTION, place);
                out.put_i16_le(action.date().year());
                out.put_i8(action.date().month());
                out.put_i8(action.date().day());
                out.put_f64_le(action.split().unwrap_or(0.0));
                out.put_f64_le(action.dividend().unwrap_or(0.0));
                out[MAGIC.len()] = VERSIONS[4];
            }
            Record::Close(place) => start(CLOSE, place),
            Record::Clock(now) => {
                out.put_u8(CLOCK);
                out.put_i64_le(now.as_nanos());
            }
            Record::End => out.put_u8(END),
            Record::Symbol(ref symbol) => {
                out.put_slice(&[SYMBOL, symbol.as_str().len() as u8]);
                out.put_slice(symbol.as_str().as_bytes());
            }
        }
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() - self.preamble_bytes >= FULL_BYTES
    }

    /// The message, unless it has no record; the writer then starts the next.
    pub fn take(&mut self) -> Option<Vec<u8>> {
        (self.bytes.len() > self.preamble_bytes).then(|| {
            self.places.clear();
            let message = self.bytes.clone();
            self.bytes.truncate(self.preamble_bytes);
            self.bytes[MAGIC.len()] = VERSIONS[0];
            message
        })
    }
}

fn take<'a>(bytes: &mut &'a [u8], length: usize) -> Result<&'a [u8], WireError> {
    bytes.split_off(..length).ok_or(WireError::Malformed("it ends within a text"))
}

fn take_action(bytes: &mut &[u8]) -> Result<CorporateAction, WireError> {
    let date = Date::new(bytes.try_get_i16_le()?, bytes.try_get_i8()?, bytes.try_get_i8()?);
    let date = date.or(Err(WireError::Malformed("an action has no such date")))?;
    CorporateAction::new(date, bytes.try_get_f64_le()?, bytes.try_get_f64_le()?)
        .ok_or(WireError::Malformed("an action has neither a split nor a dividend"))
}

/// A whole message, or nothing of it.
pub fn read(message: &[u8]) -> Result<(Preamble, Vec<Record>), WireError> {
    let bytes = &mut message
        .strip_prefix(MAGIC)
        .ok_or(WireError::Malformed("it does not start with JWT"))?;
    match bytes.try_get_u8()? {
        known if VERSIONS.contains(&known) => {}
        0 | b' '.. => return Err(WireError::Malformed("it has no version from 1 to 31")),
        newer => return Err(WireError::Newer(newer)),
    }
    let length = bytes.try_get_u32_le()? as usize;
    let preamble = serde_json::from_slice(take(bytes, length)?)
        .or(Err(WireError::Malformed("its JSON cannot be read")))?;
    let (mut records, mut symbols) = (Vec::with_capacity(bytes.len() / 19), 0usize);
    while let Ok(kind) = bytes.try_get_u8() {
        let place = |bytes: &mut &[u8]| {
            Some(bytes.try_get_u16_le()?)
                .filter(|place| usize::from(*place) < symbols)
                .ok_or(WireError::Malformed("a symbol is used before it is named"))
        };
        let time = |bytes: &mut &[u8]| bytes.try_get_i64_le().map(Timestamp::from_nanos);
        records.push(match kind {
            0..QUOTE => {
                let (place, time, price) = (place(bytes)?, time(bytes)?, bytes.try_get_f64_le()?);
                Record::Tick(
                    place,
                    Tick {
                        time,
                        body: TickBody::Trade { price, standing: STANDINGS[usize::from(kind)] },
                    },
                )
            }
            QUOTE | INELIGIBLE_QUOTE => {
                let (place, time) = (place(bytes)?, time(bytes)?);
                let (bid, ask, venue) =
                    (bytes.try_get_f64_le()?, bytes.try_get_f64_le()?, bytes.try_get_u32_le()?);
                Record::Tick(
                    place,
                    Tick {
                        time,
                        body: TickBody::Quote { bid, ask, venue, eligible: kind == QUOTE },
                    },
                )
            }
            BAR => {
                let (place, time) = (place(bytes)?, time(bytes)?);
                Record::Tick(
                    place,
                    Tick::bar(time, bytes.try_get_f64_le()?, bytes.try_get_f64_le()?),
                )
            }
            PAST_BAR | MISSED_BAR => {
                Record::Fetched(place(bytes)?, take_bar(bytes, kind == MISSED_BAR)?)
            }
            PAST_BAR_TO_FILL | MISSED_BAR_TO_FILL => {
                Record::ToFill(place(bytes)?, take_bar(bytes, kind == MISSED_BAR_TO_FILL)?)
            }
            FILL => Record::Fill(place(bytes)?, bytes.try_get_u8()? != 0),
            GAP => Record::Gap(
                place(bytes)?,
                *GapCause::ALL
                    .get(usize::from(bytes.try_get_u8()?))
                    .ok_or(WireError::Malformed("a gap has an unknown cause"))?,
            ),
            ACTION => Record::Action(place(bytes)?, take_action(bytes)?),
            CLOSE => Record::Close(place(bytes)?),
            CLOCK => Record::Clock(time(bytes)?),
            END => Record::End,
            SYMBOL => {
                let length = bytes.try_get_u8()?.into();
                let symbol =
                    str::from_utf8(take(bytes, length)?).ok().and_then(|name| name.parse().ok());
                symbols += 1;
                Record::Symbol(
                    symbol
                        .ok_or(WireError::Malformed("a symbol is not 1 to 128 bytes of UTF-8"))?,
                )
            }
            _ => return Err(WireError::Malformed("a record is of an unknown kind")),
        });
    }
    Ok((preamble, records))
}

fn put_bar(bar: FetchedBar, out: &mut Vec<u8>) {
    out.put_i64_le(bar.start.as_nanos());
    out.put_f64_le(bar.open);
    out.put_f64_le(bar.close);
}

fn take_bar(bytes: &mut &[u8], is_news: bool) -> Result<FetchedBar, WireError> {
    let start = Timestamp::from_nanos(bytes.try_get_i64_le()?);
    Ok(FetchedBar { start, open: bytes.try_get_f64_le()?, close: bytes.try_get_f64_le()?, is_news })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Written out from the manual's table, and not by [`Writer`].
    const MESSAGE: &[u8] = include_bytes!("../../../tests/formats/ticks-1.bin");

    #[test]
    fn version_one_is_read_and_written_as_the_manual_says() {
        let time = Timestamp::from_nanos(1_720_623_600_000_000_000);
        let quote = TickBody::Quote { bid: 1.5, ask: 2.5, venue: 78, eligible: false };
        let expected = [
            Record::Symbol("XYZ".parse().unwrap()),
            Record::Tick(0, Tick::trade(time, 100.25)),
            Record::Tick(
                0,
                Tick { time, body: TickBody::Trade { price: 99.0, standing: Standing::Corrected } },
            ),
            Record::Tick(0, Tick { time, body: quote }),
            Record::Gap(0, GapCause::Outage),
            Record::Clock(time),
            Record::Close(0),
            Record::End,
        ];
        let (preamble, records) = read(MESSAGE).unwrap();
        assert_eq!((preamble.market["calendar"].as_str(), &records[..]), ("nyse", &expected[..]));
        let mut writer = Writer::new(&preamble);
        records.iter().for_each(|record| writer.push(record));
        assert_eq!(writer.take().unwrap(), MESSAGE);
        assert_eq!(read(b"JWT\x06"), Err(WireError::Newer(6)));
        assert!(matches!(read(b"JWT is text"), Err(WireError::Malformed(_))));
        assert!(read(&MESSAGE[..MESSAGE.len() - 2]).is_err());
    }

    #[test]
    fn version_two_has_bars_and_is_written_only_for_them() {
        let message = include_bytes!("../../../tests/formats/ticks-2.bin");
        let time = Timestamp::from_nanos(1_720_623_600_000_000_000);
        let expected = [
            Record::Symbol("XYZ".parse().unwrap()),
            Record::Tick(0, Tick::bar(time, 100.25, 99.5)),
        ];
        let (preamble, records) = read(message).unwrap();
        assert_eq!((preamble.spacing, &records[..]), (Some(60), &expected[..]));
        let mut writer = Writer::new(&preamble);
        records.iter().for_each(|record| writer.push(record));
        assert_eq!(writer.take().unwrap(), message);
        writer.push(&Record::End);
        assert!(writer.take().unwrap().starts_with(b"JWT\x01"));
    }

    #[test]
    fn version_three_has_fetched_bars() {
        let message = include_bytes!("../../../tests/formats/ticks-3.bin");
        let bar = |minute: i64, is_news| {
            let start = Timestamp::from_nanos((1_720_623_600 + 60 * minute) * 1_000_000_000);
            Record::Fetched(0, FetchedBar { start, open: 100.25, close: 99.5, is_news })
        };
        let expected = [Record::Symbol("XYZ".parse().unwrap()), bar(0, false), bar(1, true)];
        let (preamble, records) = read(message).unwrap();
        assert_eq!(records, expected);
        let mut writer = Writer::new(&preamble);
        records.iter().for_each(|record| writer.push(record));
        assert_eq!(writer.take().unwrap(), message);
    }

    #[test]
    fn version_five_has_corporate_actions() {
        let message = include_bytes!("../../../tests/formats/ticks-5.bin");
        let action = CorporateAction::new(jiff::civil::date(2024, 6, 10), 10.0, 0.25).unwrap();
        let (preamble, records) = read(message).unwrap();
        assert_eq!(records, [Record::Symbol("XYZ".parse().unwrap()), Record::Action(0, action)]);
        let mut writer = Writer::new(&preamble);
        records.iter().for_each(|record| writer.push(record));
        assert_eq!(writer.take().unwrap(), message);
    }

    #[test]
    fn version_four_has_bars_that_fill_in() {
        let message = include_bytes!("../../../tests/formats/ticks-4.bin");
        let bar = |minute: i64, is_news| {
            let start = Timestamp::from_nanos((1_720_623_600 + 60 * minute) * 1_000_000_000);
            Record::ToFill(0, FetchedBar { start, open: 100.25, close: 99.5, is_news })
        };
        let symbol = Record::Symbol("XYZ".parse().unwrap());
        let (preamble, records) = read(message).unwrap();
        assert_eq!(records, [symbol, bar(0, false), bar(1, true), Record::Fill(0, true)]);
        let mut writer = Writer::new(&preamble);
        records.iter().for_each(|record| writer.push(record));
        assert_eq!(writer.take().unwrap(), message);
    }
}
