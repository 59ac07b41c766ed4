//! What a learner infers from its samples.

use dedn_model::{Posterior, Prior, normal_interval};
use dedn_proto::{self as proto, Prediction};

use super::trainer::Trainer;
use crate::name::Name;

/// A learner's model at one moment.
#[non_exhaustive]
pub struct Belief {
    posterior: Posterior,
    summary: proto::Posterior,
    samples: u64,
}

impl Belief {
    /// What `trainer`, the learner of `kind`, has learnt beyond `prior`. It takes cubic time.
    pub fn new(kind: &Name, trainer: &Trainer, prior: &Prior) -> Self {
        let posterior = trainer.evidence().posterior(prior);
        Self {
            summary: trainer.describe(kind, &posterior),
            posterior,
            samples: trainer.samples(),
        }
    }

    /// The samples behind it.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// The coefficients and their variances, without the whole covariance.
    pub fn summary(&self) -> &proto::Posterior {
        &self.summary
    }

    /// The coefficients' covariance, row by row.
    pub fn covariance(&self) -> Vec<f64> {
        self.posterior.covariance()
    }

    /// A prediction for each of `rows`, which hold all features and the intercept. Its intervals
    /// cover with the probability `level`.
    pub fn predict<'a>(
        &self,
        rows: impl Iterator<Item = &'a [f64]>,
        level: f64,
    ) -> Vec<Prediction> {
        let deviations = normal_interval(level);
        let predict = |features: &[f64]| {
            let (mean, variance) = self.posterior.predict(features);
            let of_mean = deviations * variance.sqrt();
            let of_reading = deviations * (variance + self.summary.noise_variance).sqrt();
            Prediction {
                mean,
                lower: mean - of_reading,
                upper: mean + of_reading,
                mean_lower: mean - of_mean,
                mean_upper: mean + of_mean,
            }
        };
        rows.map(predict).collect()
    }
}
