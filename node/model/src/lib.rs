//! The mathematics of dedn: utility, gradient and posterior.
//!
//! A [`Design`] is one learner's view of its sources. It estimates what a choice of rates is worth:
//!
//! ```
//! use dedn_model::{Covariance, Design, keyed_rng};
//!
//! let prior = Covariance::Scalar(1.0).factor(2)?;
//! let source = Covariance::Diagonal(vec![4.0, 0.0]).factor(2)?;
//! let design = Design::new(&prior, [(&source, 0.5)], 1.0);
//! let few = design.utility(&[1.0], &mut keyed_rng(0, &["example"]));
//! let many = design.utility(&[100.0], &mut keyed_rng(0, &["example"]));
//! assert!(few.mean < many.mean);
//! # Ok::<(), dedn_model::CovarianceError>(())
//! ```
//!
//! A [`Regression`] keeps the samples that then arrive, and gives the [`Inference`].
//!
//! Everything that a plan depends on adds in a fixed order and fuses no multiply with an add, so the
//! vector instructions chosen at run time do not change a bit of the result.

mod assumptions;
mod covariance;
mod design;
mod draw;
mod kernel;
mod matrix;
mod outlook;
mod posterior;
mod random;
mod regression;
mod running;
mod statistics;
mod terms;
mod truncated;

pub use assumptions::{Assumptions, Pooling};
pub use covariance::{Covariance, CovarianceError, Factor};
pub use design::{Design, Effort, Gradient};
pub use outlook::{Outlook, WORTHLESS};
pub use posterior::{Evidence, Posterior, Prior};
pub use random::{Rng, fingerprint, keyed_rng, poisson};
pub use regression::{
    Coefficients, Doubt, Forecast, Inference, Readings, Regression, Spread, source_limit,
};
pub use running::RunningEstimate;
pub use statistics::{Estimate, Tally, normal_interval};
pub use truncated::Truncation;
#[doc(hidden)]
pub use {
    regression::{
        Dependence, EffectPoint, Examination, Examiner, Line, Misfit, Summary, Sums, Traits,
        retention,
    },
    terms::{Levels, MainEffect, Shrinkage, ShrunkGroup, Terms, knots, operand},
};

/// The most features that a model may have.
pub const MAX_DIMENSION: usize = 2048;

/// The largest magnitude of a reading, a variance or a coefficient. Products of several such
/// numbers stay far from overflow.
pub const MAX_MAGNITUDE: f64 = 1e30;

/// The smallest noise variance.
pub const MIN_NOISE_VARIANCE: f64 = 1e-30;
