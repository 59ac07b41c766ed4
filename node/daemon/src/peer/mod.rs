//! The connections with neighbours. A link has one session, for frames. A released daemon takes no
//! samples in those, so a link to one also has a connection for samples in each direction that is in use.

pub(crate) mod carry;
mod identity;
mod inbound;
mod service;
pub(crate) mod session;

pub(crate) use identity::{Callee, Calling, Contact, Identity};
pub(crate) use service::Peer;
