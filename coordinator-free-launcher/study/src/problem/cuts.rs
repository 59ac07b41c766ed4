//! A problem that no choice of routes can beat.
//!
//! Take any set of nodes. Whatever the routes, a stream whose source is inside must cross to the
//! outside at no less than the largest rate of its learners there. So the links out of the set limit
//! the paths just as one link would, and such a **cut** can stand in a [`Problem`] for a link. Fewer
//! cuts than all only loosen the bound.

use std::collections::{BTreeMap, BTreeSet};

use index_vec::{IndexVec, index_vec};
use petgraph::algo::ford_fulkerson;
use petgraph::graph::{DiGraph, NodeIndex};

use super::{Link, NodeId, PathId, PerPath, Problem};

/// A link is taken for full from this share of its capacity. An error here only picks another cut.
const FULL: f64 = 1.0 - 1e-9;

/// A cut is added if the rates exceed it by this factor.
const EXCESS: f64 = 1.002;

/// A search stops widening once it has tried this many [`Ends`], each of which costs a maximum
/// flow.
const SEARCH_BUDGET: usize = 3000;

/// Whether each node is inside a cut.
type Side = IndexVec<NodeId, bool>;

/// The cuts of one network that have been found.
pub(crate) struct Cuts<'a> {
    problem: &'a Problem,
    /// The least capacity that is known to part each set of paths from their sources.
    capacities: BTreeMap<Vec<PathId>, f64>,
}

/// The sources that a cut must have inside, and the learners that it must not.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Ends {
    sources: BTreeSet<NodeId>,
    learners: BTreeSet<NodeId>,
}

/// The paths that a cut parts from their sources, and its capacity.
struct Cut {
    paths: Vec<PathId>,
    capacity: f64,
}

impl<'a> Cuts<'a> {
    /// The narrowest cut between each source and each of its learners.
    pub fn new(problem: &'a Problem) -> Self {
        let mut cuts = Self {
            problem,
            capacities: BTreeMap::new(),
        };
        for ends in cuts.pairs() {
            for cut in cuts.narrowest(&ends) {
                cuts.add(cut);
            }
        }
        cuts
    }

    /// The problem whose links are the cuts.
    pub fn relaxed(&self) -> Problem {
        let mut relaxed = self.problem.clone();
        relaxed.links.clear();
        relaxed.paths.iter_mut().for_each(|path| path.links.clear());
        for (paths, &capacity) in &self.capacities {
            let nowhere = NodeId::new(0);
            let link = relaxed.links.push(Link {
                from: nowhere,
                to: nowhere,
                capacity,
            });
            for &path in paths {
                relaxed.paths[path].links.push(link);
            }
        }
        relaxed
    }

    /// Looks for cuts that `rates` exceed, and returns whether it has added any. From each pair, it
    /// takes in one more source or learner for as long as that makes the cut fuller.
    pub fn tighten(&mut self, rates: &PerPath) -> bool {
        let (pairs, mut tried, mut has_added) = (self.pairs(), BTreeMap::new(), false);
        let all = Ends {
            sources: pairs.iter().flat_map(|ends| ends.sources.clone()).collect(),
            learners: pairs
                .iter()
                .flat_map(|ends| ends.learners.clone())
                .collect(),
        };
        for mut ends in pairs {
            let mut fullest = 0.0;
            while tried.len() < SEARCH_BUDGET {
                let mut best = None;
                for wider in ends.widenings(&all) {
                    let fullness = *tried.entry(wider.clone()).or_insert_with(|| {
                        let fullness = self.try_ends(&wider, rates);
                        has_added |= fullness > EXCESS;
                        fullness
                    });
                    if fullness > fullest {
                        (fullest, best) = (fullness, Some(wider));
                    }
                }
                let Some(wider) = best else { break };
                ends = wider;
            }
        }
        has_added
    }

    /// Adds the narrowest cuts between `ends` that `rates` exceed, and gives the most that they fill one.
    fn try_ends(&mut self, ends: &Ends, rates: &PerPath) -> f64 {
        let paths = &self.problem.paths;
        let mut fullest = 0.0;
        for cut in self.narrowest(ends) {
            let streams = cut
                .paths
                .chunk_by(|&a, &b| paths[a].stream == paths[b].stream);
            let load: f64 = streams.map(|group| super::group_rate(group, rates)).sum();
            let fullness = load / cut.capacity;
            fullest = fullness.max(fullest);
            if fullness > EXCESS {
                self.add(cut);
            }
        }
        fullest
    }

