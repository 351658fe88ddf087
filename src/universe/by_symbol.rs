//! The universe as a library's user drives it: by symbols, with one clock.

use std::sync::Arc;

use super::{ClockName, Input, Report, Resume, Saved, SavedWithoutGuards, Universe, Unrated};
use crate::event::GapCause;
use crate::market::{Symbol, Tick, Timestamp};
use crate::monitor::{DropReason, Output, Plan, Settings, SettingsError};

/// The bytes of a saved universe: these, its version, and then a [`Saved`] as postcard encodes it.
const MAGIC: &[u8] = b"JWU";
const VERSION: u8 = 3;

/// Why a [`Universe`] cannot be restored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RestoreError {
    /// The bytes are of something else, or are cut off or changed.
    #[error("the bytes are not a saved universe, or are damaged")]
    Damaged,
    /// A later version saved them.
    #[error(
        "the universe was saved in version {0}, which is newer than this jumpwatch; upgrade it"
    )]
    Newer(u8),
    /// The settings given for an instrument cannot be used.
    #[error(transparent)]
    Settings(#[from] SettingsError),
}

impl Universe {
    /// Starts to watch `symbol`. It does nothing if the symbol is watched already.
    ///
    /// # Errors
    /// If the settings are out of range or do not go together.
    pub fn add(&mut self, symbol: &Symbol, settings: &Settings) -> Result<(), SettingsError> {
        if self.id_of(symbol).is_none() {
            let (plan, id) = (Plan::new(settings)?, self.id_for(symbol));
            let join = Input::join(id, symbol.clone(), "", &plan, Resume::AfterRestart);
            self.give([join, Input::Follow(id, ClockName::default())], &mut Vec::new());
        }
        Ok(())
    }

    /// Takes an instrument's next tick, and says why if it is dropped at once. That of a symbol
    /// which was not added is [`Skipped`](DropReason::Skipped).
    ///
    /// A tick whose stamp leaps far ahead is held until the next ticks or [`advance_to`](Self::advance_to) confirm it.
    pub fn on_tick(
        &mut self,
        symbol: &Symbol,
        tick: Tick,
        out: &mut Vec<Output>,
    ) -> Option<DropReason> {
        let Some(id) = self.id_of(symbol) else { return Some(DropReason::Skipped) };
        let mut reports = Vec::new();
        let dropped = self.take_tick(id, tick, None, &mut reports);
        pass_on(reports, out);
        dropped
    }

    /// Says that prices of `symbol` are missing, so that the move to its next is no return.
    pub fn on_gap(&mut self, symbol: &Symbol, cause: GapCause, out: &mut Vec<Output>) {
        self.give(self.id_of(symbol).map(|id| Input::Gap(id, cause)), out);
    }

    /// Closes every bar and session that ended before `now`, after which their ticks are late.
    ///
    /// If `now` was wrong, give an earlier time next, so that the instruments can go back too.
    pub fn advance_to(&mut self, now: Timestamp, out: &mut Vec<Output>) {
        self.give([Input::Clock(ClockName::default(), now)], out);
    }

    /// Closes each instrument's open bar and day as far as they got. Later days can follow.
    pub fn finish(&mut self, out: &mut Vec<Output>) {
        self.give(self.instruments().into_values().map(Input::CloseDay), out);
    }

