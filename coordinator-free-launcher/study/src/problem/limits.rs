//! The constraints, Eq. 3 to 6.

use std::collections::BTreeMap;

use super::Problem;
use dedn_outcome::{mean_violation, share};

/// A rate under this share of its path's bottleneck is a solver's way of saying 0.
pub(crate) const DUST: f64 = 1e-6;

/// How a link carries the paths of one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Casting {
    /// Once, at the largest of their rates.
    Multicast,
    /// Each by itself.
    Unicast,
}

/// A link in use, with its paths in bundles. A bundle costs the link the largest of its rates.
#[derive(Clone, Debug)]
pub(crate) struct Crossing {
    pub link: usize,
    pub capacity: f64,
    pub bundles: Vec<Vec<usize>>,
}

/// The largest rate in a bundle.
pub(crate) fn level(bundle: &[usize], rates: &[f64]) -> f64 {
    bundle
        .iter()
        .fold(0.0, |level, &path| rates[path].max(level))
}

impl Crossing {
    pub fn load(&self, rates: &[f64]) -> f64 {
        self.bundles.iter().map(|bundle| level(bundle, rates)).sum()
    }
}

/// The feasible set.
pub(crate) struct Limits<'a> {
    pub problem: &'a Problem,
    /// Sorted by link.
    pub crossings: Vec<Crossing>,
}

impl Problem {
    pub(crate) fn limits(&self, casting: Casting) -> Limits<'_> {
        let mut links: BTreeMap<usize, BTreeMap<usize, Vec<usize>>> = BTreeMap::new();
        for (index, path) in self.paths.iter().enumerate() {
            let bundle = if casting == Casting::Multicast {
                path.stream
            } else {
                index
            };
            for &link in &path.links {
                links
                    .entry(link)
                    .or_default()
                    .entry(bundle)
                    .or_default()
                    .push(index);
            }
        }
        let crossings = links.into_iter().map(|(link, bundles)| Crossing {
            link,
            capacity: self.links[link].capacity,
            bundles: bundles.into_values().collect(),
        });
        Limits {
            problem: self,
            crossings: crossings.collect(),
        }
    }
}

impl Limits<'_> {
    /// `Λ` for a path.
    pub fn offered(&self, path: usize) -> f64 {
        self.problem.streams[self.problem.paths[path].stream]
            .offer
            .rate
    }

    /// The most that each path could carry with the network to itself.
    pub fn bottlenecks(&self) -> Vec<f64> {
        let narrowest = |least: f64, &link: &usize| least.min(self.problem.links[link].capacity);
        let paths = self.problem.paths.iter().enumerate();
        paths
            .map(|(index, path)| path.links.iter().fold(self.offered(index), narrowest))
            .collect()
    }

    /// Each link's load.
    pub fn loads(&self, rates: &[f64]) -> Vec<f64> {
        let mut loads = vec![0.0; self.problem.links.len()];
        self.crossings
            .iter()
            .for_each(|crossing| loads[crossing.link] = crossing.load(rates));
        loads
    }

    /// The largest load over capacity.
    pub fn max_load(&self, rates: &[f64]) -> f64 {
        self.crossings
            .iter()
            .map(|crossing| share(crossing.load(rates), crossing.capacity))
            .fold(0.0, f64::max)
    }

    /// The mean violation over the paths, streams and links in use.
    pub fn infeasibility(&self, rates: &[f64]) -> f64 {
        let paths = rates.iter().map(|rate| (-rate, 0.0));
        let streams = (self
            .problem
            .streams
            .iter()
            .filter(|stream| !stream.paths.is_empty()))
        .map(|stream| {
            (
                rates[stream.paths.clone()]
                    .iter()
                    .copied()
                    .fold(0.0, f64::max),
                stream.offer.rate,
            )
        });
        let links = self
            .crossings
            .iter()
            .map(|crossing| (crossing.load(rates), crossing.capacity));
        mean_violation(paths.chain(streams).chain(links))
    }

    /// Makes rates feasible: each path scales by the least `capacity / load` that it meets.
    pub fn trim(&self, rates: &[f64]) -> Vec<f64> {
        let offered: Vec<f64> = rates
            .iter()
            .enumerate()
            .map(|(path, rate)| rate.max(0.0).min(self.offered(path)))
            .collect();
        let loads = self.loads(&offered);
        let room = |&link: &usize| self.problem.links[link].capacity / loads[link];
        let paths = self.problem.paths.iter().zip(&offered);
        paths
            .map(|(path, rate)| rate * path.links.iter().map(room).fold(1.0, f64::min))
            .collect()
    }

    /// Raises feasible rates, one path after another, until none can rise.
    pub fn fill(&self, rates: &mut [f64]) {
        let bottlenecks = self.bottlenecks();
        for (index, path) in self.problem.paths.iter().enumerate() {
            let crossings = path.links.iter().filter_map(|link| {
                self.crossings
                    .binary_search_by_key(link, |crossing| crossing.link)
                    .ok()
                    .map(|at| &self.crossings[at])
            });
            let room = crossings.map(|crossing| {
                let others = crossing
                    .bundles
                    .iter()
                    .filter(|bundle| bundle.binary_search(&index).is_err());
                crossing.capacity - others.map(|bundle| level(bundle, rates)).sum::<f64>()
            });
            let most = room.fold(self.offered(index), f64::min);
            if most > rates[index].max(DUST * bottlenecks[index]) {
                rates[index] = most;
            }
        }
    }
}
