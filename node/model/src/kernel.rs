//! The dense loops that planning spends its time in.
//!
//! They are written here, and not left to a BLAS or to nalgebra, because those fuse multiplies with
//! adds where the processor can, and a plan must not depend on the processor. Each entry below is one
//! sum in one order; vector lanes only ever hold different entries.

use multiversion::multiversion;

use crate::matrix::{LANES, Matrix};

type Lane = [f64; LANES];

/// Rows of a product handled at a time, so that both operands stay in cache.
const PANEL: usize = 128;

#[inline(always)]
fn add_scaled(sum: &mut Lane, scale: f64, lane: &Lane) {
    for l in 0..LANES {
        sum[l] += scale * lane[l];
    }
}

/// The block of `aᵀb` at lane `i` of `a` and `W` lanes from lane `j` of `b`, summed over `rows`.
#[inline(always)]
fn block<const W: usize>(
    a: &Matrix,
    i: usize,
    b: &Matrix,
    j: usize,
    rows: std::ops::Range<usize>,
) -> [[Lane; W]; LANES] {
    let mut sums = [[[0.0; LANES]; W]; LANES];
    for k in rows {
        let left = a.lanes(k)[i];
        let right = &b.lanes(k)[j..j + W];
        for r in 0..LANES {
            for w in 0..W {
                add_scaled(&mut sums[r][w], left[r], &right[w]);
            }
        }
    }
    sums
}

#[inline(always)]
fn accumulate<const W: usize>(out: &mut Matrix, i: usize, j: usize, sign: f64, sums: [[Lane; W]; LANES]) {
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

/// `out += aᵀb`, over the rows of `b`. With `upper`, blocks wholly under the diagonal are skipped.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn add_product(out: &mut Matrix, a: &Matrix, b: &Matrix, upper: bool) {
    let (height, width) = (out.rows().div_ceil(LANES), b.columns().div_ceil(LANES));
    for start in (0..b.rows()).step_by(PANEL) {
        let end = (start + PANEL).min(b.rows());
        for i in 0..height {
            across!(if upper { i } else { 0 }, width, |W, j| {
                accumulate(out, i, j, 1.0, block::<W>(a, i, b, j, start..end))
            });
        }
    }
}

/// Overwrites `[A B]`, of which the upper triangle of the square `A` is read, with `[U U⁻ᵀB]`, where
/// `UᵀU = I + A`. Returns `log det(I + A)`.
///
/// `A` is positive semi-definite, so every pivot is at least 1, and rounding is not let below that.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn factorise(m: &mut Matrix) -> f64 {
    let (size, width) = (m.rows(), m.columns().div_ceil(LANES));
    let (mut log_det, mut product) = (0.0, 1.0);
    for i in 0..size.div_ceil(LANES) {
        let top = i * LANES;
        across!(i, width, |W, j| {
            let sums = block::<W>(m, i, m, j, 0..top);
            accumulate(m, i, j, -1.0, sums)
        });
        let bottom = (top + LANES).min(size);
        for r in top..bottom {
            let pivot = 1.0 + m[(r, r)].max(0.0);
            if product > 1e100 {
                log_det += libm::log(std::mem::replace(&mut product, 1.0));
            }
            product *= pivot;
            let root = pivot.sqrt();
            let inverse = 1.0 / root;
            m.lanes_mut(r)[i..].as_flattened_mut().iter_mut().for_each(|x| *x *= inverse);
            m[(r, r)] = root;
            for below in r + 1..bottom {
                let scale = -m[(r, below)];
                for j in i..width {
                    let lane = m.lanes(r)[j];
                    add_scaled(&mut m.lanes_mut(below)[j], scale, &lane);
                }
            }
        }
    }
    log_det + libm::log(product)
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
