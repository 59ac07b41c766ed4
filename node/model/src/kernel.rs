//! The dense loops that planning spends its time in.
//!
//! They are written here, and not left to a BLAS or to nalgebra, because those fuse multiplies with
//! adds where the processor can, and a plan must not depend on the processor. Every sum below has one
//! order, four lanes wide, whatever the width of the processor's vectors.

// Loops over fixed, small ranges are what the compiler turns into vector instructions.
#![allow(clippy::needless_range_loop)]

use multiversion::multiversion;

use crate::matrix::{LANES, Matrix};

type Lane = [f64; LANES];

/// Rows of a product handled at a time, so that they stay in cache.
const PANEL: usize = 128;

#[inline(always)]
fn add_scaled(sum: &mut Lane, scale: f64, lane: &Lane) {
    for l in 0..LANES {
        sum[l] += scale * lane[l];
    }
}

/// The block of `aᵀa` at lane `i` and `W` lanes from lane `j`, summed over `rows`.
#[inline(always)]
fn block<const W: usize>(
    a: &Matrix,
    i: usize,
    j: usize,
    rows: std::ops::Range<usize>,
) -> [[Lane; W]; LANES] {
    let mut sums = [[[0.0; LANES]; W]; LANES];
    for row in a.lane_rows(rows.start).take(rows.len()) {
        let (left, right) = (&row[i], &row[j..j + W]);
        for r in 0..LANES {
            for w in 0..W {
                add_scaled(&mut sums[r][w], left[r], &right[w]);
            }
        }
    }
    sums
}

#[inline(always)]
fn accumulate<const W: usize>(
    out: &mut Matrix,
    i: usize,
    j: usize,
    sign: f64,
    sums: [[Lane; W]; LANES],
) {
    for (r, row) in sums.iter().enumerate() {
        for (lane, sum) in out.lanes_mut(i * LANES + r)[j..j + W].iter_mut().zip(row) {
            add_scaled(lane, sign, sum);
        }
    }
}

/// Runs `$each` with `$w` and `$j` set to the width and start of blocks that cover lanes `$from..$to`.
macro_rules! across {
    ($from:expr, $to:expr, |$w:ident, $j:ident| $each:expr) => {{
        let mut $j = $from;
        while $j + 2 <= $to {
            const $w: usize = 2;
            $each;
            $j += 2;
        }
        if $j < $to {
            const $w: usize = 1;
            $each;
        }
    }};
}

/// `out += aᵀa` over the first `rows` rows of `a`, less the blocks wholly under the diagonal.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn add_scatter(out: &mut Matrix, a: &Matrix, rows: usize) {
    let width = a.columns().div_ceil(LANES);
    for start in (0..rows).step_by(PANEL) {
        let end = (start + PANEL).min(rows);
        for i in 0..width {
            across!(i, width, |W, j| accumulate(
                out,
                i,
                j,
                1.0,
                block::<W>(a, i, j, start..end)
            ));
        }
    }
}

/// The products of rows `i` and `i + 1` of `a` with the four from row `j`.
#[inline(always)]
fn dots(a: &Matrix, i: usize, j: usize) -> [Lane; 2] {
    let length = a.lanes(i).len();
    let row = |r: usize| &a.lanes(r)[..length];
    let (left, right) = (
        [row(i), row(i + 1)],
        [row(j), row(j + 1), row(j + 2), row(j + 3)],
    );
    let mut sums = [[[0.0; LANES]; LANES]; 2];
    for k in 0..length {
        for r in 0..2 {
            for c in 0..LANES {
                for l in 0..LANES {
                    sums[r][c][l] += left[r][k][l] * right[c][k][l];
                }
            }
        }
    }
    // Without this the compiler vectorises across the final sums, and shuffles in every step above.
    let sums = std::hint::black_box(sums);
    let mut totals = [[0.0; LANES]; 2];
    for r in 0..2 {
        for c in 0..LANES {
            totals[r][c] = (sums[r][c][0] + sums[r][c][1]) + (sums[r][c][2] + sums[r][c][3]);
        }
    }
    totals
}

