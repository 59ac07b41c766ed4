//! Telling a sensor that is stuck from one that merely repeats itself.

use super::extremes::Extremes;
use super::fit::Fit;
use super::limits::{ONE_WILD_READING, chance, chi_squared_limit};
use super::moments::Moments;
use super::readings::Readings;

/// A source whose first so many labels are all the same is taken to be stuck.
const NEVER_CHANGED: u64 = 5;

/// Coarse sensors repeat themselves all the time, and testing a plateau takes cubic time. So a shorter
/// plateau is tested only if its label is a new extreme.
const SUSPECT_PLATEAU: u64 = 8;

/// A plateau is stuck if its squared residuals are this many times the source's usual ones: three
/// standard deviations, row after row.
const STUCK_RESIDUALS: f64 = 9.0;

/// The degrees of freedom that it takes to know those usual residuals.
const STUCK_FREEDOM: f64 = 5.0;

/// A plateau is long if it has this many rows, and [`LONG_PLATEAU_RATIO`] times as many as any other. Whatever
/// its residuals, it is held back for as long as it lasts.
const LONG_PLATEAU: u64 = 50;
const LONG_PLATEAU_RATIO: u64 = 10;

/// A long plateau is suspect by its length, so it is enough that it doubles the squared residuals.
const LONG_PLATEAU_RESIDUALS: f64 = 1.0;

/// A label may be only flickering if its range is under this share of its size. Air pressure and
/// the mains' frequency, the steadiest of common readings, move by more within hours.
const FLAT_RANGE: f64 = 3e-4;

/// So may a label with this few values, as 25.0 and 25.1, if their range is under 1 or under
/// [`LAST_DIGIT_RANGE`] of their size. Others are counts or categories.
const LAST_DIGIT_VALUES: usize = 5;
const LAST_DIGIT_RANGE: f64 = 1e-2;

/// The degrees of freedom that it takes to say that the features explain nothing.
const FLAT_FREEDOM: f64 = 30.0;

/// Consecutive rows that have the same label.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Plateau {
    pub length: u64,
    /// Its first row, and that row's weight. Most plateaus have no other, and need no sums.
    pub first: Vec<f64>,
    pub first_weight: f64,
    pub rest: Moments,
    /// It is long, and has contradicted the other rows. That is remembered, because those rows may be
    /// forgotten before it ends.
    pub has_contradicted: bool,
}

impl Plateau {
    pub fn weight(&self) -> f64 {
        self.first_weight + self.rest.weight()
    }

    pub fn scale(&mut self, factor: f64) {
        self.rest.scale(factor);
        self.first_weight = Moments::weight_after(self.first_weight, factor);
    }

    pub fn is_sound(&self, width: usize) -> bool {
        self.rest.is_sound(width)
            && self.first.len() == width
            && self.first.iter().all(|value| value.is_finite())
            && (0.0..=1.0).contains(&self.first_weight)
            && self.length < u64::MAX / 2
    }

    pub fn moments(&self) -> Moments {
        let mut moments = self.rest.clone();
        if self.first_weight > 0.0 {
            moments.add(&self.first, self.first_weight);
        }
        moments
    }
}

/// A label that has stopped changing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Stuck {
    /// Its value, or the least of them if it flickers.
    pub label: f64,
    pub rows: u64,
    /// The source has never had another, but for a flicker.
    pub always: bool,
}

impl Readings {
    /// Accepts the latest plateau, or leaves it out.
    pub(super) fn end_plateau(&mut self) {
        if self.has_never_changed() && self.plateau.length >= NEVER_CHANGED {
            self.opening = Some(self.plateau.clone());
        } else if self.plateau_contradicts_the_rest() {
            let earlier = self.discarded.map_or(0.0, |(_, weight)| weight);
            self.discarded = Some((self.plateau.first[0], earlier + self.plateau.weight()));
        } else {
            if self.plateau.first_weight > 0.0 {
                self.current
                    .add(&self.plateau.first, self.plateau.first_weight);
            }
            self.current.merge(&self.plateau.rest, 1.0);
            self.longest_plateau = self.longest_plateau.max(self.plateau.length);
        }
        self.plateau.rest = Moments::default();
        self.plateau.has_contradicted = false;
    }

    /// Tests a long plateau each time that it has doubled.
    pub(super) fn judge_plateau(&mut self) {
        if self.plateau.length.is_power_of_two() && self.is_long(&self.plateau) {
            self.plateau.has_contradicted |= self.contradicts_the_rest(&self.plateau) == Some(true);
        }
    }

