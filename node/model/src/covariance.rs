//! Covariances as people write them, and their factors as the mathematics uses them.

use serde::{Deserialize, Serialize};

use crate::kernel::{axpy, mix};
use crate::matrix::Matrix;
use crate::random::fill_normal;
use crate::{MAX_MAGNITUDE, Rng};

/// How far a correlation may be from symmetric or semi-definite: what writing six digits can cause.
const TOLERANCE: f64 = 1e-5;

/// A direction with less than this share of a feature's variance is rounding error.
const RANK_TOLERANCE: f64 = 1e-13;

/// A covariance matrix, not yet checked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "a number, a list of variances, or a matrix as a list of rows"
)]
pub enum Covariance {
    /// A multiple of the identity.
    Scalar(f64),
    /// A diagonal matrix.
    Diagonal(Vec<f64>),
    /// A matrix, as a list of rows.
    Full(Vec<Vec<f64>>),
}

/// Why a [`Covariance`] is none. Rows and columns count from 1.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum CovarianceError {
    #[error("has length {found}, but the dimension is {expected}")]
    Length { found: usize, expected: usize },
    #[error("has length {found} in row {row}, but the dimension is {expected}")]
    RowLength {
        row: usize,
        found: usize,
        expected: usize,
    },
    #[error("holds {0:?}, but entries must be finite and at most 1e30 in size")]
    Magnitude(f64),
    #[error("holds the negative variance {0}")]
    Negative(f64),
    #[error("is not symmetric: row {row}, column {column} differs from row {column}, column {row}")]
    Asymmetric { row: usize, column: usize },
    #[error("is not positive semi-definite: the correlations in row {row} are impossible")]
    Indefinite { row: usize },
}

impl Covariance {
    /// Checks that this is a symmetric positive semi-definite matrix of `dimension`, and factors it.
    pub fn factor(&self, dimension: usize) -> Result<Factor, CovarianceError> {
        let check_length = |found: usize| match found == dimension {
            true => Ok(()),
            false => Err(CovarianceError::Length {
                found,
                expected: dimension,
            }),
        };
        match self {
            Self::Scalar(variance) => Ok(Factor(Shape::Diagonal(vec![
                deviation(*variance)?;
                dimension
            ]))),
            Self::Diagonal(variances) => {
                check_length(variances.len())?;
                let roots = variances.iter().map(|&variance| deviation(variance));
                Ok(Factor(Shape::Diagonal(roots.collect::<Result<_, _>>()?)))
            }
            Self::Full(rows) => {
                check_length(rows.len())?;
                factor_matrix(rows)
            }
        }
    }
}

fn bounded(value: f64) -> Result<f64, CovarianceError> {
    match value.abs() <= MAX_MAGNITUDE {
        true => Ok(value),
        false => Err(CovarianceError::Magnitude(value)),
    }
}

fn deviation(variance: f64) -> Result<f64, CovarianceError> {
    match bounded(variance)? < 0.0 {
        true => Err(CovarianceError::Negative(variance)),
        false => Ok(variance.sqrt()),
    }
}

/// Works on correlations, so that the tolerances mean the same whatever each feature's unit is.
fn factor_matrix(rows: &[Vec<f64>]) -> Result<Factor, CovarianceError> {
    let size = rows.len();
    let mut scales = Vec::with_capacity(size);
    for (i, row) in rows.iter().enumerate() {
        if row.len() != size {
            return Err(CovarianceError::RowLength {
                row: i + 1,
                found: row.len(),
                expected: size,
            });
        }
        row.iter().try_for_each(|&value| bounded(value).map(drop))?;
        scales.push(deviation(row[i])?);
    }
    let mut correlation = Matrix::zeros(size, size);
    let mut diagonal = true;
    for i in 0..size {
        for j in 0..=i {
            let (below, above, scale) = (rows[i][j], rows[j][i], scales[i] * scales[j]);
            if (below - above).abs() > TOLERANCE * scale {
                return Err(CovarianceError::Asymmetric {
                    row: j + 1,
                    column: i + 1,
                });
            }
            if below.abs() > (1.0 + TOLERANCE) * scale {
                return Err(CovarianceError::Indefinite { row: i + 1 });
            }
            let value = if scale > 0.0 {
                0.5 * (below + above) / scale
            } else {
                0.0
            };
            (correlation[(i, j)], correlation[(j, i)]) = (value, value);
            diagonal &= i == j || value == 0.0;
        }
    }
    if diagonal {
        return Ok(Factor(Shape::Diagonal(scales)));
    }
    let factor = pivoted_cholesky(correlation)?;
    Ok(Factor(Shape::Dense(Matrix::from_fn(
        factor.len(),
        size,
        |i, j| factor[i][j] * scales[j],
    ))))
}

