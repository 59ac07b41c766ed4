//! How much a half-life takes, by a clock that may be wrong for a while.

use crate::Assumptions;

/// The share of its weight that a sample keeps from `then` until `now`.
#[doc(hidden)]
pub fn retention(half_life: f64, then: f64, now: f64) -> f64 {
    libm::exp2(-(now - then).max(0.0) / half_life)
}

/// The time that the clock showed before it was set back, until it is there again.
///
/// A machine with no clock of its own may boot days behind. The jump with which it is then
/// corrected is no time that has passed, and must not erase the model.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Setback(pub(super) Option<f64>);

impl Setback {
    /// The [`retention`] by such a clock, if there is a half-life.
    pub fn retention(&mut self, assumptions: &Assumptions, then: f64, now: f64) -> Option<f64> {
        if now < then {
            self.0.get_or_insert(then);
        }
        let since = self.0.take_if(|&mut before| before <= now).unwrap_or(then);
        assumptions
            .half_life
            .map(|half_life| retention(half_life, since, now))
    }
}
