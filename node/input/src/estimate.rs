//! What a recorded source estimates from its file. Plain loops in a fixed order, with no fused
//! multiply-add, give the same bits on every processor.

use dedn_model::{Covariance, MIN_NOISE_VARIANCE};

/// A feature is a combination of the earlier ones if they leave less than this share of its size.
const RANK_TOLERANCE: f64 = 1e-11;

/// The least noise, as a share of the labels' variance. A perfect fit would be worth infinite utility.
const NOISE_FLOOR: f64 = 1e-12;

/// `E[x xᵀ]` over `rows`, which holds them one after another.
pub(crate) fn second_moment(rows: &[f64], dimension: usize) -> Covariance {
    let mut sums: Vec<Vec<f64>> = (1..=dimension).map(|length| vec![0.0; length]).collect();
    for x in rows.chunks_exact(dimension) {
        for (sums, scale) in sums.iter_mut().zip(x) {
            for (sum, value) in sums.iter_mut().zip(x) {
                *sum += scale * value;
            }
        }
    }
    let count = (rows.len() / dimension) as f64;
    Covariance::Full(
        (0..dimension)
            .map(|i| {
                (0..dimension)
                    .map(|j| sums[i.max(j)][i.min(j)] / count)
                    .collect()
            })
            .collect(),
    )
}

/// The residual sum of squares of least squares over `rows − rank`, or `None` where that is 0.
///
/// Each row is rotated into a triangular factor of `[X y]` (Givens). The normal equations would square
/// the condition number, and lose a feature such as a timestamp beside the intercept.
pub(crate) fn residual_variance<'a>(
    samples: impl Iterator<Item = (&'a [f64], f64)>,
    dimension: usize,
) -> Option<f64> {
    // Row `i` of the factor from its diagonal on, or empty until a sample brings that direction.
    let mut factor = vec![Vec::new(); dimension];
    let mut sizes = vec![0.0_f64; dimension];
    let mut row = vec![0.0; dimension + 1];
    let (mut squares, mut freedom) = (0.0, 0.0);
    let (mut count, mut mean, mut spread) = (0.0, 0.0, 0.0);
    'samples: for (x, y) in samples {
        let deviation = y - mean;
        count += 1.0;
        mean += deviation / count;
        spread += deviation * (y - mean);
        sizes
            .iter_mut()
            .zip(x)
            .for_each(|(size, value)| *size = size.max(value.abs()));
        row[..dimension].copy_from_slice(x);
        row[dimension] = y;
        for (i, pivots) in factor.iter_mut().enumerate() {
            if !pivots.is_empty() {
                rotate(pivots, &mut row[i..]);
            } else if row[i].abs() > RANK_TOLERANCE * sizes[i] && (row[i] * row[i]).is_normal() {
                pivots.extend_from_slice(&row[i..]);
                continue 'samples;
            }
        }
        squares += row[dimension] * row[dimension];
        freedom += 1.0;
    }
    let scale = if spread > 0.0 {
        spread / count
    } else {
        f64::max(mean * mean, 1.0)
    };
    (freedom > 0.0)
        .then(|| f64::max(squares / freedom, NOISE_FLOOR * scale).max(MIN_NOISE_VARIANCE))
}

/// Rotates the two rows so that `row[0]` becomes 0.
fn rotate(pivots: &mut [f64], row: &mut [f64]) {
    let length = (pivots[0] * pivots[0] + row[0] * row[0]).sqrt();
    let (cos, sin) = (pivots[0] / length, row[0] / length);
    for (pivot, value) in pivots.iter_mut().zip(row) {
        (*pivot, *value) = (cos * *pivot + sin * *value, cos * *value - sin * *pivot);
    }
}