    fn has_never_changed(&self) -> bool {
        self.longest_plateau == 0 && self.opening.is_none()
    }

    fn is_long(&self, plateau: &Plateau) -> bool {
        plateau.length >= LONG_PLATEAU.max(LONG_PLATEAU_RATIO.saturating_mul(self.longest_plateau))
    }

    fn plateau_contradicts_the_rest(&self) -> bool {
        let plateau = &self.plateau;
        if self.is_long(plateau) {
            return plateau.has_contradicted || self.contradicts_the_rest(plateau) != Some(false);
        }
        let is_new_extreme =
            || self.columns[0].is_new_extreme(plateau.first[0], plateau.length as f64);
        let is_suspect =
            plateau.length >= SUSPECT_PLATEAU || (plateau.length >= 2 && is_new_extreme());
        is_suspect && self.contradicts_the_rest(plateau) == Some(true)
    }

    /// Chow's test: what `plateau` adds to the residuals, once the line has been fitted to it too. Gives
    /// `None` while the other rows are too few.
    fn contradicts_the_rest(&self, plateau: &Plateau) -> Option<bool> {
        let rest = self.before_plateau();
        let without = Fit::new(&rest)?;
        let noise_variance = without.noise_variance(STUCK_FREEDOM)?;
        let with = Fit::new(&Moments::of([&rest, &plateau.moments()]))?;
        // A long plateau pulls the line to itself, and its own residuals vanish. It cannot do that
        // without spoiling the fit of the other rows, so the smaller of the two sets the scale.
        let rows = plateau.weight().min(rest.weight());
        let per_row = if self.is_long(plateau) {
            LONG_PLATEAU_RESIDUALS
        } else {
            STUCK_RESIDUALS
        };
        let limit = (per_row * rows + ONE_WILD_READING) * chance(without.freedom);
        Some(with.squares - without.squares > limit * noise_variance)
    }

    /// The opening plateau, unless the rows since have cleared it. For a long one, they must outweigh it.
    pub(super) fn stuck_opening(&self) -> Option<&Plateau> {
        self.opening.as_ref().filter(|opening| {
            let is_too_soon = self.is_long(opening) && self.weight() < opening.weight();
            is_too_soon || self.contradicts_the_rest(opening) != Some(false)
        })
    }

    /// The label of the last plateau that has ended and is left out, and the weight of all such plateaus.
    pub(super) fn left_out(&self) -> Option<(f64, f64)> {
        let opening = self
            .stuck_opening()
            .map(|plateau| (plateau.first[0], plateau.weight()));
        let plateaus = opening.into_iter().chain(self.discarded);
        let total = plateaus.reduce(|(_, earlier), (label, weight)| (label, earlier + weight));
        // Less than one row is not worth a warning.
        total.filter(|&(_, weight)| weight >= 1.0)
    }

    /// Whether the label only flickers: it hardly moves, and the features explain
    /// no more of that than chance would.
    pub fn is_flat(&self) -> bool {
        let Some(([least, most], distinct)) = self.columns.first().and_then(Extremes::extent)
        else {
            return false;
        };
        let (range, size) = (most - least, least.abs());
        let is_last_digit =
            distinct <= LAST_DIGIT_VALUES && range < (LAST_DIGIT_RANGE * size).max(1.0);
        if distinct == 1 || !(is_last_digit || range < FLAT_RANGE * size) {
            return false;
        }
        let all = self.all();
        Fit::new(&all).is_some_and(|fit| {
            let explained = fit.label_variance * all.weight() - fit.squares;
            let limit = chi_squared_limit(fit.rank as f64);
            fit.noise_variance(FLAT_FREEDOM)
                .is_some_and(|noise| explained < limit * noise)
        })
    }

    pub(super) fn stuck(&self) -> Option<Stuck> {
        if self.is_flat() {
            let ([label, _], _) = self.columns.first()?.extent()?;
            let rows = self.rows().round() as u64;
            return Some(Stuck {
                label,
                rows,
                always: true,
            });
        }
        let (label, rows) = (*self.plateau.first.first()?, self.plateau.length);
        let always = self.has_never_changed();
        let is_stuck = if always {
            rows >= NEVER_CHANGED
        } else {
            self.is_long(&self.plateau) || self.plateau_contradicts_the_rest()
        };
        is_stuck.then_some(Stuck {
            label,
            rows,
            always,
        })
    }

    /// Whether the label has stopped changing, or has never changed.
    pub fn is_stuck(&self) -> bool {
        self.stuck().is_some()
    }
}
