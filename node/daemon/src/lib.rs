//! The dedn daemon: gRPC, timers, files and TLS around the state machine of `dedn-protocol`.
//!
//! One task, the **owner**, holds the node. Every other task tells it things, or asks it for them,
//! by an event in its mailbox:
//!
//! | Module | Its tasks |
//! |---|---|
//! | `peer` | Move frames and samples between the node and its neighbours |
//! | `mqtt` | Takes rows from a broker |
//! | `service` | Answer operators |
//! | `storage` | Reloads the configuration, and saves the state of the node's `roles` |
//!
//! They all share one thread. Whatever takes long (gradients, making and learning samples, all
//! that touches a file)
//! goes to other threads, so that it cannot delay a round or a heartbeat. Connections ask for frames
//! and samples as they have room, so there is no queue in between to grow.

mod budgets;
mod clock;
mod daemon;
mod envelope;
mod error;
mod event;
mod log;
mod mqtt;
mod owner;
mod peer;
mod released;
mod roles;
mod segments;
mod service;
mod source;
mod storage;
mod store;
mod threads;
mod tls;

pub use daemon::{Options, run};
pub use error::Error;
pub use released::is_ready;
pub use tls::{OPERATOR_NAME, certificate_name, connect};
#[doc(hidden)]
pub use {
    daemon::rehearse, log::Cursor, mqtt::forget_session, roles::saved_belief, roles::saved_samples,
};

/// What takes the types that have grown since release 0.1.0. The crate's root keeps the released shapes.
pub mod current {
    pub use crate::service::is_ready;
}
