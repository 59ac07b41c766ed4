//! Least squares on one set of rows. A row is a label and then its features.

use super::moments::Moments;
use crate::MIN_NOISE_VARIANCE;
use crate::kernel::{axpy, dot};

/// A feature is a combination of others if they leave less than this share of its scatter, which
/// is what rounding can leave in sums of many rows.
const RANK_TOLERANCE: f64 = 1e-12;

/// The least noise, as a share of the labels' variance. Under it, a residual is rounding error.
const NOISE_FLOOR: f64 = 1e-12;

/// A few rows that have the scatter of many: a Cholesky factor, pivoted on the features.
pub(super) struct ScatterRoot {
    /// As many as the features' rank.
    pub rows: Vec<Vec<f64>>,
    /// For each row, the column that later rows are 0 in.
    pivots: Vec<usize>,
    /// The scatter of the label that no feature explains.
    pub residual: f64,
}

impl ScatterRoot {
    pub fn new(moments: &Moments) -> Self {
        let width = moments.width();
        let whole: Vec<f64> = (0..width).map(|j| moments.scatter(j, j)).collect();
        let mut left = whole.clone();
        let mut open: Vec<usize> = (1..width).filter(|&j| whole[j] > 0.0).collect();
        let (mut rows, mut pivots) = (Vec::<Vec<f64>>::new(), Vec::new());
        loop {
            // Shares, and not sizes, so that the features' units decide nothing.
            let share = |j: usize| left[j] / whole[j];
            open.retain(|&j| share(j) > RANK_TOLERANCE);
            let Some(pivot) = open
                .iter()
                .copied()
                .max_by(|&a, &b| share(a).total_cmp(&share(b)))
            else {
                let residual = left.first().map_or(0.0, |label| label.max(0.0));
                return Self {
                    rows,
                    pivots,
                    residual,
                };
            };
            let mut row: Vec<f64> = (0..width).map(|j| moments.scatter(pivot, j)).collect();
            for earlier in &rows {
                axpy(&mut row, -earlier[pivot], earlier);
            }
            for &earlier in &pivots {
                row[earlier] = 0.0;
            }
            row[pivot] = left[pivot];
            let root = left[pivot].sqrt();
            for (value, left) in row.iter_mut().zip(&mut left) {
                *value /= root;
                *left -= *value * *value;
            }
            left[pivot] = 0.0;
            rows.push(row);
            pivots.push(pivot);
        }
    }

    /// Rows `Q`, of the features alone, that make the scatter `C` white: `Q C Qᵀ = I`.
    pub fn whitening(&self) -> Vec<Vec<f64>> {
        let mut whitening: Vec<Vec<f64>> = Vec::new();
        for (row, &pivot) in self.rows.iter().zip(&self.pivots) {
            let mut next = vec![0.0; row.len() - 1];
            next[pivot - 1] = 1.0 / row[pivot];
            for (earlier, white) in self.rows.iter().zip(&whitening) {
                axpy(&mut next, -earlier[pivot] / row[pivot], white);
            }
            whitening.push(next);
        }
        whitening
    }
}

/// The least-squares line through some rows.
pub(super) struct Fit {
    /// A point on it.
    centre: Vec<f64>,
    /// `(1, −β)`, whose product with a row less `centre` is the row's residual.
    normal: Vec<f64>,
    /// The coefficients that the rows determine.
    pub rank: usize,
    /// The rows' total weight, less `rank`.
    pub freedom: f64,
    /// The residual sum of squares.
    pub squares: f64,
    pub label_variance: f64,
}

impl Fit {
    /// Gives `None` where there are no rows.
    pub fn new(moments: &Moments) -> Option<Self> {
        if moments.is_empty() {
            return None;
        }
        let width = moments.width();
        // A column that is constant, and not 0, lets the line pass through the mean.
        let has_intercept =
            (1..width).any(|j| moments.scatter(j, j) == 0.0 && moments.mean(j) != 0.0);
        let (root, centre) = if has_intercept {
            (
                ScatterRoot::new(moments),
                (0..width).map(|j| moments.mean(j)).collect(),
            )
        } else {
            (ScatterRoot::new(&moments.about_zero()), vec![0.0; width])
        };
        let mut normal = vec![0.0; width];
        normal[0] = 1.0;
        for (row, &pivot) in root.rows.iter().zip(&root.pivots).rev() {
            normal[pivot] = -dot(row, &normal) / row[pivot];
        }
        let rank = root.rows.len() + usize::from(has_intercept);
        Some(Self {
            centre,
            normal,
            rank,
            freedom: moments.weight() - rank as f64,
            squares: root.residual,
            label_variance: moments.variance(0),
        })
    }

    /// The residual variance, where there is at least `freedom` to estimate it with.
    pub fn noise_variance(&self, freedom: f64) -> Option<f64> {
        let floor = (NOISE_FLOOR * self.label_variance).max(MIN_NOISE_VARIANCE);
        (self.freedom >= freedom).then(|| (self.squares / self.freedom).max(floor))
    }

    pub fn residual(&self, row: &[f64]) -> f64 {
        let columns = row.iter().zip(&self.centre).zip(&self.normal);
        columns
            .map(|((value, centre), normal)| (value - centre) * normal)
            .sum()
    }

    /// The sum of the residuals that this line leaves on other rows.
    pub fn residuals_on(&self, moments: &Moments) -> f64 {
        moments.weight() * dot(&self.normal, &moments.mean_from(&self.centre))
    }

    /// That sum, and then the sums of those residuals times each feature, measured from its mean.
    pub fn score_on(&self, moments: &Moments) -> Vec<f64> {
        let with = |i: usize| {
            self.normal
                .iter()
                .enumerate()
                .map(|(j, normal)| normal * moments.scatter(i, j))
                .sum()
        };
        [self.residuals_on(moments)]
            .into_iter()
            .chain((1..moments.width()).map(with))
            .collect()
    }

    /// The sum of the squared residuals that this line leaves on other rows.
    pub fn squares_on(&self, moments: &Moments) -> f64 {
        moments.sum_of_squares(&self.normal, &self.centre)
    }
}
