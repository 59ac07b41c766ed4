//! A source's rows in a form that is small enough to send.

use super::doubt::Doubt;
use super::extremes::Extremes;
use super::moments::Moments;
use super::readings::Readings;
use super::stuck::Plateau;
use crate::MAX_MAGNITUDE;

/// No sum of squares of rows that a source accepts comes near this, and products of such sums stay finite.
const MAX_SUM: f64 = 1e100;

/// More doubts than this say nothing new.
const MAX_DOUBTS: usize = 64;

/// Weighted rows, each of a label and then its terms, summed about their mean.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sums {
    /// The sum of the rows' weights. Where it is 0, the lists are empty.
    pub weight: f64,
    /// One of the rows.
    pub origin: Vec<f64>,
    /// The mean, less `origin`.
    pub offset: Vec<f64>,
    /// The lower triangle of `Σ w (z − mean)(z − mean)ᵀ`, row by row.
    pub scatter: Vec<f64>,
}

impl From<Moments> for Sums {
    fn from(moments: Moments) -> Self {
        Self {
            weight: moments.weight,
            origin: moments.origin,
            offset: moments.offset,
            scatter: moments.scatter,
        }
    }
}

impl From<Sums> for Moments {
    fn from(sums: Sums) -> Self {
        Self {
            weight: sums.weight,
            origin: sums.origin,
            offset: sums.offset,
            scatter: sums.scatter,
        }
    }
}

impl Sums {
    fn is_sound(&self, width: usize) -> bool {
        let mut means = self.origin.iter().chain(&self.offset);
        Moments::from(self.clone()).is_sound(width)
            && self.weight <= MAX_MAGNITUDE
            && means.all(|value| value.abs() <= 2.0 * MAX_MAGNITUDE)
            && self.scatter.iter().all(|sum| sum.abs() <= MAX_SUM)
    }
}

/// What a learner needs in place of all of a source's rows: their sums, enough of the latest plateau
/// to go on judging it, and the doubts that the sums cannot show.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Summary {
    /// All rows but those of a stuck label.
    pub trusted: Sums,
    /// The first of the latest rows that all have one label.
    pub plateau_first: Vec<f64>,
    /// How many those rows are.
    pub plateau_length: u64,
    /// Those rows, if their label is stuck.
    pub stuck: Sums,
    /// The longest earlier plateau that is trusted.
    pub longest_plateau: u64,
    /// Each as [`encode_doubt`] gives it.
    pub doubts: Vec<Vec<f64>>,
}

impl Summary {
    /// Whether this, as sent by a neighbour, could be a summary of rows with `dimension` terms.
    pub fn is_sound(&self, dimension: usize) -> bool {
        let width = 1 + dimension;
        let mut first = self.plateau_first.iter();
        self.trusted.is_sound(width)
            && self.stuck.is_sound(width)
            && self.plateau_first.len() == width
            && first.all(|value| value.abs() <= MAX_MAGNITUDE)
            && self.plateau_length < u64::MAX / 4
            && self.doubts.len() <= MAX_DOUBTS
    }

    pub(super) fn known_doubts(&self) -> Vec<Doubt> {
        let doubts = self.doubts.iter();
        doubts.filter_map(|numbers| decode_doubt(numbers)).collect()
    }
}

impl Readings {
    /// Gives `None` while there is no row. It takes cubic time.
    #[doc(hidden)]
    pub fn summary(&self) -> Option<Summary> {
        self.plateau.first.first()?;
        let mut summary = Summary {
            trusted: self.trusted().into(),
            plateau_first: self.plateau.first.clone(),
            plateau_length: self.plateau.length,
            longest_plateau: self.longest_plateau,
            ..Summary::default()
        };
        match self.stuck() {
            // A label that only flickers is sent as one that has never changed.
            Some(stuck) if stuck.always => {
                summary.stuck = self.all().into();
                (summary.plateau_length, summary.longest_plateau) = (stuck.rows, 0);
            }
            Some(_) => summary.stuck = self.plateau.moments().into(),
            None => summary.longest_plateau = self.longest_plateau.max(self.plateau.length),
        }
        let doubts = self.doubts(self.noise_variance());
        summary.doubts = Vec::from_iter(doubts.iter().filter_map(encode_doubt).take(MAX_DOUBTS));
        Some(summary)
    }

    /// Replaces the rows by those of a sound `summary`. The extreme values so far stay.
    pub(super) fn replace_by(&mut self, summary: Summary) {
        let mut columns = std::mem::take(&mut self.columns);
        columns.resize_with(summary.plateau_first.len(), Extremes::default);
        let trusted = Moments::from(summary.trusted);
        *self = Self {
            closed: Vec::from_iter((!trusted.is_empty()).then_some(trusted)),
            plateau: Plateau {
                length: summary.plateau_length,
                first: summary.plateau_first,
                first_weight: 0.0,
                rest: summary.stuck.into(),
                has_contradicted: false,
            },
            longest_plateau: summary.longest_plateau,
            columns,
            ..Self::default()
        };
    }
}

/// The kind and the figures of a doubt, unless the sums show it by themselves. These numbers are sent
/// and stored, so a kind keeps its number.
pub(super) fn encode_doubt(doubt: &Doubt) -> Option<Vec<f64>> {
    Some(match *doubt {
        Doubt::WasStuck { label, rows } => vec![1.0, label, rows as f64],
        Doubt::Outlier {
            feature,
            value,
            count,
            range: [low, high],
            ..
        } => {
            let column = feature.map_or(0, |feature| feature + 1);
            vec![2.0, column as f64, value, count as f64, low, high]
        }
        Doubt::StuckFeature {
            feature,
            value,
            rows,
        } => vec![3.0, feature as f64, value, rows as f64],
        Doubt::Drift { rows, ratio } => vec![4.0, rows as f64, ratio],
        _ => return None,
    })
}

pub(super) fn decode_doubt(numbers: &[f64]) -> Option<Doubt> {
    if !numbers.iter().all(|number| number.is_finite()) {
        return None;
    }
    Some(match *numbers {
        [1.0, label, rows] => Doubt::WasStuck {
            label,
            rows: rows as u64,
        },
        [2.0, column, value, count, low, high] => Doubt::Outlier {
            feature: (column as usize).checked_sub(1),
            value,
            count: (count as u64).max(1),
            first_row: 0,
            range: [low, high],
        },
        [3.0, feature, value, rows] => Doubt::StuckFeature {
            feature: feature as usize,
            value,
            rows: rows as u64,
        },
        [4.0, rows, ratio] => Doubt::Drift {
            rows: rows as u64,
            ratio,
        },
        _ => return None,
    })
}
