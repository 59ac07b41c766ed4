//! The routes from each source, and the trees that subscriptions build along them.

mod routes;
mod trees;
mod weight;

pub(crate) use routes::Routes;
pub(crate) use trees::{Subscriber, Tree, Trees};
pub use weight::link_weight;
