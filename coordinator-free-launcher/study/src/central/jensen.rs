//! A concave function above a learner's utility.
//!
//! `log det` is concave, so by Jensen's inequality `U(λ) ≤ log det(I + T Σ λ[s] E[z zᵀ])`. That is
//! close where samples outnumber features, which is where the submodular cuts are loose.

use dedn_model::Factor;
use nalgebra::{DMatrix, DVector};

use super::cut::{Cut, rise};
use crate::problem::{Learner, Problem};

/// Each tangent inverts a matrix of this size, so beyond it they are left out.
const MOST_FEATURES: usize = 256;

/// With fewer expected samples than this for each feature, the function is too far above the
/// utility for its tangents to help.
const LEAST_SAMPLES_A_FEATURE: f64 = 0.5;

/// Beyond this much information, rounding hides the identity that it is added to.
const MOST_INFORMATION: f64 = 1e11;

pub(super) struct JensenBound {
    /// For each of the learner's paths, `T · E[z zᵀ]`: the information that a unit of rate brings.
    information: Vec<DMatrix<f64>>,
}

fn matrix(factor: &Factor) -> DMatrix<f64> {
    if factor.is_diagonal() {
        DMatrix::from_diagonal(&DVector::from_vec(factor.values()))
    } else {
        DMatrix::from_row_slice(factor.rank(), factor.dimension(), &factor.values())
    }
}

impl JensenBound {
    /// `None` where tangents at about these `rates` would not be worth their cost.
    pub fn new(problem: &Problem, learner: &Learner, rates: &[f64]) -> Option<Self> {
        let features = learner.prior.mean.len();
        let samples = learner.horizon * rates.iter().sum::<f64>();
        if features > MOST_FEATURES || samples < LEAST_SAMPLES_A_FEATURE * features as f64 {
            return None;
        }
        let prior = matrix(&learner.prior.factor).transpose();
        let information = learner.paths.iter().map(|&path| {
            let stream = problem.stream_of(path);
            let whitened = matrix(&stream.factor) * &prior;
            whitened.transpose() * &whitened * (learner.horizon / stream.offer.noise_variance)
        });
        Some(Self {
            information: information.collect(),
        })
    }

    /// The tangent plane at `rates`, unless rounding would spoil it.
    pub fn tangent(&self, rates: &[f64]) -> Option<Cut> {
        let size = self.information.first()?.nrows();
        let mut precision = DMatrix::identity(size, size);
        for (information, &rate) in self.information.iter().zip(rates) {
            precision += information * rate;
        }
        let is_accurate = precision.trace() < MOST_INFORMATION;
        if !is_accurate {
            return None;
        }
        let cholesky = precision.cholesky()?;
        let inverse = cholesky.inverse();
        // The slope of `log det P` along a matrix `A` is `tr(P⁻¹ A)`.
        let slopes: Vec<f64> = self
            .information
            .iter()
            .map(|each| inverse.dot(each).max(0.0))
            .collect();
        Some(Cut {
            height: (cholesky.ln_determinant() - rise(&slopes, rates)).max(0.0),
            slopes,
        })
    }
}
