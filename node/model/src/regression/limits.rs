//! How far a statistic can go by chance.

/// `−log` of the chance of a false alarm that the tests allow: one in a million, since they are made
/// again and again.
const LOG_ODDS: f64 = 14.0;

/// The squared residual, in noise variances, of one wild reading. Real sensors give a few, and no
/// test takes one for a lasting fault.
pub(super) const ONE_WILD_READING: f64 = 400.0;

/// A value that chi-squared with `freedom` exceeds only with the chance of a false alarm (Laurent
/// and Massart).
pub(super) fn chi_squared_limit(freedom: f64) -> f64 {
    freedom + 2.0 * (freedom * LOG_ODDS).sqrt() + 2.0 * LOG_ODDS
}

/// What to multiply a threshold by, where it is in units of a variance that was estimated with
/// `freedom` and may be too small. For any threshold of `e` or more, this keeps to the chance of a
/// false alarm (Chernoff). It falls to 1 as the freedom grows.
pub(super) fn chance(freedom: f64) -> f64 {
    libm::exp(2.0 * LOG_ODDS / freedom)
}
