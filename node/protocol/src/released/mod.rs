//! Public items that earlier releases had, in terms of those that have replaced them. Nothing in this
//! workspace uses them but tests.

mod first;
mod offers;
mod second;

pub use first::{Setup, Trainer};
pub use offers::LiveRow;
