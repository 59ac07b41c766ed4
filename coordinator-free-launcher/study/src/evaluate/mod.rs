//! The paper's metrics for the rates in any result file, whatever wrote it.

mod listing;

use std::path::Path;

use dedn_input::InputError;
use dedn_network::current::Network;
use serde::Serialize;

use crate::problem::Transmission;
use crate::{Error, Problem};

/// Draws of each learner's samples for the estimation error, as in the paper's section VII-B.
const DRAWS: u32 = 2500;

/// What a list of rates is worth.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The sum of the learners' utilities. A negative rate counts as 0.
    pub utility: f64,
    /// Its standard error.
    pub utility_error: f64,
    /// The mean violation over the paths, streams and links in use.
    pub infeasibility: f64,
    /// The largest load over capacity.
    pub max_load: f64,
    /// The mean over learners of `E ‖β̂ − β‖ / ‖β‖`.
    pub estimation_error: f64,
    /// Its standard error.
    pub estimation_error_error: f64,
    /// A utility that no feasible plan on the shortest paths exceeds.
    pub upper_bound: f64,
    /// Paths that the file leaves out, which count as 0.
    pub missing_paths: usize,
}

/// Measures the `rates` in the file `result` on `network`.
pub fn evaluate(network: &Network, result: &Path, seed: u64) -> Result<Evaluation, Error> {
    let entries = listing::read(result)?;
    let on_shortest_paths = Problem::new(network)?;
    let (problem, rates) = listing::apply(&on_shortest_paths, &entries)
        .map_err(|cause| InputError::new(result, cause))?;
    let constraints = problem.constraints(Transmission::Multicast);
    let utility = problem.utility(&rates, seed);
    let estimation_error = problem.estimation_error(&rates, DRAWS, seed);
    Ok(Evaluation {
        utility: utility.mean,
        utility_error: utility.error,
        infeasibility: constraints.infeasibility(&rates),
        max_load: constraints.max_load(&rates),
        estimation_error: estimation_error.mean,
        estimation_error_error: estimation_error.error,
        upper_bound: on_shortest_paths.upper_bound(seed)?,
        missing_paths: rates.len() - entries.len(),
    })
}
