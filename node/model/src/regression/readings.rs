//! All that is kept of one source's rows.

use serde::{Deserialize, Serialize};

use super::extremes::Extremes;
use super::fit::Fit;
use super::moments::Moments;
use super::stored;
use super::stuck::Plateau;
use crate::{Factor, MAX_MAGNITUDE, MIN_NOISE_VARIANCE};

/// A block is closed when it holds one part in this many of all rows. The latest blocks are then
/// long enough to average over a real signal's short swings, and short enough to show a change early.
const BLOCKS: f64 = 8.0;

/// The closed blocks that are kept. Beyond them, the lightest two neighbours become one.
pub(super) const MOST_BLOCKS: usize = 6;

/// A block has two rows for each coefficient and this many more, so that it can be fitted by itself.
const SPARE_ROWS: f64 = 8.0;

/// With fewer degrees of freedom, Student's t has no variance.
const NOISE_FREEDOM: f64 = 3.0;

/// One source's rows, in memory that does not grow with their number.
///
/// They are summed in a few blocks by age, so that a change can be seen. The latest rows that all
/// have one label are kept apart, so that a sensor that sticks can be left out from its first
/// stuck reading on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "stored::Readings", into = "stored::Readings")]
pub struct Readings {
    /// The oldest first.
    pub(super) closed: Vec<Moments>,
    pub(super) current: Moments,
    pub(super) plateau: Plateau,
    /// The first plateau, if the source seemed stuck during it. Only later rows can tell whether it was,
    /// so it is never mixed with them.
    pub(super) opening: Option<Plateau>,
    /// The longest other plateau that has ended and been accepted.
    pub(super) longest_plateau: u64,
    /// The label of the last plateau that ended and was left out, and the weight of all such plateaus.
    pub(super) discarded: Option<(f64, f64)>,
    /// For the label, and then for each feature.
    pub(super) columns: Vec<Extremes>,
}

impl Readings {
    /// Adds a sample. `row` is any number by which the caller knows it, such as its line in a file.
    pub fn add(&mut self, features: &[f64], label: f64, row: u64) {
        let values = || [label].into_iter().chain(features.iter().copied());
        self.columns
            .resize_with(1 + features.len(), Extremes::default);
        for (column, value) in self.columns.iter_mut().zip(values()) {
            column.add(value, row);
        }
        if self.plateau.first.first() == Some(&label) {
            self.plateau.rest.add(&values().collect::<Vec<f64>>(), 1.0);
            self.plateau.length += 1;
            self.judge_plateau();
        } else {
            self.end_plateau();
            self.close_block_if_full();
            self.plateau.first.clear();
            self.plateau.first.extend(values());
            self.plateau.first_weight = 1.0;
            self.plateau.length = 1;
        }
    }

    fn close_block_if_full(&mut self) {
        let least = 2.0 * self.columns.len() as f64 + SPARE_ROWS;
        if self.current.weight() >= least.max(self.weight() / BLOCKS) {
            self.closed.push(std::mem::take(&mut self.current));
        }
        if self.closed.len() > MOST_BLOCKS {
            let pair =
                |later: &usize| self.closed[later - 1].weight() + self.closed[*later].weight();
            let lightest = (1..self.closed.len()).min_by(|a, b| pair(a).total_cmp(&pair(b)));
            if let Some(later) = lightest {
                let block = self.closed.remove(later);
                self.closed[later - 1].merge(&block, 1.0);
            }
        }
    }

    fn blocks(&self) -> impl Iterator<Item = &Moments> {
        self.closed.iter().chain([&self.current])
    }

    /// The weight of the rows between the opening and the latest plateau.
    pub(super) fn weight(&self) -> f64 {
        self.blocks().map(Moments::weight).sum()
    }

    pub(super) fn before_plateau(&self) -> Moments {
        Moments::of(self.blocks())
    }

    /// The rows that can be trusted: all but those of a stuck label.
    pub(super) fn trusted(&self) -> Moments {
        if self.is_flat() {
            return Moments::default();
        }
        let opening = self
            .opening
            .iter()
            .filter(|_| self.stuck_opening().is_none());
        let latest = (!self.is_stuck()).then_some(&self.plateau);
        self.with_plateaus(opening.chain(latest))
    }

    pub(super) fn all(&self) -> Moments {
        self.with_plateaus(self.opening.iter().chain([&self.plateau]))
    }

    fn with_plateaus<'a>(&self, plateaus: impl Iterator<Item = &'a Plateau>) -> Moments {
        let mut moments = self.before_plateau();
        for plateau in plateaus {
            moments.merge(&plateau.moments(), 1.0);
        }
        moments
    }

    /// The rows so far, less what has been forgotten.
    pub fn rows(&self) -> f64 {
        self.weight() + self.plateau.weight() + self.opening.as_ref().map_or(0.0, Plateau::weight)
    }

    /// Makes every row so far count `factor` times as much.
    pub fn scale(&mut self, factor: f64) {
        for block in self.closed.iter_mut().chain([&mut self.current]) {
            block.scale(factor);
        }
        for plateau in self.opening.iter_mut().chain([&mut self.plateau]) {
            plateau.scale(factor);
        }
        for column in &mut self.columns {
            column.scale(factor);
        }
        if let Some((_, weight)) = &mut self.discarded {
            *weight *= factor;
        }
    }

    /// The noise variance to give the samples, erring on the wide side while the rows are few.
    ///
    /// It is `RSS / (ν − 2)`, the variance of Student's t with the fit's `ν` degrees of freedom.
    /// Until there is a residual, all of the labels' variance or size is taken for noise.
    pub fn noise_variance(&self) -> f64 {
        let moments = self.trusted();
        let fit = Fit::new(&moments).filter(|fit| fit.label_variance > 0.0);
        let variance = match fit
            .as_ref()
            .map(|fit| (fit, fit.noise_variance(NOISE_FREEDOM)))
        {
            Some((fit, Some(variance))) => variance * fit.freedom / (fit.freedom - 2.0),
            Some((fit, None)) => fit.label_variance,
            None => self
                .plateau
                .first
                .first()
                .map_or(1.0, |label| (label * label).max(1.0)),
        };
        variance.clamp(MIN_NOISE_VARIANCE, MAX_MAGNITUDE)
    }

    /// A factor of the features' second moment `E[x xᵀ]` that loses no feature to its offset. Gives
    /// `None` where there are no rows, or their values are too large.
    pub fn second_moment(&self) -> Option<Factor> {
        super::profile::second_moment(&self.all())
    }

    /// Whether these could be the readings of rows with `dimension` features.
    pub fn is_sound(&self, dimension: usize) -> bool {
        if *self == Self::default() {
            return true;
        }
        let width = 1 + dimension;
        self.closed.len() <= MOST_BLOCKS
            && self.blocks().all(|block| block.is_sound(width))
            && self
                .opening
                .iter()
                .chain([&self.plateau])
                .all(|plateau| plateau.is_sound(width))
            && self.columns.len() == width
            && self.columns.iter().all(Extremes::is_sound)
    }
}
