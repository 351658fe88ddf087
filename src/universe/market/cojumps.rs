//! Finds the bars in which a market jumps as a whole.

use std::collections::BTreeSet;

use super::{BarKey, GroupName, id_start};
use crate::event::{Cojump, Event, Move};

const LEAST_INSTRUMENTS: usize = 3;
/// One in so many active instruments: 2%.
const LEAST_SHARE: usize = 50;
const REMEMBERED: usize = 64;

#[derive(Default)]
pub struct Cojumps {
    /// A straggler does not make a second co-jump of one bar.
    pub announced: BTreeSet<BarKey>,
}

impl Cojumps {
    pub fn find(
        &mut self,
        group: &GroupName,
        key: BarKey,
        members: &[Event],
        active: usize,
    ) -> Option<Event> {
        let moves = members.iter().filter_map(|member| match member {
            Event::Jump(it) | Event::Burst(it) => Some(&**it),
            _ => None,
        });
        let mut moves: Vec<&Move> = moves.collect();
        let (first, active) = (*moves.first()?, active.max(moves.len()));
        if moves.len() < LEAST_INSTRUMENTS || moves.len() * LEAST_SHARE < active {
            return None;
        }
        self.announced.insert(key);
        if self.announced.len() > REMEMBERED {
            self.announced.pop_first();
        }
        moves.sort_by(|a, b| a.log_return.total_cmp(&b.log_return));
        let (lower, upper) = (moves[(moves.len() - 1) / 2], moves[moves.len() / 2]);
        let symbols: BTreeSet<_> = moves.iter().map(|it| it.symbol.clone()).collect();
        Some(Event::Cojump(Box::new(Cojump {
            id: format!("{}/{}/{}", id_start("cojump", group), key.0, first.bar.seconds()),
            group: group.as_deref().map(Into::into),
            time: first.time,
            bar: first.bar,
            symbols: symbols.into_iter().collect(),
            active,
            log_return: lower.log_return.midpoint(upper.log_return),
            release: first.release.clone(),
            releases: first.releases.clone(),
        })))
    }
}
