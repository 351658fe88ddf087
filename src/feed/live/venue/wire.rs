//! JSON fields that are read only once a message's type is known, as their types depend on it.

use std::borrow::Cow;
use std::hash::{BuildHasher, Hash};

use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::{Listener, Said, TickId, flat};
use crate::market::{MILLISECOND, Timestamp};

/// A field as it was sent, if it was.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Raw<'a>(Option<&'a str>);

impl<'de: 'a, 'a> Deserialize<'de> for Raw<'a> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(Option::deserialize(deserializer)?.map(RawValue::get)))
    }
}

impl<'a> Raw<'a> {
    pub fn of(json: &'a str) -> Self {
        Self(Some(json))
    }

    /// A string, or any other value as it was written. Empty if it is missing.
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        let json = self.0.unwrap_or_default();
        match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(inner) if inner.bytes().any(|byte| byte == b'\\') => {
                serde_json::from_str::<String>(json).unwrap_or_default().into()
            }
            inner => inner.unwrap_or(json).into(),
        }
    }

    pub fn is_missing(self) -> bool {
        self.0.is_none()
    }

    /// Venues write numbers with and without quotes.
    #[inline]
    pub fn number(self) -> Option<f64> {
        fast_float2::parse(self.text().as_bytes()).ok()
    }

    #[inline]
    pub fn integer(self) -> Option<u64> {
        self.text().parse().ok()
    }

    #[inline]
    pub fn rfc3339(self) -> Option<Timestamp> {
        Some(self.text().parse::<jiff::Timestamp>().ok()?.into())
    }

    /// Milliseconds, or microseconds if it is too large for that.
    #[inline]
    pub fn epoch(self) -> Option<Timestamp> {
        let count = i64::try_from(self.integer()?).ok()?;
        Some(Timestamp::from_nanos(count.saturating_mul(if count < 100_000_000_000_000 {
            MILLISECOND
        } else {
            1000
        })))
    }

    /// The items of a list; none if it is anything else.
    pub fn items<T: Deserialize<'a>>(self) -> Vec<T> {
        self.parsed().unwrap_or_default()
    }

    pub fn parsed<T: Deserialize<'a>>(self) -> Option<T> {
        serde_json::from_str(self.0?).ok()
    }
}

/// Parses `frame` and hands it to `read`, which gives `None` if a field that it needs is unusable.
#[inline]
pub fn decode<'a, T: Deserialize<'a>>(
    frame: &'a [u8],
    out: &mut Listener<'_>,
    read: impl FnOnce(T, &mut Listener<'_>) -> Option<()>,
) {
    // Checked as a whole, the text is not checked again field by field.
    match str::from_utf8(frame).map_or_else(|_| serde_json::from_slice(frame), serde_json::from_str)
    {
        Ok(message) => require(read(message, out), out),
        Err(cause) => out(Said::Unreadable(cause.to_string())),
    }
}

/// As [`decode`] for each message of a list, so that a bad one costs no other.
pub fn decode_each<'a, T: Deserialize<'a> + flat::Message<'a>>(
    frame: &'a [u8],
    out: &mut Listener<'_>,
    mut read: impl FnMut(&T, &mut Listener<'_>) -> Option<()>,
) {
    let mut read_all = |messages: Vec<T>, out: &mut Listener<'_>| {
        messages.iter().for_each(|message| require(read(message, out), out));
        Some(())
    };
    match str::from_utf8(frame).ok().and_then(flat::list) {
        Some(messages) => _ = read_all(messages, out),
        None => decode(frame, out, read_all),
    }
}

pub fn require(read: Option<()>, out: &mut Listener<'_>) {
    if read.is_none() {
        out(Said::Unreadable("a price, a time or an id is missing or malformed".to_owned()));
    }
}

/// Whether a venue's `message` has `name` as a word of its own.
pub fn names(message: &str, name: &str) -> bool {
    message.split([' ', ',', ':', '"', '[', ']']).any(|word| word.trim_end_matches('.') == name)
}

/// The id of a tick that has a `number` which is unique only together with the `rest`.
pub fn unique(number: Raw<'_>, rest: impl Hash) -> TickId {
    if number.is_missing() { TickId::None } else { hashed((number.text(), rest)) }
}

pub fn hashed(key: impl Hash) -> TickId {
    TickId::Unique(foldhash::quality::FixedState::default().hash_one(key))
}
