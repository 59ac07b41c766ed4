//! Residuals that follow a curve, a cycle or a category, and noise that is uneven.

use std::f64::consts::TAU;

use super::super::fit::Fit;
use super::super::limits::chi_squared_limit;
use super::super::moments::Moments;
use super::Misfit;
use super::dependence::correlation;
use super::sample::Row;
use crate::{Terms, knots};

/// A shape is reported if it would explain this share of the squared residuals.
const LARGE_SHARE: f64 = 0.25;

/// So many rows in each direction may be a heavy tail.
const EXTREME_ROWS: usize = 2;

/// Fewer rows than this leave too little freedom for either test.
const LEAST_ROWS: usize = 30;

/// Degrees, and hours of the day.
const PERIODS: [f64; 2] = [360.0, 24.0];

/// A cycle is the simpler cause, so it is chosen if it explains this share of what a curve does.
const CYCLE_PREFERENCE: f64 = 0.8;

/// A column of whole numbers with no more values than this may be a category.
const MOST_LEVELS: usize = 12;

/// Noise is uneven from this ratio of deviations on. Its logarithm must also be this many standard errors from 0.
const UNEVEN: f64 = 2.5;
const SIGNIFICANT: f64 = 5.0;

/// The standard error of the logarithm of a ratio of two medians of sizes, each of one row.
const MEDIAN_ERROR: f64 = 1.65;

