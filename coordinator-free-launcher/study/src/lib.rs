//! What takes a view of the whole network: the result document, the simulator, the centralised
//! solvers, the paper's metrics and experiments, and the report.

mod central;
mod evaluate;
pub mod experiment;
mod figure;
mod method;
pub mod outcome;
mod plan;
mod problem;
mod report;
pub mod sim;
#[cfg(test)]
mod tests;

pub use central::SolverError;
pub use evaluate::{Evaluation, evaluate};
pub use figure::figure;
pub use method::{Central, Method};
pub use outcome::{Expected, Outcome, State};
pub use plan::{Error, Progress, Request, plan};
pub use problem::Problem;
pub use report::{RenderError, report};
