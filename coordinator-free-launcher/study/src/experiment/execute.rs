//! Makes and measures an experiment's plans.

use dedn_outcome::State;
use index_vec::IndexVec;
use rayon::prelude::*;

use super::design::{Axis, Case, CaseId, Experiment};
use super::findings::{Bounds, Findings, MeasuredPlan, Measurement};
use crate::problem::PerPath;
use crate::{Error, Method, Problem, Request, plan::plan};

/// The number of draws of each learner's samples for a plan's estimation error. Its standard error
/// is then well under the spread between seeds.
const DRAWS: u32 = 200;

impl Experiment {
    /// Makes the plans, on all cores, and calls `finished` after each. A plan that diverges or
    /// fails is recorded as such, and the others go on.
    pub fn run(self, finished: &(dyn Fn() + Sync)) -> Result<Findings, Error> {
        let problems = self.each_case(|_, case| Ok(Problem::new(&case.network)?))?;
        let bounds = self.each_case(|id, case| match self.axis {
            Axis::Networks(_) => self.bounds(&problems[id], case.seed),
            Axis::Sweep { .. } => Ok(Bounds::default()),
        })?;
        let jobs = self
            .cases
            .indices()
            .flat_map(|case| self.methods.iter().map(move |&method| (case, method)));
        // A bridge hands out one job at a time. Without it, a thread that waits for its own
        // gradients would start another job meanwhile, and count that job's time as its own.
        let measurements = jobs
            .enumerate()
            .par_bridge()
            .map(|(order, (case, method))| {
                let result = self.measure(&self.cases[case], &problems[case], method);
                finished();
                (
                    order,
                    Measurement {
                        case,
                        method,
                        result,
                    },
                )
            });
        let mut measurements: Vec<(usize, Measurement)> = measurements.collect();
        measurements.sort_by_key(|&(order, _)| order);
        Ok(Findings {
            experiment: self,
            bounds,
            measurements: measurements
                .into_iter()
                .map(|(_, measurement)| measurement)
                .collect(),
        })
    }

    fn bounds(&self, problem: &Problem, seed: u64) -> Result<Bounds, Error> {
        let has_routes = self.methods.iter().any(|method| method.has_routes());
        Ok(Bounds {
            shortest_paths: Some(problem.upper_bound(seed)?),
            any_routes: has_routes
                .then(|| problem.any_route_bound(seed))
                .transpose()?,
        })
    }

    /// Runs `work` for each case, on all cores.
    fn each_case<T: Send>(
        &self,
        work: impl Fn(CaseId, &Case) -> Result<T, Error> + Sync,
    ) -> Result<IndexVec<CaseId, T>, Error> {
        let cases: Vec<_> = self.cases.iter_enumerated().collect();
        let results = cases.into_par_iter().map(|(id, case)| work(id, case));
        Ok(IndexVec::from_vec(results.collect::<Result<_, _>>()?))
    }

    fn measure(
        &self,
        case: &Case,
        problem: &Problem,
        method: Method,
    ) -> Result<MeasuredPlan, Error> {
        let request = Request {
            method,
            tuning: case.tuning,
            seed: case.seed,
            delay_seed: 0,
            unicast: self.unicast,
            routes: self.routes,
        };
        let outcome = plan(&case.network, &request, &mut |_, _| {})?;
        // A steady result lists every path, in the problem's own order.
        let rates: PerPath = outcome.rates.iter().map(|rate| rate.rate).collect();
        let steady = outcome.state == State::Steady && rates.len() == problem.paths.len();
        Ok(MeasuredPlan {
            outcome,
            estimation_error: steady.then(|| problem.estimation_error(&rates, DRAWS, case.seed)),
        })
    }
}
