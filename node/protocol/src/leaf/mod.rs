//! Leaves: sources with one link, whose neighbour takes their part in planning.
//!
//! A leaf sends its neighbour an **offer**, and the factor of its covariance once. The neighbour runs a
//! [`StandIn`](stand_in::StandIn) with those, which plans just as the leaf would have, over a link in memory that
//! never fails. The leaf gets its part of the plan as a **grant**. So no round crosses its link, and its outages
//! change no plan.

mod grant;
mod neighbour;
mod offer;
mod stand_in;
mod uplink;

pub(crate) use neighbour::{Leaf, News};
pub(crate) use uplink::Uplink;
