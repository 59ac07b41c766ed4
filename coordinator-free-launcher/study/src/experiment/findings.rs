//! What was measured in an experiment.

use dedn_model::Estimate;
use dedn_outcome::Outcome;
use index_vec::IndexVec;

use super::design::{Case, CaseId, Experiment};
use crate::{Error, Method};

/// The upper bounds on one case's utility. Only a comparison has them.
#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    pub shortest_paths: Option<f64>,
    pub any_routes: Option<f64>,
}

/// One algorithm on one case.
pub(super) struct Run {
    pub case: CaseId,
    pub method: Method,
    pub result: Result<Measured, Error>,
}

/// What came of a run that did not fail.
pub(super) struct Measured {
    pub outcome: Outcome,
    /// Only of a steady plan.
    pub estimation_error: Option<Estimate>,
}

impl Run {
    /// What was measured, if the run gave a steady plan.
    pub fn planned(&self) -> Option<&Measured> {
        self.result
            .as_ref()
            .ok()
            .filter(|measured| measured.estimation_error.is_some())
    }
}

/// The runs of an experiment.
pub struct Findings {
    pub(super) experiment: Experiment,
    pub(super) bounds: IndexVec<CaseId, Bounds>,
    /// Sorted by case.
    pub(super) runs: Vec<Run>,
}

impl Findings {
    /// Each run that failed, in words. A run that diverged has not failed: that is a finding.
    pub fn failures(&self) -> Vec<String> {
        let axis = &self.experiment.axis;
        let failures = self.runs.iter().filter_map(|run| {
            let error = run.result.as_ref().err()?;
            let case = self.case(run);
            Some(format!(
                "{} at {} {}, seed {}: {error}",
                run.method,
                axis.heading(),
                axis.label(case.point),
                case.seed
            ))
        });
        failures.collect()
    }

    pub(super) fn case(&self, run: &Run) -> &Case {
        &self.experiment.cases[run.case]
    }

    /// The bound that holds for the algorithm of `run`.
    pub(super) fn bound(&self, run: &Run) -> Option<f64> {
        match run.method.has_routes() {
            true => self.bounds[run.case].any_routes,
            false => self.bounds[run.case].shortest_paths,
        }
    }

    /// The runs at each point of the axis.
    pub(super) fn runs_by_point(&self) -> impl Iterator<Item = &[Run]> {
        self.runs
            .chunk_by(|a, b| self.case(a).point == self.case(b).point)
    }
}
