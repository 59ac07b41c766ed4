//! The node's time.

use std::time::Duration;

use tokio::time::Instant;

/// A starved stream's next sample may be further off than an `Instant` can say, so no sleep is longer.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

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
