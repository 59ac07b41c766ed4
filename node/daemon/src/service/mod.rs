//! What the daemon serves: gRPC on one port, and metrics on another.

mod accept;
mod control;
mod data;
mod health;
mod layout;
pub(crate) mod listen;
pub(crate) mod metrics;
mod models;
mod samples;
mod server;

pub use health::is_ready;
pub(crate) use layout::row_layout;
pub(crate) use server::Services;
