//! The papers' empirical sections, on a user's own prices and beside the published figures.
//!
//! An [`EmpiricalStudy`] takes each judged day with its returns. For each instrument, a file for each paper
//! adds that day to its own tallies, and at the end gives its [`Section`]s of figures. `shown` lays those out
//! for people, as Markdown or as a page with plots.

mod activity;
mod classic;
mod decisions;
mod long_span;
mod pre_averaging;
mod section;
mod shown;
mod tally;
mod variation;

use std::collections::BTreeMap;

use serde::Serialize;

pub use shown::{markdown, report};

use crate::detect::assessment::DayReturns;
use crate::detect::{Alpha, Parameters};
use crate::event::Day;
use crate::market::{BarLength, Symbol};
use section::{Figure, Section};

/// The level at which the papers report their rejections.
pub fn papers_alpha() -> Alpha {
    Alpha::new(0.05).expect("it is a level")
}

/// The bars of the plots against the sampling interval: those of Aït-Sahalia and Jacod (2011), Figures 11 to 14.
fn sampling_intervals() -> [BarLength; 10] {
    [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800]
        .map(|seconds| BarLength::from_seconds(seconds).expect("it is a bar"))
}

/// What the tests are run with.
#[derive(Clone, Copy)]
struct Choices<'a> {
    alpha: Alpha,
    parameters: &'a Parameters,
}

/// One paper's part of the study, for one instrument.
trait Paper {
    fn add_day(&mut self, day: &Day, returns: &DayReturns, choices: Choices<'_>);

    fn sections(&self, choices: Choices<'_>) -> Vec<Section>;
}

/// The papers, in the order of their sections.
fn papers() -> Vec<Box<dyn Paper>> {
    vec![
        Box::<classic::DumitruUrga>::default(),
        Box::<pre_averaging::AitSahaliaJacodLi>::default(),
        Box::<activity::AitSahaliaJacod>::default(),
        Box::<variation::Kong>::default(),
        Box::<long_span::CorradiSilvapulleSwanson>::default(),
        Box::<decisions::Decisions>::default(),
    ]
}

/// The tallies of all instruments so far.
pub struct EmpiricalStudy {
    alpha: Alpha,
    parameters: Parameters,
    instruments: BTreeMap<Symbol, Vec<Box<dyn Paper>>>,
}

/// Every instrument's sections. Each has the same ones, in the same order.
pub struct Findings {
    pub alpha: Alpha,
    pub parameters: Parameters,
    instruments: Vec<(Symbol, Vec<Section>)>,
}

/// One figure with its place, as `--json` prints it.
#[derive(Serialize)]
pub struct Entry<'a> {
    pub table: &'static str,
    pub symbol: &'a Symbol,
    #[serde(flatten)]
    pub figure: &'a Figure,
}

impl EmpiricalStudy {
    pub fn new(alpha: Alpha, parameters: Parameters) -> Self {
        Self { alpha, parameters, instruments: BTreeMap::new() }
    }

    /// Takes an instrument's next day.
    pub fn add_day(&mut self, day: &Day, returns: &DayReturns) {
        let choices = Choices { alpha: self.alpha, parameters: &self.parameters };
        for paper in self.instruments.entry(day.symbol.clone()).or_insert_with(papers) {
            paper.add_day(day, returns, choices);
        }
    }

    pub fn finish(self) -> Findings {
        let choices = Choices { alpha: self.alpha, parameters: &self.parameters };
        let of_instrument = |(symbol, papers): (Symbol, Vec<Box<dyn Paper>>)| {
            (symbol, papers.iter().flat_map(|paper| paper.sections(choices)).collect())
        };
        let instruments = self.instruments.into_iter().map(of_instrument).collect();
        Findings { alpha: self.alpha, parameters: self.parameters, instruments }
    }
}

impl Findings {
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.instruments.iter().flat_map(|(symbol, sections)| {
            sections.iter().flat_map(move |section| {
                section.figures.iter().map(move |figure| Entry {
                    table: section.heading.name,
                    symbol,
                    figure,
                })
            })
        })
    }
}
