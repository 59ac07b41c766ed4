//! One draw of everything that a learner receives over a horizon.

use rand_distr::{ChiSquared, Distribution};

use crate::covariance::Shape;
use crate::kernel::{add_scatter, axpy, dot, factorise, gram, mix};
use crate::matrix::Matrix;
use crate::random::fill_normal;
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
    white: Matrix,
    normals: Vec<f64>,
}

impl Draw {
    /// Draws `counts[s]` samples from each source, and leaves room for `probes` more rows.
    pub fn sample(&mut self, sources: &[Factor], counts: &[f64], probes: usize, rng: &mut Rng) {
        let depth = |source: &Factor, count: f64| (count as usize).min(source.rank());
        self.depth = sources
            .iter()
            .zip(counts)
            .map(|(source, &count)| depth(source, count))
            .sum();
        self.rows.reset(
            self.depth + probes,
            sources.first().map_or(0, Factor::dimension),
        );
        let mut top = 0;
        for (source, &count) in sources.iter().zip(counts) {
            let rows = depth(source, count);
            match &source.0 {
                Shape::Diagonal(roots) => {
                    for i in 0..rows {
                        let row = self.rows.row_mut(top + i);
                        white_row(row, i, count, rng);
                        row.iter_mut().zip(roots).for_each(|(z, root)| *z *= root);
                    }
                }
                Shape::Dense(factor) => {
                    self.white.reset(rows, factor.rows());
                    (0..rows).for_each(|i| white_row(self.white.row_mut(i), i, count, rng));
                    mix(&mut self.rows, top, &self.white, factor);
                }
            }
            top += rows;
        }
    }

    /// Draws one more sample from each source. They share their normal numbers, which takes noise
    /// out of the differences between sources, and those are what a plan turns on.
    pub fn probe(&mut self, sources: &[Factor], rng: &mut Rng) {
        let rank = sources.iter().map(Factor::rank).max().unwrap_or(0);
        self.normals.resize(rank, 0.0);
        fill_normal(&mut self.normals, rng);
        for (s, source) in sources.iter().enumerate() {
            let row = self.rows.row_mut(self.depth + s);
            match &source.0 {
                Shape::Diagonal(roots) => {
                    row.iter_mut()
                        .zip(roots)
                        .zip(&self.normals)
                        .for_each(|((z, root), x)| *z = root * x);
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
        if depth < width {
            gram(&mut self.system, &self.rows);
        } else {
            add_scatter(&mut self.system, &self.rows, depth);
            for (p, i) in (0..probes).flat_map(|p| (0..width).map(move |i| (p, i))) {
                self.system[(i, width + p)] = self.rows[(depth + p, i)];
            }
        }
        let log_det = factorise(&mut self.system);
        self.gains.resize(probes, 0.0);
        for i in 0..size {
            let solved = &self.system.row(i)[size..];
            self.gains
                .iter_mut()
                .zip(solved)
                .for_each(|(sum, x)| *sum += x * x);
        }
        for (p, gain) in self.gains.iter_mut().enumerate() {
            if depth < width {
                // Woodbury: zᵀ(I + ZᵀZ)⁻¹z = zᵀz − (Zz)ᵀ(I + ZZᵀ)⁻¹(Zz).
                let probe = self.rows.row(depth + p);
                *gain = dot(probe, probe) - *gain;
            }
            *gain = libm::log1p(if *gain > 0.0 { gain.min(f64::MAX) } else { 0.0 });
        }
        log_det
    }

    /// Overwrites `b` with `(I + ZᵀZ)⁻¹ b`. Follows [`Draw::solve`].
    pub fn apply_inverse(&self, b: &mut [f64]) {
        if self.depth < self.rows.columns() {
            let mut inner: Vec<f64> = (0..self.depth).map(|i| dot(self.rows.row(i), b)).collect();
            substitute(&self.system, &mut inner);
            inner
                .iter()
                .enumerate()
                .for_each(|(i, weight)| axpy(b, -weight, self.rows.row(i)));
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

/// Row `i` of a matrix whose scatter is that of `count` standard normal samples. Where they outnumber
/// the features it is the triangular factor of a Wishart matrix (Bartlett), so that the cost stops
/// growing with the rate.
fn white_row(row: &mut [f64], i: usize, count: f64, rng: &mut Rng) {
    if count < row.len() as f64 {
        return fill_normal(row, rng);
    }
    row[i] = ChiSquared::new(count - i as f64)
        .map_or(0.0, |squares| squares.sample(rng))
        .sqrt();
    fill_normal(&mut row[i + 1..], rng);
}
