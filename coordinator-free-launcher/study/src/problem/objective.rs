//! Utility, gradient and estimation error of the whole network. Each learner has draws of its own,
//! so the results do not depend on the number of threads.

use dedn_model::{Estimate, Rng, keyed_rng};
use dedn_protocol::Tuning;
use index_vec::IndexVec;
use rayon::prelude::*;

use super::{Learner, LearnerId, PerPath, Problem};

/// The true models that each draw of a learner's samples is tried on, as in the paper's section
/// VII-B.
const TRUE_MODELS: u32 = 20;

/// The relative standard error that a step's slopes aim at. It can be loose, because the errors of
/// many steps average out.
const GRADIENT_TOLERANCE: f64 = 0.04;

/// The utility near some rates, to first order.
pub(crate) struct Gradient {
    pub slopes: PerPath,
    /// A rough estimate, from the same draws as the slopes.
    pub utility: f64,
}

impl Problem {
    /// Runs `work` for each learner, on all cores. It is given the learner's own rates, and a
    /// generator that is keyed by `seed`, `purpose` and the learner.
    pub(crate) fn each_learner<T: Send>(
        &self,
        rates: &PerPath,
        seed: u64,
        purpose: &str,
        work: impl Fn(&Learner, &[f64], &mut Rng) -> T + Sync,
    ) -> IndexVec<LearnerId, T> {
        let results = self.learners.raw.par_iter().map(|learner| {
            let mut rng = keyed_rng(seed, &[purpose, &self.nodes[learner.node], &learner.r#type]);
            work(learner, &learner.own(rates), &mut rng)
        });
        IndexVec::from_vec(results.collect())
    }

    /// Eq. 10a.
    pub(crate) fn utility(&self, rates: &PerPath, seed: u64) -> Estimate {
        let utilities = self.each_learner(rates, seed, "utility", |learner, rates, rng| {
            learner.design.utility(rates, rng)
        });
        utilities.into_iter().sum()
    }

    /// Each `step` has draws of its own.
    pub(crate) fn gradient(
        &self,
        rates: &PerPath,
        tuning: &Tuning,
        seed: u64,
        step: u32,
    ) -> Gradient {
        let purpose = format!("central step {step}");
        let gradients = self.each_learner(rates, seed, &purpose, |learner, rates, rng| {
            if rates.is_empty() {
                return None;
            }
            Some(tuning.gradient(&learner.design, rates, GRADIENT_TOLERANCE, rng))
        });
        let mut whole = Gradient {
            slopes: self.for_every_path(0.0),
            utility: 0.0,
        };
        for (learner, gradient) in self.learners.iter().zip(gradients) {
            let Some(gradient) = gradient else { continue };
            for (&path, slope) in learner.paths.iter().zip(gradient.slopes) {
                whole.slopes[path] = slope.mean;
            }
            whole.utility += gradient.utility;
        }
        whole
    }

    /// The mean over learners of `E ‖β̂ − β‖ / ‖β‖`, from up to `draws` draws of each one's
    /// samples.
    pub(crate) fn estimation_error(&self, rates: &PerPath, draws: u32, seed: u64) -> Estimate {
        let errors = self.each_learner(rates, seed, "estimation error", |learner, rates, rng| {
            let draws = learner.design.affordable(rates, 0.0, draws).most;
            learner
                .design
                .estimation_error(&learner.outlook.prior, rates, draws, TRUE_MODELS, rng)
        });
        let sum: Estimate = errors.into_iter().sum();
        let count = self.learners.len().max(1) as f64;
        Estimate {
            mean: sum.mean / count,
            error: sum.error / count,
        }
    }
}
