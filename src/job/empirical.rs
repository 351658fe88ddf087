//! The empirical study: a replay whose days go to the papers' tables.

use super::replay::Audience;
use super::{Failure, Observer, ReplayJob, Results};
use crate::empirical::{self, EmpiricalStudy, Findings};
use crate::output::tables::{ArrowTable, FIGURES, figure_rows};

/// The replay that gives the study its days. It has no folder of its own to write to.
pub struct EmpiricalJob(pub(crate) ReplayJob);

impl EmpiricalJob {
    /// Runs the study, and gives its table and its report in memory.
    pub fn collect(self, observer: &dyn Observer) -> Result<Results, Failure> {
        let findings = self.run(observer)?;
        let table = ArrowTable::whole(&FIGURES, |take| figure_rows(&findings, take));
        let tables = vec![table.map_err(Failure::refused)?];
        Ok(Results::of_tables(tables, &findings.parameters)
            .with_report(move || empirical::report(&findings)))
    }

    pub(crate) fn run(self, observer: &dyn Observer) -> Result<Findings, Failure> {
        let mut replay = self.0;
        if replay.options.state.is_some() {
            return Err(Failure::refused("the study keeps no state; drop --state"));
        }
        let options = &mut replay.options;
        *options = options.clone().with_file()?;
        // A config that a daemon shares may name files and an address that the study must leave alone.
        options.config = None;
        options.state = None;
        options.out = None;
        options.out_format = None;
        options.rolling = None;
        options.listen = None;
        options.record = None;
        if options.groups.forget_test_settings() {
            observer.warn("the study tests all symbols alike, so the groups' own alpha and parameters have no effect");
        }
        let alpha = *options.alpha.get_or_insert(empirical::papers_alpha());
        let parameters = options.preferences()?.parameters();
        let mut study = EmpiricalStudy::new(alpha, parameters);
        replay.run(observer, Audience::Study(&mut |day, returns| study.add_day(day, returns)))?;
        Ok(study.finish())
    }
}
