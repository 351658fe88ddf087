//! Trading hours on a wall clock.

use std::fmt;
use std::str::FromStr;

use super::BarLength;

const MINUTES_A_DAY: i32 = 24 * 60;

/// The hours of one session, such as `09:00-11:30,12:30-15:30` or `18:00-17:00`.
///
/// A session that runs through midnight takes the date on which it ends. Periods that follow each other
/// directly, as in `04:00-09:30,09:30-16:00`, are segments: each starts like a session of its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hours {
    /// Minutes from the midnight that starts the session's date; negative on the evening before.
    /// Ascending and never empty.
    periods: Vec<(i32, i32)>,
}

/// Text that does not describe a session.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{found:?} is not a session; write HH:MM-HH:MM, in order and within 24 hours, \
     with a comma for each break, as in 09:00-11:30,12:30-15:30"
)]
pub struct HoursError {
    found: String,
}

impl Hours {
    pub(super) fn unbroken(start: i32, end: i32) -> Self {
        Self { periods: vec![(start, end)] }
    }

    pub(super) fn periods(&self) -> &[(i32, i32)] {
        &self.periods
    }

    pub(super) fn open(&self) -> i32 {
        self.periods[0].0
    }

    pub(super) fn close(&self) -> i32 {
        self.periods[self.periods.len() - 1].1
    }

    pub(super) fn has_segments(&self) -> bool {
        self.periods.windows(2).any(|pair| pair[0].1 == pair[1].0)
    }

    /// These hours in segments, if they are the `regular` ones with early trading on the same day.
    pub(super) fn around(&self, regular: &Self) -> Option<Self> {
        let is_extended = (1..regular.open()).contains(&self.open())
            && (regular.close()..MINUTES_A_DAY).contains(&self.close());
        let cut = |&(start, end): &(i32, i32)| {
            let within = [regular.open(), regular.close()].into_iter();
            let within = within.filter(move |minute| start < *minute && *minute < end);
            [start].into_iter().chain(within.clone()).zip(within.chain([end]))
        };
        is_extended.then(|| Self { periods: self.periods.iter().flat_map(cut).collect() })
    }

    /// The bars that trading falls in, on a grid from the open.
    pub(super) fn bars(&self, bar: BarLength) -> usize {
        let elapsed = |minute: i32| 60 * (minute - self.open()) as u32;
        let (mut bars, mut counted_to) = (0, 0);
        for &(start, end) in &self.periods {
            let last = elapsed(end).div_ceil(bar.seconds());
            bars += last - (elapsed(start) / bar.seconds()).max(counted_to);
            counted_to = last;
        }
        bars as usize
    }

    /// Whether one session ends at the instant when the next day's starts.
    pub(super) fn is_round_the_clock(&self) -> bool {
        matches!(self.periods[..], [(start, end)] if end - start == MINUTES_A_DAY)
    }
}

fn parse_minute(text: &str) -> Option<i32> {
    let (hour, minute) = text.trim().split_once(':')?;
    let minute = minute.strip_suffix(":00").unwrap_or(minute);
    let (hour, minute) = (hour.parse::<u8>().ok()?, minute.parse::<u8>().ok()?);
    let total = 60 * i32::from(hour) + i32::from(minute);
    (minute < 60 && total <= MINUTES_A_DAY).then_some(total)
}

fn parse_periods(text: &str) -> Option<Vec<(i32, i32)>> {
    let mut previous = 0;
    let mut after_previous = |text: &str, least_wait: i32| {
        let minute = parse_minute(text)?;
        previous = if minute >= previous + least_wait { minute } else { minute + MINUTES_A_DAY };
        Some(previous)
    };
    let mut periods = Vec::new();
    for period in text.split([',', ';']) {
        let (start, end) = period.split_once(['-', '–'])?;
        periods.push((after_previous(start, 0)?, after_previous(end, 1)?));
    }
    let (open, close) = (periods.first()?.0, periods.last()?.1);
    let ascending = periods.iter().flat_map(|&(start, end)| [start, end]).is_sorted()
        && periods.iter().all(|(start, end)| start < end);
    // A session with a break may not touch the next one: its close would be neither a gap nor none.
    let longest = MINUTES_A_DAY - i32::from(periods.len() > 1);
    let shift = if close > MINUTES_A_DAY { MINUTES_A_DAY } else { 0 };
    (ascending && close - open <= longest)
        .then(|| periods.iter().map(|(start, end)| (start - shift, end - shift)).collect())
}

impl FromStr for Hours {
    type Err = HoursError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let periods = parse_periods(text).ok_or_else(|| HoursError { found: text.to_owned() })?;
        Ok(Self { periods })
    }
}

impl fmt::Display for Hours {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let clock = |minute: i32| {
            let minute = if minute < 0 { minute + MINUTES_A_DAY } else { minute };
            format!("{:02}:{:02}", minute / 60, minute % 60)
        };
        let periods = self.periods.iter().map(|&(start, end)| clock(start) + "-" + &clock(end));
        f.write_str(&periods.collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_through_midnight_starts_the_evening_before() {
        for (text, periods) in [
            ("09:00-11:30,12:30-15:30", vec![(540, 690), (750, 930)]),
            ("18:00-17:00", vec![(-360, 1020)]),
            ("21:00-02:30,09:00-15:00", vec![(-180, 150), (540, 900)]),
            ("04:00-09:30,09:30-16:00", vec![(240, 570), (570, 960)]),
            ("00:00-24:00", vec![(0, 1440)]),
        ] {
            let hours: Hours = text.parse().unwrap();
            assert_eq!(hours.periods, periods);
            assert_eq!(hours.to_string(), text);
        }
    }

    #[test]
    fn overlapping_or_misspelt_hours_are_refused() {
        for text in ["", "9-17", "09:00", "09:60-10:00", "25:00-26:00", "09:00-12:00,11:00-15:00"] {
            assert!(text.parse::<Hours>().is_err(), "{text:?}");
        }
    }
}
