//! One instrument's bars and events since its last day closed.

use serde::Serialize;
use serde_json::json;

use crate::event::{Day, Event};
use crate::monitor::Bar;
use crate::view::{Chart, Point, rounded};

/// A day of more bars is thinned to the largest of every two, four and so on.
const MOST_POINTS: usize = 3000;
const MOST_EVENTS: usize = 200;

#[derive(Default)]
pub struct OpenDay {
    points: Vec<Point>,
    /// How often the points have been halved, and the bars that the last one stands for.
    halvings: u32,
    in_last_point: usize,
    latest: Option<Bar>,
    events: Vec<Event>,
    /// The size of its largest jump or burst, or a tenth of its largest return's.
    pub notability: f64,
}

impl OpenDay {
    pub fn has_bars(&self) -> bool {
        self.latest.is_some()
    }

    pub fn add_bar(&mut self, bar: &Bar) {
        let point = Point::new(
            bar.time,
            bar.price,
            bar.log_return,
            bar.sigma,
            bar.context.volatility,
            bar.context.has_tick,
        );
        match self.points.last_mut().filter(|_| self.in_last_point < 1 << self.halvings) {
            Some(last) => {
                (*last, self.in_last_point) = (last.or_larger(point), self.in_last_point + 1)
            }
            None => {
                if self.points.len() == MOST_POINTS {
                    self.points = self
                        .points
                        .as_chunks()
                        .0
                        .iter()
                        .map(|&[first, second]| first.or_larger(second))
                        .collect();
                    self.halvings += 1;
                }
                self.points.push(point);
                self.in_last_point = 1;
            }
        }
        self.notability = self.notability.max(0.1 * bar.log_return.abs());
        self.latest = Some(bar.clone());
    }

    pub fn add_event(&mut self, event: &Event) {
        if let Event::Jump(bar) | Event::Burst(bar) = event {
            self.notability = self.notability.max(bar.log_return.abs());
        }
        if self.events.len() < MOST_EVENTS {
            self.events.push(event.clone());
        }
    }

    /// Without a `day`, it is still open at the end of a recording.
    pub fn chart(&self, day: Option<&Day>) -> impl Serialize + use<> {
        let tests = day.iter().flat_map(|day| &day.assessment.tests);
        let tests: Vec<_> = tests
            .map(|test| {
                (
                    test.test,
                    test.bar,
                    test.decision,
                    test.p_value.map(|p| rounded(p, 3)),
                    test.reason,
                )
            })
            .collect();
        let latest = self.latest.as_ref();
        json!({
            "symbol": latest.map(|bar| &bar.symbol),
            "date": day.map(|day| day.date).or(latest.map(|bar| bar.time.date_before())),
            "offset": latest.map(|bar| bar.time.offset_text()),
            "verdict": day.map(|day| day.verdict),
            "reason": day.map_or("the day is still open", |day| &day.reason),
            "ticks": day.map(|day| day.ticks),
            "coverage": day.map(|day| day.coverage),
            "tests": tests,
            "events": self.events,
            "bars": Chart::new(self.points.iter().copied(), latest, 1 << self.halvings),
        })
    }
}
