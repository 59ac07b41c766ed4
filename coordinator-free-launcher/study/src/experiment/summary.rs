//! Means over the seeds of an experiment.

use dedn_model::{Estimate, Tally};

use super::design::PointId;
use super::findings::{Findings, Measured, Run};
use crate::Method;

/// The runs of one algorithm at one point. Means are over the runs that gave a plan.
pub(super) struct Summary {
    pub point: PointId,
    pub method: Method,
    pub runs: usize,
    /// The runs that gave a plan.
    pub planned: usize,
    pub utility: Option<Estimate>,
    pub share_of_bound: Option<Estimate>,
    pub infeasibility: Option<Estimate>,
    pub estimation_error: Option<Estimate>,
    pub seconds: Option<Estimate>,
}

/// The mean and its standard error, if there is any value.
fn mean(values: impl Iterator<Item = f64>) -> Option<Estimate> {
    let mut values = values.peekable();
    values.peek()?;
    Some(values.collect::<Tally>().estimate())
}

impl Findings {
    /// Sorted by point, and then in the order of the experiment's algorithms.
    pub(super) fn summaries(&self) -> Vec<Summary> {
        let methods = &self.experiment.methods;
        self.runs_by_point()
            .flat_map(|runs| methods.iter().map(|&method| self.summary(runs, method)))
            .collect()
    }

    fn summary(&self, runs_at_point: &[Run], method: Method) -> Summary {
        let runs = || runs_at_point.iter().filter(|run| run.method == method);
        let plans = || runs().filter_map(Run::planned);
        let infeasibility = |plan: &Measured| Some(plan.outcome.untrimmed?.infeasibility);
        Summary {
            point: self.case(&runs_at_point[0]).point,
            method,
            runs: runs().count(),
            planned: plans().count(),
            utility: mean(plans().filter_map(|plan| plan.outcome.utility)),
            share_of_bound: mean(runs().filter_map(|run| self.share_of_bound(run))),
            infeasibility: mean(plans().filter_map(infeasibility)),
            estimation_error: mean(plans().filter_map(|plan| Some(plan.estimation_error?.mean))),
            seconds: mean(plans().map(|plan| plan.outcome.seconds)),
        }
    }

    fn share_of_bound(&self, run: &Run) -> Option<f64> {
        let bound = self.bound(run).filter(|&bound| bound > 0.0)?;
        Some(run.planned()?.outcome.utility? / bound)
    }
}
