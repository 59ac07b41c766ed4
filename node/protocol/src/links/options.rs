//! What a node is told of one link, beyond its capacity in samples.

use std::time::Duration;

use super::budget::REFILL_SHARE;
use super::cost::FULL_SEGMENT_SHARE;
use super::gauge::PLANNED_SHARE;
use crate::limits::{MAX_RATE, MIN_RATE};

/// One direction of one link. The default is a link that needs no care.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LinkOptions {
    /// The most IP bytes a second that may leave on it. It is above 0.
    pub bandwidth: Option<f64>,
    /// How long rows may wait, to travel together.
    pub batch: Duration,
    /// In place of the node's.
    pub timeout: Option<Duration>,
    /// What is done to the link for an experiment.
    pub emulation: Emulation,
}

/// How a node slows what it sends on a link.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Emulation {
    /// In bytes a second. It is above 0.
    pub bandwidth: Option<f64>,
    /// Added to each frame's time on the link.
    pub delay: Duration,
    /// Nothing passes.
    pub is_stalled: bool,
}

/// The samples a second that a `bandwidth` is taken to carry, until the real size of a row is known.
#[doc(hidden)]
pub fn samples_in(bandwidth: f64, row_bytes: usize) -> f64 {
    let usable = PLANNED_SHARE * REFILL_SHARE * FULL_SEGMENT_SHARE * bandwidth;
    if bandwidth > 0.0 {
        (usable / row_bytes as f64).clamp(MIN_RATE, MAX_RATE)
    } else {
        0.0
    }
}
