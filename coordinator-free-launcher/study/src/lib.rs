//! Planning in one process, and judging plans: the centralised solvers, the upper bound, and the
//! paper's metrics and experiments.

mod central;
mod error;
mod evaluate;
pub mod experiment;
mod method;
mod plan;
mod problem;
mod released;
#[cfg(test)]
mod tests;

pub use central::SolverError;
pub use error::Error;
pub use evaluate::{Evaluation, evaluate};
pub use method::{Central, Method};
pub use plan::{Progress, Request, plan};
pub use problem::Problem;
pub use released::*;
