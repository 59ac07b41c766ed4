//! What the routes in a result ask of links and sources.

use std::collections::BTreeMap;

use dedn_outcome::{mean_violation, utilisation};

use crate::problem::{LinkId, PathId, PerPath, Problem, StreamId};

/// The share by which a value may pass its limit, as in a file with six digits.
const ROUNDING: f64 = 1e-5;

/// One tree's way to one learner.
pub(crate) struct Route {
    pub path: PathId,
    pub tree: u64,
    pub rate: f64,
    pub links: Vec<LinkId>,
}

/// Each constraint in use, as a value and its limit.
pub(crate) struct Traffic {
    pub rates: PerPath,
    /// The constraints that no rate is negative, each written as `−rate ≤ 0`.
    routes: Vec<(f64, f64)>,
    streams: Vec<(f64, f64)>,
    links: Vec<(f64, f64)>,
}

/// The largest rate of each tree, at one link or one source.
#[derive(Default)]
struct Levels(BTreeMap<(StreamId, u64), f64>);

impl Levels {
    fn raise(&mut self, tree: (StreamId, u64), rate: f64) {
        let level = self.0.entry(tree).or_default();
        *level = level.max(rate);
    }

    fn load(&self) -> f64 {
        self.0.values().sum()
    }
}

impl Traffic {
    pub fn new(problem: &Problem, routes: &[Route]) -> Self {
        let mut rates = problem.for_every_path(0.0);
        let mut streams: BTreeMap<StreamId, Levels> = BTreeMap::new();
        let mut links: BTreeMap<LinkId, Levels> = BTreeMap::new();
        for route in routes {
            let stream = problem.paths[route.path].stream;
            rates[route.path] += route.rate.max(0.0);
            streams
                .entry(stream)
                .or_default()
                .raise((stream, route.tree), route.rate);
            for &link in &route.links {
                links
                    .entry(link)
                    .or_default()
                    .raise((stream, route.tree), route.rate);
            }
        }
        Self {
            rates,
            routes: routes.iter().map(|route| (-route.rate, 0.0)).collect(),
            streams: (streams.iter())
                .map(|(&stream, levels)| (levels.load(), problem.streams[stream].offer.rate))
                .collect(),
            links: (links.iter())
                .map(|(&link, levels)| (levels.load(), problem.links[link].capacity))
                .collect(),
        }
    }

    /// The mean violation over the routes, streams and links in use.
    pub fn infeasibility(&self) -> f64 {
        mean_violation(
            self.routes
                .iter()
                .chain(&self.streams)
                .chain(&self.links)
                .copied(),
        )
    }

    /// Whether every constraint holds, but for rounding.
    pub fn is_feasible(&self) -> bool {
        let mut constraints = self.routes.iter().chain(&self.streams).chain(&self.links);
        constraints.all(|&(value, limit)| value <= limit + ROUNDING * limit.max(1.0))
    }

    /// The largest load over capacity.
    pub fn max_load(&self) -> f64 {
        let shares = self
            .links
            .iter()
            .map(|&(load, capacity)| utilisation(load, capacity));
        shares.fold(0.0, f64::max)
    }
}
