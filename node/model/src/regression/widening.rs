//! Variances that allow for rows whose errors are not independent.
//!
//! A source's rows move a model through their score `Σ x e`. Independent rows give that the covariance `σ² Σ x xᵀ`,
//! which the posterior assumes. A source whose rows are not independent says what it really is, for each row: `Ω`.
//! For `m` rows that are a random share `f` of the source's, it is then `(1 − f) σ² Σ x xᵀ + f m Ω`.

use super::frame::Frame;
use super::gaussian::variance_along;
use super::inference::Group;
use super::triangle::Triangle;
use crate::kernel::{axpy, dot};

/// How one source's errors depend on each other.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Dependence<'a> {
    /// As in [`Traits`](super::Traits).
    pub scores: &'a [Vec<f64>],
    /// The share of the source's rows that the model holds.
    pub share: f64,
}

impl Dependence<'_> {
    /// The rows of a factor of `f m Ω / σ⁴`, in `frame`.
    pub(super) fn rows(&self, group: &Group<'_>, frame: &Frame) -> Vec<Vec<f64>> {
        let means = Vec::from_iter((1..group.moments.width()).map(|term| group.moments.mean(term)));
        let (offsets, scale) = (
            frame.measure(&means),
            (self.share * group.moments.weight()).sqrt() / group.noise_variance,
        );
        let row = |score: &Vec<f64>| {
            let terms = score[1..].iter().zip(&offsets);
            terms
                .map(|(centred, offset)| scale * (centred + offset * score[0]))
                .collect()
        };
        self.scores.iter().map(row).collect()
    }
}

/// What dependent rows make of a posterior's variances.
#[derive(Clone, Debug)]
pub(super) struct Widening {
    /// The share of the posterior's own variance that stays.
    pub kept: f64,
    /// The rows of a factor of what is added.
    pub root: Vec<Vec<f64>>,
}

impl Widening {
    pub const NONE: Self = Self {
        kept: 1.0,
        root: Vec::new(),
    };

    /// The variance along `x`, where the posterior's is `own`. The estimate is rough, so it never narrows one.
    pub fn along(&self, own: f64, x: &[f64]) -> f64 {
        self.widen(own, variance_along(&self.root, x))
    }

    pub fn widen(&self, own: f64, added: f64) -> f64 {
        own.max(self.kept * own + added)
    }
}

/// How far `scores` move each of the standard normals behind a posterior's `root`.
pub(super) fn pulls(scores: &[Vec<f64>], root: &[Vec<f64>]) -> Vec<Vec<f64>> {
    scores
        .iter()
        .map(|score| root.iter().map(|row| dot(row, score)).collect())
        .collect()
}

/// How far such `pulls` move the coefficients. A pull may leave out the last rows of `root`.
pub(super) fn shifts(pulls: &[Vec<f64>], root: &[Vec<f64>], dimension: usize) -> Vec<Vec<f64>> {
    let shift = |pull: &Vec<f64>| {
        let mut shift = vec![0.0; dimension];
        root.iter()
            .zip(pull)
            .for_each(|(row, &weight)| axpy(&mut shift, weight, row));
        shift
    };
    pulls.iter().map(shift).collect()
}

/// A factor of the same matrix, with no more rows than they are wide.
pub(super) fn reduced(mut rows: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let width = rows.first().map_or(0, Vec::len);
    if rows.len() <= width {
        return rows;
    }
    let mut triangle = Triangle::zero(0, width);
    triangle.absorb(&mut rows);
    triangle.into_equations()
}
