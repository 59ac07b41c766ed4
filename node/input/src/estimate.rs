//! What a recorded source estimates from its file. Plain loops in a fixed order, with no fused
//! multiply-add, give the same bits on every processor.

use dedn_model::{Covariance, Factor, MIN_NOISE_VARIANCE, Readings};

/// A feature is a combination of the earlier ones if they leave less than this share of its size.
const RANK_TOLERANCE: f64 = 1e-11;

/// The least noise, as a share of the labels' variance. A perfect fit would be worth infinite utility.
const NOISE_FLOOR: f64 = 1e-12;

/// A second moment holds a feature's spread only to about `ε · (offset / spread)²`. With a smaller
/// ratio of range to size than this, too few of its digits would be left.
const LEAST_RANGE: f64 = 1e-5;

/// The least and the greatest value of each feature.
fn ranges<'a>(rows: impl Iterator<Item = &'a [f64]>, dimension: usize) -> Vec<[f64; 2]> {
    let mut ranges = vec![[f64::INFINITY, f64::NEG_INFINITY]; dimension];
    for row in rows {
        for ([least, most], &value) in ranges.iter_mut().zip(row) {
            (*least, *most) = (least.min(value), most.max(value));
        }
    }
    ranges
}

/// Whether a feature's offset is so large that plain sums would lose its spread.
fn is_dwarfed([least, most]: [f64; 2]) -> bool {
    least < most && most - least < LEAST_RANGE * most.abs()
}

/// A factor of `E[x xᵀ]` over `rows` that is made about their means, if [`second_moment`] would lose
/// a feature's spread.
pub(crate) fn factor_for_offsets(rows: &[f64], dimension: usize) -> Option<Factor> {
    let ranges = ranges(rows.chunks_exact(dimension), dimension);
    if !ranges.into_iter().any(is_dwarfed) {
        return None;
    }
    let mut readings = Readings::default();
    for (row, features) in rows.chunks_exact(dimension).enumerate() {
        // Only the features matter here. The row's number is a label that never repeats.
        readings.add(features, row as f64, 0);
    }
    readings.second_moment()
}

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

/// What to take off each feature before a fit. Beside a constant one, such as the intercept, that
/// changes no residual.
fn removable_offsets(ranges: Vec<[f64; 2]>) -> Vec<f64> {
    let has_constant = ranges
        .iter()
        .any(|&[least, most]| least == most && least != 0.0);
    let offset = |range: [f64; 2]| {
        if has_constant && is_dwarfed(range) {
            range[0]
        } else {
            0.0
        }
    };
    ranges.into_iter().map(offset).collect()
}

/// The residual sum of squares of least squares over `rows − rank`, or `None` where that is 0.
///
/// Each row is rotated into a triangular factor of `[X y]` (Givens). The normal equations would square
/// the condition number, and lose a feature such as a timestamp beside the intercept.
pub(crate) fn residual_variance<'a>(
    samples: impl Iterator<Item = (&'a [f64], f64)> + Clone,
    dimension: usize,
) -> Option<f64> {
    let offsets = removable_offsets(ranges(samples.clone().map(|(x, _)| x), dimension));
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
        for (i, (value, offset)) in x.iter().zip(&offsets).enumerate() {
            row[i] = value - offset;
            sizes[i] = sizes[i].max(row[i].abs());
        }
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
