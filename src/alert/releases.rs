//! Scheduled releases, which explain the jumps that fall on them.

use crate::event::Event;
use crate::market::{BarLength, MINUTE, Nanos, Timestamp};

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
        if let Event::Jump(bar) | Event::Burst(bar) | Event::Flag(bar) = event {
            bar.release = self.in_bar(bar.time.instant(), bar.bar).map(str::to_owned);
        }
    }

    /// The latest release whose first minute reaches into the bar. A bar includes its end, where
    /// data stamped in whole seconds has the first reaction.
    fn in_bar(&self, end: Timestamp, bar: BarLength) -> Option<&str> {
        let (time, name) = self.0[..self.0.partition_point(|(time, _)| *time <= end)].last()?;
        (end.since(*time) < bar.nanos() + REACTION).then_some(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::at;

    #[test]
    fn a_release_labels_the_bars_of_its_first_minute() {
        let releases = Releases::new(vec![(at("2024-03-20T18:00:00Z"), "FOMC, March".to_owned())]);
        let label = |end| releases.in_bar(at(end), BarLength::ONE_MINUTE);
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
