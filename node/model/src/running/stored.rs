//! A running estimate, as state files hold it.
//!
//! The names and the order of these fields are the file format. They stay as they are, whatever becomes
//! of the types that they are converted from.

use serde::{Deserialize, Serialize};

use crate::Readings;

#[derive(Serialize, Deserialize)]
pub(super) struct RunningEstimate {
    readings: Readings,
    rows: u64,
    reviewed: u64,
    noise_variance: Option<f64>,
    stuck: bool,
    offer: Option<Offered>,
}

impl From<super::RunningEstimate> for RunningEstimate {
    fn from(estimate: super::RunningEstimate) -> Self {
        Self {
            readings: estimate.readings,
            rows: estimate.rows,
            reviewed: estimate.reviewed,
            noise_variance: estimate.noise_variance,
            stuck: estimate.stuck,
            offer: estimate.offer.map(Into::into),
        }
    }
}

impl From<RunningEstimate> for super::RunningEstimate {
    fn from(stored: RunningEstimate) -> Self {
        Self {
            readings: stored.readings,
            rows: stored.rows,
            reviewed: stored.reviewed,
            noise_variance: stored.noise_variance,
            stuck: stored.stuck,
            offer: stored.offer.map(Into::into),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Offered {
    factor: Vec<f64>,
    noise_variance: f64,
    rows: u64,
    pause: u64,
}

impl From<super::Offered> for Offered {
    fn from(offered: super::Offered) -> Self {
        Self {
            factor: offered.factor,
            noise_variance: offered.noise_variance,
            rows: offered.rows,
            pause: offered.pause,
        }
    }
}

impl From<Offered> for super::Offered {
    fn from(stored: Offered) -> Self {
        Self {
            factor: stored.factor,
            noise_variance: stored.noise_variance,
            rows: stored.rows,
            pause: stored.pause,
        }
    }
}
