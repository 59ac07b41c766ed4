//! What a learner assumes before it sees a sample.

use serde::{Deserialize, Serialize};

use crate::{Factor, Prior, Shrinkage};

/// Whether a learner's sources share one model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Pooling {
    /// They do, as in the paper.
    #[default]
    Complete,
    /// Each has its own, near a common one.
    Partial,
}

/// One learner's model, but for its samples.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Assumptions {
    /// `β₀`, with an entry for each feature.
    pub prior_mean: Vec<f64>,
    /// The factor of `Σ₀`. With none, the prior is weak, and takes its scale from the data.
    pub prior_factor: Option<Factor>,
    /// Whether the sources share one model.
    pub pooling: Pooling,
    /// The seconds after which a sample counts half. With none, nothing is forgotten.
    pub half_life: Option<f64>,
    /// The last feature is always 1.
    pub intercept: bool,
    /// How the default prior shrinks each term. Empty where it shrinks none.
    #[doc(hidden)]
    pub shrinkage: Vec<Option<Shrinkage>>,
}

impl Assumptions {
    /// A weak prior about 0, complete pooling, and no forgetting.
    pub fn new(dimension: usize, intercept: bool) -> Self {
        Self {
            prior_mean: vec![0.0; dimension],
            prior_factor: None,
            pooling: Pooling::Complete,
            half_life: None,
            intercept,
            shrinkage: Vec::new(),
        }
    }

    /// The terms in the model, the intercept included.
    pub fn dimension(&self) -> usize {
        self.prior_mean.len()
    }

    /// What the samples of `horizon` seconds count for at its end, in seconds of samples that count
    /// fully: the integral of their weights.
    pub fn remembered(&self, horizon: f64) -> f64 {
        let Some(half_life) = self.half_life else {
            return horizon;
        };
        let mean_life = half_life / std::f64::consts::LN_2;
        -mean_life * libm::expm1(-horizon / mean_life)
    }
}

impl From<Prior> for Assumptions {
    fn from(Prior { mean, factor }: Prior) -> Self {
        Self {
            prior_mean: mean,
            prior_factor: Some(factor),
            ..Self::new(0, false)
        }
    }
}
