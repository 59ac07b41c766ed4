//! The simulator: the daemons' own state machines, in one process and in virtual time.
//!
//! [`plan`] runs a network in which nothing fails, until it has a plan. [`chaos`] runs a random
//! network under random faults, and checks what the protocol promises. A seed replays either.
//!
//! Both drive a *world* of hosts and wires. A *host* stands for a machine: it holds a node's
//! configuration, and the node itself while that is up. A *wire* joins the hosts of two neighbours,
//! and carries their sessions and their samples.
//!
//! The modules form layers, and each uses only those before it. `clock`, `ids`, `wire`, `host`,
//! `samples` and `world` hold the state. `connection`, `sampling`, `driver` and `faults` act on the
//! world. `planning` and `chaos` are whole simulations.

mod chaos;
mod clock;
mod connection;
mod driver;
mod faults;
mod host;
mod ids;
mod planning;
mod samples;
mod sampling;
#[cfg(test)]
mod tests;
mod wire;
mod world;

pub use chaos::{Broken, Survived, chaos, chaos_with};
#[doc(hidden)]
pub use planning::timed_plan;
pub use planning::{Stalled, plan};
