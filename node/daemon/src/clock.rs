//! The node's time.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// A starved stream's next sample may be further off than an `Instant` can say, so no sleep is longer.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// The system's clock has jumped if it has gained or lost this many seconds.
const JUMP: f64 = 60.0;

/// Seconds since 1970, by the system's clock.
pub(crate) fn wall_seconds() -> f64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs_f64()
}

/// The clock by which samples age. While the daemon runs it counts the time that passes, whatever is done
/// to the system's clock. In between it follows the system's clock, since no other runs then.
#[derive(Clone, Copy)]
pub(crate) struct AgeClock {
    began: std::time::Instant,
    seconds_then: f64,
}

impl AgeClock {
    /// Goes on from a clock that the system's was `skew` seconds ahead of.
    pub fn resume(skew: f64) -> Self {
        Self {
            began: std::time::Instant::now(),
            seconds_then: wall_seconds() - skew,
        }
    }

    pub fn now(self) -> f64 {
        self.seconds_then + self.began.elapsed().as_secs_f64()
    }

    /// The seconds that the system's clock is ahead.
    pub fn skew(self) -> f64 {
        wall_seconds() - self.now()
    }

    /// By how many seconds the system's clock has jumped since it was `skew` ahead, if it has.
    pub fn jump_since(self, skew: f64) -> Option<f64> {
        Some(self.skew() - skew).filter(|jump| jump.abs() > JUMP)
    }
}

/// A number that no other start of any daemon has drawn. It is never 0.
pub(crate) fn unique_number() -> u64 {
    RandomState::new().hash_one(SystemTime::now()).max(1)
}

/// Counts from the daemon's start.
pub(crate) struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(&self) -> Duration {
        self.0.elapsed()
    }

    /// When to wake for `time`.
    pub fn wake_for(&self, time: Duration) -> Instant {
        self.0 + time.min(self.now() + LONGEST_SLEEP)
    }
}
