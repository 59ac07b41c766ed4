//! A plan in one process, by any algorithm.

use std::time::Instant;

use dedn_network::current::Network;
use dedn_outcome::{Expected, Outcome};
use dedn_protocol::{Algorithm, MAX_ROUTES, Tuning};

use crate::problem::Transmission;
use crate::{Error, Method, Problem, Progress, scaling};

/// What to plan with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// The algorithm.
    pub method: Method,
    /// Its settings.
    pub tuning: Tuning,
    /// The most trees for one stream, in place of what the network says.
    pub routes: Option<u32>,
    /// Keys every random draw.
    pub seed: u64,
    /// Keys the simulator's delays, which change no rate.
    pub delay_seed: u64,
    /// Makes a centralised algorithm charge a link for each path separately.
    pub unicast: bool,
    /// Has an algorithm with a step size solve the problem in a unit of time that suits its steps.
    pub scale: bool,
}

/// Plans `network`: a distributed algorithm in the simulator, a centralised one directly.
pub fn plan(network: &Network, request: &Request, progress: Progress) -> Result<Outcome, Error> {
    match request.method {
        Method::Distributed(algorithm) => simulate(network, algorithm, request, progress),
        Method::Central(algorithm) => {
            let transmission = if request.unicast {
                Transmission::Unicast
            } else {
                Transmission::Multicast
            };
            let problem = Problem::new(network)?;
            Ok(problem.solve(
                algorithm,
                transmission,
                &request.tuning,
                request.seed,
                progress,
            )?)
        }
    }
}

fn simulate(
    network: &Network,
    algorithm: Algorithm,
    request: &Request,
    progress: Progress,
) -> Result<Outcome, Error> {
    let mut setups = network.setups(request.seed, algorithm, request.tuning)?;
    for setup in &mut setups {
        setup.routes = request.routes.unwrap_or(setup.routes).clamp(1, MAX_ROUTES);
    }
    let unit = match request.scale && request.method.uses_step_size() {
        true => scaling::unit(network, request)?,
        false => 1.0,
    };
    scaling::shrink(&mut setups, unit);
    let started = Instant::now();
    let (mut statuses, network_time) =
        dedn_simulator::timed_plan(&setups, request.delay_seed, progress)?;
    let elapsed = started.elapsed();
    scaling::restore(&mut statuses, unit);
    let mut outcome = Outcome::gather(&statuses, &Expected::of(network, request.seed));
    // The nodes report virtual time, which says nothing of what the plan cost.
    outcome.seconds = elapsed.as_secs_f64();
    outcome.network_seconds = network_time.map(|time| time.as_secs_f64());
    outcome.bytes = network_time.map(|_| outcome.links.iter().filter_map(|link| link.bytes).sum());
    remove_lab_fields(&mut outcome);
    Ok(outcome)
}

/// Leaves out what applies only where daemons run and samples flow.
fn remove_lab_fields(outcome: &mut Outcome) {
    for link in &mut outcome.links {
        link.state = None;
        link.sent = None;
        link.dropped = None;
        link.delivered_rate = None;
        link.byte_rate = None;
        link.bytes.take_if(|_| outcome.bytes.is_none());
    }
    for stream in &mut outcome.streams {
        stream.state = None;
        stream.emitted = None;
        stream.skipped = None;
        stream.thinned = None;
        stream.unacknowledged = None;
    }
    outcome.nodes.clear();
    outcome.models.clear();
    outcome.parts.clear();
    outcome.counters = None;
}
