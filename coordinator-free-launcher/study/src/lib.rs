//! What takes a view of the whole network: the result document, the simulator, the centralised
//! solvers, the paper's metrics and experiments, and the report.

mod figure;
mod method;
pub mod outcome;
pub mod sim;

pub use figure::figure;
pub use method::{Central, Method};
pub use outcome::{Expected, Outcome, State};
