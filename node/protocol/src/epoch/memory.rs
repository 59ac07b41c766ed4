//! What a node keeps from one epoch for the next to start from. Only `joint-admm` keeps anything.

use crate::rounds::LinkIterates;
use crate::routing::{LinkCosts, NextHops, SourceTrees};

#[derive(Default)]
pub(crate) struct Memory {
    /// The trees of the streams that start here.
    pub(super) source_trees: SourceTrees,
    /// The neighbours that each tree goes on to from here.
    pub(super) next_hops: NextHops,
    /// The prices and loads of this node's links, from which their lengths are worked out.
    pub(super) link_costs: LinkCosts,
    /// The ADMM variables of those links when the plan in force was made.
    pub(super) link_iterates: LinkIterates,
}