/// Sets the rows of `out` to those of `aaᵀ`, less the blocks wholly under the diagonal.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn gram(out: &mut Matrix, a: &Matrix) {
    for i in (0..out.rows()).step_by(2) {
        for j in i / LANES..a.rows().div_ceil(LANES) {
            let [first, second] = dots(a, i, j * LANES);
            (out.lanes_mut(i)[j], out.lanes_mut(i + 1)[j]) = (first, second);
        }
    }
}

/// Sets the rows of `out` from row `top` on to `ab`.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn mix(out: &mut Matrix, top: usize, a: &Matrix, b: &Matrix) {
    for i in (0..a.rows()).step_by(LANES) {
        let left = [a.row(i), a.row(i + 1), a.row(i + 2), a.row(i + 3)];
        across!(0, b.columns().div_ceil(LANES), |W, j| {
            let mut sums = [[[0.0; LANES]; W]; LANES];
            for (k, right) in b.lane_rows(0).take(a.columns()).enumerate() {
                for r in 0..LANES {
                    for w in 0..W {
                        add_scaled(&mut sums[r][w], left[r][k], &right[j + w]);
                    }
                }
            }
            for (r, sums) in sums.iter().enumerate().take(a.rows() - i) {
                out.lanes_mut(top + i + r)[j..j + W].copy_from_slice(sums);
            }
        });
    }
}

/// Overwrites `[A B]`, of which the upper triangle of the square `A` is read, with `[U U⁻ᵀB]`, where
/// `UᵀU = I + A`. Returns `log det(I + A)`.
///
/// `A` is positive semi-definite, so every pivot is at least 1. Where `A` is huge and singular, that 1
/// is lost to rounding, and errors would square from row to row. So the diagonal is raised by the
/// factorisation's own rounding error, which keeps the matrix definite.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn factorise(m: &mut Matrix) -> f64 {
    let (size, width) = (m.rows(), m.columns().div_ceil(LANES));
    let (mut log_det, mut product) = (0.0, 1.0);
    for i in 0..size.div_ceil(LANES) {
        let top = i * LANES;
        let noise: Lane =
            std::array::from_fn(|r| m[(top + r, top + r)] * size as f64 * f64::EPSILON);
        across!(i, width, |W, j| {
            let sums = block::<W>(m, i, j, 0..top);
            accumulate(m, i, j, -1.0, sums)
        });
        let bottom = (top + LANES).min(size);
        for r in top..bottom {
            let pivot = 1.0 + m[(r, r)].abs() + noise[r - top];
            if product > 1e100 {
                log_det += libm::log(std::mem::replace(&mut product, 1.0));
            }
            product *= pivot;
            let root = pivot.sqrt();
            let inverse = 1.0 / root;
            m.lanes_mut(r)[i..]
                .as_flattened_mut()
                .iter_mut()
                .for_each(|x| *x *= inverse);
            m[(r, r)] = root;
            for below in r + 1..bottom {
                let (pivot_row, row) = m.row_pair(r, below);
                axpy(&mut row[top..], -pivot_row[below], &pivot_row[top..]);
            }
        }
    }
    log_det + libm::log(product)
}

/// Adds `weight · x xᵀ` to a lower triangle that is stored row by row.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn add_outer(mut triangle: &mut [f64], weight: f64, x: &[f64]) {
    for (i, &entry) in x.iter().enumerate() {
        let row;
        (row, triangle) = triangle.split_at_mut(i + 1);
        axpy(row, weight * entry, x);
    }
}

/// Rotates two rows of one length so that the last entry of `other` becomes 0 (Givens).
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn rotate(row: &mut [f64], other: &mut [f64]) {
    let (Some(&pivot), Some(&entry)) = (row.last(), other.last()) else {
        return;
    };
    let length = (pivot * pivot + entry * entry).sqrt();
    if entry == 0.0 || length == 0.0 {
        return;
    }
    let (cos, sin) = (pivot / length, entry / length);
    for (a, b) in row.iter_mut().zip(other) {
        (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
    }
}

/// `out += scale · x`.
#[inline(always)]
pub(crate) fn axpy(out: &mut [f64], scale: f64, x: &[f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out += scale * x);
}

/// `aᵀb`, as four interleaved sums.
#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for l in 0..LANES {
            sums[l] += a[l] * b[l];
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[1]) + (sums[2] + sums[3]) + rest
}
