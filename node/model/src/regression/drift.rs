//! Finding a change among a source's blocks of rows.

use super::doubt::{Doubt, LEAST_FREEDOM};
use super::fit::Fit;
use super::limits::{ONE_WILD_READING, chance};
use super::moments::Moments;
use super::readings::Readings;

/// A change is reported once the lines before and after it are this many noise variances apart, in
/// the mean square. The seasons of a real site stay under it.
const DRIFT: f64 = 4.0;

/// A feature may rest for fewer rows than this.
const STUCK_FEATURE_ROWS: f64 = 50.0;

impl Readings {
    /// The blocks that are long enough to show a change, the oldest first. One that has just begun is not.
    fn long_blocks(&self) -> Vec<&Moments> {
        let last_weight = self.closed.last().map_or(0.0, Moments::weight);
        let current = (2.0 * self.current.weight() >= last_weight).then_some(&self.current);
        self.closed.iter().chain(current).collect()
    }

    /// Chow's test at each boundary between blocks. Gives the plainest change.
    pub(super) fn drift(&self) -> Option<Doubt> {
        let blocks = self.long_blocks();
        let (noise_variance, freedom) = noise_within(&blocks)?;
        let joined = |blocks: &[&Moments]| Moments::of(blocks.iter().copied());
        let whole = Fit::new(&joined(&blocks))?;
        let changes = (1..blocks.len()).filter_map(|split| {
            let (earlier, later) = (joined(&blocks[..split]), joined(&blocks[split..]));
            let apart = Fit::new(&earlier)?.squares + Fit::new(&later)?.squares;
            let added = (whole.squares - apart) / noise_variance - ONE_WILD_READING;
            let fewer_rows = earlier.weight().min(later.weight()).max(1.0);
            Some((added / fewer_rows, later.weight()))
        });
        let (ratio, rows) = changes.max_by(|a, b| a.0.total_cmp(&b.0))?;
        (ratio > DRIFT * chance(freedom)).then_some(Doubt::Drift {
            rows: rows.round() as u64,
            ratio,
        })
    }

    /// The features that have many values, and yet just one in a whole block. Many sound ones rest
    /// at 0, as rain does.
    pub(super) fn stuck_features(&self) -> impl Iterator<Item = Doubt> {
        let columns = self.columns.iter().enumerate().skip(1);
        let continuous = columns.filter(|(_, extremes)| extremes.has_many_values());
        continuous.filter_map(|(column, _)| {
            let block = self.closed.iter().rev().find(|block| {
                block.weight() >= STUCK_FEATURE_ROWS
                    && block.scatter(column, column) == 0.0
                    && block.mean(column) != 0.0
            })?;
            Some(Doubt::StuckFeature {
                feature: column - 1,
                value: block.mean(column),
                rows: block.weight() as u64,
            })
        })
    }
}

/// The residual variance of the blocks about their own lines, and its degrees of freedom. The worst
/// block is left out, since the change may lie within it.
fn noise_within(blocks: &[&Moments]) -> Option<(f64, f64)> {
    let noise = |block: &&Moments| {
        let fit = Fit::new(block)?;
        Some((fit.noise_variance(LEAST_FREEDOM)?, fit.freedom))
    };
    let mut noises: Vec<(f64, f64)> = blocks.iter().filter_map(noise).collect();
    noises.sort_by(|a, b| a.0.total_cmp(&b.0));
    noises.truncate(noises.len().saturating_sub(1).max(1));
    let freedom: f64 = noises.iter().map(|&(_, freedom)| freedom).sum();
    let squares: f64 = noises
        .iter()
        .map(|(variance, freedom)| variance * freedom)
        .sum();
    (freedom > 0.0).then(|| (squares / freedom, freedom))
}
