//! A monitor of a program's own feed: a universe and the market stage, with the settings of `run`.

use std::collections::HashMap;
use std::ffi::OsString;
use std::sync::Arc;

use jiff::tz::Offset;

use super::{Error, parse};
use crate::config::Options;
use crate::engine::{AlertStage, Alerting};
use crate::event::{Event, GapCause};
use crate::market::{BarLength, Symbol, Tick, Timestamp};
use crate::monitor::Plan;
use crate::settings::{Preferences, Setting};
use crate::store::Store;
use crate::universe::{
    ClockName, Input, InstrumentId, MOST_SYMBOLS, Report, Resume, Settle, Universe,
};

/// Those of reading and writing, which a monitor does not do.
const REFUSED: [&str; 18] = [
    "symbols",
    "symbol",
    "date",
    "format",
    "columns",
    "time_format",
    "decimal",
    "bar_stamp",
    "strict",
    "sort",
    "threads",
    "json",
    "out",
    "out_format",
    "state",
    "listen",
    "record",
    "retention",
];

#[derive(clap::Args)]
struct Flags {
    #[arg(long, value_parser = BarLength::read)]
    spacing: Option<BarLength>,
    #[command(flatten)]
    options: Options,
}

/// Takes ticks, and gives events.
pub struct Watch {
    universe: Universe,
    alerts: AlertStage,
    preferences: Preferences,
    spacing: Option<BarLength>,
    known: HashMap<Box<str>, (InstrumentId, Arc<Plan>)>,
    reports: Vec<Report>,
}

fn refused(cause: impl ToString) -> Error {
    Error(cause.to_string())
}

impl Watch {
    /// It goes on from what [`save`](Self::save) gave, if that is given.
    pub fn new(flags: &[OsString], saved: Option<&[u8]>) -> Result<Self, Error> {
        let Flags { spacing, options } = parse(flags, &REFUSED)?;
        let options = options.with_file()?;
        let preferences = Preferences { reports_bars: false, ..options.preferences()? };
        let usual = preferences.plan_on_own_calendar(spacing).map_err(refused)?;
        let settings = |it: &Symbol| {
            preferences
                .of(it)
                .plan_on_own_calendar(spacing)
                .unwrap_or(Arc::clone(&usual))
                .settings
                .clone()
        };
        let universe = saved
            .map_or(Ok(Universe::new()), |bytes| Universe::restore(bytes, settings))
            .map_err(refused)?;
        let alerting = Alerting {
            releases: options.scheduled_releases()?,
            sinks: Vec::new(),
            groups: options.groups,
        };
        let alerts = AlertStage::for_dry_run(alerting, Store::in_memory().map_err(refused)?);
        Ok(Self {
            universe,
            alerts,
            preferences,
            spacing,
            known: HashMap::new(),
            reports: Vec::new(),
        })
    }

    fn instrument(&mut self, name: &str) -> Result<(InstrumentId, &Plan), Error> {
        if !self.known.contains_key(name) {
            if self.known.len() >= MOST_SYMBOLS {
                return Err(refused(format_args!("over {MOST_SYMBOLS} symbols")));
            }
            let symbol: Symbol = name.parse().map_err(refused)?;
            let plan =
                self.preferences.of(&symbol).plan_on_own_calendar(self.spacing).map_err(refused)?;
            let (is_new, id) =
                (self.universe.id_of(&symbol).is_none(), self.universe.id_for(&symbol));
            if is_new {
                self.give(Input::join(id, symbol, "", &plan, Resume::AfterRestart));
                self.give(Input::Follow(id, ClockName::default()));
            }
            self.known.insert(name.into(), (id, plan));
        }
        Ok(self.known.get(name).map(|(id, plan)| (*id, &**plan)).expect("it is known"))
    }

    fn give(&mut self, input: Input) {
        self.universe.take(input, &mut self.reports);
    }

    /// The instant at which the clocks of the market of `symbol` show this time, which is written as if it were UTC.
    pub fn localise(&mut self, symbol: Option<&str>, time: Timestamp) -> Result<Timestamp, Error> {
        let zone = match symbol {
            Some(name) => self.instrument(name)?.1.settings.calendar.zone().clone(),
            None => self
                .preferences
                .plan_on_own_calendar(self.spacing)
                .map_err(refused)?
                .settings
                .calendar
                .zone()
                .clone(),
        };
        let instant =
            zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(time.into())).unambiguous();
        instant
            .map(Into::into)
            .map_err(|cause| refused(format_args!("{cause}; give the time a zone")))
    }

    /// Takes the next tick of `symbol`.
    pub fn on_tick(&mut self, symbol: &str, tick: Tick) -> Result<(), Error> {
        let (id, _) = self.instrument(symbol)?;
        self.give(Input::Tick(id, tick));
        Ok(())
    }

    /// Says that prices of `symbol` are missing, for the `cause` of this name.
    pub fn on_gap(&mut self, symbol: &str, cause: &str) -> Result<(), Error> {
        let cause = crate::settings::one_of(cause, GapCause::ALL.map(|it| (it.name(), it)))
            .map_err(refused)?;
        let (id, _) = self.instrument(symbol)?;
        self.give(Input::Gap(id, cause));
        Ok(())
    }

    /// Says that no earlier tick will come.
    pub fn advance_to(&mut self, now: Timestamp) {
        self.give(Input::Clock(ClockName::default(), now));
    }

    /// Closes every open bar and day, and gives the last events.
    pub fn finish(&mut self) -> Vec<Event> {
        self.universe.instruments().into_values().for_each(|id| self.give(Input::CloseDay(id)));
        self.settle(Settle::All)
    }

    /// Those since they were last taken.
    pub fn take_events(&mut self) -> Vec<Event> {
        if self.reports.is_empty() { Vec::new() } else { self.settle(Settle::Nothing) }
    }

    fn settle(&mut self, then: Settle) -> Vec<Event> {
        let mut reports = std::mem::take(&mut self.reports);
        self.universe.judge_days(&mut reports);
        self.alerts.label(&mut reports);
        let news = self.alerts.take(reports, then).into_iter();
        news.filter_map(|it| if let Report::Event(event) = it { Some(event) } else { None })
            .collect()
    }

    /// The ticks that were dropped so far, by the name of the reason.
    pub fn dropped(&self) -> Vec<(&'static str, u64)> {
        self.universe
            .dropped()
            .iter()
            .filter(|it| it.1 > 0)
            .map(|(reason, count)| (reason.name(), count))
            .collect()
    }

    /// Every instrument's state.
    pub fn save(&mut self) -> Vec<u8> {
        self.universe.save()
    }
}
