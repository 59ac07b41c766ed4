//! The files that a dedn node reads: its configuration and its sensor readings.
//!
//! [`NodeConfig::read`] checks a configuration, and [`NodeConfig::load`] turns it into the numbers
//! that a node plans with. Daemons, the simulator and the solvers all load this way, so they start
//! from the same bits. [`RowReader`] reads CSV as it arrives.

mod check;
mod config;
mod csv;
#[doc(hidden)]
pub mod document;
mod error;
mod estimate;
mod load;
mod recording;
#[doc(hidden)]
pub mod text;

pub use config::*;
pub use csv::{Features, Row, RowReader};
pub use error::InputError;
pub use load::{Feed, Loaded};
pub use recording::Recording;
