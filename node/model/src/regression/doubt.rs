//! Reasons not to trust a model, and the tests that find them.
//!
//! Real data never fit the model exactly, so with enough rows every statistical test would fail.
//! Each test here asks both whether an effect is beyond chance and whether it is large.

use super::fit::Fit;
use super::limits::{ONE_WILD_READING, chance, chi_squared_limit};
use super::moments::Moments;
use super::readings::Readings;

/// A fit is too good for a sensor if it leaves less than this share of the labels' variance.
const PERFECT_FIT: f64 = 1e-10;

/// The degrees of freedom that a residual variance needs to be spoken of.
const LEAST_FREEDOM: f64 = 3.0;

/// Residuals are far from the declared noise beyond this ratio of variances. A 95% interval then
/// covers under 75%. Less than this comes by chance in a few hundred rows with heavy tails.
const NOISE_EXCESS: f64 = 3.0;

/// Added to that ratio over the degrees of freedom, for the chance of a few large residuals.
const NOISE_EXCESS_ALLOWANCE: f64 = 40.0;

/// Noise that is declared too large only wastes data, so it is reported from this ratio on.
const NOISE_SHORTFALL: f64 = 10.0;

/// A change is reported once it makes the squared errors this many times what they should be.
const DRIFT: f64 = 4.0;

/// The same for rows on which the line of all rows has under [`QUIET_SHARE`] of its usual squared
/// errors. Most often they are a quiet season, and nothing has changed.
const QUIET_DRIFT: f64 = 10.0;
const QUIET_SHARE: f64 = 0.75;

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
    /// The squared errors on its latest `rows` are `ratio` times what they should be.
    Drift { rows: u64, ratio: f64 },
}

impl Readings {
    /// What is wrong with these rows by themselves. `noise_variance` is what they are said to have.
    pub fn doubts(&self, noise_variance: f64) -> Vec<Doubt> {
        let mut doubts = self.doubts_about_values();
        let trusted = self.trusted();
        if let Some(fit) = Fit::new(&trusted) {
            doubts.extend(doubt_about_noise(&fit, &trusted, noise_variance));
            doubts.extend(self.drift(&fit));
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
            let Some(outliers) = extremes.outliers() else {
                continue;
            };
            doubts.extend(outliers.values.iter().map(|outlier| Doubt::Outlier {
                feature: column.checked_sub(1),
                value: outlier.value,
                count: outlier.weight.ceil() as u64,
                first_row: outlier.first_row,
                range: outliers.range,
            }));
        }
        doubts
    }

    /// Splits the rows by age at each boundary between blocks, and gives the plainest change.
    fn drift(&self, whole: &Fit) -> Option<Doubt> {
        let mut splits = vec![(
            self.older.clone(),
            Moments::of([&self.previous, &self.current]),
        )];
        // A block that has just begun is a moment's mood, and no evidence of a change.
        if 2.0 * self.current.weight() >= self.previous.weight() {
            splits.push((
                Moments::of([&self.older, &self.previous]),
                self.current.clone(),
            ));
        }
        let changes = splits.iter().filter_map(|(earlier, later)| {
            let ratios = [
                ratio_of_break(earlier, later),
                ratio_of_staleness(whole, later),
            ];
            Some((
                ratios.into_iter().flatten().reduce(f64::max)?,
                later.weight(),
            ))
        });
        let (ratio, rows) = changes.max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Doubt::Drift {
            rows: rows.round() as u64,
            ratio,
        })
    }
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

/// `ratio`, of a variance to a noise that was estimated with `freedom`, if it is surely over `least`.
fn beyond_chance(ratio: f64, least: f64, freedom: f64) -> Option<f64> {
    (ratio > least * chance(freedom)).then_some(ratio)
}

/// For a recent change: the later rows do not fit the line of the earlier ones (Chow's test).
fn ratio_of_break(earlier: &Moments, later: &Moments) -> Option<f64> {
    let (before, both) = (
        Fit::new(earlier)?,
        Fit::new(&Moments::of([earlier, later]))?,
    );
    let noise_variance = before.noise_variance(LEAST_FREEDOM)?;
    let added = (both.squares - before.squares) / noise_variance - ONE_WILD_READING;
    beyond_chance(added / later.weight().max(1.0), DRIFT, before.freedom)
}

/// For an older change, which has spoilt the earlier rows' fit too: the later rows fit a line of
/// their own far better than the line of all rows.
fn ratio_of_staleness(whole: &Fit, later: &Moments) -> Option<f64> {
    let own = Fit::new(later).filter(|own| own.label_variance > 0.0)?;
    let errors = whole.squares_on(later) / later.weight();
    let is_quiet = errors < whole.noise_variance(LEAST_FREEDOM)? * QUIET_SHARE;
    let least = if is_quiet { QUIET_DRIFT } else { DRIFT };
    beyond_chance(
        errors / own.noise_variance(LEAST_FREEDOM)?,
        least,
        own.freedom,
    )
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
