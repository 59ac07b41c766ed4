//! One draw of everything that a learner receives over a horizon.

use rand::RngExt;
use rand_distr::{ChiSquared, Distribution, StandardNormal};

use crate::covariance::Shape;
use crate::kernel::{add_product, axpy, dot, factorise};
use crate::matrix::Matrix;
use crate::{Factor, Rng};

/// A draw, with the buffers that the next one reuses.
#[derive(Default)]
pub(crate) struct Draw {
    /// `Z`: rows whose scatter `ZᵀZ` is distributed as that of the samples; then the probes.
    pub rows: Matrix,
    /// The rows of `Z`.
    pub depth: usize,
    /// For each probe `z`, what one more sample would add: `log(1 + zᵀ (I + ZᵀZ)⁻¹ z)`.
    pub gains: Vec<f64>,
    system: Matrix,
    scratch: [Matrix; 3],
    normals: Vec<f64>,
}

impl Draw {
    /// Draws `counts[s]` samples from each source, and leaves room for `probes` more rows.
    pub fn sample(&mut self, sources: &[Factor], counts: &[f64], probes: usize, rng: &mut Rng) {
        let depth = |source: &Factor, count: f64| (count as usize).min(source.rank());
        self.depth = sources.iter().zip(counts).map(|(source, &count)| depth(source, count)).sum();
        self.rows.reset(self.depth + probes, sources.first().map_or(0, Factor::dimension));
        let mut top = 0;
        for (source, &count) in sources.iter().zip(counts) {
            let rows = depth(source, count);
            match &source.0 {
                Shape::Diagonal(roots) => {
                    for i in 0..rows {
                        let row = &mut self.rows.row_mut(top + i)[i..];
                        bartlett_row(row, count - i as f64, rng);
                        row.iter_mut().zip(&roots[i..]).for_each(|(z, root)| *z *= root);
                    }
                }
                Shape::Dense(factor) => {
                    let [plain, transposed, product] = &mut self.scratch;
                    plain.reset(rows, factor.rows());
                    (0..rows).for_each(|i| bartlett_row(&mut plain.row_mut(i)[i..], count - i as f64, rng));
                    transposed.transpose_from(plain, rows);
                    product.reset(rows, factor.columns());
                    add_product(product, transposed, factor, false);
                    (0..rows).for_each(|i| self.rows.row_mut(top + i).copy_from_slice(product.row(i)));
                }
            }
            top += rows;
        }
    }

    /// Draws one more sample from each source. They share their normal numbers, which takes noise
    /// out of the differences between sources, and those are what a plan turns on.
    pub fn probe(&mut self, sources: &[Factor], rng: &mut Rng) {
        let rank = sources.iter().map(Factor::rank).max().unwrap_or(0);
        self.normals.clear();
        self.normals.extend((0..rank).map(|_| rng.sample::<f64, _>(StandardNormal)));
        for (s, source) in sources.iter().enumerate() {
            let row = self.rows.row_mut(self.depth + s);
            match &source.0 {
                Shape::Diagonal(roots) => {
                    row.iter_mut().zip(roots).zip(&self.normals).for_each(|((z, root), x)| *z = root * x);
                }
                Shape::Dense(factor) => {
                    (0..factor.rows()).for_each(|i| axpy(row, self.normals[i], factor.row(i)));
                }
            }
        }
    }

    /// Returns `log det(I + ZᵀZ)` and sets `gains`, with one Cholesky factorisation of the smaller
    /// of `I + ZZᵀ` and `I + ZᵀZ`.
    pub fn solve(&mut self) -> f64 {
        let (depth, width) = (self.depth, self.rows.columns());
        let probes = self.rows.rows() - depth;
        let size = depth.min(width);
        self.system.reset(size, size + probes);
        self.gains.clear();
        let log_det = if depth < width {
            let transposed = &mut self.scratch[0];
            transposed.transpose_from(&self.rows, depth + probes);
            add_product(&mut self.system, transposed, transposed, true);
            factorise(&mut self.system)
        } else {
            self.fill_scatter();
            factorise(&mut self.system)
        };
        self.gains.resize(probes, 0.0);
        for i in 0..size {
            let solved = &self.system.row(i)[size..];
            self.gains.iter_mut().zip(solved).for_each(|(sum, x)| *sum += x * x);
        }
        for (p, gain) in self.gains.iter_mut().enumerate() {
            if depth < width {
                // Woodbury: zᵀ(I + ZᵀZ)⁻¹z = zᵀz − (Zz)ᵀ(I + ZZᵀ)⁻¹(Zz).
                let probe = self.rows.row(depth + p);
                *gain = dot(probe, probe) - *gain;
            }
            *gain = libm::log1p(gain.max(0.0).min(f64::MAX));
        }
        log_det
    }

    /// Sets the system to `ZᵀZ`, with a column beside it for each probe.
    fn fill_scatter(&mut self) {
        let (depth, width) = (self.depth, self.rows.columns());
        let probes = self.rows.rows() - depth;
        let parked = &mut self.scratch[0];
        parked.reset(probes, width);
        for p in 0..probes {
            parked.row_mut(p).swap_with_slice(self.rows.row_mut(depth + p));
        }
        add_product(&mut self.system, &self.rows, &self.rows, true);
        for p in 0..probes {
            (0..width).for_each(|i| self.system[(i, width + p)] = parked[(p, i)]);
        }
    }

    /// Overwrites `b` with `(I + ZᵀZ)⁻¹ b`. Follows [`Draw::solve`].
    pub fn apply_inverse(&self, b: &mut [f64]) {
        if self.depth < self.rows.columns() {
            let mut inner: Vec<f64> = (0..self.depth).map(|i| dot(self.rows.row(i), b)).collect();
            substitute(&self.system, &mut inner);
            inner.iter().enumerate().for_each(|(i, weight)| axpy(b, -weight, self.rows.row(i)));
        } else {
            substitute(&self.system, b);
        }
    }
}

/// Overwrites `b` with `(UᵀU)⁻¹ b`.
fn substitute(upper: &Matrix, b: &mut [f64]) {
    let size = b.len();
    for i in 0..size {
        b[i] /= upper[(i, i)];
        let known = b[i];
        axpy(&mut b[i + 1..], -known, &upper.row(i)[i + 1..size]);
    }
    for i in (0..size).rev() {
        b[i] = (b[i] - dot(&b[i + 1..], &upper.row(i)[i + 1..size])) / upper[(i, i)];
    }
}

/// A row of the triangular factor of a standard Wishart matrix, from its diagonal on. However many
/// samples there are, no more such rows than features stand for them all.
fn bartlett_row(row: &mut [f64], freedom: f64, rng: &mut Rng) {
    let Some((diagonal, rest)) = row.split_first_mut() else { return };
    *diagonal = ChiSquared::new(freedom).map_or(0.0, |squares| squares.sample(rng)).sqrt();
    rest.iter_mut().for_each(|z| *z = rng.sample(StandardNormal));
}
