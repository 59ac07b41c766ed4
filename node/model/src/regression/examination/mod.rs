//! What only a source can find out, since only it sees every row in order: whether its errors depend on each other,
//! and how its rows depart from the model's form.

mod dependence;
mod faults;
mod sample;
mod shapes;

use super::doubt::{self, Doubt};
use super::extremes::Extremes;
use super::fit::Fit;
use super::moments::Moments;
use crate::Terms;
use sample::Sample;

/// The blocks take memory with the square of the terms, so a larger model's rows are not examined.
const MOST_TERMS: usize = 256;

/// When there are this many blocks, each two become one.
const MOST_BLOCKS: usize = 32;

/// Residuals say little until there are this many rows for each term, and a few more.
const ROWS_A_TERM: u64 = 4;
const SPARE_ROWS: u64 = 8;

/// A way in which rows do not fit the model's form. Features are counted from 0, and `None` is the label.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Misfit {
    /// About `count` rows have `values` far from the `range` of the others, and decide the fit. `rows` has the numbers
    /// of the first few.
    Faulty {
        feature: Option<usize>,
        values: [f64; 2],
        range: [f64; 2],
        count: u64,
        rows: Vec<u64>,
    },
    /// This and the next two would explain that `share` of the squared residuals.
    Curve {
        feature: usize,
        knots: Vec<f64>,
        share: f64,
    },
    Cycle {
        feature: usize,
        period: f64,
        share: f64,
    },
    Category {
        feature: usize,
        levels: Vec<f64>,
        share: f64,
    },
    /// The errors of the highest third of the predictions are `ratio` times those of the lowest.
    UnevenNoise { ratio: f64 },
}

/// What a source tells its learners of its rows, beside the rows themselves.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Traits {
    /// How many they are.
    pub rows: u64,
    /// The lowest and the highest value of each feature.
    pub ranges: Vec<[f64; 2]>,
    /// The rows of a factor of the covariance, for each row, of `Σ e` and of `Σ e (x − mean)` for each term. There
    /// are none where the errors are independent.
    pub scores: Vec<Vec<f64>>,
    /// What would look like drift has another cause, which the source warns of.
    pub explains_drift: bool,
    /// The line has changed over time, so the scores overstate the errors of a model that forgets.
    pub has_drifted: bool,
}

impl Traits {
    /// Whether these, as sent by a neighbour or read from a file, could be of rows with `dimension` terms.
    pub fn is_sound(&self, dimension: usize) -> bool {
        let is_score = |row: &Vec<f64>| {
            row.len() == 1 + dimension && row.iter().all(|value| value.abs() <= f32::MAX.into())
        };
        self.scores.len() <= MOST_BLOCKS
            && self.scores.iter().all(is_score)
            && self
                .ranges
                .iter()
                .all(|[low, high]| low <= high && (high - low).is_finite())
    }
}

/// What an [`Examiner`] has found.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq)]
#[allow(missing_docs)]
pub struct Examination {
    pub traits: Traits,
    pub misfits: Vec<Misfit>,
    /// About the features that are no terms by themselves. Each is counted among the features.
    pub outliers: Vec<Doubt>,
}

/// One stream's rows in order, in memory that does not grow with them.
#[doc(hidden)]
#[derive(Clone, Default)]
pub struct Examiner {
    rows: u64,
    /// For each feature.
    columns: Vec<Extremes>,
    /// Of consecutive rows, each a label and its terms. All but the last have `2^doublings`.
    blocks: Vec<Moments>,
    doublings: u32,
    sample: Sample,
}

impl Examiner {
    /// Adds a row, which the caller knows by `number`.
    pub fn add(&mut self, features: &[f64], terms: &[f64], label: f64, number: u64) {
        self.columns.resize_with(features.len(), Extremes::default);
        for (column, &value) in self.columns.iter_mut().zip(features) {
            column.add(value, number);
        }
        if terms.len() <= MOST_TERMS {
            self.add_to_blocks(&[&[label], terms].concat());
            self.sample.add(self.rows, number, (features, label));
        }
        self.rows += 1;
    }

    fn add_to_blocks(&mut self, row: &[f64]) {
        if self.rows >> self.doublings == MOST_BLOCKS as u64 {
            self.blocks = self.blocks.chunks(2).map(Moments::of).collect();
            self.doublings += 1;
        }
        let place = (self.rows >> self.doublings) as usize;
        self.blocks.resize_with(place + 1, Moments::default);
        self.blocks[place].add(row, 1.0);
    }

    /// How many have been added.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Whether there are enough rows to say more than their ranges.
    pub fn has_enough_rows(&self, terms: &Terms) -> bool {
        self.rows >= ROWS_A_TERM * terms.dimension() as u64 + SPARE_ROWS
    }

    /// `doubts` are those of the same rows' [`Readings`](super::Readings). It takes cubic time.
    pub fn examine(&self, terms: &Terms, doubts: &[Doubt]) -> Examination {
        let mut found = Examination::default();
        found.traits.rows = self.rows;
        found.traits.has_drifted = doubts
            .iter()
            .any(|doubt| matches!(doubt, Doubt::Drift { .. }));
        let plain =
            Vec::from_iter((0..terms.dimension()).filter_map(|term| terms.feature_at(term)));
        for (feature, column) in self.columns.iter().enumerate() {
            found
                .traits
                .ranges
                .extend(column.extent().map(|(range, _)| range));
            if !plain.contains(&feature) && terms.levels(feature).is_empty() {
                found
                    .outliers
                    .extend(doubt::outliers(Some(feature), column));
            }
        }
        // The rows of a stuck label are in no model, so their residuals mean nothing.
        let is_stuck = |doubt: &Doubt| {
            matches!(
                doubt,
                Doubt::Constant { .. }
                    | Doubt::Stuck { .. }
                    | Doubt::WasStuck { .. }
                    | Doubt::PerfectFit
            )
        };
        let all = Moments::of(&self.blocks);
        let is_examined = self.has_enough_rows(terms) && !doubts.iter().any(is_stuck);
        let Some(fit) = Fit::new(&all).filter(|fit| is_examined && fit.squares > 0.0) else {
            return found;
        };

        let rows = self.sample.rows(self.rows, terms, &fit);
        let has_outlier = doubts
            .iter()
            .chain(&found.outliers)
            .any(|doubt| match *doubt {
                Doubt::Outlier { feature, .. } => {
                    feature.is_none_or(|term| terms.feature_at(term).is_some())
                        || !found.outliers.is_empty()
                }
                _ => false,
            });
        let faults = faults::find(&rows, terms);
        let is_faulty = !faults.is_empty();
        if !has_outlier {
            found.misfits = if is_faulty {
                faults
            } else {
                shapes::find(&rows, terms, found.traits.has_drifted)
            };
        }
        let is_of_form = found
            .misfits
            .iter()
            .any(|misfit| !matches!(misfit, Misfit::UnevenNoise { .. }));
        found.traits.explains_drift = is_faulty || is_of_form;
        found.traits.scores = dependence::scores(&self.blocks, (&all, &fit), &rows);
        found
    }
}
