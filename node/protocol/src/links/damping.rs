//! Holding back a link that keeps going down, since each change makes the whole network plan again.

use std::time::Duration;

/// A restart or two is no flapping.
const FREE_FLAPS: u32 = 2;

/// The hold after the first flap beyond those, about as long as a small plan takes. Each further
/// flap doubles it.
const FIRST_HOLD: Duration = Duration::from_millis(500);

/// By this many doublings the hold is days long, and over any `max_hold`.
const MAX_DOUBLINGS: u32 = 20;

/// Flaps are counted no further, so that six quiet periods forgive any history.
const MAX_FLAPS: u32 = 32;

/// How often a link has gone down.
#[derive(Default)]
pub(super) struct Flaps {
    count: u32,
    last: Duration,
}

impl Flaps {
    /// Those still held against the link: half are forgiven for each quiet `max_hold`.
    fn recent(&self, now: Duration, max_hold: Duration) -> u32 {
        let quiet_periods = now.saturating_sub(self.last).as_millis() / max_hold.as_millis().max(1);
        self.count >> quiet_periods.min((u32::BITS - 1).into())
    }

    pub fn note(&mut self, now: Duration, max_hold: Duration) {
        self.count = (self.recent(now, max_hold) + 1).min(MAX_FLAPS);
        self.last = now;
    }

    /// How long to leave the link unused, now that it has come back.
    pub fn hold(&self, now: Duration, max_hold: Duration) -> Duration {
        match self.recent(now, max_hold).checked_sub(FREE_FLAPS + 1) {
            Some(doublings) => (FIRST_HOLD * (1 << doublings.min(MAX_DOUBLINGS))).min(max_hold),
            None => Duration::ZERO,
        }
    }
}
