//! The files of `--out`.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{JsonLines, Writer};
use crate::event::{Day, Event, Move, Summary};
use crate::market::BarLength;
use crate::report::{About, Reporter};
use crate::universe::Report;

const REPORT: &str = "report.html";
const EVENTS: &str = "events.jsonl";
const JUMPS: (&str, &str) = (
    "jumps.csv",
    "type,symbol,time,bar_seconds,return,sigmas,textbook_sigmas,p_value,price_before,price_after,detector,calibrated,abd,lm,release",
);
const DAYS: (&str, &str) = (
    "days.csv",
    "symbol,date,verdict,reason,ticks,open,close,coverage,jumps,bursts,flags,jump_share,rv_5m,bv_5m,medrv_5m",
);
const TESTS: (&str, &str) =
    ("tests.csv", "symbol,date,test,bar_seconds,statistic,p_value,decision,reason");
const BARS: (&str, &str) = ("bars.csv", "symbol,time,price,return,sigma");

pub struct Folder {
    events: JsonLines<File>,
    jumps: csv::Writer<File>,
    days: csv::Writer<File>,
    tests: csv::Writer<File>,
    bars: csv::Writer<File>,
    /// A daemon has none, as it has no end.
    report: Option<(Reporter, File)>,
}

/// Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first.
fn as_text(text: &str) -> Cow<'_, str> {
    match text {
        name if name.starts_with(['=', '+', '-', '@', '\t', '\r']) => format!("'{name}").into(),
        name => name.into(),
    }
}

impl Folder {
    /// The files that would be written in `folder`.
    pub fn files(folder: &Path) -> [PathBuf; 6] {
        [REPORT, EVENTS, JUMPS.0, DAYS.0, TESTS.0, BARS.0].map(|name| folder.join(name))
    }

    /// A daemon `appends`, so that a restart loses nothing.
    pub fn create(folder: &Path, appends: bool) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let open = |name: &str| {
            File::options()
                .create(true)
                .write(true)
                .append(appends)
                .truncate(!appends)
                .open(folder.join(name))
        };
        let table = |(name, columns): (&str, &str)| {
            let file = open(name)?;
            let is_new = file.metadata()?.len() == 0;
            let mut table = csv::WriterBuilder::new()
                .has_headers(false)
                .buffer_capacity(64 * 1024)
                .from_writer(file);
            if is_new {
                table.write_record(columns.split(','))?;
            }
            io::Result::Ok(table)
        };
        Ok(Self {
            events: JsonLines::new(open(EVENTS)?),
            jumps: table(JUMPS)?,
            days: table(DAYS)?,
            tests: table(TESTS)?,
            bars: table(BARS)?,
            report: if appends { None } else { Some((Reporter::new(), open(REPORT)?)) },
        })
    }

    pub fn write_report(&mut self, summary: &Summary, about: &About) -> io::Result<()> {
        self.report.take().map_or(Ok(()), |(reporter, mut file)| {
            file.write_all(reporter.page(summary, about).as_bytes())
        })
    }

    fn write_move(&mut self, kind: &str, bar: &Move) -> csv::Result<()> {
        self.jumps.serialize((
            (kind, as_text(bar.symbol.as_str()), bar.time, bar.bar, bar.log_return),
            (bar.sigmas, bar.textbook_sigmas, bar.p_value, bar.price_before, bar.price_after),
            (bar.detector, bar.flags.calibrated, bar.flags.abd, bar.flags.lm),
            bar.release.as_deref().map(as_text),
        ))
    }

    fn write_day(&mut self, day: &Day) -> csv::Result<()> {
        let key = (as_text(day.symbol.as_str()), day.date);
        let grid = day.assessment.measures_at(BarLength::FIVE_MINUTES);
        self.days.serialize((
            &key,
            (day.verdict, &day.reason, day.ticks, day.open, day.close, day.coverage),
            (day.jumps, day.bursts, day.flags, day.jump_share),
            grid.map_or([None; 3], |grid| [grid.rv, grid.bv, grid.medrv]),
        ))?;
        day.assessment.tests.iter().try_for_each(|test| {
            self.tests.serialize((
                &key,
                test.test,
                test.bar,
                test.statistic,
                test.p_value,
                test.decision,
                test.reason,
            ))
        })
    }
}

impl Writer for Folder {
    fn write(&mut self, report: &Report) -> io::Result<()> {
        self.report.iter_mut().for_each(|(reporter, _)| reporter.take(report));
        match report {
            Report::Bar(bar) => self.bars.serialize((
                as_text(bar.symbol.as_str()),
                bar.time,
                bar.price,
                bar.log_return,
                bar.sigma,
            ))?,
            Report::Event(Event::Jump(bar)) => self.write_move("jump", bar)?,
            Report::Event(Event::Burst(bar)) => self.write_move("burst", bar)?,
            Report::Event(Event::Flag(bar)) => self.write_move("flag", bar)?,
            Report::Event(Event::Day(day)) => self.write_day(day)?,
            _ => {}
        }
        self.events.write(report)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.events.flush()?;
        [&mut self.jumps, &mut self.days, &mut self.tests, &mut self.bars]
            .into_iter()
            .try_for_each(csv::Writer::flush)
    }
}
