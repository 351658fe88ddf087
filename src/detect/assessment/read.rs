//! Reads the names and reasons of tests back from events, which may be those of a later version.

use std::collections::BTreeSet;
use std::sync::Mutex;

use serde::de::{Deserialize, Deserializer, Error};

use crate::detect::Undecided;
use crate::lock;

/// Under its own name, serde would borrow it from the input.
pub type Name = &'static str;

/// Each name is kept for good, so there is a limit to them.
const MOST_NAMES: usize = 1024;
const LONGEST_NAME: usize = 64;

fn kept<E: Error>(name: String) -> Result<Name, E> {
    static NAMES: Mutex<BTreeSet<Name>> = Mutex::new(BTreeSet::new());
    let mut names = lock(&NAMES);
    if let Some(known) = names.get(name.as_str()) {
        return Ok(known);
    } else if name.len() > LONGEST_NAME || names.len() == MOST_NAMES {
        return Err(E::custom("the names of the tests are too long or too many"));
    }
    let name = name.leak();
    names.insert(name);
    Ok(name)
}

pub fn name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Name, D::Error> {
    kept(String::deserialize(deserializer)?)
}

pub fn names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Name>, D::Error> {
    Vec::deserialize(deserializer)?.into_iter().map(kept).collect()
}

/// The words may change, so unknown ones are no error.
pub fn reason<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Undecided>, D::Error> {
    Ok(Option::<String>::deserialize(deserializer)?.and_then(|words| Undecided::of_words(&words)))
}
