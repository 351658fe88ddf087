//! All that a daemon makes of ticks, for a program that has its own feed and its own way to send alerts.
//!
//! A [`Pipeline`] is a [`Universe`], the market stage and the alert rules in a row. It has no I/O, no
//! thread, and no time but what it is told. Give it ticks, and [`poll`](Pipeline::poll) it for what has come of them.
//!
//! ```
//! use jumpwatch::event::Event;
//! use jumpwatch::market::{Symbol, Tick, Timestamp};
//! use jumpwatch::pipeline::{Alert, Pipeline, Rules};
//! use jumpwatch::settings::Preferences;
//!
//! let mut preferences = Preferences::default();
//! preferences.set("calendar", "24x7")?;
//! let mut pipeline = Pipeline::new(preferences)?;
//! let mut rules = Rules::default();
//! rules.types = Some(vec!["jump".into(), "cojump".into()]);
//! pipeline.set_sinks([("desk", rules)]);
//!
//! // Three instruments jump by 1% in the same minute.
//! let symbols: [Symbol; 3] = ["A".parse()?, "B".parse()?, "C".parse()?];
//! let mut messages = Vec::new();
//! for second in 1..=3600 {
//!     let time = Timestamp::from_nanos(i64::from(second) * 1_000_000_000);
//!     let level = if second < 1830 { 100.0 } else { 101.0 };
//!     for symbol in &symbols {
//!         pipeline.on_tick(symbol, Tick::trade(time, level + 0.01 * f64::from(second).sin()))?;
//!     }
//!     pipeline.advance_to(time);
//!     for alert in pipeline.poll().alerts {
//!         if let Alert::Send { event, message, .. } = alert {
//!             assert!(matches!(event, Event::Cojump(_)));
//!             messages.push(message);
//!         }
//!     }
//! }
//!
//! // The desk gets one message for the three jumps.
//! assert_eq!(messages.len(), 1);
//! assert!(messages[0].starts_with("3 of 3 instruments jumped"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

pub use crate::alert::{Direction, Positions, Rules, Severity};

use crate::alert::{self, AlertStage, Decision, Held, Mute, Releases, Routed, Router};
use crate::event::{Event, GapCause, RollingVariance};
use crate::market::{Calendar, Symbol, SymbolFilter, Tick, Timestamp};
use crate::monitor::{Dropped, Plan, SettingsError};
use crate::settings::Preferences;
use crate::universe::{
    ClockName, Input, InstrumentId, MOST_SYMBOLS, Report, RestoreError, Resume, Settle, Universe,
};

/// By the host's clock, a bar's alerts wait at most this long for a clock that has stalled, as they do in a daemon.
const PATIENCE: Duration = Duration::from_secs(8);

/// Takes the ticks of any symbols, and gives the events and the alerts that a daemon would.
pub struct Pipeline {
    universe: Universe,
    stage: AlertStage,
    preferences: Preferences,
    host_time: Option<Timestamp>,
    /// What the universe has reported since the last poll.
    reports: Vec<Report>,
}

/// What has come of a [`Pipeline`]'s inputs.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The events of the instruments and of the market, in order. Closed days have been judged.
    pub events: Vec<Event>,
    /// What has been decided for the sinks, in order.
    pub alerts: Vec<Alert>,
}

/// A decision for one sink.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Alert {
    /// The sink is to get an event.
    #[non_exhaustive]
    Send {
        /// The sink's name.
        sink: Arc<str>,
        /// The event. A market shock names the members that are rare enough for this sink.
        event: Event,
        /// The event as a chat would get it. Only a digest has more than one line.
        message: String,
    },
    /// A rule keeps an event from the sink.
    #[non_exhaustive]
    Hold {
        /// The sink's name.
        sink: Arc<str>,
        /// The event.
        event: Event,
        /// The rule's name, as the ledger has it.
        rule: &'static str,
        /// Why the rule applies, in prose that may change.
        reason: String,
    },
    /// An episode that the sink was told of is over. Only a sink that [`resolves`](Rules::resolves) gets this.
    #[non_exhaustive]
    Resolve {
        /// The sink's name.
        sink: Arc<str>,
        /// The `episode` of the events, or the id of an event that has none.
        episode: String,
    },
}

/// Why a [`Pipeline`] cannot watch another symbol.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JoinError {
    /// There is no room for the symbol.
    #[error("over {MOST_SYMBOLS} symbols")]
    TooManySymbols,
    /// The settings of the symbol's group do not go together with the shared ones.
    #[error(transparent)]
    Settings(#[from] SettingsError),
}

