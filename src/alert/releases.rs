//! Scheduled releases, which explain the jumps that fall on them.

use crate::event::Event;
use crate::market::{MINUTE, Nanos, Timestamp};

/// How long a release takes to be priced in.
const REACTION: Nanos = MINUTE;

/// Oldest first.
#[derive(Clone, Debug, Default)]
pub struct Releases(Vec<(Timestamp, String)>);

impl Releases {
    pub fn new(mut releases: Vec<(Timestamp, String)>) -> Self {
        releases.sort();
        Self(releases)
    }

    /// Names the release that a move falls on.
    pub fn label(&self, event: &mut Event) {
        let (end, length, release) = match event {
            Event::Jump(it) | Event::Burst(it) | Event::Flag(it) => {
                (it.time, it.bar.nanos(), &mut it.release)
            }
            // A night holds many releases, and none of them is known to be the cause.
            Event::Shock(it) if it.across.is_none() => {
                (it.known_at(), it.known_at().instant().since(it.from.instant()), &mut it.release)
            }
            _ => return,
        };
        *release = self.in_move(end.instant(), length).map(str::to_owned);
    }

    /// The latest release whose first minute reaches into the move. That includes its end, where
    /// data stamped in whole seconds has the first reaction.
    fn in_move(&self, end: Timestamp, length: Nanos) -> Option<&str> {
        let (time, name) = self.0[..self.0.partition_point(|(time, _)| *time <= end)].last()?;
        (end.since(*time) < length + REACTION).then_some(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::at;

    #[test]
    fn a_release_labels_the_bars_of_its_first_minute() {
        let releases = Releases::new(vec![(at("2024-03-20T18:00:00Z"), "FOMC, March".to_owned())]);
        let label = |end| releases.in_move(at(end), MINUTE);
        assert_eq!(
            [
                "2024-03-20T17:59:00Z",
                "2024-03-20T18:00:00Z",
                "2024-03-20T18:01:00Z",
                "2024-03-20T18:02:00Z"
            ]
            .map(label),
            [None, Some("FOMC, March"), Some("FOMC, March"), None]
        );
    }
}
