//! The digest: what moved, what was held back or muted, and what failed.
//!
//! `notes` keeps a line in a sink's [`Memory`] for each move and each fault as it comes, so that a restart
//! loses none. At the set time, [`Request::compile`] turns those into a [`Digest`], and `text` puts that in words.
//! The command `digest` takes stored events through the same steps.

mod notes;
mod text;

use jiff::tz::TimeZone;

pub use notes::{Note, adjust, forget_ended_faults, note_fault, note_move};
pub use text::{details, headline};

use super::rules::Rules;
use super::{Direction, LatestPrices, Memory, Mutes, Positions};
use crate::event::{Digest, DigestFault, DigestMove, DigestMute, DigestTotals};
use crate::market::{Symbol, Timestamp};

/// The topics of the digest's notes begin with this.
pub(super) const NOTES: &str = "digest/";

/// A plain rule's move has no rarity, and is ranked as the least rare shock that is a warning.
const DAYS_OF_A_RULE: f64 = 20.0;

/// All that a digest takes beside its notes.
pub struct Request<'a> {
    pub id: String,
    pub from: Timestamp,
    pub time: Timestamp,
    pub rules: &'a Rules,
    pub prices: &'a LatestPrices,
    pub positions: &'a Positions,
    pub mutes: &'a Mutes,
    /// A dry run has read past `time`, and leaves the later notes for later digests.
    pub is_dry_run: bool,
    /// The length at which each list is cut.
    pub most_listed: usize,
}

impl Request<'_> {
    /// Makes the digest, and removes from `memory` the notes that it is the last to need.
    pub fn compile(self, memory: &mut Memory) -> Digest {
        let zone = self.rules.own_zone();
        let up_to = if self.is_dry_run { self.time } else { Timestamp::MAX };
        let mut moves = Vec::new();
        let mut faults = Vec::from_iter(self.fault_of_positions(&zone));
        for note in notes::take(memory, up_to) {
            match note {
                Note::Move(noted) => moves.push(self.as_it_stands(*noted, &zone)),
                Note::Fault(fault) => faults.push(DigestFault {
                    from: fault.from.instant().in_zone(&zone),
                    until: fault.until.map(|until| until.instant().in_zone(&zone)),
                    ..fault
                }),
            }
        }
        faults.sort_by_key(|fault| (fault.until.is_some(), fault.from.instant()));
        moves.sort_by(|a, b| {
            self.rank(b).partial_cmp(&self.rank(a)).unwrap_or(std::cmp::Ordering::Equal)
        });
        let held_back = moves.iter().filter(|it| it.held_by.is_some()).cloned();
        let (mut muted, mut held): (Vec<_>, Vec<_>) =
            held_back.partition(|it| it.held_by.as_deref() == Some("mute"));
        held.sort_by_key(|it| it.held_by.as_deref() != Some("hours"));
        let totals = DigestTotals {
            moves: moves.len(),
            held: held.len(),
            muted: muted.len(),
            faults: faults.len(),
        };
        for list in [&mut moves, &mut held, &mut muted] {
            list.truncate(self.most_listed);
        }
        faults.truncate(self.most_listed);
        let traded = self.prices.symbols_since(self.from).filter(|it| self.rules.follows(it));
        Digest {
            from: self.from.in_zone(&zone),
            time: self.time.in_zone(&zone),
            instruments: (!self.is_dry_run).then(|| traded.count()),
            mutes: self.pending_mutes(&zone),
            id: self.id,
            moves,
            held,
            muted,
            faults,
            totals,
        }
    }

    /// Market shocks come first, and then what the sink watches, since a crash has more members than a digest has lines.
    /// Within each, moves go by their rarity, and then by their size.
    fn rank(&self, noted: &DigestMove) -> (bool, bool, f64, f64) {
        let is_watched =
            noted.symbol.as_ref().is_some_and(|it| self.rules.watches(it, self.positions));
        let of_rule = if noted.rule.is_some() { DAYS_OF_A_RULE } else { 0.0 };
        let days = noted.once_in_days.unwrap_or(0.0).max(of_rule);
        (noted.members.is_some(), is_watched, days, noted.log_return.abs())
    }

    fn as_it_stands(&self, mut noted: DigestMove, zone: &TimeZone) -> DigestMove {
        noted.from = noted.from.instant().in_zone(zone);
        noted.time = noted.time.instant().in_zone(zone);
        if let Some((symbol, start)) = noted.symbol.as_ref().zip(noted.price_before) {
            noted.price_now = self.prices.at(symbol, self.time);
            noted.return_now = noted.price_now.map(|price| (price / start).ln());
            let change = noted.price_now.filter(|_| noted.possible_split.is_none());
            noted.pnl = self.positions.pnl(change.map(|price| (symbol, price - start)));
        }
        noted
    }

    /// What keeps a sink for moves against the desk silent, whatever the prices do.
    fn fault_of_positions(&self, zone: &TimeZone) -> Option<DigestFault> {
        if self.rules.direction != Some(Direction::Against) || self.positions.is_unknown() {
            return None;
        }
        let priced = self.prices.symbols_since(Timestamp::MIN);
        let follows = |symbol: &Symbol| self.rules.follows(symbol);
        let message = if self.positions.symbols().any(follows) {
            format!("No feed has given a price for {}", self.positions.lacking_in(priced, follows)?)
        } else {
            "The desk has no position that this sink follows, so it gets no move".to_owned()
        };
        Some(DigestFault { message, from: self.from.in_zone(zone), until: None, times: 1 })
    }

    fn pending_mutes(&self, zone: &TimeZone) -> Vec<DigestMute> {
        let pending = self.mutes.pending(self.time).take(self.most_listed);
        let listed = pending.map(|mute| DigestMute {
            symbols: mute.pattern(),
            from: (mute.from > self.time).then(|| mute.from.in_zone(zone)),
            until: mute.until.in_zone(zone),
            reason: mute.reason.clone(),
        });
        listed.collect()
    }
}