impl Pipeline {
    /// A pipeline without instruments or sinks. A symbol joins with its first tick.
    ///
    /// # Errors
    /// If the settings are out of range or do not go together.
    pub fn new(preferences: Preferences) -> Result<Self, SettingsError> {
        preferences.plan_on_own_calendar(preferences.spacing)?;
        Ok(Self {
            universe: Universe::new(),
            stage: AlertStage::new(preferences.groups.clone(), Releases::default()),
            preferences,
            host_time: None,
            reports: Vec::new(),
        })
    }

    /// Goes on from what [`save`](Self::save) gave. If ticks were missed meanwhile, say so with [`on_gap`](Self::on_gap).
    ///
    /// # Errors
    /// If the bytes are damaged or of a later version, or the settings cannot be used.
    pub fn restore(bytes: &[u8], preferences: Preferences) -> Result<Self, RestoreError> {
        let mut pipeline = Self::new(preferences)?;
        let mut reports = Vec::new();
        pipeline.universe =
            Universe::restore_by_plans(bytes, |symbol| pipeline.plan_of(symbol), &mut reports)?;
        pipeline.reports = reports;
        Ok(pipeline)
    }

    /// The state of every instrument, which this and every later version can [`restore`](Self::restore).
    /// It has neither what the sinks were sent nor an open market shock. [`poll`](Self::poll) first.
    pub fn save(&mut self) -> Vec<u8> {
        self.universe.judge_days(&mut self.reports);
        self.universe.save()
    }

