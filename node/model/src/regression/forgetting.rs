//! How much a half-life takes, by a clock that may be wrong for a while.

use crate::Assumptions;

/// The time that the clock showed before it was set back, until it is there again.
///
/// A machine with no clock of its own may boot days behind. The jump with which it is then
/// corrected is no time that has passed, and must not erase the model.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Setback(pub(super) Option<f64>);

impl Setback {
    /// The share of its weight that a sample keeps from `then` until `now`, if there is a half-life.
    pub fn retention(&mut self, assumptions: &Assumptions, then: f64, now: f64) -> Option<f64> {
        if now < then {
            self.0.get_or_insert(then);
        }
        let since = self.0.take_if(|&mut before| before <= now).unwrap_or(then);
        let age = (now - since).max(0.0);
        assumptions
            .half_life
            .map(|half_life| libm::exp2(-age / half_life))
    }
}
