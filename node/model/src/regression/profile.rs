//! What a source tells the plan about its features.

use super::fit::ScatterRoot;
use super::moments::Moments;
use super::triangle::Triangle;
use crate::Factor;

/// A factor of `E[x xᵀ] = mean · meanᵀ + covariance`, made from the factors of those two terms. The
/// sum itself would round away the spread of a feature with a large offset.
pub(super) fn second_moment(moments: &Moments) -> Option<Factor> {
    let dimension = moments.width().checked_sub(1)?;
    let mut rows = vec![
        (1..=dimension)
            .map(|column| moments.mean(column))
            .collect::<Vec<f64>>(),
    ];
    let root_weight = moments.weight().sqrt();
    for row in ScatterRoot::new(moments).rows {
        rows.push(row[1..].iter().map(|value| value / root_weight).collect());
    }
    if rows.len() > dimension {
        let mut triangle = Triangle::zero(0, dimension);
        triangle.absorb(&mut rows);
        rows = triangle.into_equations();
    }
    Factor::from_values(dimension, Some(rows.len()), rows.concat())
}
