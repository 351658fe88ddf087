//! The usual split of realized variance into a continuous part and a part that is due to jumps.

use super::{Assessment, Measures};
use crate::detect::Decision;
use crate::detect::parameters::{NO_SPLIT_TEST, USUAL_SPLIT_TEST};

/// The regressors of HAR models on one grid. Each is a variance per session, and `None` where it is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct VarianceSplit {
    pub continuous: Option<f64>,
    pub jumps: Option<f64>,
    /// The upside semivariance less the downside one, as in Patton and Sheppard (2015).
    pub signed_jumps: Option<f64>,
}

impl Assessment {
    /// Splits the variance of a `grid` as Andersen, Bollerslev and Diebold (2007) do, by the parameter `split_test`.
    pub(crate) fn split_variance(&self, grid: &Measures) -> VarianceSplit {
        let jumps = self.jump_variation(grid);
        VarianceSplit {
            continuous: grid.rv.zip(jumps).map(|(whole, jumps)| whole - jumps),
            jumps,
            signed_jumps: grid.upside_rv.zip(grid.downside_rv).map(|(up, down)| up - down),
        }
    }

    /// On a day that the test rejects, this is what realized variance has above the test's own robust variance.
    fn jump_variation(&self, grid: &Measures) -> Option<f64> {
        let name = self.parameters.get("split_test").map_or(USUAL_SPLIT_TEST, String::as_str);
        let result = self.test(name, grid.bar).filter(|_| grid.ticks.is_none());
        let decision = if name == NO_SPLIT_TEST { Decision::Reject } else { result?.decision };
        let robust_variance = match name {
            "minrv" => grid.minrv,
            "medrv" => grid.medrv,
            "cpr" => Some(result?.ratio? * grid.rv?),
            _ => grid.bv,
        };
        match decision {
            Decision::Reject => Some((grid.rv? - robust_variance?).max(0.0)),
            Decision::Keep => Some(0.0),
            Decision::Undecided => None,
        }
    }
}
