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
        self.values
            .resize(rows.next_multiple_of(LANES) * self.stride, 0.0);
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
        self.values[i * self.stride..][..self.stride]
            .as_chunks_mut()
            .0
    }

    /// All rows, with their padding, from row `i` on.
    #[inline(always)]
    pub fn lane_rows(&self, i: usize) -> std::slice::ChunksExact<'_, [f64; LANES]> {
        self.values[i * self.stride..]
            .as_chunks()
            .0
            .chunks_exact((self.stride / LANES).max(1))
    }

    /// Row `i` to read and a later row `j` to write, both with their padding.
    #[inline(always)]
    pub fn row_pair(&mut self, i: usize, j: usize) -> (&[f64], &mut [f64]) {
        let (above, below) = self.values.split_at_mut(j * self.stride);
        (
            &above[i * self.stride..][..self.stride],
            &mut below[..self.stride],
        )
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
