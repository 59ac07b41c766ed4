//! Plans made in one place, by a solver.

mod bound;
mod jensen;
mod program;
mod solvers;
#[cfg(test)]
mod tests;

use std::time::Instant;

use dedn_protocol::Tuning;

use crate::outcome::{Link, Rate, Stream, Untrimmed, VERSION};
use crate::problem::{Casting, Limits, Problem};
use crate::{Central, Method, Outcome, Progress, State};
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
        Ok(Outcome {
            version: VERSION,
            algorithm: Method::Central(algorithm).to_string(),
            seed,
            state: State::Steady,
            unicast: casting == Casting::Unicast,
            seconds,
            utility: Some(utility.mean),
            utility_error: Some(utility.error),
            max_load,
            untrimmed: Some(Untrimmed {
                utility: Some(utility.mean),
                infeasibility: limits.infeasibility(&solution.rates),
                max_load: limits.max_load(&solution.rates),
            }),
            convergence,
            rates: self.rate_entries(&rates),
            links: self.link_entries(&limits, &rates, &solution.prices),
            streams: self.stream_entries(&rates),
            ..Outcome::default()
        })
    }

    fn rate_entries(&self, rates: &[f64]) -> Vec<Rate> {
        let entries = self.paths.iter().zip(rates).map(|(path, &rate)| {
            let [source, r#type, learner] = self.ends(path).map(ToString::to_string);
            Rate {
                source,
                learner,
                r#type,
                rate,
                path: self.stops(path).map(ToString::to_string).collect(),
            }
        });
        entries.collect()
    }

    fn link_entries(&self, limits: &Limits, rates: &[f64], prices: &[f64]) -> Vec<Link> {
        let entries =
            self.links
                .iter()
                .zip(limits.loads(rates))
                .zip(prices)
                .map(|((link, load), &price)| Link {
                    from: self.nodes[link.from].to_string(),
                    to: self.nodes[link.to].to_string(),
                    capacity: link.capacity,
                    load,
                    price,
                    ..Link::default()
                });
        entries.collect()
    }

    fn stream_entries(&self, rates: &[f64]) -> Vec<Stream> {
        let entries = self.streams.iter().map(|stream| Stream {
            source: self.nodes[stream.source].to_string(),
            r#type: stream.kind.to_string(),
            limit: stream.offer.rate,
            rate: rates[stream.paths.clone()]
                .iter()
                .copied()
                .fold(0.0, f64::max),
            noise_variance: stream.offer.noise_variance,
            ..Stream::default()
        });
        entries.collect()
    }
}
