//! Shortest paths from a view of the whole network. The daemons find the same ones by path vector.

use std::{cmp::Reverse, collections::BinaryHeap};

use dedn_protocol::link_weight;

use super::Link;

/// The links that carry samples, by sending node. Nodes are numbered in the order of their names.
pub(super) struct Graph<'a> {
    links: &'a [Link],
    leaving: Vec<Vec<(usize, u128)>>,
}

impl<'a> Graph<'a> {
    pub fn new(nodes: usize, links: &'a [Link]) -> Self {
        let mut leaving = vec![Vec::new(); nodes];
        for (index, link) in links
            .iter()
            .enumerate()
            .filter(|(_, link)| link.capacity > 0.0)
        {
            leaving[link.from].push((index, link_weight(link.capacity)));
        }
        Self { links, leaving }
    }

    /// Dijkstra's algorithm. Ties go to fewer hops, and then to the smaller list of names.
    pub fn tree(&self, source: usize) -> Tree<'a> {
        let mut tree = Tree {
            links: self.links,
            source,
            arrival: vec![None; self.leaving.len()],
        };
        let mut lengths = vec![(u128::MAX, 0_u32); self.leaving.len()];
        lengths[source] = (0, 0);
        let mut frontier = BinaryHeap::from([Reverse((lengths[source], source))]);
        while let Some(Reverse((length, node))) = frontier.pop() {
            if length > lengths[node] {
                continue;
            }
            for &(link, weight) in &self.leaving[node] {
                let (next, longer) = (self.links[link].to, (length.0 + weight, length.1 + 1));
                if longer < lengths[next] {
                    (lengths[next], tree.arrival[next]) = (longer, Some(link));
                    frontier.push(Reverse((longer, next)));
                } else if longer == lengths[next]
                    && tree
                        .parent(next)
                        .is_some_and(|rival| tree.precedes(node, rival))
                {
                    tree.arrival[next] = Some(link);
                }
            }
        }
        tree
    }
}

/// The routes from one source.
pub(super) struct Tree<'a> {
    links: &'a [Link],
    source: usize,
    arrival: Vec<Option<usize>>,
}

impl Tree<'_> {
    fn parent(&self, node: usize) -> Option<usize> {
        self.arrival[node].map(|link| self.links[link].from)
    }

    /// Of two routes with as many hops, whether the one to `a` has the smaller name where they fork.
    fn precedes(&self, mut a: usize, mut b: usize) -> bool {
        while let (Some(above_a), Some(above_b)) = (self.parent(a), self.parent(b))
            && above_a != above_b
        {
            (a, b) = (above_a, above_b);
        }
        a < b
    }

    /// The links from the source to `node`, if it can be reached.
    pub fn route(&self, node: usize) -> Option<Vec<usize>> {
        let back = std::iter::successors(self.arrival[node], |&link| {
            self.arrival[self.links[link].from]
        });
        let mut route: Vec<usize> = back.collect();
        route.reverse();
        (node == self.source || !route.is_empty()).then_some(route)
    }
}
