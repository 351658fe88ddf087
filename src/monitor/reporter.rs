//! Puts what the bars show into the form of events.

use std::sync::Arc;

use jiff::civil::Date;

use super::classifier::{Finding, Kind};
use super::day_prices::Print;
use super::settings::Plan;
use super::{Bar, BarContext, Output, log_return};
use crate::detect::intraday::Reading;
use crate::event::{self, Event, Gap, GapCause, Move, Retraction, RollingVariance, Warning};
use crate::market::{LocalTime, Symbol, Timestamp};

/// A bar up to its latest price.
#[derive(Clone, Copy, Debug)]
pub(super) struct BarSoFar {
    pub end: Timestamp,
    pub log_return: f64,
    pub price_before: f64,
    pub price: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Reporter {
    pub symbol: Symbol,
    plan: Arc<Plan>,
}

impl Reporter {
    pub fn new(symbol: Symbol, plan: Arc<Plan>) -> Self {
        Self { symbol, plan }
    }

    /// A bar without a tick has no `log_return`.
    pub fn bar(
        &self,
        (date, end): (Date, Timestamp),
        price: f64,
        log_return: Option<f64>,
        [sigma, variance]: [Option<f64>; 2],
        textbook_sigmas: [Option<f64>; 2],
    ) -> Bar {
        Bar {
            date,
            variance: None,
            symbol: self.symbol.clone(),
            time: self.local(end),
            price,
            log_return: log_return.unwrap_or(0.0),
            sigma,
            context: BarContext {
                length: self.plan.settings.bar,
                has_tick: log_return.is_some(),
                has_return: true,
                least_sigmas: self.plan.least_sigmas as f32,
                volatility: variance.map(|variance| self.plan.annualised(variance) as f32),
                textbook_sigmas,
                textbook_thresholds: self.plan.textbook_thresholds,
            },
        }
    }

    pub fn finding(&self, bar: BarSoFar, finding: &Finding, variance: RollingVariance) -> Output {
        let (kind, event): (_, fn(_) -> _) = match finding.kind {
            Kind::Jump => ("jump", Event::Jump),
            Kind::Burst => ("burst", Event::Burst),
            Kind::Flag => ("flag", Event::Flag),
        };
        Output::Event(event(Box::new(Move {
            id: self.bar_id(kind, bar),
            symbol: self.symbol.clone(),
            time: self.local(bar.end),
            bar: self.plan.settings.bar,
            log_return: bar.log_return,
            sigmas: finding.reading.and_then(|reading| reading.sigmas),
            textbook_sigmas: finding.textbook_sigmas,
            p_value: finding.reading.map(|reading| reading.p_value),
            price_before: bar.price_before,
            price_after: bar.price,
            detector: self.plan.settings.detector,
            flags: finding.flags,
            variance,
            release: None,
            releases: Vec::new(),
            late: false,
        })))
    }

    pub fn warning(&self, bar: BarSoFar, tick_time: Timestamp, reading: Reading) -> Output {
        Output::Event(Event::Warning(Box::new(Warning {
            id: self.bar_id("warning", bar),
            symbol: self.symbol.clone(),
            time: self.local(bar.end),
            bar: self.plan.settings.bar,
            tick_time: self.local(tick_time),
            log_return: bar.log_return,
            sigmas: reading.sigmas,
            p_value: reading.p_value,
            price_before: bar.price_before,
            price_after: bar.price,
        })))
    }

    pub fn retraction(&self, bar: BarSoFar, warned_at: Timestamp) -> Output {
        Output::Event(Event::Retraction(Box::new(Retraction {
            id: self.bar_id("retraction", bar),
            symbol: self.symbol.clone(),
            time: self.local(bar.end),
            bar: self.plan.settings.bar,
            tick_time: self.local(warned_at),
            log_return: bar.log_return,
        })))
    }

    pub fn gap(&self, cause: GapCause, before: Print, after: Print, sigma: Option<f64>) -> Output {
        let log_return = log_return(before.price, after.price);
        Output::Event(Event::Gap(Box::new(Gap {
            id: event::id("gap", &self.symbol, after.time),
            symbol: self.symbol.clone(),
            cause,
            from: self.local(before.time),
            time: self.local(after.time),
            log_return,
            sigmas: sigma.map(|sigma| log_return.abs() / sigma),
            price_before: before.price,
            price_after: after.price,
        })))
    }

    pub fn local(&self, time: Timestamp) -> LocalTime {
        time.in_zone(self.plan.settings.calendar.zone())
    }

    fn bar_id(&self, kind: &str, bar: BarSoFar) -> String {
        event::id(
            kind,
            &self.symbol,
            format_args!("{}/{}", bar.end, self.plan.settings.bar.seconds()),
        )
    }
}
