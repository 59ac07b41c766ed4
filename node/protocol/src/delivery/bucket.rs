//! Token buckets, which pace what is not a Poisson process.

use std::time::Duration;

/// A bucket holds this many seconds' worth, and at least [`LEAST_DEPTH`] samples.
const DEPTH: f64 = 1.0;
const LEAST_DEPTH: f64 = 2.0;

/// Its tokens are samples.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bucket {
    tokens: f64,
    depth: f64,
    filled_at: Duration,
}

impl Bucket {
    /// One that has just enough for a first sample.
    pub fn new(now: Duration) -> Self {
        Self {
            tokens: 1.0,
            depth: LEAST_DEPTH,
            filled_at: now,
        }
    }

    /// Adds the tokens that `rate` has brought since the last call. With no rate it holds none.
    pub fn fill(&mut self, rate: f64, now: Duration) {
        let elapsed = now.saturating_sub(self.filled_at).as_secs_f64();
        self.filled_at = self.filled_at.max(now);
        self.depth = match rate > 0.0 {
            true => (rate * DEPTH).max(LEAST_DEPTH),
            false => 0.0,
        };
        self.tokens = (self.tokens + rate * elapsed).min(self.depth);
    }

    /// The samples that it allows now.
    pub fn allowance(&self) -> u64 {
        self.tokens as u64
    }

    /// The same with all that it may owe.
    pub fn credit(&self) -> u64 {
        (self.tokens + self.depth) as u64
    }

    /// What is spent beyond its allowance is owed, up to its depth.
    pub fn spend(&mut self, samples: f64) {
        self.tokens = (self.tokens - samples).max(-self.depth);
    }
}
