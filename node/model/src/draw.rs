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
    /// The last so many columns of each source's rows are its own, and are shared with no other source.
    own_columns: usize,
    /// The rows of `Z` that each source has.
    depths: Vec<usize>,
    system: Matrix,
    white: Matrix,
    normals: Vec<f64>,
}

impl Draw {
    pub fn new(own_columns: usize) -> Self {
        Self {
            own_columns,
            ..Self::default()
        }
    }

    /// Draws `counts[s]` samples from each source, and leaves room for `probes` more rows.
    pub fn sample(&mut self, sources: &[Factor], counts: &[f64], probes: usize, rng: &mut Rng) {
        let depth = |source: &Factor, count: f64| (count as usize).min(source.rank());
        self.depths.clear();
        self.depths.extend(
            sources
                .iter()
                .zip(counts)
                .map(|(source, &count)| depth(source, count)),
        );
        self.depth = self.depths.iter().sum();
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

    /// Returns `log det(I + ZᵀZ)` and sets `gains`. Only the common columns are left in `rows`.
    pub fn solve(&mut self) -> f64 {
        if self.own_columns == 0 {
            return self.solve_common();
        }
        let (own_log_det, own_gains) = self.eliminate_own();
        let log_det = self.solve_common();
        axpy(&mut self.gains, 1.0, &own_gains);
        own_log_det + log_det
    }

    /// A source's rows `(Z, U)` tell first of its own departure: `log det(I + UUᵀ)`. With
    /// `RᵀR = I + UUᵀ`, what is left for the common model is the rows `R⁻ᵀZ`.
    ///
    /// Its probe goes last among those rows, so the last pivot is what the probe adds. Returns the sum
    /// of those determinants, and each probe's part.
    fn eliminate_own(&mut self) -> (f64, Vec<f64>) {
        let common = self.rows.columns().saturating_sub(self.own_columns);
        let has_probes = self.rows.rows() > self.depth;
        let mut left = Matrix::zeros(self.rows.rows(), common);
        let (mut log_det, mut gains, mut top) = (0.0, Vec::new(), 0);
        for (source, &depth) in self.depths.iter().enumerate() {
            let mut places: Vec<usize> = (top..top + depth).collect();
            if has_probes {
                places.push(self.depth + source);
            }
            let size = places.len();
            self.system.reset(size, size + common);
            for (i, &place) in places.iter().enumerate() {
                let (z, u) = self.rows.row(place).split_at(common);
                for (j, &other) in places.iter().enumerate().skip(i) {
                    self.system[(i, j)] = dot(u, &self.rows.row(other)[common..]);
                }
                self.system.row_mut(i)[size..].copy_from_slice(z);
            }
            log_det += factorise(&mut self.system);
            if has_probes {
                let gain = 2.0 * libm::log(self.system[(depth, depth)]);
                log_det -= gain;
                gains.push(gain);
            }
            for (i, &place) in places.iter().enumerate() {
                left.row_mut(place)
                    .copy_from_slice(&self.system.row(i)[size..]);
            }
            top += depth;
        }
        self.rows = left;
        (log_det, gains)
    }

    /// One Cholesky factorisation, of the smaller of `I + ZZᵀ` and `I + ZᵀZ`.
    fn solve_common(&mut self) -> f64 {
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
