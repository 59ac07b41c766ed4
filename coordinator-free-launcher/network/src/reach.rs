//! Which sources can reach which learners, and what looks like a mistake.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap},
};

use dedn_input::text::{folded, suggestion};
use dedn_model::Covariance;
use dedn_protocol::Name;
use petgraph::{algo::kosaraju_scc, graph::DiGraph, unionfind::UnionFind};

use crate::{Learner, Link, Network};

/// The paths that end at each learner, and the streams that have any.
struct Reach<'a> {
    paths: Vec<usize>,
    used: BTreeSet<(&'a Name, &'a Name)>,
}

impl Network {
    /// The paths in a plan: one from each source to each learner of its types that it can reach.
    pub fn paths(&self) -> usize {
        self.reach().paths.iter().sum()
    }

    /// What is allowed but probably not meant, one sentence each.
    pub fn warnings(&self) -> Vec<String> {
        let reach = self.reach();
        let offered: BTreeSet<_> = self
            .sources
            .values()
            .flat_map(|source| source.streams.keys())
            .collect();
        let mut warnings = Vec::new();
        if self.learners.is_empty() {
            warnings.push("there is no learner, so there is nothing to plan".to_owned());
        }
        for (Learner { node, config }, _) in self
            .learners
            .iter()
            .zip(&reach.paths)
            .filter(|(_, paths)| **paths == 0)
        {
            let name = &config.r#type;
            let why = match offered.contains(name) {
                true => String::new(),
                false => {
                    format!(
                        ": none offers that type{}",
                        suggestion(name, offered.iter().map(|name| name.as_str()))
                    )
                }
            };
            warnings.push(format!(
                "no source can reach the learner of {name:?} at {node:?}{why}"
            ));
        }
        for (node, source) in &self.sources {
            if !self.learners.is_empty()
                && !source
                    .streams
                    .keys()
                    .any(|name| reach.used.contains(&(node, name)))
            {
                warnings.push(format!(
                    "the source at {node:?} can reach no learner of its types"
                ));
            }
            if self.intercept
                && source.is_gaussian()
                && source.covariance.as_ref().and_then(last_variance) != Some(1.0)
            {
                warnings.push(format!(
                    "the covariance at {node:?} should end in 1, the square of the intercept"
                ));
            }
        }
        let mut spellings = HashMap::new();
        for node in self.nodes() {
            if let Some(other) = spellings.insert(folded(&node), node.clone()) {
                warnings.push(format!(
                    "{other:?} and {node:?} are two nodes, though only case or spacing differs"
                ));
            }
        }
        warnings
    }

    /// The nodes of each connected part, sorted by name, and the largest part first.
    pub(crate) fn parts(&self) -> Vec<Vec<Name>> {
        let nodes = self.nodes();
        let index: HashMap<_, _> = nodes.iter().zip(0..).collect();
        let parts = parts(
            nodes.len(),
            self.links
                .iter()
                .map(|link| link.between.each_ref().map(|end| index[end])),
        );
        parts
            .into_iter()
            .map(|part| part.into_iter().map(|node| nodes[node].clone()).collect())
            .collect()
    }

    /// Searches from each strongly connected component that has a source. Most networks are one
    /// such component, so the cost does not grow as sources times nodes.
    fn reach(&self) -> Reach<'_> {
        let mut graph = DiGraph::<(), ()>::new();
        let mut index = HashMap::new();
        for Link { between, capacity } in &self.links {
            let [a, b] = between
                .each_ref()
                .map(|name| *index.entry(name).or_insert_with(|| graph.add_node(())));
            graph.extend_with_edges(
                [(a, b), (b, a)]
                    .into_iter()
                    .zip(capacity)
                    .filter(|(_, c)| **c > 0.0)
                    .map(|(e, _)| e),
            );
        }
        let mut component = vec![0; graph.node_count()];
        for (id, members) in kosaraju_scc(&graph).into_iter().enumerate() {
            members
                .into_iter()
                .for_each(|node| component[node.index()] = id);
        }
        let component_of = |name: &Name| index.get(name).map(|node| component[node.index()]);
        let mut onward = HashMap::<usize, BTreeSet<usize>>::new();
        for edge in graph.raw_edges() {
            onward
                .entry(component[edge.source().index()])
                .or_default()
                .insert(component[edge.target().index()]);
        }
        let mut offers = BTreeMap::<usize, BTreeMap<&Name, Vec<&Name>>>::new();
        for (node, source) in &self.sources {
            for (id, name) in component_of(node)
                .into_iter()
                .flat_map(|id| source.streams.keys().map(move |n| (id, n)))
            {
                offers
                    .entry(id)
                    .or_default()
                    .entry(name)
                    .or_default()
                    .push(node);
            }
        }
        let mut learners = HashMap::<Option<usize>, Vec<usize>>::new();
        for (at, learner) in self.learners.iter().enumerate() {
            learners
                .entry(component_of(&learner.node))
                .or_default()
                .push(at);
        }
        let mut reach = Reach {
            paths: vec![0; self.learners.len()],
            used: BTreeSet::new(),
        };
        for (start, offers) in offers {
            let (mut seen, mut open, mut wanted) =
                (BTreeSet::from([start]), vec![start], BTreeSet::new());
            while let Some(id) = open.pop() {
                open.extend(
                    onward
                        .get(&id)
                        .into_iter()
                        .flatten()
                        .filter(|&&next| seen.insert(next)),
                );
                for &at in learners.get(&Some(id)).into_iter().flatten() {
                    let name = &self.learners[at].config.r#type;
                    reach.paths[at] += offers.get(name).map_or(0, Vec::len);
                    wanted.insert(name);
                }
            }
            for (name, nodes) in offers.into_iter().filter(|(name, _)| wanted.contains(name)) {
                reach
                    .used
                    .extend(nodes.into_iter().map(|node| (node, name)));
            }
        }
        reach
    }
}

fn last_variance(covariance: &Covariance) -> Option<f64> {
    match covariance {
        Covariance::Scalar(variance) => Some(*variance),
        Covariance::Diagonal(variances) => variances.last().copied(),
        Covariance::Full(rows) => rows.last()?.last().copied(),
    }
}

/// The connected parts of a graph on `0..nodes`, each in order, and the largest first.
pub(crate) fn parts(nodes: usize, pairs: impl Iterator<Item = [usize; 2]>) -> Vec<Vec<usize>> {
    let mut sets = UnionFind::new(nodes);
    pairs.for_each(|[a, b]| _ = sets.union(a, b));
    let mut parts = vec![Vec::new(); nodes];
    sets.into_labeling()
        .into_iter()
        .enumerate()
        .for_each(|(node, label)| parts[label].push(node));
    parts.retain(|part| !part.is_empty());
    parts.sort_by_key(|part| (Reverse(part.len()), part[0]));
    parts
}
