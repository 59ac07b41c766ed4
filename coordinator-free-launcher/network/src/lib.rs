//! Network files for dedn: reading, generating, importing and splitting into nodes.
//!
//! A [`Network`] is the whole picture, which no node ever sees: [`Network::split`] gives each node
//! its own part.
//!
//! ```
//! use dedn_network::{Family, Kind, Roles, generate};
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
mod roles;
mod split;
mod warnings;
mod write;

pub use family::{Family, Kind};
pub use generate::generate;
pub use import::{Capacities, Imported, import};
pub use network::{Learner, Link, Network};
use network::{MAX_LINKS, MAX_NODES, NETWORK_VERSION};
pub use roles::{DrawError, Roles, assign_roles};
