//! The dedn daemon: gRPC, timers, files and TLS around the state machine of `dedn-protocol`.
//!
//! One thread runs the node and moves its bytes. Whatever takes long (gradients, making and learning
//! samples, the disk) goes to other threads, so that it cannot delay a round or a heartbeat.
//! Connections pull frames and samples from the node as they have room, so there is no queue in
//! between to grow.

mod carry;
mod control;
mod daemon;
mod data;
mod error;
mod hub;
mod learning;
mod metrics;
mod roles;
mod sampling;
mod server;
mod session;
mod store;
mod tls;

pub use daemon::{Options, run};
pub use error::Error;
pub use server::is_ready;
pub use tls::{OPERATOR_NAME, certificate_name, connect};
