//! Bayesian linear regression (Eq. 1 and 2), in memory that does not grow with the samples.

use nalgebra::{DMatrix, DVector};

use crate::covariance::Shape;
use crate::kernel::{add_outer, axpy, factorise};
use crate::matrix::Matrix;
use crate::{Factor, Rng};

/// A learner's belief before any sample.
#[derive(Clone, Debug, PartialEq)]
pub struct Prior {
    /// `β₀`.
    pub mean: Vec<f64>,
    /// The factor of `Σ₀`, which may be singular.
    pub factor: Factor,
}

impl Prior {
    /// A model drawn from this prior.
    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let mut model = vec![0.0; self.mean.len()];
        self.factor.draw(rng, &mut model);
        axpy(&mut model, 1.0, &self.mean);
        model
    }
}

/// The sufficient statistics of any number of samples.
#[derive(Clone, Debug, PartialEq)]
pub struct Evidence {
    scatter: Vec<f64>,
    moment: Vec<f64>,
}

impl Evidence {
    /// No samples yet.
    pub fn new(dimension: usize) -> Self {
        Self {
            scatter: vec![0.0; dimension * (dimension + 1) / 2],
            moment: vec![0.0; dimension],
        }
    }

    /// From [`Evidence::scatter`] and [`Evidence::moment`], if they are finite and fit each other.
    pub fn from_sums(scatter: Vec<f64>, moment: Vec<f64>) -> Option<Self> {
        let fits = scatter.len() == moment.len() * (moment.len() + 1) / 2
            && scatter.iter().chain(&moment).all(|value| value.is_finite());
        fits.then_some(Self { scatter, moment })
    }

    /// The lower triangle of `Σ x xᵀ / σ²`, row by row.
    pub fn scatter(&self) -> &[f64] {
        &self.scatter
    }

    /// `Σ x y / σ²`.
    pub fn moment(&self) -> &[f64] {
        &self.moment
    }

    /// Adds a sample with its source's own noise. `x` must have the model's dimension.
    pub fn add(&mut self, x: &[f64], y: f64, noise_variance: f64) {
        add_outer(&mut self.scatter, 1.0 / noise_variance, x);
        axpy(&mut self.moment, y / noise_variance, x);
    }

    /// Writing `β = β₀ + Pᵀw` with `w ~ N(0, I)` avoids inverting the prior: the precision of `w` is
    /// `I + P A Pᵀ = UᵀU`, so the covariance of `β` is `RᵀR` with `R = U⁻ᵀP`.
    pub fn posterior(&self, prior: &Prior) -> Posterior {
        let (dimension, rank) = (self.moment.len(), prior.factor.rank());
        let scatter = DMatrix::from_fn(dimension, dimension, |i, j| {
            self.scatter[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)]
        });
        let p = prior.factor.to_matrix();
        let inner = match &prior.factor.0 {
            Shape::Diagonal(roots) => {
                DMatrix::from_fn(rank, rank, |i, j| roots[i] * scatter[(i, j)] * roots[j])
            }
            Shape::Dense(_) => {
                let p = DMatrix::from_fn(rank, dimension, |i, j| p[(i, j)]);
                &p * &scatter * p.transpose()
            }
        };
        let mut system = Matrix::from_fn(rank, rank + dimension, |i, j| {
            if j < rank {
                inner[(i, j)]
            } else {
                p[(i, j - rank)]
            }
        });
        factorise(&mut system);
        let root = DMatrix::from_fn(rank, dimension, |i, j| system[(i, rank + j)]);
        let start = DVector::from_column_slice(&prior.mean);
        let residual = DVector::from_column_slice(&self.moment) - scatter * &start;
        Posterior {
            mean: start + root.tr_mul(&(&root * residual)),
            root,
        }
    }
}

/// A learner's belief after its samples.
#[derive(Clone, Debug)]
pub struct Posterior {
    mean: DVector<f64>,
    root: DMatrix<f64>,
}

impl Posterior {
    /// The MAP estimate, Eq. 1.
    pub fn mean(&self) -> &[f64] {
        self.mean.as_slice()
    }

    /// The diagonal of the covariance.
    pub fn variance(&self) -> Vec<f64> {
        (0..self.mean.len())
            .map(|j| self.root.column(j).norm_squared())
            .collect()
    }

    /// The covariance, Eq. 2, row by row.
    pub fn covariance(&self) -> Vec<f64> {
        (self.root.transpose() * &self.root).as_slice().to_vec()
    }

    /// The mean and variance of `xᵀβ`. `x` must have the model's dimension.
    pub fn predict(&self, x: &[f64]) -> (f64, f64) {
        let x = DVector::from_column_slice(x);
        (self.mean.dot(&x), (&self.root * x).norm_squared())
    }
}
