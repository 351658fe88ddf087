//! What is wrong with a feed's connections, short of being down.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trouble {
    /// A connection has had no tick for too long.
    Silent,
    /// A connection keeps being lost.
    Unsteady,
    /// The history of new symbols cannot be fetched.
    Cold,
    /// The history of new symbols is on its way.
    WarmingUp,
}

/// The reason of each trouble of each connection, by the connection's number.
#[derive(Default)]
pub struct Troubles(Mutex<BTreeMap<(Trouble, u32), String>>);

impl Troubles {
    /// Sets the `reason` of a trouble or ends it, and says whether it has thereby begun or ended.
    pub(super) fn set(&self, trouble: Trouble, connection: u32, reason: Option<String>) -> bool {
        let mut troubles = lock(&self.0);
        match reason {
            Some(reason) => troubles.insert((trouble, connection), reason).is_none(),
            None => troubles.remove(&(trouble, connection)).is_some(),
        }
    }

    pub(super) fn clear(&self, connection: u32) {
        lock(&self.0).retain(|(_, own), _| *own != connection);
    }

    /// The reason of the first connection that has this `trouble`.
    pub fn reason(&self, trouble: Trouble) -> Option<String> {
        let troubles = lock(&self.0);
        troubles.range((trouble, 0)..=(trouble, u32::MAX)).next().map(|(_, it)| it.clone())
    }
}
