//! How far sources differ, learnt from their samples.
//!
//! Under partial pooling, source `s` has the coefficients `β + δ[s]`, with `δ[s] ~ N(0, Ω)`. Two
//! numbers set `Ω`: how far the sources' levels differ, and how far their slopes do. With `C` the
//! covariance of the features, `Ω` is `level` for the intercept and `slopes · C⁻¹ / rank` for the
//! rest. Both are variances of the label, so neither depends on the features' units or offsets.

use super::fit::ScatterRoot;
use super::frame::Frame;
use super::moments::Moments;

/// The search moves each variance by these powers of two in turn, for as long as that helps. The
/// likelihood is flat within the last: it changes an interval by a few percent at most.
const STRIDES: [f64; 5] = [4.0, 2.0, 1.0, 0.5, 0.25];

/// The powers of two by which a variance may differ from the labels' own. Below them it is lost in
/// rounding, and the prior on it has ended the search long before the top.
const OCTAVES: std::ops::RangeInclusive<f64> = -60.0..=20.0;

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
    /// For samples with the moments `all`, and the mean `noise_variance`.
    pub fn new(frame: &Frame, all: &Moments, noise_variance: f64) -> Self {
        let sums = frame.sums(all);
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
    pub fn search(&self, deviance: impl Fn(Spread) -> f64) -> Spread {
        let cost = |octaves: [f64; 2]| {
            deviance(self.spread(octaves)) + octaves.map(prior_deviance).iter().sum::<f64>()
        };
        let axes = if self.intercept { 0..2 } else { 1..2 };
        let mut best = [-STRIDES[0]; 2];
        let mut least = cost(best);
        for stride in STRIDES {
            for axis in axes.clone() {
                for step in [-stride, stride] {
                    loop {
                        let mut trial = best;
                        trial[axis] += step;
                        let trial_cost = if OCTAVES.contains(&trial[axis]) {
                            cost(trial)
                        } else {
                            f64::INFINITY
                        };
                        if trial_cost < least {
                            (best, least) = (trial, trial_cost);
                        } else {
                            break;
                        }
                    }
                }
            }
        }
        self.spread(best)
    }

    fn spread(&self, octaves: [f64; 2]) -> Spread {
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
