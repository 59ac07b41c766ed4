//! Whether errors persist from row to row, and what that does to a fit.

use super::super::fit::Fit;
use super::super::limits::chi_squared_limit;
use super::super::moments::Moments;
use super::super::widening::reduced;
use super::sample::Row;

/// Neighbours' errors are dependent if their correlation is this many standard errors above 0.
const SIGNIFICANT: f64 = 4.0;

/// Residuals are clipped at this many times their median size, so that no few of them decide the correlation.
const CLIP: f64 = 4.0;

/// The jackknife leaves out each of several stretches in turn. Where errors persist it takes fewer and longer ones.
/// Each of these is a count of stretches, and the errors' mean lives that one must then last.
const STRETCHES: [(usize, f64); 2] = [(16, 8.0), (6, 4.0)];
const LEAST_STRETCHES: usize = 4;

/// A fit without a stretch may be all but undetermined there. Its residuals count for at most this many times the
/// noise variance.
const WORST_STRETCH: f64 = 25.0;

/// The correlation between the `residual`s of neighbours among `rows`, and the number of such pairs.
pub(super) fn correlation<'a>(rows: &[&Row<'a>], residual: impl Fn(&Row<'a>) -> f64) -> (f64, f64) {
    let residuals = Vec::from_iter(rows.iter().map(|row| residual(row)));
    let mut sizes = Vec::from_iter(residuals.iter().map(|residual| residual.abs()));
    sizes.sort_by(f64::total_cmp);
    let limit = CLIP
        * sizes
            .get(sizes.len() / 2)
            .copied()
            .filter(|size| size.is_finite())
            .unwrap_or(0.0);
    let clipped = Vec::from_iter(
        residuals
            .iter()
            .map(|residual| residual.clamp(-limit, limit)),
    );
    let mean = clipped.iter().sum::<f64>() / clipped.len() as f64;
    let (mut products, mut squares, mut pairs) = (0.0, 0.0, 0.0);
    for later in (1..rows.len()).filter(|&later| rows[later].place == rows[later - 1].place + 1) {
        let (a, b) = (clipped[later - 1] - mean, clipped[later] - mean);
        products += a * b;
        squares += (a * a + b * b) / 2.0;
        pairs += 1.0;
    }
    (
        if squares > 0.0 {
            products / squares
        } else {
            0.0
        },
        pairs,
    )
}

/// As in [`Traits::scores`](super::Traits::scores), for the rows of `blocks`, which `all` sums.
///
/// With `e` a stretch's residuals under the fit without it, `(XᵀX)⁻¹ Σ x e` is how far that stretch moves the fit.
pub(super) fn scores(
    blocks: &[Moments],
    (all, fit): (&Moments, &Fit),
    rows: &[Row<'_>],
) -> Vec<Vec<f64>> {
    let drawn = Vec::from_iter(rows.iter().filter(|row| row.is_drawn));
    let (correlation, pairs) = correlation(&drawn, |row| row.residual);
    if correlation * pairs.sqrt() < SIGNIFICANT && !blocks_differ(blocks, fit) {
        return Vec::new();
    }
    let lives = all.weight() * (1.0 - correlation);
    let affordable =
        STRETCHES.map(|(most, lives_in_each)| most.min((lives / lives_in_each) as usize));
    let count = affordable
        .into_iter()
        .fold(LEAST_STRETCHES, usize::max)
        .min(blocks.len());
    let bound = |stretch: usize| stretch * blocks.len() / count;
    let stretches = Vec::from_iter(
        (0..count).map(|stretch| Moments::of(&blocks[bound(stretch)..bound(stretch + 1)])),
    );

    let freedom = (count - 1) as f64;
    let scale = student_excess(freedom) * (freedom / count as f64 / all.weight()).sqrt();
    let means = Vec::from_iter((0..all.width()).map(|column| all.mean(column)));
    let score = |(place, stretch): (usize, &Moments)| {
        let without = Fit::new(&Moments::of(
            stretches[..place].iter().chain(&stretches[place + 1..]),
        ))?;
        let allowed = WORST_STRETCH
            * fit
                .squares_on(stretch)
                .max(stretch.weight() * fit.squares / fit.freedom);
        let scale = scale * (allowed / without.squares_on(stretch)).sqrt().min(1.0);
        let mut score = without.score_on(stretch);
        for (term, offset) in stretch.mean_from(&means).into_iter().enumerate().skip(1) {
            score[term] += offset * score[0];
        }
        Some(Vec::from_iter(score.into_iter().map(|value| scale * value)))
    };
    reduced(stretches.iter().enumerate().filter_map(score).collect())
}

/// Whether the blocks' mean residuals differ beyond chance. That shows a slow error under much quick noise.
fn blocks_differ(blocks: &[Moments], fit: &Fit) -> bool {
    let between: f64 = blocks
        .iter()
        .map(|block| fit.residuals_on(block).powi(2) / block.weight())
        .sum();
    between / (fit.squares / fit.freedom) > chi_squared_limit(blocks.len() as f64)
}

/// How much wider Student's 95% interval is than the normal one (Cornish and Fisher). It is good to 1% from three
/// degrees of `freedom` on.
fn student_excess(freedom: f64) -> f64 {
    1.0 + 1.21 / freedom + 1.44 / freedom.powi(2) + 1.30 / freedom.powi(3)
}