/// Rows `f` with `Σ f fᵀ = rest`, as few as its rank.
fn pivoted_cholesky(mut rest: Matrix) -> Result<Vec<Vec<f64>>, CovarianceError> {
    let size = rest.rows();
    let slack = TOLERANCE * (size as f64).sqrt();
    let mut open: Vec<usize> = (0..size).collect();
    let mut factor = Vec::new();
    while let Some(at) = (0..open.len())
        .max_by(|&a, &b| rest[(open[a], open[a])].total_cmp(&rest[(open[b], open[b])]))
    {
        let pivot = open[at];
        let variance = rest[(pivot, pivot)];
        // In a semi-definite matrix no entry exceeds the largest variance. Where one does, what is
        // left is either rounding error or proof that the matrix is indefinite.
        let dominated = open
            .iter()
            .any(|&j| rest[(pivot, j)].abs() > (1.0 + TOLERANCE) * variance);
        if variance <= RANK_TOLERANCE || dominated {
            break;
        }
        let mut row = vec![0.0; size];
        open.iter()
            .for_each(|&j| row[j] = rest[(pivot, j)] / variance.sqrt());
        open.remove(at);
        open.iter()
            .for_each(|&i| axpy(rest.row_mut(i), -row[i], &row));
        factor.push(row);
    }
    match open
        .iter()
        .find(|&&i| open.iter().any(|&j| rest[(i, j)].abs() > slack))
    {
        Some(i) => Err(CovarianceError::Indefinite { row: i + 1 }),
        None => Ok(factor),
    }
}

/// A matrix `F` that stands for the covariance `FᵀF`. Diagonal covariances stay diagonal.
#[derive(Clone, Debug, PartialEq)]
pub struct Factor(pub(crate) Shape);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Shape {
    Diagonal(Vec<f64>),
    Dense(Matrix),
}

impl Factor {
    /// The inverse of [`Factor::values`]. `rank` is `None` for a diagonal. Any bounded numbers of
    /// the right count are a valid factor, which is why factors cross the wire and covariances do not.
    pub fn from_values(dimension: usize, rank: Option<usize>, values: Vec<f64>) -> Option<Self> {
        let fits = Some(values.len()) == rank.unwrap_or(1).checked_mul(dimension)
            && values.iter().all(|value| value.abs() <= MAX_MAGNITUDE);
        fits.then(|| match rank {
            None => Self(Shape::Diagonal(values)),
            Some(rank) => Self(Shape::Dense(Matrix::from_fn(rank, dimension, |i, j| {
                values[i * dimension + j]
            }))),
        })
    }

    /// The diagonal, or all entries row by row.
    pub fn values(&self) -> Vec<f64> {
        match &self.0 {
            Shape::Diagonal(roots) => roots.clone(),
            Shape::Dense(rows) => (0..rows.rows())
                .flat_map(|i| rows.row(i))
                .copied()
                .collect(),
        }
    }

    /// Whether only the diagonal is stored.
    pub fn is_diagonal(&self) -> bool {
        matches!(self.0, Shape::Diagonal(_))
    }

    /// The rows of `F`.
    pub fn rank(&self) -> usize {
        match &self.0 {
            Shape::Diagonal(roots) => roots.len(),
            Shape::Dense(rows) => rows.rows(),
        }
    }

    /// The columns of `F`.
    pub fn dimension(&self) -> usize {
        match &self.0 {
            Shape::Diagonal(roots) => roots.len(),
            Shape::Dense(rows) => rows.columns(),
        }
    }

    /// Fills `out` with a draw from `N(0, FᵀF)`.
    pub fn draw(&self, rng: &mut Rng, out: &mut [f64]) {
        match &self.0 {
            Shape::Diagonal(roots) => {
                fill_normal(out, rng);
                out.iter_mut()
                    .zip(roots)
                    .for_each(|(out, root)| *out *= root);
            }
            Shape::Dense(rows) => {
                let mut white = vec![0.0; rows.rows()];
                fill_normal(&mut white, rng);
                out.fill(0.0);
                white
                    .iter()
                    .enumerate()
                    .for_each(|(i, &weight)| axpy(out, weight, rows.row(i)));
            }
        }
    }

    pub(crate) fn to_matrix(&self) -> Matrix {
        match &self.0 {
            Shape::Diagonal(roots) => Matrix::from_fn(roots.len(), roots.len(), |i, j| {
                if i == j { roots[i] } else { 0.0 }
            }),
            Shape::Dense(rows) => rows.clone(),
        }
    }

    /// The factor of `z = P x / σ`, where this is the factor of `x` and `P` that of the prior.
    pub(crate) fn whiten(&self, prior: &Self, noise_variance: f64) -> Self {
        let scale = 1.0 / noise_variance.sqrt();
        let (rank, width) = (self.rank(), prior.rank());
        Self(match (&self.0, &prior.0) {
            (Shape::Diagonal(f), Shape::Diagonal(p)) => {
                Shape::Diagonal(f.iter().zip(p).map(|(f, p)| f * p * scale).collect())
            }
            (Shape::Diagonal(f), Shape::Dense(p)) => {
                Shape::Dense(Matrix::from_fn(rank, width, |i, j| {
                    f[i] * p[(j, i)] * scale
                }))
            }
            (Shape::Dense(f), Shape::Diagonal(p)) => {
                Shape::Dense(Matrix::from_fn(rank, width, |i, j| {
                    f[(i, j)] * p[j] * scale
                }))
            }
            (Shape::Dense(f), Shape::Dense(p)) => {
                let mut product = Matrix::zeros(rank, width);
                mix(
                    &mut product,
                    0,
                    f,
                    &Matrix::from_fn(p.columns(), width, |i, j| p[(j, i)]),
                );
                Shape::Dense(Matrix::from_fn(rank, width, |i, j| product[(i, j)] * scale))
            }
        })
    }
}
