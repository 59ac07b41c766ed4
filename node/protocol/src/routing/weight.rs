//! The length of a link, for shortest paths.

/// Divisible by most small numbers, so that `1/3 + 1/6` and `1/4 + 1/4` tie exactly.
const UNIT: u128 = (1 << 10) * 81 * 15_625 * 49 * 11 * 13 * 17 * 19 * 23;

/// Capacities are read to twelve decimal places.
const DECIMALS: f64 = 1e12;

/// `1/capacity` in fixed point, for a capacity above 0.
///
/// Integers add up the same in any order. With floating point, rounding could turn a longer route
/// into a tie further on, and the winner would depend on which advertisement came first.
pub fn link_weight(capacity: f64) -> u128 {
    (UNIT * DECIMALS as u128).div_ceil(((capacity * DECIMALS).round() as u128).max(1))
}
