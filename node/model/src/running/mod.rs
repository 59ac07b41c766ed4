//! What a live source estimates from its own rows, as they come.

mod stored;

use serde::{Deserialize, Serialize};

use crate::outlook::information_ratio;
use crate::{Factor, MAX_MAGNITUDE, MIN_NOISE_VARIANCE, Readings, WORTHLESS};

/// The first offer waits for this many rows a feature, and [`SPARE_ROWS`] more. By then chance
/// alone seldom makes an estimate wrong by [`MOVED`].
const ROWS_A_FEATURE: u64 = 4;
const SPARE_ROWS: u64 = 20;

/// The estimates follow about this many times that number of the latest rows, which makes the noise
/// variance good to a few percent.
const MEMORY: f64 = 30.0;

/// An estimate has really moved when a sample is worth this many times more or less. Rates follow
/// the logarithm of that, so less would hardly change a plan.
const MOVED: f64 = 2.0;

/// An estimate takes cubic time, so it is made again when one row in this many is new.
const REVIEWS: f64 = 32.0;

/// One live stream's running estimates of its features' second moment and its noise.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "stored::RunningEstimate", into = "stored::RunningEstimate")]
pub struct RunningEstimate {
    readings: Readings,
    rows: u64,
    /// The rows that there had been at the last review.
    reviewed: u64,
    noise_variance: Option<f64>,
    stuck: bool,
    offer: Option<Offered>,
}

/// The estimates that the plan has been given.
#[derive(Clone, Debug, PartialEq)]
struct Offered {
    /// The rows of the factor, one after another.
    factor: Vec<f64>,
    noise_variance: f64,
    /// The rows that there had been then.
    rows: u64,
    /// The rows that must come before the next offer. It doubles each time, or a feature that never
    /// stops moving, such as the time, would keep the whole network planning.
    pause: u64,
}

impl RunningEstimate {
    /// Adds a row. Its features include the intercept.
    pub fn add(&mut self, features: &[f64], label: f64) {
        self.readings.add(features, label, self.rows);
        self.rows += 1;
    }

    /// The rows before the first estimate for the plan, where they have `dimension` terms.
    #[doc(hidden)]
    pub fn rows_needed(dimension: usize) -> u64 {
        ROWS_A_FEATURE * dimension as u64 + SPARE_ROWS
    }

    /// Brings the estimates up to date with the rows of `dimension` features that have been added.
    pub fn review(&mut self, dimension: usize) {
        let enough = Self::rows_needed(dimension);
        let is_first_chance = self.offer.is_none() && self.rows >= enough;
        if !is_first_chance && (self.rows - self.reviewed) as f64 <= self.readings.rows() / REVIEWS
        {
            return;
        }
        self.reviewed = self.rows;
        let noise_variance = self.readings.noise_variance();
        self.noise_variance = Some(noise_variance);
        self.stuck = self.readings.is_stuck();

        let due = self
            .offer
            .as_ref()
            .map_or(enough, |offer| offer.rows.saturating_add(offer.pause));
        if self.rows >= due
            && let Some(factor) = self.readings.second_moment()
            && self.has_moved(&factor, noise_variance)
        {
            let pause = self
                .offer
                .as_ref()
                .map_or(enough, |offer| offer.pause.saturating_mul(2));
            self.offer = Some(Offered {
                factor: factor.values(),
                noise_variance,
                rows: self.rows,
                pause,
            });
        }
        let memory = MEMORY * enough as f64;
        if self.readings.rows() > memory {
            self.readings.scale(memory / self.readings.rows());
        }
    }

    fn has_moved(&self, factor: &Factor, noise_variance: f64) -> bool {
        let (Some(offer), Some(offered)) = (&self.offer, self.offered_factor(factor.dimension()))
        else {
            return true;
        };
        let ratios = [
            noise_variance / offer.noise_variance,
            offer.noise_variance / noise_variance,
            information_ratio(factor, &offered),
            information_ratio(&offered, factor),
        ];
        factor.rank() != offered.rank() || ratios.into_iter().any(|ratio| ratio > MOVED)
    }

    /// The noise variance to send the samples with, once there has been a row.
    pub fn noise_variance(&self) -> Option<f64> {
        self.noise_variance
    }

    /// The factor to plan with, once there have been enough rows. It changes only when the estimate
    /// has really moved.
    pub fn offered_factor(&self, dimension: usize) -> Option<Factor> {
        let values = self.offer.as_ref()?.factor.clone();
        Factor::from_values(dimension, Some(values.len() / dimension), values)
    }

    /// The same for the noise variance, which also changes whenever the sensor sticks or recovers: a
    /// stuck one's samples are worth nothing.
    pub fn offered_noise_variance(&self) -> Option<f64> {
        let estimated = self.offer.as_ref()?.noise_variance;
        Some(if self.stuck { WORTHLESS } else { estimated })
    }

    /// Whether this, as read from a file, could be the estimate of a stream with `dimension` features.
    pub fn is_sound(&self, dimension: usize) -> bool {
        let offered = self.offer.as_ref().map(|offer| offer.noise_variance);
        let mut variances = self.noise_variance.into_iter().chain(offered);
        self.readings.is_sound(dimension)
            && (self.reviewed..u64::MAX / 2).contains(&self.rows)
            && variances.all(|variance| (MIN_NOISE_VARIANCE..=MAX_MAGNITUDE).contains(&variance))
            && (self.offer.is_none()
                || self
                    .offered_factor(dimension)
                    .is_some_and(|factor| factor.rank() <= dimension))
    }
}