/// Where the line `has_drifted`, a shape must show in each half of the time. A feature whose unit has changed would
/// otherwise pass for one with a bend.
pub(super) fn find(rows: &[Row<'_>], terms: &Terms, has_drifted: bool) -> Vec<Misfit> {
    let rows = Vec::from_iter(rows.iter().filter(|row| row.is_drawn));
    let straight = (0..terms.width())
        .filter(|&feature| terms.extrapolates_along(feature) && !terms.bends_along(feature));
    let (earlier, later) = rows.split_at(rows.len() / 2);
    let lasting = straight
        .filter(|&feature| !has_drifted || (bends(earlier, feature) && bends(later, feature)));
    let mut misfits = Vec::from_iter(lasting.filter_map(|feature| shape(&rows, feature)));
    // A missing shape makes the residuals uneven too.
    if misfits.is_empty() && !has_drifted && rows.len() >= LEAST_ROWS {
        misfits.extend(uneven_noise(&rows));
    }
    misfits
}

/// Whether a curve in the feature fits the residuals of these rows much better than a line does.
fn bends(rows: &[&Row<'_>], feature: usize) -> bool {
    let knots = knots(&mut Vec::from_iter(
        rows.iter().map(|row| row.values[1 + feature]),
    ));
    let squares = |knots: &[f64]| {
        let mut moments = Moments::default();
        for row in rows {
            let x = row.values[1 + feature];
            moments.add(&[vec![row.residual, 1.0, x], steps(knots, x)].concat(), 1.0);
        }
        Some(Fit::new(&moments)?.squares)
    };
    squares(&knots)
        .zip(squares(&[]))
        .is_some_and(|(curve, line)| curve < (1.0 - LARGE_SHARE) * line)
}

/// The rows but for the few that could make a curve by themselves: those at the feature's ends, and those furthest from
/// the fit.
fn without_extremes<'a, 'b>(rows: &[&'a Row<'b>], feature: usize) -> Vec<&'a Row<'b>> {
    let mut rows = rows.to_vec();
    let sizes: [&dyn Fn(&Row<'_>) -> f64; 3] = [
        &|row| row.residual.abs(),
        &|row| row.values[1 + feature],
        &|row| -row.values[1 + feature],
    ];
    for size in sizes {
        rows.sort_by(|a, b| size(a).total_cmp(&size(b)));
        rows.truncate(rows.len().saturating_sub(EXTREME_ROWS));
    }
    rows
}

/// Functions whose sums are the curves with these `knots`.
fn steps(knots: &[f64], x: f64) -> Vec<f64> {
    knots
        .windows(2)
        .map(|pair| x.clamp(pair[0], pair[1]))
        .collect()
}

fn shape(rows: &[&Row<'_>], feature: usize) -> Option<Misfit> {
    let mut values = Vec::from_iter(rows.iter().map(|row| row.values[1 + feature]));
    let knots = knots(&mut values);
    values.dedup();
    let (&low, &high) = (values.first()?, values.last()?);
    if (3..=MOST_LEVELS).contains(&values.len()) && values.iter().all(|value| value.fract() == 0.0)
    {
        let share = explained(rows, feature, |x| {
            values[1..]
                .iter()
                .map(|&level| f64::from(x == level))
                .collect()
        })?;
        return Some(Misfit::Category {
            feature,
            levels: values,
            share,
        });
    }
    let share = explained(rows, feature, |x| steps(&knots, x))
        .filter(|_| knots.len() > 2 && bends(&without_extremes(rows, feature), feature))?;
    let period = PERIODS
        .into_iter()
        .find(|&period| low >= 0.0 && high <= period && high - low > 0.75 * period);
    let cycle = period.and_then(|period| {
        let wave = |x: f64| vec![libm::sin(TAU * x / period), libm::cos(TAU * x / period)];
        let of_cycle =
            explained(rows, feature, wave).filter(|&own| own >= CYCLE_PREFERENCE * share)?;
        Some(Misfit::Cycle {
            feature,
            period,
            share: of_cycle,
        })
    });
    cycle.or(Some(Misfit::Curve {
        feature,
        knots,
        share,
    }))
}

/// The share of the squared residuals that a line and these functions of a feature explain, if that is large and
/// beyond chance.
fn explained(
    rows: &[&Row<'_>],
    feature: usize,
    functions: impl Fn(f64) -> Vec<f64>,
) -> Option<f64> {
    let equation = |row: &Row<'_>| {
        let x = row.values[1 + feature];
        [vec![row.residual, 1.0, x], functions(x)].concat()
    };
    let mut moments = Moments::default();
    rows.iter().for_each(|row| moments.add(&equation(row), 1.0));
    let fit = Fit::new(&moments)?;
    let share =
        Some(1.0 - fit.squares / moments.scatter(0, 0)).filter(|&share| share > LARGE_SHARE)?;
    // One wild reading at the end of a column is no shape, so the typical residual must shrink too.
    let left = |row: &Row<'_>| fit.residual(&equation(row));
    let shrinks = median_size(rows, left).powi(2)
        < (1.0 - LARGE_SHARE) * median_size(rows, |row| row.residual).powi(2);
    let freedom = independent_rows(rows, left) - fit.rank as f64;
    (shrinks
        && rows.len() >= LEAST_ROWS
        && freedom * share / (1.0 - share) > chi_squared_limit(fit.rank as f64))
    .then_some(share)
}

/// How many independent rows would say as much as these.
fn independent_rows<'a>(rows: &[&Row<'a>], residual: impl Fn(&Row<'a>) -> f64) -> f64 {
    let correlation = correlation(rows, residual).0.max(0.0);
    let all = rows.last().map_or(0, |row| row.place + 1) as f64;
    (all * (1.0 - correlation) / (1.0 + correlation)).min(rows.len() as f64)
}

fn median_size<'a>(rows: &[&Row<'a>], residual: impl Fn(&Row<'a>) -> f64) -> f64 {
    let mut sizes = Vec::from_iter(rows.iter().map(|row| residual(row).abs()));
    sizes.sort_by(f64::total_cmp);
    sizes.get(sizes.len() / 2).copied().unwrap_or(0.0)
}

fn uneven_noise(rows: &[&Row<'_>]) -> Option<Misfit> {
    // Rounding errors follow the residuals, and must not sort rows whose predictions are equal.
    let prediction = |row: &Row<'_>| (row.values[0] - row.residual) as f32;
    let mut sorted = rows.to_vec();
    sorted.sort_by(|a, b| prediction(a).total_cmp(&prediction(b)));
    let third = sorted.len() / 3;
    let size = |rows| median_size(rows, |row| row.residual);
    let ratio = size(&sorted[sorted.len() - third..]) / size(&sorted[..third]);
    let error = MEDIAN_ERROR / (independent_rows(rows, |row| row.residual) / 3.0).sqrt();
    let least = libm::log(UNEVEN).max(SIGNIFICANT * error);
    (ratio.is_normal() && libm::log(ratio).abs() > least).then_some(Misfit::UnevenNoise { ratio })
}
