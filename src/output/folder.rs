//! The files of `--out`.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::appended::{Appended, Ends};
use super::{JsonLines, Writer};
use crate::event::{Day, Event, MarketShock, Move, Shock, Summary};
use crate::market::{BarLength, Symbol};
use crate::report::{About, Reporter};
use crate::universe::Report;

const REPORT: &str = "report.html";
const EVENTS: &str = "events.jsonl";
const SHOCKS: (&str, &str) = (
    "shocks.csv",
    "id,symbol,time,from,return,price_before,price_after,across,score,once_in_days,days_seen,largest_since,episode,escalates,tick_time,jump,possible_split,release",
);
const MARKET: (&str, &str) = (
    "market.csv",
    "type,id,group,time,members,active,return,largest_symbol,largest_return,episode,escalates,release,symbols",
);
const JUMPS: (&str, &str) = (
    "jumps.csv",
    "type,symbol,time,bar_seconds,return,sigmas,textbook_sigmas,p_value,price_before,price_after,detector,calibrated,abd,lm,release",
);
const DAYS: (&str, &str) = (
    "days.csv",
    "symbol,date,verdict,reason,ticks,open,close,coverage,jumps,bursts,flags,jump_share,rv_5m,bv_5m,medrv_5m,shocks,largest_move,once_in_days",
);
const TESTS: (&str, &str) =
    ("tests.csv", "symbol,date,test,bar_seconds,statistic,p_value,decision,reason");
const BARS: (&str, &str) = ("bars.csv", "symbol,time,price,return,sigma");

pub struct Folder<W: Write = File> {
    events: JsonLines<W>,
    shocks: csv::Writer<W>,
    market: csv::Writer<W>,
    jumps: csv::Writer<W>,
    days: csv::Writer<W>,
    /// A daemon goes on with the columns of the table that it finds.
    days_have_shocks: bool,
    tests: csv::Writer<W>,
    bars: csv::Writer<W>,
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
    pub fn files(folder: &Path) -> [PathBuf; 8] {
        [REPORT, EVENTS, SHOCKS.0, MARKET.0, JUMPS.0, DAYS.0, TESTS.0, BARS.0]
            .map(|name| folder.join(name))
    }

    pub fn create(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let create = |name: &str, header: String| {
            let mut file = File::create(folder.join(name))?;
            file.write_all(header.as_bytes()).map(|()| file)
        };
        Ok(Self {
            report: Some((Reporter::new(), create(REPORT, String::new())?)),
            ..Self::of(create, DAYS.1)?
        })
    }

    pub fn write_report(&mut self, summary: &Summary, about: &About) -> io::Result<()> {
        self.report.take().map_or(Ok(()), |(reporter, mut file)| {
            file.write_all(reporter.page(summary, about).as_bytes())
        })
    }
}

impl Folder<Appended> {
    /// For a daemon, so that a restart loses nothing.
    pub fn append_to(folder: &Path) -> io::Result<Self> {
        let found =
            csv::Reader::from_path(folder.join(DAYS.0)).and_then(|mut it| it.headers().cloned());
        let is_older = found.is_ok_and(|it| it.iter().next_back() == Some("medrv_5m"));
        let days = DAYS.1.split_once(",shocks").filter(|_| is_older).map_or(DAYS.1, |it| it.0);
        Self::of(|name, header| Appended::open(folder.join(name), header), days)
    }

    pub fn ends(&self, folder: String) -> Ends {
        let tables = [&self.shocks, &self.market, &self.jumps, &self.days, &self.tests, &self.bars];
        let files = tables.map(csv::Writer::get_ref).into_iter().chain([self.events.get_ref()]);
        let end =
            |it: &Appended| Some((it.path.file_name()?.to_string_lossy().into_owned(), it.length));
        Ends { folder, lengths: files.filter_map(end).collect() }
    }
}

impl<W: Write> Folder<W> {
    /// `open` gets each file's name and header.
    fn of(open: impl Fn(&str, String) -> io::Result<W>, day_columns: &str) -> io::Result<Self> {
        let table = |(name, columns): (&str, &str)| {
            let file = open(name, format!("{columns}\n"))?;
            io::Result::Ok(
                csv::WriterBuilder::new()
                    .has_headers(false)
                    .buffer_capacity(64 * 1024)
                    .from_writer(file),
            )
        };
        Ok(Self {
            days_have_shocks: day_columns == DAYS.1,
            shocks: table(SHOCKS)?,
            market: table(MARKET)?,
            events: JsonLines::new(open(EVENTS, String::new())?),
            jumps: table(JUMPS)?,
            days: table((DAYS.0, day_columns))?,
            tests: table(TESTS)?,
            bars: table(BARS)?,
            report: None,
        })
    }

    fn write_shock(&mut self, it: &Shock) -> csv::Result<()> {
        // A spreadsheet would take the ratio of a split for a time of day.
        let split = it.possible_split.as_ref().map(|ratio| ratio.replace(':', " for "));
        self.shocks.serialize((
            (
                &it.id,
                as_text(it.symbol.as_str()),
                it.time,
                it.from,
                it.log_return,
                it.price_before,
                it.price_after,
            ),
            (
                it.across,
                it.score,
                it.once_in_days,
                it.days_seen,
                it.largest_since,
                &it.episode,
                it.escalates,
            ),
            (it.tick_time, it.jump, split, it.release.as_deref().map(as_text)),
        ))
    }

    fn write_market(
        &mut self,
        event: &Event,
        active: usize,
        release: Option<&str>,
        whole: Option<&MarketShock>,
    ) -> csv::Result<()> {
        let symbols: Vec<&str> = event.symbols().iter().map(Symbol::as_str).collect();
        let (group, largest) = (event.group(), whole.map(|it| &it.largest));
        self.market.serialize((
            (
                event.kind(),
                event.id(),
                group.map(as_text),
                event.time(),
                symbols.len(),
                active,
                event.log_return(),
            ),
            (largest.map(|it| as_text(it.symbol.as_str())), largest.map(|it| it.log_return)),
            (
                whole.map(|it| &it.episode),
                whole.map(|it| it.escalates),
                release.map(as_text),
                as_text(&symbols.join(" ")),
            ),
        ))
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
            self.days_have_shocks
                .then_some((day.shocks, day.largest_move, day.once_in_days))
                .as_slice(),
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

impl<W: Write + Send> Writer for Folder<W> {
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
            Report::Event(Event::Shock(shock)) => self.write_shock(shock)?,
            Report::Event(event @ Event::MarketShock(it)) => {
                self.write_market(event, it.active, it.release.as_deref(), Some(it))?
            }
            Report::Event(event @ Event::Cojump(it)) => {
                self.write_market(event, it.active, it.release.as_deref(), None)?
            }
            Report::Event(Event::Jump(bar)) => self.write_move("jump", bar)?,
            Report::Event(Event::Burst(bar)) => self.write_move("burst", bar)?,
            Report::Event(Event::Flag(bar)) => self.write_move("flag", bar)?,
            Report::Event(Event::Day(day)) => self.write_day(day)?,
            _ => {}
        }
        self.events.write(report)
    }

    fn flush(&mut self) -> io::Result<()> {
        [
            &mut self.shocks,
            &mut self.market,
            &mut self.jumps,
            &mut self.days,
            &mut self.tests,
            &mut self.bars,
        ]
        .map(csv::Writer::flush)
        .into_iter()
        .fold(self.events.flush(), Result::and)
    }
}
