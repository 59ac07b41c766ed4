//! Least squares by rotations, which does not square the condition number as normal equations do.

use crate::kernel::{axpy, rotate};

/// Rows that are rotated in at a time, so that each row of the triangle stays in cache for them all.
const PANEL: usize = 16;

/// A lower-triangular system for some unknowns, which takes in more equations.
///
/// An equation is a row: `carried` numbers that are only rotated along, such as its right-hand side,
/// and then a coefficient for each unknown. The last unknown is eliminated first.
pub(super) struct Triangle {
    carried: usize,
    /// Row `i` ends with the coefficient of unknown `i`.
    rows: Vec<Vec<f64>>,
}

impl Triangle {
    /// With no equations.
    pub fn zero(carried: usize, unknowns: usize) -> Self {
        let rows = (1..=unknowns).map(|length| vec![0.0; carried + length]);
        Self {
            carried,
            rows: rows.collect(),
        }
    }

    /// With the equations of unknowns that are standard normal.
    pub fn identity(carried: usize, unknowns: usize) -> Self {
        let mut triangle = Self::zero(carried, unknowns);
        for (unknown, row) in triangle.rows.iter_mut().enumerate() {
            row[carried + unknown] = 1.0;
        }
        triangle
    }

    /// Takes in `equations`, and leaves of each the carried numbers that no unknown accounts for.
    pub fn absorb(&mut self, equations: &mut [Vec<f64>]) {
        for panel in equations.chunks_mut(PANEL) {
            for row in self.rows.iter_mut().rev() {
                let length = row.len();
                for equation in panel.iter_mut() {
                    rotate(row, &mut equation[..length]);
                }
            }
            for equation in panel {
                equation.truncate(self.carried);
            }
        }
    }

    /// The carried numbers of each row.
    pub fn carried(&self) -> impl Iterator<Item = &[f64]> {
        self.rows.iter().map(|row| &row[..self.carried])
    }

    /// The rows that say anything, as whole equations. The one with every unknown comes first.
    pub fn into_equations(self) -> Vec<Vec<f64>> {
        let width = self.carried + self.rows.len();
        let mut equations: Vec<_> = self
            .rows
            .into_iter()
            .rev()
            .filter(|row| row.last() != Some(&0.0))
            .collect();
        for equation in &mut equations {
            equation.resize(width, 0.0);
        }
        equations
    }

    /// `log det(TᵀT)`, for the coefficients `T`.
    pub fn log_determinant(&self) -> f64 {
        let diagonal = self.rows.iter().filter_map(|row| row.last());
        diagonal.map(|&entry| 2.0 * libm::log(entry)).sum()
    }

    /// `T⁻ᵀ M`, for a matrix `M` with a row for each unknown.
    pub fn solve_transposed(&self, mut matrix: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        for (unknown, row) in self.rows.iter().enumerate().rev() {
            let coefficients = &row[self.carried..];
            let (earlier, solved) = matrix.split_at_mut(unknown);
            for value in &mut solved[0] {
                *value /= coefficients[unknown];
            }
            for (earlier, &coefficient) in earlier.iter_mut().zip(coefficients) {
                if coefficient != 0.0 {
                    axpy(earlier, -coefficient, &solved[0]);
                }
            }
        }
        matrix
    }
}