    fn add(&mut self, cut: Cut) {
        let capacity = self.capacities.entry(cut.paths).or_insert(cut.capacity);
        *capacity = capacity.min(cut.capacity);
    }

    fn ends_of(&self, path: PathId) -> (NodeId, NodeId) {
        let learner = &self.problem.learners[self.problem.paths[path].learner];
        (self.problem.stream_of(path).source, learner.node)
    }

    fn pairs(&self) -> BTreeSet<Ends> {
        let all = self.problem.paths.indices().map(|path| self.ends_of(path));
        all.filter(|(source, learner)| source != learner)
            .map(|(source, learner)| Ends {
                sources: [source].into(),
                learners: [learner].into(),
            })
            .collect()
    }

    /// Two of the narrowest cuts between `ends`: the one nearest the sources, and the one nearest
    /// the learners.
    fn narrowest(&self, ends: &Ends) -> [Cut; 2] {
        let (problem, links) = (self.problem, &self.problem.links);
        let index = |node: NodeId| NodeIndex::<u32>::new(node.index());
        let (above, below) = (
            NodeIndex::new(problem.nodes.len()),
            NodeIndex::new(problem.nodes.len() + 1),
        );
        let plenty: f64 = links.iter().map(|link| link.capacity).sum();
        let edges = (links
            .iter()
            .map(|link| (index(link.from), index(link.to), link.capacity)))
        .chain(
            ends.sources
                .iter()
                .map(|&node| (above, index(node), plenty)),
        )
        .chain(
            ends.learners
                .iter()
                .map(|&node| (index(node), below, plenty)),
        );
        let graph = DiGraph::<(), f64>::from_edges(edges);
        let (_, flows) = ford_fulkerson(&graph, above, below);

        // The links that could carry more, and those whose flow could be undone.
        let mut slack = Vec::new();
        for (place, link) in links.iter().enumerate() {
            let flow = flows[place];
            if flow < FULL * link.capacity {
                slack.push((link.from, link.to));
            }
            if flow > (1.0 - FULL) * link.capacity {
                slack.push((link.to, link.from));
            }
        }
        let near_sources = self.reach(&ends.sources, slack.iter().copied());
        let near_learners = self.reach(&ends.learners, slack.iter().map(|&(from, to)| (to, from)));
        [
            near_sources,
            near_learners.iter().map(|outside| !outside).collect(),
        ]
        .map(|side| self.cut(&side))
    }

    /// The nodes that `steps` lead to from `starts`.
    fn reach(
        &self,
        starts: &BTreeSet<NodeId>,
        steps: impl Iterator<Item = (NodeId, NodeId)>,
    ) -> Side {
        let mut onward: IndexVec<NodeId, Vec<NodeId>> =
            index_vec![Vec::new(); self.problem.nodes.len()];
        steps.for_each(|(from, to)| onward[from].push(to));
        let mut reached: Side = index_vec![false; onward.len()];
        let mut frontier = Vec::from_iter(starts.iter().copied());
        while let Some(node) = frontier.pop() {
            if !std::mem::replace(&mut reached[node], true) {
                frontier.extend(&onward[node]);
            }
        }
        reached
    }

    fn cut(&self, inside: &Side) -> Cut {
        let leaves = |(from, to): (NodeId, NodeId)| inside[from] && !inside[to];
        let links = self
            .problem
            .links
            .iter()
            .filter(|link| leaves((link.from, link.to)));
        Cut {
            paths: self
                .problem
                .paths
                .indices()
                .filter(|&path| leaves(self.ends_of(path)))
                .collect(),
            capacity: links.map(|link| link.capacity).sum(),
        }
    }
}

impl Ends {
    /// Every way to add one more of the nodes in `all` to these ends.
    fn widenings(&self, all: &Self) -> Vec<Self> {
        let is_free =
            |node: &&NodeId| !self.sources.contains(node) && !self.learners.contains(node);
        let mut wider = Vec::new();
        for &node in all.sources.iter().filter(is_free) {
            wider.push(Self {
                sources: &self.sources | &[node].into(),
                ..self.clone()
            });
        }
        for &node in all.learners.iter().filter(is_free) {
            wider.push(Self {
                learners: &self.learners | &[node].into(),
                ..self.clone()
            });
        }
        wider
    }
}
