//! `report.html`: a replay's results on one page, in bounded memory and bytes.

mod daily_totals;
mod most_notable;
mod open_day;
mod packed;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use jiff::civil::Date;
use rustc_hash::FxHashMap;
use serde::Serialize;
use serde_json::json;

use crate::event::{Day, Event, Summary, Verdict};
use crate::market::Symbol;
use crate::monitor::Plan;
use crate::settings::keys_of;
use crate::universe::Report;
use crate::view::{self, Headlines, Move, fold};
use daily_totals::DailyTotals;
use most_notable::MostNotable;
use open_day::OpenDay;
use packed::Answers;

/// With plotly.js at under five megabytes and the market's days at under three, these keep the page under twenty.
const DAY_BYTES: usize = 9_000_000;
const TOTALS_BYTES: usize = 2_500_000;
const MARKET_BYTES: usize = 600_000;
const LIST_BYTES: usize = 300_000;
const LISTED: usize = 200;

const SCRIPTS: [&str; 6] = [
    include_str!("packed.js"),
    include_str!("data.js"),
    include_str!("findings.js"),
    include_str!("days.js"),
    include_str!("quality.js"),
    include_str!("report.js"),
];

/// Beyond this many days of all instruments, the histories of the less notable half are given up.
const MOST_DAYS_HELD: usize = 500_000;

/// What was read, and how.
#[derive(Clone, Default, Serialize)]
pub struct About {
    pub inputs: String,
    /// If all instruments have the same.
    pub zone: Option<String>,
    /// The dates that were asked for, in words.
    pub dates: Option<String>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub settings: BTreeMap<String, String>,
}

impl About {
    /// A setting that differs between the inputs is given with each of its values.
    pub fn new(inputs: String, plans: &[Arc<Plan>], notes: Vec<String>) -> Self {
        let length = |length: Duration| {
            format!("{:#}", jiff::SignedDuration::try_from(length).unwrap_or_default())
        };
        let mut values = BTreeMap::<String, BTreeSet<String>>::new();
        for settings in plans.chunk_by(|a, b| a.settings == b.settings).map(|it| &it[0].settings) {
            let mut written = keys_of(settings);
            let lengths = [("window", settings.window), ("silence", settings.silence)];
            written.extend(lengths.map(|(key, value)| (key.to_owned(), length(value))));
            written.retain(|_, value| !value.is_empty());
            written
                .into_iter()
                .for_each(|(key, value)| _ = values.entry(key).or_default().insert(value));
        }
        let zone =
            values.get("tz").filter(|zones| zones.len() == 1).and_then(|it| it.first().cloned());
        let settings = values.into_iter().map(|(key, all)| (key, Vec::from_iter(all).join(" or ")));
        Self {
            inputs,
            zone,
            dates: None,
            notes,
            warnings: Vec::new(),
            settings: settings.collect(),
        }
    }
}

pub struct Reporter {
    instruments: FxHashMap<Symbol, Instrument>,
    days_held: usize,
    market: DailyTotals,
    /// The most notable of each, with up to as many again that have not been sorted out yet.
    shocks: Vec<Move>,
    of_market: Vec<Move>,
    jumps: MostNotable,
    jump_days: MostNotable,
    days: MostNotable,
    answers: Answers,
    /// The moves that were shocks, and those that were jumps or bursts.
    counts: [u64; 2],
}

struct Instrument {
    open: OpenDay,
    totals: Option<DailyTotals>,
    notability: f64,
    /// Its most notable move.
    top: Option<Box<Move>>,
}

/// As `Report` in `data.js`.
#[derive(Serialize)]
struct Data<'a> {
    about: &'a About,
    summary: &'a Summary,
    headlines: Headlines,
    counts: [u64; 2],
    shocks: Vec<Move>,
    jumps: MostNotable,
    together: MostNotable,
    jump_days: MostNotable,
    market: DailyTotals,
    instruments: MostNotable,
    days: MostNotable,
    answers: Answers,
}

fn push_notable(moves: &mut Vec<Move>, found: Move) {
    moves.push(found);
    if moves.len() > 2 * LISTED {
        Move::keep_most_notable(moves, LISTED);
    }
}

impl Reporter {
    pub fn new() -> Self {
        let [jumps, jump_days] = [(); 2].map(|()| MostNotable::new(LISTED, LIST_BYTES));
        let (instruments, days_held, market, shocks, of_market, answers, counts) =
            Default::default();
        let days = MostNotable::new(usize::MAX, DAY_BYTES);
        Self {
            instruments,
            days_held,
            market,
            shocks,
            of_market,
            jumps,
            jump_days,
            days,
            answers,
            counts,
        }
    }

    pub fn take(&mut self, report: &Report) {
        match report {
            Report::Bar(bar) => {
                let Instrument { open, totals, .. } = self.instrument(&bar.symbol);
                open.add_bar(bar);
                totals.iter_mut().for_each(|totals| totals.add_bar(bar.time, 0));
                self.market.add_bar(bar.time, 0);
            }
            Report::Event(Event::Day(day)) => self.close(day),
            Report::Event(Event::Flag(_) | Event::Warning(_) | Event::Retraction(_)) => {}
            Report::Event(event) => {
                if let Event::Jump(bar) = event {
                    self.add_to_totals(&bar.symbol, |totals| totals.add_bar(bar.time, 1));
                }
                match (Move::of(event), event.symbol()) {
                    (Some(found), Some(symbol)) => self.instrument(symbol).open.add_move(found),
                    (Some(found), None) => push_notable(&mut self.of_market, found),
                    (None, _) => {}
                }
            }
            _ => {}
        }
    }

