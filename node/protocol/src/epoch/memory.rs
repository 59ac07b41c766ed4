//! What a node keeps from one epoch for the next to start from.

use super::reuse::PastPlans;
use crate::plan::Plan;
use crate::rounds::LinkIterates;
use crate::routing::{LinkCosts, NextHops, SourceTrees};

#[derive(Default)]
pub(crate) struct Memory {
    /// Tells this run of the node from others, or is 0.
    pub run: u32,
    /// The last plan that was no preview.
    pub(super) settled: Plan,
    pub(super) past_plans: PastPlans,
    /// The rest is for `joint-admm`. The trees of the streams that start here.
    pub(super) source_trees: SourceTrees,
    /// The neighbours that each tree goes on to from here.
    pub(super) next_hops: NextHops,
    /// The prices and loads of this node's links, from which their lengths are worked out.
    pub(super) link_costs: LinkCosts,
    /// The ADMM variables of those links when the plan in force was made.
    pub(super) link_iterates: LinkIterates,
}
