//! A plan in one process, by any algorithm.

use std::time::Instant;

use dedn_input::InputError;
use dedn_network::Network;
use dedn_protocol::{Algorithm, Tuning};

use crate::problem::Casting;
use crate::{Expected, Method, Outcome, Problem, SolverError};

/// Hears how many rounds, steps or runs are done, and how many there are.
pub type Progress<'a> = &'a mut dyn FnMut(u32, u32);

/// Why there is no result. A plan that diverges is a result, and not an error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file is bad.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The simulated nodes stopped short of a plan.
    #[error(transparent)]
    Stalled(#[from] dedn_simulator::Stalled),
    /// A centralised solver failed.
    #[error(transparent)]
    Solver(#[from] SolverError),
}

/// What to plan with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// The algorithm.
    pub method: Method,
    /// Its settings.
    pub tuning: Tuning,
    /// Keys every random draw.
    pub seed: u64,
    /// Keys the simulator's delays, which change no rate.
    pub delay_seed: u64,
    /// Makes a centralised algorithm charge a link for each path separately.
    pub unicast: bool,
}

/// Plans `network`: a distributed algorithm in the simulator, a centralised one directly.
pub fn plan(network: &Network, request: &Request, progress: Progress) -> Result<Outcome, Error> {
    let Request {
        method,
        tuning,
        seed,
        delay_seed,
        unicast,
    } = *request;
    match method {
        Method::Distributed(algorithm) => {
            let setups = network.setups(seed, algorithm, tuning)?;
            // The nodes' own clocks are virtual.
            let started = Instant::now();
            let statuses = dedn_simulator::plan(&setups, delay_seed, progress)?;
            let seconds = started.elapsed().as_secs_f64();
            let mut outcome = Outcome::from_statuses(&statuses, &Expected::new(network, seed));
            outcome.seconds = seconds;
            Ok(without_daemons(outcome))
        }
        Method::Central(algorithm) => {
            let casting = if unicast {
                Casting::Unicast
            } else {
                Casting::Multicast
            };
            Ok(Problem::of(network)?.solve(algorithm, casting, &tuning, seed, progress)?)
        }
    }
}

/// Leaves out what only applies where processes run and samples flow.
fn without_daemons(mut outcome: Outcome) -> Outcome {
    for link in &mut outcome.links {
        (link.state, link.sent, link.dropped) = (None, None, None);
    }
    for stream in &mut outcome.streams {
        (stream.state, stream.emitted, stream.skipped, stream.thinned) = (None, None, None, None);
    }
    outcome.nodes.clear();
    outcome.models.clear();
    outcome.parts.clear();
    outcome.counters = None;
    outcome
}

impl Problem {
    /// Reads the recorded files that `network` names, if any.
    pub fn of(network: &Network) -> Result<Self, InputError> {
        Ok(Self::new(&network.setups(
            0,
            Algorithm::default(),
            Tuning::default(),
        )?))
    }
}
