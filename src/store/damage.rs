//! Values of the state that were passed over as damaged, so that each costs only itself and is named once.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use rusqlite::{Connection, Params, Row};

use super::StoreError;
use crate::lock;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Damage {
    /// As it is stored, and with the date.
    pub place: Option<(String, String)>,
    what: &'static str,
}

/// Each with whether it has been taken. All connections to a state share them.
#[derive(Clone, Default)]
pub struct Findings(Arc<Mutex<BTreeMap<Damage, bool>>>);

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.what)?;
        self.place.iter().try_for_each(|(symbol, date)| {
            write!(f, " of {} on {}", symbol.escape_debug(), date.escape_debug())
        })
    }
}

impl Findings {
    /// What was `read`, unless it is damaged. `what` is as in "the prices".
    pub(super) fn sound<T>(
        &self,
        read: Result<T, StoreError>,
        what: &'static str,
        place: Option<(&str, &str)>,
    ) -> Option<T> {
        if read.is_err() {
            let place = place.map(|(symbol, date)| (symbol.to_owned(), date.to_owned()));
            lock(&self.0).entry(Damage { place, what }).or_default();
        }
        read.ok()
    }

    /// What `read` makes of each sound row of a query.
    pub(super) fn sound_rows<T>(
        &self,
        database: &Connection,
        (select, values): (&str, impl Params),
        what: &'static str,
        mut read: impl FnMut(&Row<'_>) -> Result<T, StoreError>,
    ) -> Result<Vec<T>, StoreError> {
        let mut query = database.prepare(select)?;
        let rows = query.query_map(values, |row| Ok(self.sound(read(row), what, None)))?;
        Ok(rows.filter_map(Result::transpose).collect::<Result<_, _>>()?)
    }

    /// Those that have not been taken before.
    pub fn take_new(&self) -> Vec<Damage> {
        let mut all = lock(&self.0);
        all.iter_mut()
            .filter_map(|(damage, is_taken)| {
                (!std::mem::replace(is_taken, true)).then(|| damage.clone())
            })
            .collect()
    }
}
