//! The routes from each source, and the trees that subscriptions build along them.

mod link_costs;
mod next_hops;
mod routes;
mod source_trees;
#[cfg(test)]
mod tests;
mod trees;
mod weight;

pub(crate) use link_costs::{LinkCosts, Perturbation};
pub(crate) use next_hops::NextHops;
pub(crate) use routes::{Routes, RoutingContext};
pub(crate) use source_trees::{PlannedRoute, SourceTrees, StreamTrees};
pub(crate) use trees::{Path, Subscriber, Tree, Trees};
pub use weight::link_weight;