    /// Makes these the sinks, each with its name and its rules. A sink that stays remembers what it was sent.
    pub fn set_sinks<'a>(&mut self, sinks: impl IntoIterator<Item = (&'a str, Rules)>) {
        self.stage.router.set_rules(sinks.into_iter().map(|(name, rules)| (name.into(), rules)));
    }

    /// Makes these the desk's positions. Alerts then say what a move cost or made.
    pub fn set_positions(&mut self, positions: Positions) {
        self.stage.router.set_positions(positions);
    }

    /// Holds back the alerts of these `symbols` up to a time. That is the [host's](Self::set_host_time)
    /// if the pipeline is told it, and otherwise that of [`advance_to`](Self::advance_to).
    /// A move that still stands when the mute ends is then sent.
    pub fn mute(&mut self, symbols: SymbolFilter, until: Timestamp) {
        self.mute_between(symbols, Timestamp::MIN..until, None);
    }

    /// The same for a span of `times`, with a `reason` for [`Alert::Hold`] and the digest.
    pub fn mute_between(
        &mut self,
        symbols: SymbolFilter,
        times: Range<Timestamp>,
        reason: Option<&str>,
    ) {
        let mute =
            Mute { symbols, from: times.start, until: times.end, reason: reason.map(Into::into) };
        let now = self.now();
        self.stage.router.desk.mutes.forget_old(now);
        self.stage.router.desk.mutes.add(mute, now);
    }

    /// Tells the pipeline the host's time. On a live feed, do so about once a second: stamps that agree
    /// with it are then believed at once, those far ahead of it never, and a feed that stalls holds up no alert.
    pub fn set_host_time(&mut self, now: Timestamp) {
        self.host_time = Some(now);
        self.give(Input::HostTime(now));
        self.universe.forget_idle(&mut self.reports);
    }

    /// Takes the next tick of `symbol`. One that cannot be used is counted in [`dropped`](Self::dropped).
    ///
    /// # Errors
    /// If the symbol is new and cannot be watched.
    pub fn on_tick(&mut self, symbol: &Symbol, tick: Tick) -> Result<(), JoinError> {
        let id = self.join(symbol)?;
        self.universe.note_heard(id);
        self.give(Input::Tick(id, tick));
        Ok(())
    }

    /// Says that prices of `symbol` are missing, so that the move to its next is no return.
    pub fn on_gap(&mut self, symbol: &Symbol, cause: GapCause) {
        if let Some(id) = self.universe.id_of(symbol) {
            self.give(Input::Gap(id, cause));
        }
    }

    /// Says that no tick before `now` will come. That closes the bars and days of quiet symbols, and settles
    /// the co-jumps and market shocks. If `now` was wrong, give an earlier time next.
    pub fn advance_to(&mut self, now: Timestamp) {
        self.give(Input::Clock(ClockName::default(), now));
        self.universe.forget_idle(&mut self.reports);
    }

    /// What has come of the inputs since the last call.
    pub fn poll(&mut self) -> Outcome {
        match self.host_time {
            Some(_) => self.settle(Settle::After(PATIENCE)),
            None if self.reports.is_empty() => Outcome::default(),
            None => self.settle(Settle::Nothing),
        }
    }

    /// Closes every open bar and day as far as it got, and gives all that is left. Later days can follow.
    pub fn finish(&mut self) -> Outcome {
        for id in self.universe.instruments().into_values() {
            self.give(Input::CloseDay(id));
        }
        let mut outcome = self.settle(Settle::All);
        outcome.add(self.stage.resolve_all(self.now()), &self.stage.router);
        outcome
    }

    /// The ticks that the present instruments have dropped.
    pub fn dropped(&self) -> Dropped {
        self.universe.dropped()
    }

    /// The rolling estimates of `symbol` as of its last closed bar, or `None` if it is not watched.
    pub fn estimates(&self, symbol: &Symbol) -> Option<RollingVariance> {
        self.universe.estimates(symbol)
    }

    /// The calendar of `symbol`, or that of the symbols in no group.
    pub fn calendar_of(&self, symbol: Option<&Symbol>) -> Calendar {
        let shared = &self.preferences.calendar;
        let choice = symbol
            .map_or_else(|| shared.clone(), |it| self.preferences.groups.calendar_of(it, shared));
        choice.resolve(Calendar::always_open())
    }

    pub(crate) fn stage_mut(&mut self) -> &mut AlertStage {
        &mut self.stage
    }

    fn plan_of(&self, symbol: &Symbol) -> Result<Arc<Plan>, SettingsError> {
        self.preferences.of(symbol).plan_on_own_calendar(self.preferences.spacing)
    }

    /// The number of `symbol`, which joins now if it is new.
    fn join(&mut self, symbol: &Symbol) -> Result<InstrumentId, JoinError> {
        if let Some(id) = self.universe.id_of(symbol) {
            return Ok(id);
        } else if self.universe.count() >= MOST_SYMBOLS {
            return Err(JoinError::TooManySymbols);
        }
        let plan = self.plan_of(symbol)?;
        let id = self.universe.id_for(symbol);
        self.give(Input::join(id, symbol.clone(), "", &plan, Resume::AfterRestart));
        self.give(Input::Follow(id, ClockName::default()));
        Ok(id)
    }

    fn give(&mut self, input: Input) {
        self.universe.take(input, &mut self.reports);
    }

    fn now(&self) -> Timestamp {
        self.host_time.or(self.universe.time_of("")).unwrap_or(Timestamp::MIN)
    }

    fn settle(&mut self, then: Settle) -> Outcome {
        let mut reports = std::mem::take(&mut self.reports);
        self.universe.judge_days(&mut reports);
        self.stage.label(&mut reports);
        let settled = self.stage.settle(reports, then, self.now());
        let events = settled.news.into_iter().filter_map(Report::into_event).collect();
        let mut outcome = Outcome { events, alerts: Vec::new() };
        outcome.add(settled.decisions, &self.stage.router);
        outcome
    }
}

impl Outcome {
    fn add(&mut self, decisions: Vec<Decision>, router: &Router) {
        for decision in decisions {
            match decision {
                Decision::Routed(Routed { event, fates, .. }) => {
                    self.alerts.extend(
                        fates
                            .into_iter()
                            .map(|(sink, fate)| Alert::new(sink, &event, fate, router)),
                    );
                }
                Decision::Resolved { sink, episode } => {
                    self.alerts.push(Alert::Resolve { sink, episode })
                }
                // Only a driver that is to outlast a restart has a use for these.
                Decision::Waiting(_) | Decision::Withdrawn(_) | Decision::Remembered { .. } => {}
            }
        }
    }
}

impl Alert {
    fn new(sink: Arc<str>, event: &Event, fate: Result<(), Held>, router: &Router) -> Self {
        match fate {
            Ok(()) => {
                let line = alert::line_in(event, router.zone_of(&sink));
                let message = [vec![line], alert::details(event)].concat().join("\n");
                Self::Send { sink, event: event.clone(), message }
            }
            Err(Held { rule, reason }) => Self::Hold { sink, event: event.clone(), rule, reason },
        }
    }
}
