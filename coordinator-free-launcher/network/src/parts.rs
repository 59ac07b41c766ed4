//! The connected parts of a graph, whatever its links' capacities.

use std::{cmp::Reverse, collections::HashMap};

use dedn_protocol::Name;
use petgraph::unionfind::UnionFind;

use crate::current::Network;

impl Network {
    /// The nodes of each connected part, sorted by name. The largest part comes first.
    pub(crate) fn parts(&self) -> Vec<Vec<Name>> {
        let names = self.nodes();
        let numbers: HashMap<&Name, usize> = names.iter().zip(0..).collect();
        let pairs = self
            .links
            .iter()
            .map(|link| link.between.each_ref().map(|end| numbers[end]));
        let named = |part: Vec<usize>| part.into_iter().map(|node| names[node].clone()).collect();
        connected_parts(names.len(), pairs)
            .into_iter()
            .map(named)
            .collect()
    }
}

/// The connected parts of a graph on the numbers `0..nodes`. Each is sorted, and the largest comes
/// first.
pub(crate) fn connected_parts(
    nodes: usize,
    pairs: impl Iterator<Item = [usize; 2]>,
) -> Vec<Vec<usize>> {
    let mut sets = UnionFind::new(nodes);
    for [a, b] in pairs {
        sets.union(a, b);
    }
    let mut parts = vec![Vec::new(); nodes];
    for (node, label) in sets.into_labeling().into_iter().enumerate() {
        parts[label].push(node);
    }
    parts.retain(|part| !part.is_empty());
    parts.sort_by_key(|part| (Reverse(part.len()), part[0]));
    parts
}
