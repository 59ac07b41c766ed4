//! The neighbours that each tree goes on to from this node, so that a later generation can build
//! the same tree again.

use std::collections::BTreeMap;

use super::trees::Trees;
use crate::links::Port;
use crate::name::TreeKey;

type PortsByTree = BTreeMap<TreeKey, Vec<Port>>;

/// The next hops of the latest generation, of the plan in force, and of the plan before that. All
/// three are needed because an epoch may end while nodes are switching plans. A source may then be
/// one plan behind this node, or one ahead.
#[derive(Default)]
pub(crate) struct NextHops {
    latest: PortsByTree,
    in_force: PortsByTree,
    former: PortsByTree,
}

impl NextHops {
    /// Stores the next hops of a generation's trees.
    pub fn set_latest(&mut self, trees: &Trees) {
        self.latest.clear();
        for (key, tree) in trees.iter() {
            let mut ports: Vec<Port> = tree.paths.values().filter_map(|path| path.next).collect();
            ports.sort_unstable();
            ports.dedup();
            self.latest.insert(key.clone(), ports);
        }
    }

    /// Notes that the latest trees are now in force.
    pub fn commit(&mut self) {
        self.former = std::mem::replace(&mut self.in_force, self.latest.clone());
    }

    /// Whether the tree goes on by `port` in any of the three.
    pub fn contains(&self, key: &TreeKey, port: Port) -> bool {
        let all = [&self.latest, &self.in_force, &self.former].into_iter();
        all.filter_map(|trees| trees.get(key))
            .any(|ports| ports.contains(&port))
    }
}
