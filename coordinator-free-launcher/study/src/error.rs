//! What can keep a plan or a measurement from being made.

use dedn_input::InputError;
use dedn_simulator::Stalled;

use crate::SolverError;

/// Why there is no result. A plan that diverges is a result, and not an error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file is bad.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The simulated nodes stopped short of a plan.
    #[error(transparent)]
    Stalled(#[from] Stalled),
    /// A centralised solver failed.
    #[error(transparent)]
    Solver(#[from] SolverError),
}
