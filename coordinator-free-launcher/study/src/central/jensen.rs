//! A concave function above a learner's utility.
//!
//! `log det` is concave, so by Jensen's inequality `U(λ) ≤ log det(I + T Σ λ[s] E[z zᵀ])`. That is
//! close where samples outnumber features, which is where the submodular cuts are loose.
//!
//! Under partial pooling, `z` is the long vector. The determinant then splits into one for each
//! source's own part `u`, and one for what all sources leave for the common part.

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
    /// For each of the learner's paths.
    information: Vec<Information>,
}

/// The information that a unit of rate brings. Under complete pooling, `u` has no entries.
struct Information {
    /// `T · E[z zᵀ]`.
    common: DMatrix<f64>,
    /// `T · E[u zᵀ]`.
    cross: DMatrix<f64>,
    /// `T · E[u uᵀ]`.
    own: DMatrix<f64>,
}

/// One source at one rate `λ`, with `D = (I + λ · own)⁻¹`.
struct Contribution {
    /// `log det D⁻¹`, and its slope.
    own_height: f64,
    own_slope: f64,
    /// What is left for the common model, `λ · common − λ² · crossᵀ D cross`, and its derivative.
    precision: DMatrix<f64>,
    derivative: DMatrix<f64>,
}

impl Information {
    fn at(&self, rate: f64) -> Option<Contribution> {
        let size = self.own.nrows();
        let cholesky = (DMatrix::identity(size, size) + &self.own * rate).cholesky()?;
        let solved = cholesky.solve(&self.cross);
        let shared = self.cross.transpose() * &solved;
        Some(Contribution {
            own_height: cholesky.ln_determinant(),
            own_slope: cholesky.solve(&self.own).trace(),
            precision: (&self.common - &shared * rate) * rate,
            derivative: &self.common - (shared + solved.transpose() * &solved) * rate,
        })
    }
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
        let outlook = &learner.outlook;
        let features = outlook.prior.mean.len();
        let samples = outlook.horizon * rates.iter().sum::<f64>();
        if features > MOST_FEATURES || samples < LEAST_SAMPLES_A_FEATURE * features as f64 {
            return None;
        }
        let prior = matrix(&outlook.prior.factor).transpose();
        let spread = outlook
            .spread
            .as_ref()
            .map_or_else(|| DMatrix::zeros(0, features), matrix)
            .transpose();
        let information = learner.paths.iter().map(|&path| {
            let stream = problem.stream_of(path);
            let (z, u) = (
                matrix(&stream.factor) * &prior,
                matrix(&stream.factor) * &spread,
            );
            let scale = outlook.horizon / stream.offer.noise_variance;
            Information {
                common: z.transpose() * &z * scale,
                cross: u.transpose() * &z * scale,
                own: u.transpose() * &u * scale,
            }
        });
        Some(Self {
            information: information.collect(),
        })
    }

    /// The tangent plane at `rates`, unless rounding would spoil it.
    pub fn tangent(&self, rates: &[f64]) -> Option<Cut> {
        let size = self.information.first()?.common.nrows();
        let each = self
            .information
            .iter()
            .zip(rates)
            .map(|(information, &rate)| information.at(rate));
        let contributions: Vec<Contribution> = each.collect::<Option<_>>()?;
        let mut precision = DMatrix::identity(size, size);
        for contribution in &contributions {
            precision += &contribution.precision;
        }
        let is_accurate = precision.trace() < MOST_INFORMATION;
        if !is_accurate {
            return None;
        }
        let cholesky = precision.cholesky()?;
        let inverse = cholesky.inverse();
        // The slope of `log det P` along a matrix `A` is `tr(P⁻¹ A)`.
        let slope = |each: &Contribution| (each.own_slope + inverse.dot(&each.derivative)).max(0.0);
        let slopes: Vec<f64> = contributions.iter().map(slope).collect();
        let own_heights: f64 = contributions.iter().map(|each| each.own_height).sum();
        Some(Cut {
            height: (cholesky.ln_determinant() + own_heights - rise(&slopes, rates)).max(0.0),
            slopes,
        })
    }
}
