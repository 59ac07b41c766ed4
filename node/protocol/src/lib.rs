//! One dedn node as a state machine, with no sockets, clock or disk.

mod method;
mod name;
mod setup;
mod weight;

pub use method::{Algorithm, Tuning};
pub use name::{MAX_NAME_BYTES, Name, NameError};
pub use setup::{Constants, MAX_RATE, MIN_RATE, Offer, Setup, Source, Timers};
pub use weight::link_weight;
