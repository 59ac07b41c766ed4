//! Reasons not to trust a model, and the tests that find them.
//!
//! Real data never fit the model exactly, so with enough rows every statistical test would fail.
//! Each test here asks both whether an effect is beyond chance and whether it is large.

use super::extremes::{Extreme, Extremes, Outliers};
use super::fit::Fit;
use super::limits::{chance, chi_squared_limit};
use super::moments::Moments;
use super::readings::Readings;

/// A fit is too good for a sensor if it leaves less than this share of the labels' variance.
const PERFECT_FIT: f64 = 1e-10;

/// The degrees of freedom that a residual variance needs to be spoken of.
pub(super) const LEAST_FREEDOM: f64 = 3.0;

/// Residuals are far from the declared noise beyond this ratio of variances. A 95% interval then
/// covers under 75%. Less than this comes by chance in a few hundred rows with heavy tails.
const NOISE_EXCESS: f64 = 3.0;

/// Added to that ratio over the degrees of freedom, for the chance of a few large residuals.
const NOISE_EXCESS_ALLOWANCE: f64 = 40.0;

/// Noise that is declared too large only wastes data, so it is reported from this ratio on.
const NOISE_SHORTFALL: f64 = 10.0;

/// A stuck spell that is over is reported if it was this share of the rows. Years of any real sensor
/// hold a few short ones.
const STUCK_SHARE: f64 = 0.01;

/// A source differs if the common line adds this share to its squared errors.
const DIFFERENCE: f64 = 0.25;

/// Something that is wrong with one source's samples.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Doubt {
    /// Every one of `rows` labels is `label`, or flickers just above it.
    Constant { label: f64, rows: u64 },
    /// The last `rows` labels are `label`. They are left out of the model.
    Stuck { label: f64, rows: u64 },
    /// The label was stuck, last at `label`, and those `rows` were left out of the model.
    WasStuck { label: f64, rows: u64 },
    /// So few `rows` leave the noise to chance.
    FewRows { rows: u64 },
    /// The features give the label exactly.
    PerfectFit,
    /// A value lies far outside the `range` of the others in its column.
    Outlier {
        /// The feature, counted from 0, or `None` for the label.
        feature: Option<usize>,
        value: f64,
        /// How often it came.
        count: u64,
        /// The number that [`Readings::add`] was given with it first.
        first_row: u64,
        range: [f64; 2],
    },
    /// The `residual` variance of the source's own fit is far from the `declared` noise variance.
    Noise { residual: f64, declared: f64 },
    /// A `feature` that otherwise varies freely has stayed at `value` for at least `rows` rows.
    StuckFeature {
        feature: usize,
        value: f64,
        rows: u64,
    },
    /// Its latest `rows` have another line than those before, by `ratio` times the noise variance.
    Drift { rows: u64, ratio: f64 },
}

impl Readings {
    /// What is wrong with these rows by themselves. `noise_variance` is what they are said to have.
    pub fn doubts(&self, noise_variance: f64) -> Vec<Doubt> {
        let mut doubts = self.doubts_about_values();
        let trusted = self.trusted();
        if let Some(fit) = Fit::new(&trusted) {
            doubts.extend(doubt_about_noise(&fit, &trusted, noise_variance));
            doubts.extend(self.stuck_features());
            doubts.extend(self.drift());
        }
        doubts
    }

    fn doubts_about_values(&self) -> Vec<Doubt> {
        let mut doubts = Vec::new();
        match (self.stuck(), self.left_out()) {
            (Some(stuck), _) if stuck.always => doubts.push(Doubt::Constant {
                label: stuck.label,
                rows: stuck.rows,
            }),
            (Some(stuck), _) => doubts.push(Doubt::Stuck {
                label: stuck.label,
                rows: stuck.rows,
            }),
            (None, Some((label, weight))) if weight >= STUCK_SHARE * self.rows() => {
                doubts.push(Doubt::WasStuck {
                    label,
                    rows: weight.round() as u64,
                })
            }
            (None, _) => {}
        }
        for (column, extremes) in self.columns.iter().enumerate() {
            doubts.extend(outliers(column.checked_sub(1), extremes));
        }
        doubts
    }
}

/// The values that stand apart in the column of a `feature`, or else of the label.
pub(super) fn outliers(feature: Option<usize>, extremes: &Extremes) -> Vec<Doubt> {
    let Some(Outliers { values, range }) = extremes.outliers() else {
        return Vec::new();
    };
    let doubt = |outlier: &Extreme| Doubt::Outlier {
        feature,
        value: outlier.value,
        count: outlier.weight.ceil() as u64,
        first_row: outlier.first_row,
        range,
    };
    values.iter().map(doubt).collect()
}

fn doubt_about_noise(fit: &Fit, moments: &Moments, declared: f64) -> Option<Doubt> {
    let residual = fit.noise_variance(LEAST_FREEDOM)?;
    if fit.label_variance > 0.0 && fit.squares < PERFECT_FIT * fit.label_variance * moments.weight()
    {
        return Some(Doubt::PerfectFit);
    }
    let too_large = residual > declared * (NOISE_EXCESS + NOISE_EXCESS_ALLOWANCE / fit.freedom);
    let too_small = residual * NOISE_SHORTFALL * chance(fit.freedom) < declared;
    (too_large || too_small).then_some(Doubt::Noise { residual, declared })
}

/// If a source's rows, which are said to have `noise_variance`, are off the `common` line: the ratio
/// of that line's squared errors to those of their own.
pub(super) fn difference(common: &Fit, moments: &Moments, noise_variance: f64) -> Option<f64> {
    let own = Fit::new(moments)?;
    let noise_variance = noise_variance.max(own.noise_variance(LEAST_FREEDOM).unwrap_or(0.0));
    let added = (common.squares_on(moments) - own.squares) / noise_variance;
    let share = added / moments.weight();
    (added > chi_squared_limit(own.rank as f64) && share > DIFFERENCE).then_some(1.0 + share)
}
