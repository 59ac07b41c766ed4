//! Makes and measures an experiment's plans.

use std::path::Path;

use dedn_outcome::{Outcome, State, Untrimmed};
use index_vec::IndexVec;
use rayon::prelude::*;

use super::design::{Axis, Case, CaseId, Experiment};
use super::entrant::Entrant;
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
            .flat_map(|case| self.methods.iter().map(move |method| (case, method)));
        // A bridge hands out one job at a time. Without it, a thread that waits for its own
        // gradients would start another job meanwhile, and count that job's time as its own.
        let measurements = jobs
            .enumerate()
            .par_bridge()
            .map(|(order, (case, method))| {
                let (own, problem) = (&self.cases[case], &problems[case]);
                let result = match method {
                    Entrant::Method(method) => self.measure(own, problem, *method),
                    Entrant::Program(program) => {
                        measure_given(own, problem, &program.1[own.point.index()])
                    }
                };
                finished();
                (
                    order,
                    Measurement {
                        case,
                        method: method.clone(),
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
            scale: self.scale,
        };
        let outcome = plan(&case.network, &request, &mut |_, _| {})?;
        // A steady result lists every path, in the problem's own order.
        let rates: PerPath = outcome.rates.iter().map(|rate| rate.rate).collect();
        let steady = outcome.state == State::Steady && rates.len() == problem.paths.len();
        Ok(MeasuredPlan {
            flaw: outcome.has_not_converged().then_some("not converged"),
            outcome,
            estimation_error: steady.then(|| problem.estimation_error(&rates, DRAWS, case.seed)),
        })
    }
}

/// Another program's rates are taken as they are, with no trim.
fn measure_given(case: &Case, problem: &Problem, result: &Path) -> Result<MeasuredPlan, Error> {
    let (traffic, _) = crate::evaluate::read_traffic(problem, result)?;
    let (utility, mut untrimmed, mut outcome) = (
        problem.utility(&traffic.rates, case.seed),
        Untrimmed::default(),
        Outcome::default(),
    );
    (
        untrimmed.utility,
        untrimmed.infeasibility,
        untrimmed.max_load,
    ) = (
        Some(utility.mean),
        traffic.infeasibility(),
        traffic.max_load(),
    );
    (outcome.utility, outcome.utility_error) = (Some(utility.mean), Some(utility.error));
    (outcome.state, outcome.untrimmed) = (State::Steady, Some(untrimmed));
    Ok(MeasuredPlan {
        outcome,
        flaw: (!traffic.is_feasible()).then_some("infeasible"),
        estimation_error: Some(problem.estimation_error(&traffic.rates, DRAWS, case.seed)),
    })
}
