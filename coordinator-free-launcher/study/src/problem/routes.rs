//! Shortest paths from a view of the whole network. The daemons find the same ones by path vector.

use std::{cmp::Reverse, collections::BinaryHeap};

use dedn_protocol::link_weight;

use index_vec::{IndexVec, index_vec};

use super::{Link, LinkId, NodeId};

/// The length of a route. Routes compare by weight, and then by hops.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Length {
    weight: u128,
    hops: u32,
}

impl Length {
    const ZERO: Self = Self { weight: 0, hops: 0 };
    const UNREACHED: Self = Self {
        weight: u128::MAX,
        hops: 0,
    };

    fn with_hop(self, weight: u128) -> Self {
        Self {
            weight: self.weight + weight,
            hops: self.hops + 1,
        }
    }
}

/// The links that can carry samples.
pub(super) struct Graph<'a> {
    links: &'a IndexVec<LinkId, Link>,
    /// Each node's open links, with their weights.
    outgoing: IndexVec<NodeId, Vec<(LinkId, u128)>>,
}

impl<'a> Graph<'a> {
    pub fn new(nodes: usize, links: &'a IndexVec<LinkId, Link>) -> Self {
        let mut outgoing = index_vec![Vec::new(); nodes];
        for (id, link) in links.iter_enumerated() {
            if link.capacity > 0.0 {
                outgoing[link.from].push((id, link_weight(link.capacity)));
            }
        }
        Self { links, outgoing }
    }

    /// Dijkstra's algorithm. Of two routes of equal [`Length`], the one with the smaller list of
    /// names wins.
    pub fn shortest_path_tree(&self, source: NodeId) -> Tree<'a> {
        let nodes = self.outgoing.len();
        let mut tree = Tree {
            links: self.links,
            source,
            last_links: index_vec![None; nodes],
        };
        let mut lengths: IndexVec<NodeId, Length> = index_vec![Length::UNREACHED; nodes];
        lengths[source] = Length::ZERO;
        let mut frontier = BinaryHeap::from([Reverse((Length::ZERO, source))]);
        while let Some(Reverse((length, node))) = frontier.pop() {
            if length > lengths[node] {
                continue;
            }
            for &(link, weight) in &self.outgoing[node] {
                let next = self.links[link].to;
                let through_node = length.with_hop(weight);
                if through_node < lengths[next] {
                    lengths[next] = through_node;
                    tree.last_links[next] = Some(link);
                    frontier.push(Reverse((through_node, next)));
                } else if through_node == lengths[next]
                    && tree
                        .parent(next)
                        .is_some_and(|rival| tree.precedes(node, rival))
                {
                    tree.last_links[next] = Some(link);
                }
            }
        }
        tree
    }
}

/// The routes from one source.
pub(super) struct Tree<'a> {
    links: &'a IndexVec<LinkId, Link>,
    source: NodeId,
    /// The last link of the route to each node.
    last_links: IndexVec<NodeId, Option<LinkId>>,
}

impl Tree<'_> {
    fn parent(&self, node: NodeId) -> Option<NodeId> {
        self.last_links[node].map(|link| self.links[link].from)
    }

    /// Whether the route to `a` has the smaller name where it forks from the route to `b`. The two
    /// must have the same number of hops.
    fn precedes(&self, mut a: NodeId, mut b: NodeId) -> bool {
        while let (Some(parent_a), Some(parent_b)) = (self.parent(a), self.parent(b))
            && parent_a != parent_b
        {
            a = parent_a;
            b = parent_b;
        }
        a < b
    }

    /// The links from the source to `node`, if it can be reached.
    pub fn route(&self, mut node: NodeId) -> Option<Vec<LinkId>> {
        let mut route = Vec::new();
        while node != self.source {
            let link = self.last_links[node]?;
            route.push(link);
            node = self.links[link].from;
        }
        route.reverse();
        Some(route)
    }
}
