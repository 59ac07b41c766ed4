//! Network files for dedn: reading, generating, importing and splitting into nodes.
//!
//! A [`Network`] is the whole picture, which no node ever sees: [`Network::split`] gives each node
//! its own part.

mod network;
mod reach;
mod read;
mod split;
mod write;

pub use network::{Learner, Link, MAX_LINKS, MAX_NODES, NETWORK_VERSION, Network};
