//! A run's results in memory.

use std::collections::BTreeMap;
use std::io;
use std::sync::LazyLock;

use arrow_array::RecordBatch;
use crossbeam::channel::Sender;

use crate::detect::Parameters;
use crate::event::{Event, Summary};
use crate::output::tables::{ArrowTable, POOLED, Zone, event_rows, event_tables, pooled_rows};
use crate::output::{InstrumentSpans, Writer};
use crate::report::{About, Reporter};
use crate::universe::Report;

/// What `--out` would hold.
pub struct Results {
    /// The tables, each with its name.
    pub tables: Vec<(&'static str, RecordBatch)>,
    /// The events of a replay, with the summary last.
    pub events: Vec<Event>,
    /// Every parameter of the tests.
    pub parameters: BTreeMap<String, String>,
    report: LazyLock<String, Box<dyn FnOnce() -> String + Send>>,
}

impl Results {
    pub(super) fn of_tables(
        tables: Vec<(&'static str, RecordBatch)>,
        parameters: &Parameters,
    ) -> Self {
        let parameters =
            parameters.values().map(|(name, value)| (name.to_owned(), value)).collect();
        Self {
            tables,
            events: Vec::new(),
            parameters,
            report: LazyLock::new(Box::new(String::new)),
        }
    }

    /// The same results with the report that `page` makes when it is first asked for.
    pub(super) fn with_report(self, page: impl FnOnce() -> String + Send + 'static) -> Self {
        Self { report: LazyLock::new(Box::new(page)), ..self }
    }

    /// The text of the report, as `--out` would hold it.
    pub fn report(&self) -> &str {
        &self.report
    }
}

/// Gathers a replay's results, and hands them over at its end.
pub(super) struct Collector {
    tables: Vec<ArrowTable>,
    zone: Zone,
    events: Vec<Event>,
    pooled: Vec<InstrumentSpans>,
    reporter: Reporter,
    results: Sender<Results>,
}

impl Collector {
    pub fn new(results: Sender<Results>, has_rolling: bool) -> Self {
        let tables = event_tables(has_rolling).map(ArrowTable::new).into();
        Self {
            tables,
            zone: Zone::default(),
            events: Vec::new(),
            pooled: Vec::new(),
            reporter: Reporter::new(),
            results,
        }
    }
}

impl Writer for Collector {
    fn write(&mut self, report: &Report) -> io::Result<()> {
        self.reporter.take(report);
        self.events.extend(report.event().cloned());
        if let Report::Joined(joined) = report {
            self.zone.add(&joined.plan.settings.calendar);
        }
        event_rows(report, &mut |table, row| {
            self.tables[table.index].push(row);
            Ok(())
        })
    }

    fn write_pooled(&mut self, pooled: &[InstrumentSpans]) -> io::Result<()> {
        self.pooled = pooled.to_vec();
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn finish(&mut self, summary: &Summary, about: &About) -> io::Result<()> {
        let (reporter, summary, about) = (
            std::mem::replace(&mut self.reporter, Reporter::new()),
            summary.clone(),
            about.clone(),
        );
        let pooled = ArrowTable::whole(&POOLED, |take| pooled_rows(&self.pooled, take))?;
        _ = self.results.send(Results {
            tables: self
                .tables
                .iter_mut()
                .map(|table| (table.name(), table.take(&self.zone)))
                .chain([pooled])
                .collect(),
            events: std::mem::take(&mut self.events),
            parameters: summary.parameters.clone(),
            report: LazyLock::new(Box::new(move || reporter.page(&summary, &about))),
        });
        Ok(())
    }
}
