//! The state of links and learners that the rounds of one generation pass to those of the next.

use std::collections::BTreeMap;

use index_vec::IndexVec;

use super::index::LearnerIndex;
use super::layout::Layout;
use super::learner::LearnerRounds;
use crate::algorithm::LinkIterate;
use crate::name::{Name, TreeKey};
use crate::setup::Setup;

/// The ADMM variables of each route, by tree and learner, at the link by which the route leaves
/// this node.
pub(crate) type LinkIterates = BTreeMap<TreeKey, BTreeMap<Name, LinkIterate>>;

pub(crate) struct CarryOver {
    pub(super) learners: IndexVec<LearnerIndex, LearnerRounds>,
    pub link_iterates: LinkIterates,
}

impl CarryOver {
    /// The state that an epoch's first generation starts from.
    pub fn new(setup: &Setup, link_iterates: LinkIterates) -> Self {
        let learners = setup.learners.iter();
        Self {
            learners: learners
                .map(|(kind, assumptions)| LearnerRounds::new(kind.clone(), assumptions.clone()))
                .collect(),
            link_iterates,
        }
    }
}

impl Layout {
    pub fn resume_links(&mut self, link_iterates: &LinkIterates) {
        for tree in &self.trees {
            let Some(known) = link_iterates.get(&tree.key) else {
                continue;
            };
            for branch in &tree.branches {
                let learners = branch.paths.iter().map(|path| &tree.paths[path.index()].0);
                let link_iterates =
                    learners.map(|learner| known.get(learner).copied().unwrap_or_default());
                self.links[branch.link].resume(branch.slot, link_iterates);
            }
        }
    }

    /// Call this only after the last turn of every tree.
    pub fn into_carry_over(self) -> CarryOver {
        let mut link_iterates = LinkIterates::new();
        for tree in &self.trees {
            let known = link_iterates.entry(tree.key.clone()).or_default();
            for branch in &tree.branches {
                let reached = self.links[branch.link].link_iterates(branch.slot);
                for (path, reached) in branch.paths.iter().zip(reached) {
                    known.insert(tree.paths[path.index()].0.clone(), reached);
                }
            }
        }
        CarryOver {
            learners: self.learners,
            link_iterates,
        }
    }
}
