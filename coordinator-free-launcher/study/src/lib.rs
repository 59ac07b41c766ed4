//! Planning in one process, and judging plans: the centralised solvers, the upper bound, and the
//! paper's metrics and experiments.

mod central;
mod error;
mod evaluate;
pub mod experiment;
mod gain;
mod method;
mod plan;
mod problem;
mod progress;
mod released;
mod scaling;
#[cfg(test)]
mod tests;

pub use central::SolverError;
pub use error::Error;
pub use evaluate::Evaluation;
pub use method::{Central, Method};
pub use plan::Request;
pub use problem::Problem;
pub use progress::Progress;
pub use released::*;

/// What takes the types that have grown since release 0.1.0. The crate's root keeps the released shapes.
pub mod current {
    pub use crate::evaluate::evaluate;
    pub use crate::gain::gain;
    pub use crate::plan::plan;
}
