//! Means over the seeds of an experiment.

use dedn_model::{Estimate, Tally};

use super::design::PointId;
use super::entrant::Entrant;
use super::findings::{Findings, MeasuredPlan, Measurement};

/// The measurements of one algorithm at one point. Means are over those that gave a plan.
pub(super) struct Summary {
    pub point: PointId,
    pub method: Entrant,
    /// That of any of its plans.
    pub flaw: Option<&'static str>,
    pub measurements: usize,
    /// The number of measurements that gave a plan.
    pub planned: usize,
    pub utility: Option<Estimate>,
    pub share_of_bound: Option<Estimate>,
    pub infeasibility: Option<Estimate>,
    pub estimation_error: Option<Estimate>,
    pub seconds: Option<Estimate>,
    pub network_seconds: Option<Estimate>,
    pub bytes: Option<Estimate>,
}

/// The mean and its standard error, if there is any value.
fn mean(values: impl Iterator<Item = f64>) -> Option<Estimate> {
    let mut values = values.peekable();
    values.peek()?;
    Some(values.collect::<Tally>().estimate())
}

impl Summary {
    /// Its `utility` as text, and then its flaw if it has one.
    pub fn with_flaw(&self, utility: String) -> String {
        match self.flaw {
            Some(flaw) => format!("{utility}, {flaw}"),
            None => utility,
        }
    }
}

impl Findings {
    /// Sorted by point, and then in the order of the experiment's algorithms.
    pub(super) fn summaries(&self) -> Vec<Summary> {
        let methods = &self.experiment.methods;
        self.measurements_by_point()
            .flat_map(|measurements| {
                methods
                    .iter()
                    .map(|method| self.summary(measurements, method))
            })
            .collect()
    }

    fn summary(&self, at_point: &[Measurement], method: &Entrant) -> Summary {
        let measurements = || {
            at_point
                .iter()
                .filter(|measurement| measurement.method == *method)
        };
        let plans = || measurements().filter_map(Measurement::planned);
        let infeasibility = |plan: &MeasuredPlan| Some(plan.outcome.untrimmed?.infeasibility);
        Summary {
            point: self.case(&at_point[0]).point,
            method: method.clone(),
            flaw: plans().find_map(|plan| plan.flaw),
            measurements: measurements().count(),
            planned: plans().count(),
            utility: mean(plans().filter_map(|plan| plan.outcome.utility)),
            share_of_bound: mean(
                measurements().filter_map(|measurement| self.share_of_bound(measurement)),
            ),
            infeasibility: mean(plans().filter_map(infeasibility)),
            estimation_error: mean(plans().filter_map(|plan| Some(plan.estimation_error?.mean))),
            seconds: mean(plans().map(|plan| plan.outcome.seconds))
                .filter(|_| matches!(method, Entrant::Method(_))),
            network_seconds: mean(plans().filter_map(|plan| plan.outcome.network_seconds)),
            bytes: mean(plans().filter_map(|plan| Some(plan.outcome.bytes? as f64))),
        }
    }

    fn share_of_bound(&self, measurement: &Measurement) -> Option<f64> {
        let bound = self.bound(measurement).filter(|&bound| bound > 0.0)?;
        Some(measurement.planned()?.outcome.utility? / bound)
    }
}
