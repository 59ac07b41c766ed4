//! Starts, stops and finds daemons: as processes, in Docker containers, or on machines over ssh.
//!
//! This crate serves the `dedn` program. Its interface follows that program's needs, and may change
//! in any release.
//!
//! A [`Runtime`] knows nothing of networks, plans or labs. Its caller describes the daemons as a
//! [`Group`], and stores the [`Placements`] that say where each one runs. Starting daemons takes
//! four steps:
//!
//! 1. [`Runtime::place`] gives each an address.
//! 2. The caller writes their [directories](directory), with configurations that hold those addresses.
//! 3. [`Runtime::install`] brings the directories to where the daemons will read them.
//! 4. [`Runtime::start`] starts them.
//!
//! A new runtime is a module that implements [`Runtime`], and a variant of [`Kind`].

mod archive;
mod binary;
pub mod directory;
mod docker;
mod entropy;
mod group;
pub mod image;
mod interface;
pub mod interrupt;
mod inventory;
mod kind;
pub mod label;
pub mod parallel;
mod placement;
mod processes;
mod procfs;
mod ssh;
mod tool;
pub mod unit;

pub use entropy::entropy;
pub use group::Group;
pub use interface::{Endpoint, Endpoints, Liveness, Runtime, Stop};
pub use inventory::{Host, Inventory, InventoryError};
pub use kind::Kind;
pub use placement::{DEFAULT_PORT, Installation, METRICS_PORT, Placement, Placements};
