//! The means and the scatter of rows of numbers, kept so that a large offset costs no precision.

use crate::kernel::{add_outer, axpy, dot};

/// Rows whose weights add up to less than this have been forgotten. It keeps them from underflow.
const LEAST_WEIGHT: f64 = 1e-100;

/// Weighted rows, summed about their own mean.
///
/// Plain sums of squares lose a column whose offset dwarfs its spread, as a timestamp's does. Here
/// each row is first taken from the first row, which is exact where it matters, and then from the
/// running mean (Welford). A column that never changes has a scatter of exactly 0.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Moments {
    pub(super) weight: f64,
    /// The first row. This and the next two are empty while there is none.
    pub(super) origin: Vec<f64>,
    /// The mean, less `origin`.
    pub(super) offset: Vec<f64>,
    /// The lower triangle of `Σ w (z − mean)(z − mean)ᵀ`, row by row.
    pub(super) scatter: Vec<f64>,
}

/// The place of an entry in a lower triangle that is stored row by row.
pub(super) fn place(i: usize, j: usize) -> usize {
    i.max(j) * (i.max(j) + 1) / 2 + i.min(j)
}

impl Moments {
    pub fn new(weight: f64, mean: Vec<f64>, scatter: Vec<f64>) -> Self {
        Self {
            weight,
            offset: vec![0.0; mean.len()],
            origin: mean,
            scatter,
        }
    }

    /// All of `parts` together.
    pub fn of<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut whole = Self::default();
        for part in parts {
            whole.merge(part, 1.0);
        }
        whole
    }

    pub fn is_empty(&self) -> bool {
        self.origin.is_empty()
    }

    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// The numbers in a row.
    pub fn width(&self) -> usize {
        self.origin.len()
    }

    pub fn scatter(&self, i: usize, j: usize) -> f64 {
        self.scatter[place(i, j)]
    }

    pub fn variance(&self, column: usize) -> f64 {
        self.scatter(column, column) / self.weight
    }

    pub fn mean(&self, column: usize) -> f64 {
        self.origin[column] + self.offset[column]
    }

    /// The mean less `centre`, with no digits lost where the two are close.
    pub fn mean_from(&self, centre: &[f64]) -> Vec<f64> {
        let columns = self.origin.iter().zip(&self.offset).zip(centre);
        columns
            .map(|((origin, offset), centre)| (origin - centre) + offset)
            .collect()
    }

    pub fn add(&mut self, row: &[f64], weight: f64) {
        if self.is_empty() {
            *self = Self::new(weight, row.to_vec(), vec![0.0; place(row.len(), 0)]);
            return;
        }
        let mut step = self.mean_from(row);
        for value in &mut step {
            *value = -*value;
        }
        self.shift(&step, weight);
    }

    /// Adds the rows of `other`, with their weights multiplied by `scale`.
    pub fn merge(&mut self, other: &Self, scale: f64) {
        if other.is_empty() {
            return;
        }
        if self.is_empty() {
            self.clone_from(other);
            self.scale(scale);
            return;
        }
        let mut step = other.mean_from(&self.origin);
        axpy(&mut step, -1.0, &self.offset);
        self.shift(&step, scale * other.weight);
        axpy(&mut self.scatter, scale, &other.scatter);
    }

    /// Adds `weight` at a point that is `step` from the mean.
    fn shift(&mut self, step: &[f64], weight: f64) {
        let total = self.weight + weight;
        axpy(&mut self.offset, weight / total, step);
        add_outer(&mut self.scatter, weight * (self.weight / total), step);
        self.weight = total;
    }

    /// A single row's `weight`, multiplied by `factor` as [`Self::scale`] would.
    pub fn weight_after(weight: f64, factor: f64) -> f64 {
        if weight * factor < LEAST_WEIGHT {
            0.0
        } else {
            weight * factor
        }
    }

    /// Multiplies every row's weight by `factor`.
    pub fn scale(&mut self, factor: f64) {
        self.weight *= factor;
        if self.weight < LEAST_WEIGHT {
            *self = Self::default();
        }
        for value in &mut self.scatter {
            *value *= factor;
        }
    }

    /// The same sums taken about 0, as for a model with no intercept.
    pub fn about_zero(&self) -> Self {
        let (zero, mut scatter) = (vec![0.0; self.width()], self.scatter.clone());
        add_outer(&mut scatter, self.weight, &self.mean_from(&zero));
        Self::new(self.weight, zero, scatter)
    }

    /// `Σ w (vᵀ(z − centre))²`.
    pub fn sum_of_squares(&self, v: &[f64], centre: &[f64]) -> f64 {
        let mut spread = 0.0;
        for (i, &entry) in v.iter().enumerate().take(self.width()) {
            let row = &self.scatter[place(i, 0)..=place(i, i)];
            spread += entry * (2.0 * dot(&row[..i], &v[..i]) + row[i] * entry);
        }
        spread.max(0.0) + self.weight * dot(v, &self.mean_from(centre)).powi(2)
    }

    /// Whether these could be the moments of rows of `width` numbers.
    pub fn is_sound(&self, width: usize) -> bool {
        if *self == Self::default() {
            return true;
        }
        let mut numbers = self.origin.iter().chain(&self.offset).chain(&self.scatter);
        (self.origin.len(), self.offset.len(), self.scatter.len())
            == (width, width, place(width, 0))
            && numbers.all(|value| value.is_finite())
            && (LEAST_WEIGHT..f64::INFINITY).contains(&self.weight)
            && (0..width).all(|column| self.scatter(column, column) >= 0.0)
    }
}
