//! The connections with neighbours. A link has a session, for frames, and in each direction that is
//! in use a connection for samples.

pub(crate) mod carry;
mod identity;
mod inbound;
mod service;
pub(crate) mod session;

pub(crate) use identity::{Callee, Identity};
pub(crate) use service::Peer;
