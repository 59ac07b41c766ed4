//! Samples that count towards the common model, and towards no source's own.

use super::fit::ScatterRoot;
use super::moments::{Moments, place};
use crate::Evidence;

/// A feature's spread is rounding error if it is under this share of its plain sum of squares.
const LOST_TO_ROUNDING: f64 = 1e-13;

/// Samples that were saved without their sources, and those of sources beyond a learner's limit.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Pool {
    /// Each sample is weighted by the inverse of its noise variance.
    pub moments: Moments,
    pub samples: f64,
    /// The sum of their noise variances.
    pub noise_sum: f64,
}

impl Pool {
    /// From plain sums, which hold `Σ x xᵀ/σ²` and `Σ x y/σ²` but not `Σ y²/σ²`.
    pub fn from_sums(evidence: &Evidence, intercept: bool, samples: f64, noise_sum: f64) -> Self {
        let width = 1 + evidence.moment().len();
        let sum = |i: usize, j: usize| match (i.min(j), i.max(j)) {
            (_, 0) => 0.0,
            (0, feature) => evidence.moment()[feature - 1],
            (i, j) => evidence.scatter()[place(i - 1, j - 1)],
        };
        // The sums with the intercept's 1 are the weight and the means.
        let (weight, mean) = if intercept {
            let weight = sum(width - 1, width - 1);
            (
                weight,
                (0..width).map(|j| sum(width - 1, j) / weight).collect(),
            )
        } else {
            (samples * samples / noise_sum, vec![0.0; width])
        };
        if !weight.is_normal() || weight < 0.0 {
            return Self::default();
        }
        let centred = |i: usize, j: usize| sum(i, j) - weight * mean[i] * mean[j];
        let is_lost = |j: usize| j > 0 && centred(j, j) <= LOST_TO_ROUNDING * sum(j, j);
        let entries = (0..width).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let mut scatter: Vec<f64> = entries
            .map(|(i, j)| {
                if is_lost(i) || is_lost(j) {
                    0.0
                } else {
                    centred(i, j)
                }
            })
            .collect();

        // The labels' scatter is what the features explain, and the noise that the samples declared.
        scatter[0] = 0.0;
        let explained = ScatterRoot::new(&Moments::new(weight, mean.clone(), scatter.clone()))
            .rows
            .iter()
            .map(|row| row[0] * row[0])
            .sum::<f64>();
        scatter[0] = explained + samples;
        Self {
            moments: Moments::new(weight, mean, scatter),
            samples,
            noise_sum,
        }
    }

    pub fn add(&mut self, features: &[f64], label: f64, noise_variance: f64) {
        self.moments
            .add(&[&[label], features].concat(), 1.0 / noise_variance);
        self.samples += 1.0;
        self.noise_sum += noise_variance;
    }

    pub fn scale(&mut self, factor: f64) {
        self.moments.scale(factor);
        self.samples *= factor;
        self.noise_sum *= factor;
    }

    pub fn is_sound(&self, dimension: usize) -> bool {
        let counts = [self.samples, self.noise_sum];
        self.moments.is_sound(1 + dimension)
            && counts.iter().all(|count| (0.0..=f64::MAX).contains(count))
    }
}
