//! Thinning a caller's rows to the planned rate as they come. The caller hears at once which were taken.

use std::time::Duration;

use dedn_model::Rng;
use rand::RngExt;

/// A stream may burst this many rows at least, or jitter would thin a sensor that keeps its rate exactly.
const LEAST_CREDIT: f64 = 2.0;

/// Small calls may overdraw the credit by this many rows. The chance that a row is taken falls in step, by
/// so little for each that it does not matter which row of a burst it is. Without that, one of two probes
/// that take turns could be taken every time.
const OVERDRAFT: f64 = 16.0;

/// One stream's token bucket.
pub(super) struct Admission {
    credit: f64,
    filled_at: Duration,
}

impl Default for Admission {
    fn default() -> Self {
        Self {
            credit: f64::INFINITY,
            filled_at: Duration::ZERO,
        }
    }
}

impl Admission {
    /// The places, rising, of the `offered` rows that are thinned. The stream's `rate` allows bursts of
    /// `burst` seconds' worth.
    pub fn thin(
        &mut self,
        offered: usize,
        (rate, burst): (f64, f64),
        now: Duration,
        rng: &mut Rng,
    ) -> Vec<u32> {
        let elapsed = now.saturating_sub(self.filled_at).as_secs_f64();
        self.filled_at = self.filled_at.max(now);
        self.credit = (self.credit + elapsed * rate).min((burst * rate).max(LEAST_CREDIT));
        let taken = if rate <= 0.0 {
            0
        } else if offered as f64 > OVERDRAFT {
            offered.min(self.credit as usize)
        } else {
            let chance = |credit: f64| (1.0 + (credit - 1.0) / OVERDRAFT).clamp(0.0, 1.0);
            (0..offered).fold(0, |taken, _| {
                taken + usize::from(rng.random_bool(chance(self.credit - taken as f64)))
            })
        };
        self.credit -= taken as f64;
        let places = rand::seq::index::sample(rng, offered, offered - taken).into_iter();
        let mut thinned = Vec::from_iter(places.map(|place| place as u32));
        thinned.sort_unstable();
        thinned
    }
}

#[cfg(test)]
mod tests {
    use dedn_model::keyed_rng;

    use super::*;

    /// How many rows of each of two probes are taken at a rate of 1, where the second follows the first by
    /// `lag` and both send every `period` milliseconds.
    fn taken(period: u64, lag: u64) -> [u64; 2] {
        let (mut admission, rng) = (Admission::default(), &mut keyed_rng(1, &["test"]));
        let mut taken = [0; 2];
        for turn in 0..10_000 {
            for (probe, delay) in [0, lag].into_iter().enumerate() {
                let now = Duration::from_millis(turn * period + delay);
                taken[probe] += u64::from(admission.thin(1, (1.0, 1.0), now, rng).is_empty());
            }
        }
        taken
    }

    #[test]
    fn two_probes_that_take_turns_are_thinned_alike() {
        for lag in [1, 500] {
            let [first, second] = taken(1000, lag);
            assert!(
                (first + second).abs_diff(10_000) < 20 && first.abs_diff(second) < 500,
                "{first} {second}"
            );
        }
    }

    #[test]
    fn a_feed_that_keeps_its_rate_is_not_thinned() {
        assert_eq!(taken(2000, 1), [10_000; 2]);
    }
}
