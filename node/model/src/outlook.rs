//! What a plan assumes of a learner, from its sources' profiles alone.
//!
//! With `σ̄²` the mean of the sources' noise variances and `S` that of their second moments, both
//! the default prior and the spread between sources are multiples of `σ̄² S⁻¹`. That is the
//! covariance that one typical sample would leave, so it has no units.

use crate::covariance::Shape;
use crate::kernel::{axpy, dot};
use crate::matrix::Matrix;
use crate::{Assumptions, Design, Factor, MAX_MAGNITUDE, Pooling, Prior};

/// A noise variance that says that a source has nothing to offer for now.
pub const WORTHLESS: f64 = MAX_MAGNITUDE;

/// The default prior counts for one typical sample over this. Any weaker one adds the same to the
/// utility of every plan that brings more samples than there are features.
const PRIOR_WEAKNESS: f64 = 100.0;

/// `Ω` as a multiple of `σ̄² S⁻¹`. A source then has little more to tell about the common model after
/// ten samples a feature, which is the order that real sites show.
const PLANNED_SPREAD: f64 = 0.1;

/// A feature is a combination of others if they leave less than this share of its size. A timestamp
/// over a few seconds still leaves a hundred times more.
const RANK_TOLERANCE: f64 = 1e-11;

/// A learner's model as its plan sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outlook {
    /// Of the common model.
    pub prior: Prior,
    /// The factor of `Ω`, under partial pooling.
    pub spread: Option<Factor>,
    /// The seconds of samples that the learner has at the end of a horizon.
    pub horizon: f64,
}

impl Outlook {
    /// For a learner whose `sources` have these factors and noise variances.
    pub fn new(assumptions: &Assumptions, sources: &[(&Factor, f64)], horizon: f64) -> Self {
        let typical = |multiple: f64| typical_posterior(sources, assumptions.dimension(), multiple);
        let factor = assumptions
            .prior_factor
            .clone()
            .unwrap_or_else(|| typical(PRIOR_WEAKNESS));
        Self {
            prior: Prior {
                mean: assumptions.prior_mean.clone(),
                factor,
            },
            spread: (assumptions.pooling == Pooling::Partial).then(|| typical(PLANNED_SPREAD)),
            horizon: assumptions.remembered(horizon),
        }
    }

    /// The utility of those same `sources`.
    pub fn design(&self, sources: &[(&Factor, f64)]) -> Design {
        let sources = sources.iter().copied();
        match &self.spread {
            Some(spread) => Design::with_spread(&self.prior.factor, spread, sources, self.horizon),
            None => Design::new(&self.prior.factor, sources, self.horizon),
        }
    }
}

/// A factor of `multiple · σ̄² S⁻¹`, in the directions that any source has.
fn typical_posterior(sources: &[(&Factor, f64)], dimension: usize, multiple: f64) -> Factor {
    let mut known: Vec<_> = sources
        .iter()
        .filter(|(_, noise)| *noise < WORTHLESS)
        .collect();
    if known.is_empty() {
        known = sources.iter().collect();
    }
    // Sums stand for both means, since their common divisor cancels.
    let scale = (multiple * known.iter().map(|(_, noise)| noise).sum::<f64>()).sqrt();
    if known.iter().all(|(factor, _)| factor.is_diagonal()) {
        let mut squares = vec![0.0; dimension];
        for (factor, _) in &known {
            for (square, root) in squares.iter_mut().zip(factor.values()) {
                *square += root * root;
            }
        }
        let root = |square: f64| {
            if square.is_normal() {
                scale / square.sqrt()
            } else {
                0.0
            }
        };
        return Factor(Shape::Diagonal(squares.into_iter().map(root).collect()));
    }
    let rows = whitening(
        &known
            .iter()
            .map(|(factor, _)| factor.to_matrix())
            .collect::<Vec<_>>(),
        dimension,
    );
    Factor(Shape::Dense(Matrix::from_fn(
        rows.len(),
        dimension,
        |i, j| scale * rows[i][j],
    )))
}

/// The information in a sample with `factor` over that in one with `reference`, in the mean over the
/// directions that the reference has.
pub(crate) fn information_ratio(factor: &Factor, reference: &Factor) -> f64 {
    let (rows, white) = (
        factor.to_matrix(),
        whitening(&[reference.to_matrix()], reference.dimension()),
    );
    let along = |direction: &Vec<f64>| {
        (0..rows.rows())
            .map(|i| dot(rows.row(i), direction).powi(2))
            .sum::<f64>()
    };
    white.iter().map(along).sum::<f64>() / white.len().max(1) as f64
}

/// Rows `W` with `W (Σ FᵀF) Wᵀ = I`, by Gram-Schmidt on the columns of the stacked `factors`. The sum
/// itself is never formed, because it would round away a feature with a large offset.
fn whitening(factors: &[Matrix], dimension: usize) -> Vec<Vec<f64>> {
    let (mut basis, mut rows) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
    for feature in 0..dimension {
        let entries = factors
            .iter()
            .flat_map(|factor| (0..factor.rows()).map(move |i| factor[(i, feature)]));
        let mut column: Vec<f64> = entries.collect();
        let size = dot(&column, &column).sqrt();
        let mut row = vec![0.0; dimension];
        row[feature] = 1.0;
        // The second pass takes out what rounding left of the first.
        for _ in 0..2 {
            for (unit, unit_row) in basis.iter().zip(&rows) {
                let overlap = dot(unit, &column);
                axpy(&mut column, -overlap, unit);
                axpy(&mut row, -overlap, unit_row);
            }
        }
        let square = dot(&column, &column);
        if square.is_normal() && square.sqrt() > RANK_TOLERANCE * size {
            for value in column.iter_mut().chain(&mut row) {
                *value /= square.sqrt();
            }
            basis.push(column);
            rows.push(row);
        }
    }
    rows
}
