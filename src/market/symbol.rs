//! The name of an instrument.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};

/// The name of one price series: 1 to 128 bytes of any text. Cheap to clone.
///
/// Symbols come from files and feeds, so each output escapes them in its own way.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Symbol(Arc<str>);

/// A name that is empty or too long.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a symbol has 1 to {} bytes, not {bytes}", Symbol::LONGEST)]
pub struct SymbolError {
    bytes: usize,
}

impl Symbol {
    pub(crate) const LONGEST: usize = 128;

    /// The name as given.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Symbol {
    type Err = SymbolError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.len() {
            1..=Self::LONGEST => Ok(Self(name.into())),
            bytes => Err(SymbolError { bytes }),
        }
    }
}

impl<'de> Deserialize<'de> for Symbol {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// Whether `character` changes the text around it: it controls a terminal, breaks a line, or sets the direction of writing.
pub(crate) fn disturbs_text(character: char) -> bool {
    let breaks_line = matches!(character, '\u{2028}' | '\u{2029}');
    let sets_direction = matches!(
        character,
        '\u{061c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
    );
    character.is_control() || breaks_line || sets_direction
}

/// For terminals and logs: control characters, and those that set the direction of writing, are escaped.
impl fmt::Display for Symbol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.contains(disturbs_text) {
            f.pad(&self.0.escape_debug().to_string())
        } else {
            f.pad(&self.0)
        }
    }
}
