//! The coordinates that inference works in.
//!
//! With an intercept, labels and features are measured from their means. The slopes stay what they
//! are, and the intercept becomes the model's height over the mean label at the mean features. That
//! has nothing to do with the slopes, however large the features' offsets are.

use super::fit::ScatterRoot;
use super::gaussian::Gaussian;
use super::moments::Moments;
use crate::kernel::dot;
use crate::{Assumptions, Factor, MAX_MAGNITUDE};

/// Under the default prior, one standard deviation of a feature may move the label by this many of
/// the label's own. It shrinks no fit by more than 10⁻⁸, and leaves what no sample has shown with
/// an interval that no one can take for knowledge.
const WEAKNESS: f64 = 1e4;

/// No coefficient has a wider prior, so that squares of its products stay finite.
const WIDEST_PRIOR: f64 = MAX_MAGNITUDE * MAX_MAGNITUDE;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Frame {
    /// A label and features, of which the intercept's is 0. Without an intercept, all are.
    centre: Vec<f64>,
    intercept: bool,
}

impl Frame {
    /// For a learner whose samples have the moments `all`.
    pub fn new(all: &Moments, dimension: usize, intercept: bool) -> Self {
        let mut centre = vec![0.0; 1 + dimension];
        if intercept && !all.is_empty() {
            for (column, value) in centre[..dimension].iter_mut().enumerate() {
                *value = all.mean(column);
            }
        }
        Self { centre, intercept }
    }

    pub fn dimension(&self) -> usize {
        self.centre.len() - 1
    }

    pub fn has_intercept(&self) -> bool {
        self.intercept
    }

    /// What to add to a prediction in this frame.
    pub fn label_offset(&self) -> f64 {
        self.centre[0]
    }

    /// Features as this frame measures them.
    pub fn measure(&self, features: &[f64]) -> Vec<f64> {
        features
            .iter()
            .zip(&self.centre[1..])
            .map(|(x, centre)| x - centre)
            .collect()
    }

    /// The few equations that say all that the rows of `moments` do, each with `noise_variance`.
    pub fn equations(&self, moments: &Moments, noise_variance: f64) -> Vec<Vec<f64>> {
        if moments.is_empty() {
            return Vec::new();
        }
        let root_weight = moments.weight().sqrt();
        let mean = moments
            .mean_from(&self.centre)
            .into_iter()
            .map(|value| value * root_weight);
        let mut equations = vec![mean.collect::<Vec<f64>>()];
        equations.extend(ScatterRoot::new(moments).rows);
        let deviation = noise_variance.sqrt();
        for value in equations.iter_mut().flatten() {
            *value /= deviation;
        }
        equations
    }

    /// The rows' sums about this frame's centre, given that it is theirs.
    pub fn sums(&self, all: &Moments) -> Moments {
        if self.intercept {
            all.clone()
        } else {
            all.about_zero()
        }
    }

    /// The learner's prior in this frame. The default one takes its scale from `all`, and from the
    /// mean `noise_variance` of those samples.
    pub fn prior(&self, assumptions: &Assumptions, all: &Moments, noise_variance: f64) -> Gaussian {
        let mean = assumptions.prior_mean.clone();
        match &assumptions.prior_factor {
            Some(factor) => self.shift(
                Gaussian {
                    mean,
                    root: rows(factor),
                },
                1.0,
            ),
            None => self.weak_prior(assumptions, all, noise_variance),
        }
    }

    /// Independent coefficients, each in the units of its own feature's spread.
    pub fn weak_prior(
        &self,
        assumptions: &Assumptions,
        all: &Moments,
        noise_variance: f64,
    ) -> Gaussian {
        let mut mean = assumptions.prior_mean.clone();
        let mut deviations = vec![WEAKNESS; self.dimension()];
        if !all.is_empty() {
            let sums = self.sums(all);
            let label = (sums.variance(0) + noise_variance).sqrt();
            for (column, deviation) in (1..).zip(&mut deviations) {
                // A feature that has never changed has only its size to go by, if that.
                let scales = [sums.variance(column).sqrt(), all.mean(column).abs()];
                let scale = scales.into_iter().find(|&scale| scale > 0.0).unwrap_or(1.0);
                *deviation = (WEAKNESS * label / scale).min(WIDEST_PRIOR);
            }
            if self.intercept {
                mean[self.dimension() - 1] = 0.0;
            }
        }
        Gaussian {
            mean,
            root: diagonal(&deviations),
        }
    }

    /// A distribution in this frame as one over the user's own coefficients.
    pub fn leave(&self, gaussian: Gaussian) -> Gaussian {
        self.shift(gaussian, -1.0)
    }

    /// Into this frame with a `sign` of 1, and out of it with −1. Only the intercept changes.
    fn shift(&self, mut gaussian: Gaussian, sign: f64) -> Gaussian {
        if self.intercept {
            let (last, centre) = (self.dimension() - 1, &self.centre[1..]);
            gaussian.mean[last] += sign * (dot(centre, &gaussian.mean) - self.label_offset());
            for row in &mut gaussian.root {
                row[last] += sign * dot(centre, row);
            }
        }
        gaussian
    }
}

fn rows(factor: &Factor) -> Vec<Vec<f64>> {
    let matrix = factor.to_matrix();
    (0..matrix.rows()).map(|i| matrix.row(i).to_vec()).collect()
}

fn diagonal(entries: &[f64]) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; entries.len()]; entries.len()];
    for (i, row) in rows.iter_mut().enumerate() {
        row[i] = entries[i];
    }
    rows
}
