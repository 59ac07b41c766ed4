//! Plans made in one place, by a solver.

mod bound;
mod jensen;
mod program;
mod solvers;
#[cfg(test)]
mod tests;

use std::time::Instant;

use dedn_protocol::Tuning;

use crate::problem::{Casting, Limits, Problem};
use crate::{Central, Method, Outcome, Progress, State};
use dedn_outcome::{Link, Rate, Stream, Untrimmed, VERSION};
use program::Solution;
pub use program::SolverError;
use solvers::{Climb, ascent, fairest, frank_wolfe, steepest};

impl Problem {
    pub(crate) fn solve(
        &self,
        algorithm: Central,
        casting: Casting,
        tuning: &Tuning,
        seed: u64,
        progress: Progress,
    ) -> Result<Outcome, SolverError> {
        let started = Instant::now();
        let limits = self.limits(casting);
        // At a stationary point, the duals of the linearised problem are the links' prices.
        let priced = |Climb { rates, trace }: Climb| {
            let (slopes, _) = self.gradient(&rates, tuning, seed, tuning.steps());
            steepest(&limits, &slopes).map(|solution| (Solution { rates, ..solution }, trace))
        };
        let (solution, convergence) = match algorithm {
            Central::Fw => priced(frank_wolfe(&limits, tuning, seed, progress)?)?,
            Central::Pga => priced(ascent(&limits, tuning, seed, progress)?)?,
            Central::Maxtp => (steepest(&limits, &vec![1.0; self.paths.len()])?, vec![]),
            Central::Maxfair => (fairest(&limits, tuning.alpha())?, vec![]),
        };
        let rates = limits.trim(&solution.rates);
        let seconds = started.elapsed().as_secs_f64();
        let (utility, max_load) = (self.utility(&rates, seed), limits.max_load(&rates));
        let mut untrimmed = Untrimmed::default();
        untrimmed.utility = Some(utility.mean);
        untrimmed.infeasibility = limits.infeasibility(&solution.rates);
        untrimmed.max_load = limits.max_load(&solution.rates);

        let mut outcome = Outcome::default();
        outcome.version = VERSION;
        outcome.algorithm = Method::Central(algorithm).to_string();
        outcome.seed = seed;
        outcome.state = State::Steady;
        outcome.unicast = casting == Casting::Unicast;
        outcome.seconds = seconds;
        outcome.utility = Some(utility.mean);
        outcome.utility_error = Some(utility.error);
        outcome.max_load = max_load;
        outcome.untrimmed = Some(untrimmed);
        outcome.convergence = convergence;
        outcome.rates = self.rate_entries(&rates);
        outcome.links = self.link_entries(&limits, &rates, &solution.prices);
        outcome.streams = self.stream_entries(&rates);
        Ok(outcome)
    }

    fn rate_entries(&self, rates: &[f64]) -> Vec<Rate> {
        let entries = self.paths.iter().zip(rates).map(|(path, &rate)| {
            let mut entry = Rate::default();
            [entry.source, entry.r#type, entry.learner] = self.ends(path).map(ToString::to_string);
            entry.rate = rate;
            entry.path = self.stops(path).map(ToString::to_string).collect();
            entry
        });
        entries.collect()
    }

    fn link_entries(&self, limits: &Limits, rates: &[f64], prices: &[f64]) -> Vec<Link> {
        let links = self.links.iter().zip(limits.loads(rates)).zip(prices);
        let entries = links.map(|((link, load), &price)| {
            let mut entry = Link::default();
            entry.from = self.nodes[link.from].to_string();
            entry.to = self.nodes[link.to].to_string();
            entry.capacity = link.capacity;
            entry.load = load;
            entry.price = price;
            entry
        });
        entries.collect()
    }

    fn stream_entries(&self, rates: &[f64]) -> Vec<Stream> {
        let entries = self.streams.iter().map(|stream| {
            let mut entry = Stream::default();
            entry.source = self.nodes[stream.source].to_string();
            entry.r#type = stream.kind.to_string();
            entry.limit = stream.offer.rate;
            entry.rate = rates[stream.paths.clone()]
                .iter()
                .copied()
                .fold(0.0, f64::max);
            entry.noise_variance = stream.offer.noise_variance;
            entry
        });
        entries.collect()
    }
}
