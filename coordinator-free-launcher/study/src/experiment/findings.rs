//! What was measured in an experiment.

use dedn_model::Estimate;
use dedn_outcome::Outcome;
use index_vec::IndexVec;

use super::design::{Case, CaseId, Experiment};
use super::entrant::Entrant;
use crate::Error;

/// The upper bounds on one case's utility. Only a comparison has them.
#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    pub shortest_paths: Option<f64>,
    pub any_routes: Option<f64>,
}

/// One algorithm on one case.
pub(super) struct Measurement {
    pub case: CaseId,
    pub method: Entrant,
    pub result: Result<MeasuredPlan, Error>,
}

/// The result of a measurement that did not fail.
pub(super) struct MeasuredPlan {
    pub outcome: Outcome,
    /// Why its utility is not to be set beside the others, if it is not.
    pub flaw: Option<&'static str>,
    /// This is measured only if the plan is steady.
    pub estimation_error: Option<Estimate>,
}

impl Measurement {
    /// What was measured, if the algorithm gave a steady plan.
    pub fn planned(&self) -> Option<&MeasuredPlan> {
        self.result
            .as_ref()
            .ok()
            .filter(|measured| measured.estimation_error.is_some())
    }
}

/// The measurements of an experiment.
pub struct Findings {
    pub(super) experiment: Experiment,
    pub(super) bounds: IndexVec<CaseId, Bounds>,
    /// Sorted by case.
    pub(super) measurements: Vec<Measurement>,
}

impl Findings {
    /// Each measurement that failed, in words. An algorithm that diverged has not failed: that is a
    /// finding.
    pub fn failures(&self) -> Vec<String> {
        let axis = &self.experiment.axis;
        let failures = self.measurements.iter().filter_map(|measurement| {
            let error = measurement.result.as_ref().err()?;
            let case = self.case(measurement);
            Some(format!(
                "{} at {} {}, seed {}: {error}",
                measurement.method,
                axis.heading(),
                axis.label(case.point),
                case.seed
            ))
        });
        failures.collect()
    }

    /// A sentence for each algorithm or program whose utilities would mislead.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |entrant: &Entrant| {
            let mut own = self
                .measurements
                .iter()
                .filter(|each| each.method == *entrant);
            own.find_map(|each| each.planned()?.flaw)?;
            Some(match entrant {
                Entrant::Program(_) => format!(
                    "the rates of {entrant} exceed a limit, so no network could give their utility"
                ),
                Entrant::Method(_) if self.experiment.scale => format!(
                    "{entrant} has not converged, so its utility understates it. More --rounds may help"
                ),
                Entrant::Method(_) => format!(
                    "{entrant} has not converged, so its utility understates it. Its steps suit rates of about 5 a second, and --scale solves the problem at that size"
                ),
            })
        };
        self.experiment.methods.iter().filter_map(warning).collect()
    }

    pub(super) fn case(&self, measurement: &Measurement) -> &Case {
        &self.experiment.cases[measurement.case]
    }

    /// The bound that holds for the algorithm of `measurement`.
    pub(super) fn bound(&self, measurement: &Measurement) -> Option<f64> {
        match measurement.method.has_routes() {
            true => self.bounds[measurement.case].any_routes,
            false => self.bounds[measurement.case].shortest_paths,
        }
    }

    /// The measurements at each point of the axis.
    pub(super) fn measurements_by_point(&self) -> impl Iterator<Item = &[Measurement]> {
        self.measurements
            .chunk_by(|a, b| self.case(a).point == self.case(b).point)
    }
}
