//! A normal distribution over coefficients, and what equations in them do to it.
//!
//! An equation is a row `(z, r)` that says `z = rᵀβ + e`, with `e` standard normal.

use super::triangle::Triangle;
use crate::kernel::{axpy, dot};

/// `β = mean + Gᵀe`, for a standard normal `e`. The covariance `GᵀG` may be singular.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Gaussian {
    pub mean: Vec<f64>,
    /// The rows of `G`.
    pub root: Vec<Vec<f64>>,
}

/// The variance of `xᵀGᵀe`.
pub(super) fn variance_along(root: &[Vec<f64>], x: &[f64]) -> f64 {
    root.iter().map(|row| dot(row, x).powi(2)).sum()
}

/// Equations for a Gaussian's coefficients, taken in but not yet solved.
pub(super) struct Update {
    prior: Gaussian,
    triangle: Triangle,
    /// How far the equations are from what the prior expects. If the prior is right, this is
    /// chi-squared with a degree of freedom for each equation.
    pub surprise: f64,
}

impl Update {
    pub fn new(mut prior: Gaussian, equations: &[Vec<f64>]) -> Self {
        // The unknowns are the entries of `e`. Where a feature's offset makes one of them count for
        // far more than the others, it must be eliminated first, or it would swamp them.
        if let Some(first) = equations.first() {
            let size = |row: &Vec<f64>| dot(row, &first[1..]).abs().to_bits();
            prior.root.sort_by_cached_key(size);
        }
        let whiten = |equation: &Vec<f64>| -> Vec<f64> {
            let (label, features) = (equation[0], &equation[1..]);
            let coefficients = prior.root.iter().map(|row| dot(row, features));
            [label - dot(features, &prior.mean)]
                .into_iter()
                .chain(coefficients)
                .collect()
        };
        let mut whitened: Vec<Vec<f64>> = equations.iter().map(whiten).collect();
        let mut triangle = Triangle::identity(1, prior.root.len());
        triangle.absorb(&mut whitened);
        let surprise = whitened.iter().map(|left| left[0] * left[0]).sum();
        Self {
            prior,
            triangle,
            surprise,
        }
    }

    /// `−2 log` of the equations' marginal likelihood, but for a constant.
    pub fn deviance(&self) -> f64 {
        self.triangle.log_determinant() + self.surprise
    }

    pub fn posterior(self) -> Gaussian {
        let Gaussian { mut mean, root } = self.prior;
        let root = self.triangle.solve_transposed(root);
        for (row, carried) in root.iter().zip(self.triangle.carried()) {
            axpy(&mut mean, carried[0], row);
        }
        Gaussian { mean, root }
    }
}

/// One source's equations, which are in `β + δ`, with its own departure `δ = Qᵀv` eliminated.
pub(super) struct Departure {
    /// For `v`. Each row carries a right-hand side and coefficients of `β`.
    triangle: Triangle,
}

impl Departure {
    /// For the rows `spread` of `Q`. Also gives what the equations then say of `β` alone.
    pub fn eliminate(
        spread: &[Vec<f64>],
        equations: &[Vec<f64>],
        dimension: usize,
    ) -> (Self, Vec<Vec<f64>>) {
        let extend = |equation: &Vec<f64>| -> Vec<f64> {
            let coefficients = spread.iter().map(|row| dot(row, &equation[1..]));
            equation.iter().copied().chain(coefficients).collect()
        };
        let mut extended: Vec<Vec<f64>> = equations.iter().map(extend).collect();
        let mut triangle = Triangle::identity(1 + dimension, spread.len());
        triangle.absorb(&mut extended);
        (Self { triangle }, extended)
    }

    /// `log det(I + Ω A)`: the source's part of the deviance.
    pub fn log_determinant(&self) -> f64 {
        self.triangle.log_determinant()
    }

    /// The posterior of `β + δ`, given that of `β`. With the triangle's rows written as
    /// `t = B β + U v + e`, that is `β + Gᵀ(t − B β − e)` for `G = U⁻ᵀQ`.
    pub fn posterior(&self, spread: &[Vec<f64>], common: &Gaussian) -> Gaussian {
        let gains = self.triangle.solve_transposed(spread.to_vec());
        let mut own = common.clone();
        for (gain, carried) in gains.iter().zip(self.triangle.carried()) {
            let (label, features) = (carried[0], &carried[1..]);
            axpy(&mut own.mean, label - dot(features, &common.mean), gain);
            for (row, common_row) in own.root.iter_mut().zip(&common.root) {
                axpy(row, -dot(features, common_row), gain);
            }
        }
        own.root.extend(gains);
        own
    }
}
