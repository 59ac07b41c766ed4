//! The paper's metrics for the rates in any result file, whatever wrote it.

mod listing;
mod traffic;

use std::path::Path;

use dedn_input::InputError;
use dedn_network::current::Network;
use serde::Serialize;

use crate::{Error, Problem};
use traffic::Traffic;

/// Draws of each learner's samples for the estimation error, as in the paper's section VII-B.
const DRAWS: u32 = 2500;

/// The utility and the other metrics of a list of rates.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The sum of the learners' utilities. A negative rate counts as 0.
    pub utility: f64,
    /// Its standard error.
    pub utility_error: f64,
    /// The mean violation over the routes, streams and links in use.
    pub infeasibility: f64,
    /// The largest load over capacity.
    pub max_load: f64,
    /// The mean over learners of `E ‖β̂ − β‖ / ‖β‖`.
    pub estimation_error: f64,
    /// Its standard error.
    pub estimation_error_error: f64,
    /// A utility that no feasible plan on the shortest paths exceeds.
    pub upper_bound: f64,
    /// A utility that no feasible plan exceeds on any routes.
    pub any_route_bound: f64,
    /// Paths that the file leaves out, which count as 0.
    pub missing_paths: usize,
    /// Whether the rates keep every limit. The bounds hold only if they do.
    pub feasible: bool,
}

/// The traffic of the `rates` in the file `result`, and the number of paths that it leaves out.
pub(crate) fn read_traffic(
    problem: &Problem,
    result: &Path,
) -> Result<(Traffic, usize), InputError> {
    let entries = listing::read(result)?;
    let routes =
        listing::routes(problem, &entries).map_err(|cause| InputError::new(result, cause))?;
    Ok((
        Traffic::new(problem, &routes),
        problem.paths.len() - entries.len(),
    ))
}

/// Measures the `rates` in the file `result` on `network`.
pub fn evaluate(network: &Network, result: &Path, seed: u64) -> Result<Evaluation, Error> {
    let problem = Problem::new(network)?;
    let (traffic, missing_paths) = read_traffic(&problem, result)?;
    let utility = problem.utility(&traffic.rates, seed);
    let estimation_error = problem.estimation_error(&traffic.rates, DRAWS, seed);
    Ok(Evaluation {
        utility: utility.mean,
        utility_error: utility.error,
        infeasibility: traffic.infeasibility(),
        max_load: traffic.max_load(),
        estimation_error: estimation_error.mean,
        estimation_error_error: estimation_error.error,
        upper_bound: problem.upper_bound(seed)?,
        any_route_bound: problem.any_route_bound(seed)?,
        missing_paths,
        feasible: traffic.is_feasible(),
    })
}
