//! How far the role of the alerts has got, and all else that its successor needs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::alert::{LatestPrices, Memory, Mute, Mutes};
use crate::event::Event;
use crate::feed::bus::{BusError, failed};
use crate::market::Timestamp;
use crate::universe::{Active, ClockName, Horizon, Report};

/// Once no file is being read, only so many of the latest dates keep their counts.
const DATES_KEPT: usize = 7;

/// The role's checkpoint, as JSON. It is taken only while no event waits for the rest of its bar.
#[derive(Default, Serialize, Deserialize)]
pub struct Progress {
    /// The last message of the stream of events that has been read.
    pub position: u64,
    /// How many instruments have closed each date.
    days: BTreeMap<Date, usize>,
    /// How many instruments of each named group have closed each date.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    group_days: BTreeMap<Date, BTreeMap<Arc<str>, usize>>,
    /// What the market stage remembers.
    #[serde(default)]
    pub shocks: Vec<Event>,
    /// What each sink has been sent lately.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub sinks: BTreeMap<String, Memory>,
    /// The position in the outbox of each sink that has alerts left.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub sink_positions: BTreeMap<Arc<str>, u64>,
    #[serde(default, rename = "mute_list")]
    pub mutes: Mutes,
    /// An older checkpoint has only the end of the mute of each name or pattern.
    #[serde(default, rename = "mutes", skip_serializing)]
    mute_ends: BTreeMap<String, Timestamp>,
    #[serde(default)]
    pub prices: LatestPrices,
    #[serde(rename = "marks")]
    sources: BTreeMap<ClockName, Source>,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Source {
    by_partition: BTreeMap<u32, Horizon>,
    /// The least of them that the market stage has been given.
    #[serde(skip)]
    settled: Option<Timestamp>,
    #[serde(skip, default = "Instant::now")]
    heard: Instant,
}

impl Progress {
    /// Reads the last of the role's `checkpoints`, if there is any.
    pub fn of_checkpoints(checkpoints: &[Vec<u8>]) -> Result<Self, BusError> {
        let Some(json) = checkpoints.last() else { return Ok(Self::default()) };
        let mut progress: Self =
            serde_json::from_slice(json).map_err(failed("read the checkpoint"))?;
        for (symbols, until) in std::mem::take(&mut progress.mute_ends) {
            let mute = |symbols| Mute { symbols, from: Timestamp::MIN, until, reason: None };
            progress.mutes.0.extend(symbols.parse().map(mute));
        }
        Ok(progress)
    }

    pub fn days(&self) -> BTreeMap<Date, Active> {
        let groups = |date| self.group_days.get(date).cloned().unwrap_or_default();
        self.days.iter().map(|(date, &all)| (*date, Active { all, groups: groups(date) })).collect()
    }

    /// Drops the old among `days`, and takes the rest. Gives the end of each source that was silent for `kept`.
    pub fn forget(
        &mut self,
        days: &mut BTreeMap<Date, Active>,
        awaits_file: bool,
        kept: Duration,
    ) -> Vec<Report> {
        while !awaits_file && days.len() > DATES_KEPT {
            days.pop_first();
        }
        self.days = days.iter().map(|(date, active)| (*date, active.all)).collect();
        let grouped = days.iter().filter(|(_, active)| !active.groups.is_empty());
        self.group_days = grouped.map(|(date, active)| (*date, active.groups.clone())).collect();
        let silent = self.sources.extract_if(.., |_, source| source.heard.elapsed() >= kept);
        silent.map(|(clock, _)| Report::Horizon(Horizon::end_of(clock))).collect()
    }

    /// Gives the source's horizon in all `partitions`, if this one's has raised it.
    pub fn merge(
        &mut self,
        partition: u32,
        partitions: u32,
        mut horizon: Horizon,
    ) -> Option<Horizon> {
        let mut all = Horizon::end_of(horizon.clock.clone());
        let new = || Source { by_partition: BTreeMap::new(), settled: None, heard: Instant::now() };
        let source = self.sources.entry(all.clock.clone()).or_insert_with(new);
        source.heard = Instant::now();
        // The partitions' pulses come one by one, so each stands until its next.
        let earlier = source.by_partition.remove(&partition);
        horizon.pulse = horizon.pulse.or(earlier.and_then(|earlier| earlier.pulse));
        source.by_partition.insert(partition, horizon);
        if source.by_partition.len() < partitions as usize {
            return None;
        }
        source.by_partition.values().for_each(|own| all += own);
        let has_risen = all.time > std::mem::replace(&mut source.settled, all.time);
        if all.time.is_none() {
            self.sources.remove(&all.clock);
        }
        (has_risen || all.time.is_none()).then_some(all)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_released_checkpoint_is_read_and_its_old_dates_and_silent_sources_are_forgotten() {
        let days: Vec<String> = (10..30).map(|day| format!(r#""2024-07-{day}":3"#)).collect();
        let marks = r#"{"stdin/A":{"0":{"source":"stdin/A","horizon":9,"active":1}}}"#;
        let json = format!(r#"{{"position":7,"days":{{{}}},"marks":{marks}}}"#, days.join(","));
        let mut progress: Progress = serde_json::from_str(&json).unwrap();
        let mut days = progress.days();
        assert!(progress.forget(&mut days, true, Duration::from_secs(3600)).is_empty());
        assert!(serde_json::to_string(&progress).unwrap().contains(marks) && days.len() == 20);

        assert_eq!(progress.forget(&mut days, false, Duration::ZERO).len(), 1);
        assert_eq!(progress.days.keys().next(), Some(&jiff::civil::date(2024, 7, 23)));
        assert!(progress.sources.is_empty());
    }

    #[test]
    fn a_released_checkpoint_keeps_its_mutes_and_its_sinks_counts() {
        let sinks = r#""sinks":{"desk":{"sent":{},"traded":{"2024-07-10":3}}}"#;
        let json =
            format!(r#"{{"position":7,"days":{{}},{sinks},"mutes":{{"A*":99}},"marks":{{}}}}"#);
        let read = Progress::of_checkpoints(&[json.into_bytes()]).unwrap();
        let written = serde_json::to_string(&read).unwrap();
        assert!(written.contains(sinks), "{written}");
        let again = Progress::of_checkpoints(&[written.into_bytes()]).unwrap();
        let end = again.mutes.end_of(&"AB".parse().unwrap(), Timestamp::from_nanos(0));
        assert_eq!(end, Some(Timestamp::from_nanos(99)));
    }
}