    /// The whole state, which this and every later version can [`restore`](Self::restore).
    ///
    /// ```
    /// use jumpwatch::event::Event;
    /// use jumpwatch::market::{Calendar, Tick, Timestamp};
    /// use jumpwatch::monitor::{Output, Settings};
    /// use jumpwatch::universe::Universe;
    ///
    /// let (symbol, settings) = ("XYZ".parse()?, Settings::new(Calendar::always_open()));
    /// let trade = |second: i32, level: f64| {
    ///     let time = Timestamp::from_nanos(i64::from(second) * 1_000_000_000);
    ///     Tick::trade(time, level + 0.01 * f64::from(second).sin())
    /// };
    /// let (mut universe, mut outputs) = (Universe::new(), Vec::new());
    /// universe.add(&symbol, &settings)?;
    /// for second in 1..1830 {
    ///     universe.on_tick(&symbol, trade(second, 100.0), &mut outputs);
    /// }
    /// let bytes = universe.save();
    ///
    /// // It is as warm as it was, so it knows the very next move for a jump.
    /// let mut universe = Universe::restore(&bytes, |_| settings.clone())?;
    /// for second in 1830..1900 {
    ///     universe.on_tick(&symbol, trade(second, 101.0), &mut outputs);
    /// }
    /// assert!(outputs.iter().any(|output| matches!(output, Output::Event(Event::Jump(_)))));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn save(&mut self) -> Vec<u8> {
        let changes = self.take_changes();
        self.saved.append(changes);
        let start = [MAGIC, &[VERSION]].concat();
        let mut bytes = postcard::to_extend(&self.saved, start).expect("every length is known");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Goes on from what [`save`](Self::save) gave, with the `settings` of each symbol. If ticks were
    /// missed meanwhile, say so with [`on_gap`](Self::on_gap).
    ///
    /// # Errors
    /// If the bytes are damaged or of a later version, or the settings cannot be used.
    pub fn restore(
        bytes: &[u8],
        mut settings: impl FnMut(&Symbol) -> Settings,
    ) -> Result<Self, RestoreError> {
        Self::restore_by_plans(bytes, |symbol| Plan::new(&settings(symbol)), &mut Vec::new())
    }

    /// As [`restore`](Self::restore), and reports each instrument as it joins.
    pub(crate) fn restore_by_plans(
        bytes: &[u8],
        mut plan_of: impl FnMut(&Symbol) -> Result<Arc<Plan>, SettingsError>,
        out: &mut Vec<Report>,
    ) -> Result<Self, RestoreError> {
        let (body, sum) = bytes.split_last_chunk().ok_or(RestoreError::Damaged)?;
        let saved: Saved = match body.strip_prefix(MAGIC) {
            _ if crc32fast::hash(body).to_le_bytes() != *sum => return Err(RestoreError::Damaged),
            Some([VERSION, rest @ ..]) => {
                postcard::from_bytes(rest).or(Err(RestoreError::Damaged))?
            }
            Some([2, rest @ ..]) => postcard::from_bytes::<SavedWithoutGuards>(rest)
                .or(Err(RestoreError::Damaged))?
                .into(),
            Some([1, rest @ ..]) => {
                let mut unrated = Unrated::default();
                let mut saved =
                    unrated.take(postcard::from_bytes(rest).or(Err(RestoreError::Damaged))?);
                unrated.rate(&mut saved, |symbol| {
                    Some(plan_of(symbol).ok()?.settings.calendar.clone())
                });
                saved
            }
            Some([newer, ..]) => return Err(RestoreError::Newer(*newer)),
            _ => return Err(RestoreError::Damaged),
        };
        let mut universe = Self::with_clocks_of(&saved);
        for symbol in saved.instruments.keys() {
            universe.restore_one(symbol, &saved, "", &plan_of(symbol)?, out);
        }
        Ok(Self { saved, ..universe })
    }

    fn give(&mut self, inputs: impl IntoIterator<Item = Input>, out: &mut Vec<Output>) {
        let mut reports = Vec::new();
        inputs.into_iter().for_each(|input| self.take(input, &mut reports));
        pass_on(reports, out);
    }
}

fn pass_on(reports: Vec<Report>, out: &mut Vec<Output>) {
    out.extend(reports.into_iter().filter_map(|report| match report {
        Report::Event(event) => Some(Output::Event(event)),
        Report::Bar(bar) => Some(Output::Bar(bar)),
        Report::Day(day) => Some(Output::Day(day)),
        _ => None,
    }));
}
