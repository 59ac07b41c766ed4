//! The constraints, Eq. 3 to 6.

use std::collections::BTreeMap;

use dedn_outcome::{mean_violation, utilisation};

use super::{LinkId, PathId, PerLink, PerPath, Problem};

/// An interior-point solver never gives exactly 0. A rate under this share of the most that its
/// path could have is taken for 0.
pub(crate) const NEGLIGIBLE_SHARE: f64 = 1e-6;

/// How a link carries the paths of one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transmission {
    /// A link is charged once for a stream's paths, at the largest of their rates.
    Multicast,
    /// A link is charged for each path separately.
    Unicast,
}

/// The constraint that the load of a link in use is at most its capacity.
#[derive(Clone, Debug)]
pub(crate) struct LinkConstraint {
    pub link: LinkId,
    pub capacity: f64,
    /// The paths that cross the link, in order. Those of a group share one copy of their samples.
    pub groups: Vec<Vec<PathId>>,
}

/// The load of one group of paths, which is the largest of their rates.
pub(crate) fn group_rate(group: &[PathId], rates: &PerPath) -> f64 {
    group
        .iter()
        .fold(0.0, |largest, &path| rates[path].max(largest))
}

impl LinkConstraint {
    pub fn load(&self, rates: &PerPath) -> f64 {
        self.groups
            .iter()
            .map(|group| group_rate(group, rates))
            .sum()
    }

    /// The highest rate that `path` can have here while the other groups keep theirs.
    fn room_for(&self, path: PathId, rates: &PerPath) -> f64 {
        let others = self
            .groups
            .iter()
            .filter(|group| group.binary_search(&path).is_err());
        self.capacity - others.map(|group| group_rate(group, rates)).sum::<f64>()
    }
}

/// The feasible set.
pub(crate) struct Constraints<'a> {
    pub problem: &'a Problem,
    /// The constraints of the links that some path crosses, sorted by link.
    pub links: Vec<LinkConstraint>,
}

impl Problem {
    pub(crate) fn constraints(&self, transmission: Transmission) -> Constraints<'_> {
        let mut paths_by_link: BTreeMap<LinkId, Vec<PathId>> = BTreeMap::new();
        for (id, path) in self.paths.iter_enumerated() {
            for &link in &path.links {
                paths_by_link.entry(link).or_default().push(id);
            }
        }
        // The paths are sorted by stream, so those of a group are next to each other.
        let share_a_copy = |&a: &PathId, &b: &PathId| {
            transmission == Transmission::Multicast && self.paths[a].stream == self.paths[b].stream
        };
        let links = paths_by_link
            .into_iter()
            .map(|(link, paths)| LinkConstraint {
                link,
                capacity: self.links[link].capacity,
                groups: paths.chunk_by(share_a_copy).map(<[_]>::to_vec).collect(),
            });
        Constraints {
            problem: self,
            links: links.collect(),
        }
    }
}

impl Constraints<'_> {
    /// `Λ`: the most that the path's source can send.
    pub fn source_limit(&self, path: PathId) -> f64 {
        self.problem.stream_of(path).offer.rate
    }

    /// The most that each path could carry with the network to itself.
    pub fn bottlenecks(&self) -> PerPath {
        let bottlenecks = self.problem.paths.iter_enumerated().map(|(id, path)| {
            let capacities = path
                .links
                .iter()
                .map(|&link| self.problem.links[link].capacity);
            capacities.fold(self.source_limit(id), f64::min)
        });
        bottlenecks.collect()
    }

    pub fn loads(&self, rates: &PerPath) -> PerLink {
        let mut loads = self.problem.for_every_link(0.0);
        for constraint in &self.links {
            loads[constraint.link] = constraint.load(rates);
        }
        loads
    }

    /// The largest load over capacity.
    pub fn max_load(&self, rates: &PerPath) -> f64 {
        self.links
            .iter()
            .map(|link| utilisation(link.load(rates), link.capacity))
            .fold(0.0, f64::max)
    }

    /// The mean violation over the paths, streams and links in use.
    pub fn infeasibility(&self, rates: &PerPath) -> f64 {
        // Each constraint is a value and its limit. That a rate is not negative reads `−rate ≤ 0`.
        let paths = rates.iter().map(|rate| (-rate, 0.0));
        let used_streams = self
            .problem
            .streams
            .iter()
            .filter(|stream| !stream.paths.is_empty());
        let streams = used_streams.map(|stream| (stream.rate(rates), stream.offer.rate));
        let links = self
            .links
            .iter()
            .map(|link| (link.load(rates), link.capacity));
        mean_violation(paths.chain(streams).chain(links))
    }

    /// Makes rates feasible. Each is held to its source's limit, and then scaled down by the least
    /// `capacity / load` on its path.
    pub fn trim(&self, rates: &PerPath) -> PerPath {
        let limited: PerPath = rates
            .iter_enumerated()
            .map(|(path, rate)| rate.max(0.0).min(self.source_limit(path)))
            .collect();
        let loads = self.loads(&limited);
        let link_scale = |&link: &LinkId| self.problem.links[link].capacity / loads[link];
        let paths = self.problem.paths.iter().zip(&limited);
        paths
            .map(|(path, rate)| rate * path.links.iter().map(link_scale).fold(1.0, f64::min))
            .collect()
    }

    /// Raises feasible rates, one path after another, until none can rise.
    pub fn fill(&self, rates: &mut PerPath) {
        let bottlenecks = self.bottlenecks();
        for (id, path) in self.problem.paths.iter_enumerated() {
            let highest = path
                .links
                .iter()
                .filter_map(|&link| self.on_link(link))
                .map(|constraint| constraint.room_for(id, rates))
                .fold(self.source_limit(id), f64::min);
            if highest > rates[id].max(NEGLIGIBLE_SHARE * bottlenecks[id]) {
                rates[id] = highest;
            }
        }
    }

    fn on_link(&self, link: LinkId) -> Option<&LinkConstraint> {
        let found = self
            .links
            .binary_search_by_key(&link, |constraint| constraint.link);
        found.ok().map(|place| &self.links[place])
    }
}
