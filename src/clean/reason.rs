//! Why rows are dropped.

use std::collections::HashMap;
use std::ops::AddAssign;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Why a row set no price. A row counts under the first reason that applies, in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DropReason {
    /// A field could not be read, or the row has the wrong number of them.
    Unreadable,
    /// Another symbol, or neither a trade nor a quote.
    Skipped,
    /// The venue's id was seen before. Rows without ids are never duplicates.
    Duplicate,
    /// Not a positive, finite price.
    BadPrice,
    /// The market was shut.
    OutsideSession,
    /// Cancelled or in error.
    Corrected,
    /// Its sale or quote condition rules it out.
    Condition,
    /// Its bar had ended before the instrument's newest time.
    Late,
    /// A bid above its own ask.
    Crossed,
    /// No venue has a bid, or none has an ask.
    OneSided,
    /// Other venues have both a better bid and a better ask.
    BehindBest,
    /// Too wide to say that the price has moved.
    WideSpread,
    /// Far from the price before it, and contradicted by the next.
    BadPrint,
    /// Still waiting for the next tick when trading or the input stopped.
    Unconfirmed,
    /// The tick's stamp was far ahead, and later ticks or the host's clock contradicted that stamp.
    WildTime,
}

impl DropReason {
    const ALL: [Self; 15] = [
        Self::Unreadable,
        Self::Skipped,
        Self::Duplicate,
        Self::BadPrice,
        Self::OutsideSession,
        Self::Corrected,
        Self::Condition,
        Self::Late,
        Self::Crossed,
        Self::OneSided,
        Self::BehindBest,
        Self::WideSpread,
        Self::BadPrint,
        Self::Unconfirmed,
        Self::WildTime,
    ];

    /// The name used in events.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unreadable => "unreadable",
            Self::Skipped => "skipped",
            Self::Duplicate => "duplicate",
            Self::BadPrice => "bad_price",
            Self::OutsideSession => "outside_session",
            Self::Corrected => "corrected",
            Self::Condition => "condition",
            Self::Late => "late",
            Self::Crossed => "crossed",
            Self::OneSided => "one_sided",
            Self::BehindBest => "behind_best",
            Self::WideSpread => "wide_spread",
            Self::BadPrint => "bad_print",
            Self::Unconfirmed => "unconfirmed",
            Self::WildTime => "wild_time",
        }
    }
}

/// Counts of dropped rows. It serialises as an object with a key for every reason.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dropped([u64; DropReason::ALL.len()]);

impl Dropped {
    /// The rows dropped for `reason`.
    pub fn count(&self, reason: DropReason) -> u64 {
        self.0[reason as usize]
    }

    /// The rows dropped for any reason.
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// Every reason with its count, in the order of the filters.
    pub fn iter(&self) -> impl Iterator<Item = (DropReason, u64)> {
        DropReason::ALL.into_iter().map(|reason| (reason, self.count(reason)))
    }

    pub(crate) fn add(&mut self, reason: DropReason, rows: usize) {
        self.0[reason as usize] += rows as u64;
    }
}

impl AddAssign<&Self> for Dropped {
    fn add_assign(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }
}

impl Serialize for Dropped {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter().map(|(reason, count)| (reason.name(), count)))
    }
}

impl<'de> Deserialize<'de> for Dropped {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let counts = HashMap::<String, u64>::deserialize(deserializer)?;
        Ok(Self(DropReason::ALL.map(|reason| counts.get(reason.name()).copied().unwrap_or(0))))
    }
}
