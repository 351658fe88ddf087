//! `report.html`: a replay's results on one page, in bounded memory and bytes.

mod daily_totals;
mod most_notable;
mod open_day;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde::Serialize;
use serde_json::json;

use crate::event::{Day, Event, Summary, Verdict};
use crate::feed::setting_keys::keys_of;
use crate::market::Symbol;
use crate::monitor::Plan;
use crate::universe::Report;
use crate::view;
use daily_totals::DailyTotals;
use most_notable::{MostNotable, embedded};
use open_day::OpenDay;

/// With plotly.js at under five megabytes and the market's days at under three, these keep the page under twenty.
const CHART_BYTES: usize = 6_000_000;
const TOTALS_BYTES: usize = 4_000_000;
const LIST_BYTES: usize = 300_000;
const LISTED: usize = 200;

/// Beyond this many days of all instruments, the histories of the less notable half are given up.
const MOST_DAYS_HELD: usize = 500_000;

/// What was read, and how.
#[derive(Clone, Default, Serialize)]
pub struct About {
    pub inputs: String,
    /// If all instruments have the same.
    pub zone: Option<String>,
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
        Self { inputs, zone, notes, warnings: Vec::new(), settings: settings.collect() }
    }
}

pub struct Reporter {
    instruments: FxHashMap<Symbol, Instrument>,
    days_held: usize,
    market: DailyTotals,
    jumps: MostNotable,
    jump_days: MostNotable,
    cojumps: MostNotable,
    charts: MostNotable,
}

struct Instrument {
    open: OpenDay,
    totals: Option<DailyTotals>,
    notability: f64,
}

impl Reporter {
    pub fn new() -> Self {
        let [jumps, jump_days, cojumps] = [(); 3].map(|()| MostNotable::new(LISTED, LIST_BYTES));
        let charts = MostNotable::new(usize::MAX, CHART_BYTES);
        Self {
            instruments: FxHashMap::default(),
            days_held: 0,
            market: DailyTotals::default(),
            jumps,
            jump_days,
            cojumps,
            charts,
        }
    }

    pub fn take(&mut self, report: &Report) {
        match report {
            Report::Bar(bar) => {
                self.instrument(&bar.symbol).open.add_bar(bar);
                self.add_to_totals(&bar.symbol, |totals| totals.add_bar(bar.time, 0));
            }
            Report::Event(event @ (Event::Jump(bar) | Event::Burst(bar))) => {
                self.instrument(&bar.symbol).open.add_event(event);
                self.add_to_totals(&bar.symbol, |totals| totals.add_bar(bar.time, matches!(event, Event::Jump(_)).into()));
                self.jumps.offer(bar.log_return.abs(), || event);
            }
            Report::Event(event @ Event::Gap(gap)) => self.instrument(&gap.symbol).open.add_event(event),
            Report::Event(Event::Cojump(all)) => self.cojumps.offer(all.log_return.abs() * all.symbols.len() as f64, || {
                let (members, symbols) = (all.symbols.len(), &all.symbols[..all.symbols.len().min(8)]);
                json!({"time": all.time, "return": all.log_return, "members": members, "active": all.active, "symbols": symbols, "release": all.release})
            }),
            Report::Event(Event::Day(day)) => self.close(day),
            _ => {}
        }
    }

    pub fn page(mut self, summary: &Summary, about: &About) -> String {
        let mut by_symbol = MostNotable::new(usize::MAX, TOTALS_BYTES);
        let mut instruments: Vec<_> = self.instruments.iter().collect();
        instruments.sort_by(|(a, one), (b, other)| {
            other.notability.total_cmp(&one.notability).then(a.cmp(b))
        });
        for (symbol, Instrument { open, totals, notability }) in instruments {
            if open.has_bars() {
                self.charts.offer(open.notability, || open.chart(None));
            }
            totals.iter().for_each(|totals| by_symbol.offer(*notability, || (symbol, totals)));
        }

        #[derive(Serialize)]
        struct Data<'a> {
            about: &'a About,
            summary: &'a Summary,
            market: DailyTotals,
            jumps: MostNotable,
            jump_days: MostNotable,
            cojumps: MostNotable,
            charts: MostNotable,
            by_symbol: MostNotable,
        }
        let Self { market, jumps, jump_days, cojumps, charts, .. } = self;
        let data = embedded(&Data {
            about,
            summary,
            market,
            jumps,
            jump_days,
            cojumps,
            charts,
            by_symbol,
        });
        let elements = format!(
            "<script>{}</script>\n<script type=\"application/json\" id=\"data\">{data}</script>",
            *view::PLOTLY
        );
        view::page(
            "jumpwatch report",
            include_str!("body.html"),
            &elements,
            &[include_str!("days.js"), include_str!("report.js")],
        )
    }

    fn instrument(&mut self, symbol: &Symbol) -> &mut Instrument {
        let new = || Instrument {
            open: OpenDay::default(),
            totals: Some(DailyTotals::default()),
            notability: 0.0,
        };
        self.instruments.entry(symbol.clone()).or_insert_with(new)
    }

    fn add_to_totals(&mut self, symbol: &Symbol, mut add: impl FnMut(&mut DailyTotals)) {
        self.instrument(symbol).totals.iter_mut().for_each(&mut add);
        add(&mut self.market);
    }

    fn close(&mut self, day: &Day) {
        self.add_to_totals(&day.symbol, |totals| totals.add_day(day));
        let instrument = self.instrument(&day.symbol);
        let open = std::mem::take(&mut instrument.open);
        // A jump that only the daily tests see has no bar of its own, and is worth a look all the same.
        let notability = open.notability
            * if day.verdict == Verdict::Jump && day.jumps == 0 { 10.0 } else { 1.0 };
        instrument.notability = instrument.notability.max(notability);
        self.days_held += usize::from(instrument.totals.is_some());
        if open.has_bars() {
            self.charts.offer(notability, || open.chart(Some(day)));
        }
        if day.verdict == Verdict::Jump {
            self.jump_days.offer(notability, || json!({"symbol": day.symbol, "date": day.date, "reason": day.reason, "jump_share": day.jump_share}));
        }
        if self.days_held > MOST_DAYS_HELD {
            self.give_up_histories();
        }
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