    pub fn page(mut self, summary: &Summary, about: &About) -> String {
        let open = self
            .instruments
            .iter()
            .filter_map(|(symbol, it)| Some((symbol.clone(), it.open.date()?)));
        BTreeSet::from_iter(open).into_iter().for_each(|key| _ = self.keep_day(key, None));
        let mut by_notability: Vec<_> = self.instruments.iter().collect();
        by_notability.sort_by(|(a, one), (b, other)| {
            other.notability.total_cmp(&one.notability).then(a.cmp(b))
        });
        let mut instruments = MostNotable::new(usize::MAX, TOTALS_BYTES);
        for (symbol, Instrument { totals, notability, top, .. }) in by_notability {
            totals
                .iter()
                .for_each(|totals| instruments.offer(*notability, || (symbol, top, totals)));
        }
        let Self {
            market, mut shocks, mut of_market, jumps, jump_days, days, answers, counts, ..
        } = self;
        [&mut shocks, &mut of_market]
            .into_iter()
            .for_each(|it| Move::keep_most_notable(it, LISTED));
        let headlines = Headlines::of([&shocks[..], &of_market].concat());
        let mut together = MostNotable::new(LISTED, MARKET_BYTES);
        fold(of_market, false)
            .iter()
            .for_each(|it| together.offer(it.rank(), || (it, &it.symbols)));
        let data = view::embedded(&Data {
            about,
            summary,
            headlines,
            counts,
            shocks,
            jumps,
            together,
            jump_days,
            market,
            instruments,
            days,
            answers,
        });
        let elements = view::plotly_and_data(&data);
        view::page("jumpwatch report", include_str!("body.html"), &elements, &SCRIPTS)
    }

    fn instrument(&mut self, symbol: &Symbol) -> &mut Instrument {
        let new = || Instrument {
            open: OpenDay::default(),
            totals: Some(DailyTotals::default()),
            notability: 0.0,
            top: None,
        };
        self.instruments.entry(symbol.clone()).or_insert_with(new)
    }

    fn add_to_totals(&mut self, symbol: &Symbol, mut add: impl FnMut(&mut DailyTotals)) {
        self.instrument(symbol).totals.iter_mut().for_each(&mut add);
        add(&mut self.market);
    }

    fn close(&mut self, day: &Day) {
        let (notability, rarest) = self.keep_day((day.symbol.clone(), day.date), Some(day));
        self.add_to_totals(&day.symbol, |totals| totals.add_day(day, rarest));
        self.days_held += usize::from(self.instrument(&day.symbol).totals.is_some());
        if day.verdict == Verdict::Jump {
            self.jump_days.offer(notability, || json!({"symbol": day.symbol, "date": day.date, "reason": day.reason, "jump_share": day.jump_share}));
        }
        if self.days_held > MOST_DAYS_HELD {
            self.give_up_histories();
        }
    }

    /// Lists the moves of an instrument's open day, and keeps that day if there is room.
    /// Gives its notability, and the rarity of its rarest shock.
    fn keep_day(&mut self, key: (Symbol, Date), day: Option<&Day>) -> (f64, Option<f64>) {
        let instrument = self.instrument(&key.0);
        let open = std::mem::take(&mut instrument.open);
        // A jump that only the daily tests see has no bar of its own, and is worth a look all the same.
        let notability =
            open.notability.max(f64::from(day.is_some_and(|day| day.verdict == Verdict::Jump)));
        let mut moves =
            fold(open.moves.iter().filter(|it| it.kind != "gap").cloned().collect(), true);
        Move::keep_most_notable(&mut moves, usize::MAX);
        if let Some(top) = moves
            .first()
            .filter(|it| instrument.top.as_ref().is_none_or(|top| it.rank() > top.rank()))
        {
            instrument.top = Some(Box::new(top.clone()));
        }
        instrument.notability = instrument.notability.max(notability);
        let rarest = moves.first().and_then(|top| Some(top.rarity.as_ref()?.once_in_days));
        for found in moves {
            if let Some(sigmas) =
                found.sigmas.or(matches!(found.kind, "jump" | "burst").then_some(0.0))
            {
                self.counts[1] += 1;
                self.jumps.offer(sigmas, || &found);
            }
            if found.rarity.is_some() {
                self.counts[0] += 1;
                push_notable(&mut self.shocks, found);
            }
        }
        self.days.offer(notability, || open.packed(key, day, &mut self.answers));
        (notability, rarest)
    }

    fn give_up_histories(&mut self) {
        let mut held: Vec<_> = self
            .instruments
            .iter_mut()
            .filter(|(_, instrument)| instrument.totals.is_some())
            .collect();
        held.sort_by(|(a, one), (b, other)| {
            one.notability.total_cmp(&other.notability).then(a.cmp(b))
        });
        let half = held.len() / 2;
        let days =
            held.into_iter().take(half).filter_map(|(_, instrument)| instrument.totals.take());
        self.days_held -= days.map(|totals| totals.days()).sum::<usize>();
    }
}
