//! The paper's experiments: algorithms across networks (Fig. 2), and across one setting (Fig. 3 to 5).

mod findings;
mod paper;
mod sweep;
mod tables;

use std::sync::Arc;

use dedn_model::Estimate;
use dedn_network::Network;
use dedn_protocol::Tuning;
use rayon::prelude::*;

use crate::{Error, Method, Outcome, Problem, Request, State, plan};
pub use findings::Findings;
pub use paper::paper;
pub use sweep::Setting;
pub use tables::SummaryRow;

/// Draws of each learner's samples for a run's estimation error. Its standard error is then well
/// under the spread between seeds.
const DRAWS: u32 = 200;

/// Why an experiment cannot be set up as asked.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct DesignError(String);

/// One network and seed, on which each algorithm runs.
#[derive(Clone, Debug)]
struct Case {
    /// Its place on the experiment's axis.
    point: usize,
    seed: u64,
    network: Arc<Network>,
    tuning: Tuning,
}

/// What differs between the points of an experiment.
#[derive(Clone, Debug)]
enum Axis {
    Networks(Vec<String>),
    Sweep {
        network: String,
        setting: Setting,
        values: Vec<f64>,
    },
}

/// Runs that are yet to be made: each algorithm, at each point, with each seed.
#[derive(Clone, Debug)]
pub struct Experiment {
    axis: Axis,
    methods: Vec<Method>,
    cases: Vec<Case>,
    unicast: bool,
}

/// What all runs of an experiment share.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Trials {
    /// The algorithms to run.
    pub methods: Vec<Method>,
    /// Their settings.
    pub tuning: Tuning,
    /// A run is repeated with each of these.
    pub seeds: Vec<u64>,
    /// Makes the centralised algorithms charge a link for each path separately.
    pub unicast: bool,
}

/// One algorithm on one case.
struct Run {
    case: usize,
    method: Method,
    result: Result<Measured, Error>,
}

struct Measured {
    outcome: Outcome,
    /// Only of a steady plan.
    estimation_error: Option<Estimate>,
}

impl Experiment {
    /// Compares the algorithms on named networks.
    pub fn compare(networks: Vec<(String, Network)>, trials: &Trials) -> Self {
        let (names, networks): (Vec<_>, Vec<_>) = networks
            .into_iter()
            .map(|(name, net)| (name, Arc::new(net)))
            .unzip();
        let cases = networks.iter().enumerate().flat_map(|(point, network)| {
            trials.seeds.iter().map(move |&seed| Case {
                point,
                seed,
                network: network.clone(),
                tuning: trials.tuning,
            })
        });
        Self::new(Axis::Networks(names), cases.collect(), trials)
    }

    fn new(axis: Axis, cases: Vec<Case>, trials: &Trials) -> Self {
        Self {
            axis,
            cases,
            methods: trials.methods.clone(),
            unicast: trials.unicast,
        }
    }

    /// `comparison`, or the name of the setting that is swept.
    pub fn name(&self) -> &'static str {
        match &self.axis {
            Axis::Networks(_) => "comparison",
            Axis::Sweep { setting, .. } => setting.name(),
        }
    }

    /// The number of plans to make.
    pub fn runs(&self) -> usize {
        self.cases.len() * self.methods.len()
    }

    /// Makes the plans, on all cores, and calls `finished` after each. A plan that diverges or fails
    /// is recorded as such, and the others go on.
    pub fn run(self, finished: &(dyn Fn() + Sync)) -> Result<Findings, Error> {
        let problems: Vec<Problem> = self
            .cases
            .par_iter()
            .map(|case| Problem::of(&case.network))
            .collect::<Result<_, _>>()?;
        let bounds = (self.cases.par_iter().zip(&problems))
            .map(|(case, problem)| {
                matches!(self.axis, Axis::Networks(_))
                    .then(|| problem.upper_bound(case.seed))
                    .transpose()
            })
            .collect::<Result<_, _>>()?;
        let jobs = (0..self.cases.len())
            .flat_map(|case| self.methods.iter().map(move |&method| (case, method)));
        // A bridge hands out one run at a time, so a thread that waits for its own gradients does not
        // start another run meanwhile and count that time as its own.
        let runs = jobs
            .enumerate()
            .par_bridge()
            .map(|(order, (case, method))| {
                let result = self.measure(&self.cases[case], &problems[case], method);
                finished();
                (
                    order,
                    Run {
                        case,
                        method,
                        result,
                    },
                )
            });
        let mut runs: Vec<(usize, Run)> = runs.collect();
        runs.sort_by_key(|&(order, _)| order);
        Ok(Findings {
            experiment: self,
            bounds,
            runs: runs.into_iter().map(|(_, run)| run).collect(),
        })
    }

    fn measure(&self, case: &Case, problem: &Problem, method: Method) -> Result<Measured, Error> {
        let request = Request {
            method,
            tuning: case.tuning,
            seed: case.seed,
            delay_seed: 0,
            unicast: self.unicast,
        };
        let outcome = plan(&case.network, &request, &mut |_, _| {})?;
        // A steady result lists every path, in the problem's own order.
        let rates: Vec<f64> = outcome.rates.iter().map(|rate| rate.rate).collect();
        let steady = outcome.state == State::Steady && rates.len() == problem.paths.len();
        Ok(Measured {
            outcome,
            estimation_error: steady.then(|| problem.estimation_error(&rates, DRAWS, case.seed)),
        })
    }
}
