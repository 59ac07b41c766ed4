//! Which sources can reach which learners.
//!
//! The search is over strongly connected components, since all nodes of one reach the same
//! learners. Most networks are a single component, so the cost does not grow as sources times
//! nodes.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use dedn_protocol::Name;
use index_vec::{IndexVec, define_index_type, index_vec};
use petgraph::{algo::kosaraju_scc, graph::DiGraph};

use crate::Link;
use crate::current::Network;

define_index_type! {
    /// A place in [`Network::learners`].
    pub(crate) struct LearnerId = usize;
}
define_index_type! {
    /// A strongly connected component.
    struct ComponentId = usize;
}

impl Network {
    /// The paths in a plan: one from each source to each learner of its types that it can reach.
    pub fn paths(&self) -> usize {
        Reach::of(self).paths.iter().sum()
    }
}

pub(crate) struct Reach<'a> {
    /// The number of paths that end at each learner.
    pub paths: IndexVec<LearnerId, usize>,
    /// The nodes at which some path starts.
    pub used_sources: BTreeSet<&'a Name>,
}

impl<'a> Reach<'a> {
    pub fn of(network: &'a Network) -> Self {
        let components = Components::of(&network.links);
        let mut learners = HashMap::<ComponentId, Vec<(LearnerId, &Name)>>::new();
        for (id, learner) in (0..).map(LearnerId::new).zip(&network.learners) {
            if let Some(&component) = components.by_node.get(&learner.node) {
                learners
                    .entry(component)
                    .or_default()
                    .push((id, &learner.config.r#type));
            }
        }
        // In each component, the sources of each type.
        let mut sources = BTreeMap::<ComponentId, BTreeMap<&Name, Vec<&Name>>>::new();
        for (node, source) in &network.sources {
            if let Some(&component) = components.by_node.get(node) {
                let by_type = sources.entry(component).or_default();
                for r#type in source.streams.keys() {
                    by_type.entry(r#type).or_default().push(node);
                }
            }
        }

        let mut paths = index_vec![0; network.learners.len()];
        let mut used_sources = BTreeSet::new();
        for (start, by_type) in sources {
            let mut wanted_types = BTreeSet::new();
            for component in components.reachable_from(start) {
                for &(learner, r#type) in learners.get(&component).into_iter().flatten() {
                    paths[learner] += by_type.get(r#type).map_or(0, Vec::len);
                    wanted_types.insert(r#type);
                }
            }
            for (r#type, nodes) in by_type {
                if wanted_types.contains(r#type) {
                    used_sources.extend(nodes);
                }
            }
        }
        Self {
            paths,
            used_sources,
        }
    }
}

/// The strongly connected components of the directions of links that have some capacity.
struct Components<'a> {
    by_node: HashMap<&'a Name, ComponentId>,
    /// The components that one link leads to.
    successors: HashMap<ComponentId, BTreeSet<ComponentId>>,
}

impl<'a> Components<'a> {
    fn of(links: &'a [Link]) -> Self {
        let mut graph = DiGraph::<&Name, ()>::new();
        let mut vertices = HashMap::new();
        for link in links {
            let [a, b] = link
                .between
                .each_ref()
                .map(|name| *vertices.entry(name).or_insert_with(|| graph.add_node(name)));
            for ((from, to), capacity) in [(a, b), (b, a)].into_iter().zip(link.capacity) {
                if capacity > 0.0 {
                    graph.add_edge(from, to, ());
                }
            }
        }
        let mut by_node = HashMap::new();
        for (id, members) in (0..).map(ComponentId::new).zip(kosaraju_scc(&graph)) {
            by_node.extend(members.into_iter().map(|vertex| (graph[vertex], id)));
        }
        let mut successors = HashMap::<_, BTreeSet<_>>::new();
        for edge in graph.raw_edges() {
            let [from, to] = [edge.source(), edge.target()].map(|vertex| by_node[graph[vertex]]);
            successors.entry(from).or_default().insert(to);
        }
        Self {
            by_node,
            successors,
        }
    }

    /// The components that can be reached from `start`, which is itself among them.
    fn reachable_from(&self, start: ComponentId) -> BTreeSet<ComponentId> {
        let mut reached = BTreeSet::from([start]);
        let mut unexplored = vec![start];
        while let Some(component) = unexplored.pop() {
            for &next in self.successors.get(&component).into_iter().flatten() {
                let is_new = reached.insert(next);
                if is_new {
                    unexplored.push(next);
                }
            }
        }
        reached
    }
}
