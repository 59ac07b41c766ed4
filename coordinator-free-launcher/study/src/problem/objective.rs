//! Utility, gradient and estimation error of the whole network. Each learner has draws of its own,
//! so the results do not depend on the number of threads.

use dedn_model::{Estimate, Rng, keyed_rng};
use dedn_protocol::Tuning;
use rayon::prelude::*;

use super::{Learner, Problem};

/// The true models that each draw of a learner's samples is tried on, as in the paper's section VII-B.
const MODELS: u32 = 20;

impl Problem {
    /// `work` for each learner, given its own rates and a generator keyed by `purpose`.
    pub(crate) fn each_learner<T: Send>(
        &self,
        rates: &[f64],
        seed: u64,
        purpose: &str,
        work: impl Fn(&Learner, &[f64], &mut Rng) -> T + Sync,
    ) -> Vec<T> {
        let each = self.learners.par_iter().map(|learner| {
            let rates: Vec<f64> = learner.paths.iter().map(|&path| rates[path]).collect();
            work(
                learner,
                &rates,
                &mut keyed_rng(seed, &[purpose, &self.nodes[learner.node], &learner.kind]),
            )
        });
        each.collect()
    }

    /// Eq. 10a.
    pub(crate) fn utility(&self, rates: &[f64], seed: u64) -> Estimate {
        let each = self.each_learner(rates, seed, "utility", |learner, rates, rng| {
            learner.design.utility(rates, rng)
        });
        each.into_iter().sum()
    }

    /// The slope for each path in step `step`, and a rough utility.
    pub(crate) fn gradient(
        &self,
        rates: &[f64],
        tuning: &Tuning,
        seed: u64,
        step: u32,
    ) -> (Vec<f64>, f64) {
        let gradients = self.each_learner(
            rates,
            seed,
            &format!("central step {step}"),
            |learner, rates, rng| {
                (!rates.is_empty()).then(|| tuning.gradient(&learner.design, rates, 0.04, rng))
            },
        );
        let (mut slopes, mut utility) = (vec![0.0; rates.len()], 0.0);
        for (learner, gradient) in self.learners.iter().zip(gradients) {
            let Some(gradient) = gradient else { continue };
            learner
                .paths
                .iter()
                .zip(gradient.slopes)
                .for_each(|(&path, slope)| slopes[path] = slope.mean);
            utility += gradient.utility;
        }
        (slopes, utility)
    }

    /// The mean over learners of `E ‖β̂ − β‖ / ‖β‖`, from up to `draws` draws of each one's samples.
    pub(crate) fn estimation_error(&self, rates: &[f64], draws: u32, seed: u64) -> Estimate {
        let each = self.each_learner(rates, seed, "estimation error", |learner, rates, rng| {
            let draws = learner.design.affordable(rates, 0.0, draws).most;
            learner
                .design
                .estimation_error(&learner.prior, rates, draws, MODELS, rng)
        });
        let (sum, count) = (
            each.into_iter().sum::<Estimate>(),
            self.learners.len().max(1) as f64,
        );
        Estimate {
            mean: sum.mean / count,
            error: sum.error / count,
        }
    }
}
