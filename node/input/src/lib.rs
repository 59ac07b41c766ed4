//! The files that a dedn node reads: its configuration and its sensor readings.

mod config;
mod error;

pub use config::*;
pub use error::InputError;
