//! Network files for dedn: reading, generating, importing and splitting into nodes.
//!
//! A [`current::Network`] is the whole picture, which no node ever sees: its `split` gives each node
//! its own part.
//!
//! ```
//! use dedn_network::{Family, Kind, Roles, current::generate};
//!
//! let ring = Kind { nodes: 20, ..Family::Ring.into() };
//! let network = generate(ring, &Roles { sources: 2, learners: 3, ..Roles::default() })?;
//! assert_eq!(network.paths(), 6);
//! let nodes = network.split(0, Default::default(), Default::default());
//! assert!(nodes.iter().all(|node| node.neighbours.len() == 2));
//! # Ok::<(), dedn_network::DrawError>(())
//! ```

mod family;
mod generate;
mod import;
mod network;
mod parts;
mod reach;
mod read;
mod read_links;
mod released;
mod review;
mod roles;
mod split;
mod warnings;
mod write;

pub use family::{Family, Kind};
pub use import::Capacities;
pub use network::Link;
use network::{MAX_LINKS, MAX_NODES, NETWORK_VERSION};
pub use released::{Imported, Learner, Network, assign_roles, generate, import};
pub use roles::{DrawError, Roles};

/// The types that have grown since release 0.1.0, and what makes them. The crate's root keeps their
/// released shapes.
pub mod current {
    pub use crate::generate::generate;
    pub use crate::import::{Imported, import};
    pub use crate::network::{Learner, Network};
    pub use crate::review::{DataReview, Recorded};
    pub use crate::roles::assign_roles;
}
