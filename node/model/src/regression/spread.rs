//! How far sources differ, learnt from their samples.
//!
//! Under partial pooling, source `s` has the coefficients `β + δ[s]`, with `δ[s] ~ N(0, Ω)`. Two
//! numbers set `Ω`: how far the sources' levels differ, and how far their slopes do. With `C` the
//! covariance of the features, `Ω` is `level` for the intercept and `slopes · C⁻¹ / rank` for the
//! rest. Both are variances of the label, so neither depends on the features' units or offsets.

use super::fit::ScatterRoot;
use super::frame::Frame;
use super::moments::{Moments, place};
use super::search::{Octaves, minimise};

/// The variances that the differences between sources add to a label.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spread {
    /// At the mean of the features. It is 0 without an intercept.
    pub level: f64,
    /// Through the slopes, in the mean over the features.
    pub slopes: f64,
}

/// The shapes that a [`Spread`] scales.
pub(super) struct Directions {
    dimension: usize,
    intercept: bool,
    /// Rows `Q` with `QᵀQ = C⁻¹ / rank`.
    slopes: Vec<Vec<f64>>,
    /// The variance of all labels, noise included.
    scale: f64,
}

impl Directions {
    /// For samples with the moments `all`, and the mean `noise_variance`. The `shrunk` terms come with the
    /// deviations of their priors, which count as rows that the sources have in common.
    pub fn new(frame: &Frame, all: &Moments, noise_variance: f64, shrunk: &[(usize, f64)]) -> Self {
        let mut sums = frame.sums(all);
        for &(term, deviation) in shrunk {
            sums.scatter[place(1 + term, 1 + term)] += noise_variance / (deviation * deviation);
        }
        let mut slopes = ScatterRoot::new(&sums).whitening();
        let size = (sums.weight() / slopes.len().max(1) as f64).sqrt();
        for value in slopes.iter_mut().flatten() {
            *value *= size;
        }
        Self {
            dimension: frame.dimension(),
            intercept: frame.has_intercept(),
            slopes,
            scale: sums.variance(0) + noise_variance,
        }
    }

    /// The rows of a factor of `Ω`.
    pub fn root(&self, spread: Spread) -> Vec<Vec<f64>> {
        let mut root = self.slopes.clone();
        for value in root.iter_mut().flatten() {
            *value *= spread.slopes.sqrt();
        }
        if self.intercept {
            let mut level = vec![0.0; self.dimension];
            level[self.dimension - 1] = spread.level.sqrt();
            root.push(level);
        }
        root
    }

    /// The most probable spread, given the `deviance` of the samples under each.
    pub fn search(&self, deviance: impl Fn(Spread) -> f64) -> Octaves {
        let cost = |octaves: Octaves| {
            deviance(self.spread(octaves)) + octaves.map(prior_deviance).iter().sum::<f64>()
        };
        minimise(if self.intercept { 0..2 } else { 1..2 }, cost)
    }

    pub fn spread(&self, octaves: Octaves) -> Spread {
        let [level, slopes] = octaves.map(|octave| self.scale * libm::exp2(octave));
        Spread {
            level: if self.intercept { level } else { 0.0 },
            slopes,
        }
    }
}

/// `−2 log` of a half-Cauchy prior on a standard deviation, taken on the scale of its logarithm,
/// where the variance is `2^octaves` times that of the labels.
///
/// The likelihood alone would often find no spread at all among a few sources, and give a new site
/// intervals that are too tight. This costs the estimate one degree of freedom, much as Student's t
/// does. With one source, it lets the next differ by as much as the labels vary.
fn prior_deviance(octaves: f64) -> f64 {
    2.0 * libm::log1p(libm::exp2(octaves)) - octaves * std::f64::consts::LN_2
}
