//! A concave function above a learner's utility.
//!
//! `log det` is concave, so by Jensen's inequality `U(λ) ≤ log det(I + T Σ λ[s] E[z zᵀ])`. That is
//! close where samples outnumber features, which is where the submodular cuts are loose.

use dedn_model::Factor;
use nalgebra::{DMatrix, DVector};

use super::bound::Cut;
use crate::problem::Learner;

/// Each tangent inverts a matrix of this size, so beyond it they are left out.
const MOST_FEATURES: usize = 256;

/// Beyond this much information, rounding hides the identity that it is added to.
const MOST_INFORMATION: f64 = 1e11;

/// For each of a learner's sources, `T · E[z zᵀ]`.
pub(super) struct Information(Vec<DMatrix<f64>>);

fn matrix(factor: &Factor) -> DMatrix<f64> {
    match factor.is_diagonal() {
        true => DMatrix::from_diagonal(&DVector::from_vec(factor.values())),
        false => DMatrix::from_row_slice(factor.rank(), factor.dimension(), &factor.values()),
    }
}

impl Information {
    /// `None` where tangents at about these `rates` would not be worth their cost.
    pub fn of(learner: &Learner, rates: &[f64]) -> Option<Self> {
        let (features, samples) = (
            learner.prior.mean.len(),
            learner.horizon * rates.iter().sum::<f64>(),
        );
        if features > MOST_FEATURES || samples < 0.5 * features as f64 {
            return None;
        }
        let prior = matrix(&learner.prior.factor).transpose();
        let each = learner.sources.iter().map(|(factor, noise_variance)| {
            let whitened = matrix(factor) * &prior;
            whitened.transpose() * &whitened * (learner.horizon / noise_variance)
        });
        Some(Self(each.collect()))
    }

    /// The tangent plane at `rates`.
    pub fn tangent(&self, rates: &[f64]) -> Option<Cut> {
        let size = self.0.first()?.nrows();
        let precision = self
            .0
            .iter()
            .zip(rates)
            .fold(DMatrix::identity(size, size), |sum, (one, &rate)| {
                sum + one * rate
            });
        let factored = Some(precision)
            .filter(|precision| precision.trace() < MOST_INFORMATION)?
            .cholesky()?;
        let inverse = factored.inverse();
        let slopes: Vec<f64> = self.0.iter().map(|one| inverse.dot(one).max(0.0)).collect();
        let rise: f64 = slopes
            .iter()
            .zip(rates)
            .map(|(slope, rate)| slope * rate)
            .sum();
        Some(Cut {
            height: (factored.ln_determinant() - rise).max(0.0),
            slopes,
        })
    }
}
