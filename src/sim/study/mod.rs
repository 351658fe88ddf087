//! Monte Carlo studies: the papers' tables of size and power, and the shipped monitor's own.

mod activity;
mod classic;
mod long_span;
mod monitor;
mod paths;
mod pooling;
mod pre_averaging;
mod standardized;
mod table;
mod variation;

use rayon::prelude::*;

pub use table::Table;

use super::{Random, random};

/// A set of tables from one simulation design.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Study {
    /// The monitor from ticks to events: false alarms, power and delay
    Monitor,
    /// Dumitru and Urga (2011), Tables 2 to 10
    Classic,
    /// Aït-Sahalia, Jacod and Li (2010), Tables 1 and 2, and the test as shipped
    PreAveraging,
    /// Aït-Sahalia and Jacod (2011), Tables 1 and 2, and the tests as shipped
    Activity,
    /// Kong's simulations, and the test as shipped
    Variation,
    /// Corradi, Silvapulle and Swanson (2018), Tables 1 to 7, and this project's forms
    LongSpan,
    /// This project's AJ test on standardized returns: where it rejects too often, and what it finds
    Standardized,
    /// The tests of --pool on a month and a year, and the zeros and noise that they bear
    Pooling,
}

impl Study {
    /// Days or paths per cell, for standard errors of about one point or less.
    pub fn usual_replications(self) -> usize {
        match self {
            Self::Classic => 10_000,
            Self::Monitor | Self::Standardized => 4000,
            Self::PreAveraging | Self::Activity | Self::Variation => 2000,
            Self::LongSpan | Self::Pooling => 1000,
        }
    }

    pub fn run(self, lab: &Lab<'_>) -> Vec<Table> {
        match self {
            Self::Monitor => monitor::tables(lab),
            Self::Classic => classic::tables(lab),
            Self::PreAveraging => pre_averaging::tables(lab),
            Self::Activity => activity::tables(lab),
            Self::Variation => variation::tables(lab),
            Self::LongSpan => long_span::tables(lab),
            Self::Standardized => standardized::tables(lab),
            Self::Pooling => pooling::tables(lab),
        }
    }
}

/// Runs replications on all threads, with results that do not depend on how many those are.
pub struct Lab<'a> {
    pub seed: u64,
    pub replications: usize,
    /// Told the name of the work in hand and its number of parts, as each part ends.
    pub on_progress: &'a (dyn Fn(&str, usize) + Sync),
}

impl Lab<'_> {
    /// The results of `part` for each index, in order, each with a generator of its own.
    fn in_parts<T: Send>(
        &self,
        name: &str,
        parts: usize,
        part: impl Fn(usize, &mut Random) -> T + Sync,
    ) -> Vec<T> {
        let purpose = crc32fast::hash(name.as_bytes()).into();
        let run = |index| {
            let result = part(index, &mut random(self.seed, [purpose, index as u64]));
            (self.on_progress)(name, parts);
            result
        };
        (0..parts).into_par_iter().map(run).collect()
    }

    fn replicate<T: Send>(
        &self,
        name: &str,
        replication: impl Fn(&mut Random) -> T + Sync,
    ) -> Vec<T> {
        self.in_parts(name, self.replications, |_, random| replication(random))
    }

    /// For tests that remember earlier days: `run` gives so many consecutive days.
    fn in_runs_of_days<T: Send>(
        &self,
        name: &str,
        run: impl Fn(usize, &mut Random) -> Vec<T> + Sync,
    ) -> Vec<T> {
        const DAYS: usize = 100;
        let part = |index: usize, random: &mut Random| {
            run(DAYS.min(self.replications - index * DAYS), random)
        };
        self.in_parts(name, self.replications.div_ceil(DAYS), part).into_iter().flatten().collect()
    }
}
