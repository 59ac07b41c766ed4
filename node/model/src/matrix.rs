//! A row-major matrix laid out for the kernels.

/// Rows and columns are padded with zeros to a multiple of this, so that no kernel has a remainder loop.
pub(crate) const LANES: usize = 4;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Matrix {
    rows: usize,
    columns: usize,
    stride: usize,
    values: Vec<f64>,
}

impl Matrix {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let mut matrix = Self::default();
        matrix.reset(rows, columns);
        matrix
    }

    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        for i in 0..rows {
            for (j, value) in matrix.row_mut(i).iter_mut().enumerate() {
                *value = entry(i, j);
            }
        }
        matrix
    }

    /// Becomes a zero matrix of this shape, and keeps its allocation.
    pub fn reset(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns) = (rows, columns);
        self.stride = columns.next_multiple_of(LANES);
        self.values.clear();
        self.values.resize(rows.next_multiple_of(LANES) * self.stride, 0.0);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.stride..][..self.columns]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.values[i * self.stride..][..self.columns]
    }

    /// A row with its padding. Rows of padding may be asked for too.
    #[inline(always)]
    pub fn lanes(&self, i: usize) -> &[[f64; LANES]] {
        self.values[i * self.stride..][..self.stride].as_chunks().0
    }

    #[inline(always)]
    pub fn lanes_mut(&mut self, i: usize) -> &mut [[f64; LANES]] {
        self.values[i * self.stride..][..self.stride].as_chunks_mut().0
    }

    /// Becomes the transpose of the first `rows` rows of `other`.
    pub fn transpose_from(&mut self, other: &Self, rows: usize) {
        self.reset(other.columns, rows);
        for i in (0..rows).step_by(LANES) {
            let block: [&[f64]; LANES] =
                std::array::from_fn(|k| &other.values[(i + k) * other.stride..][..other.columns]);
            let kept = (rows - i).min(LANES);
            for j in 0..other.columns {
                self.lanes_mut(j)[i / LANES] = std::array::from_fn(|k| if k < kept { block[k][j] } else { 0.0 });
            }
        }
    }

    pub fn transposed(&self) -> Self {
        let mut result = Self::default();
        result.transpose_from(self, self.rows);
        result
    }
}

impl std::ops::Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.values[i * self.stride + j]
    }
}

impl std::ops::IndexMut<(usize, usize)> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.values[i * self.stride + j]
    }
}
