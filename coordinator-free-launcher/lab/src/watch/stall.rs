//! Noticing that nothing moves.

use std::time::{Duration, Instant};

/// Tells for how long a value has stayed the same.
pub(super) struct StallTimer<T> {
    last_change: Option<(T, Instant)>,
}

impl<T: PartialEq> StallTimer<T> {
    pub fn new() -> Self {
        Self { last_change: None }
    }

    /// Takes the present value, and returns the time since it was first seen: zero if it is new.
    pub fn observe(&mut self, value: T) -> Duration {
        if let Some((last, since)) = &self.last_change
            && *last == value
        {
            return since.elapsed();
        }
        self.last_change = Some((value, Instant::now()));
        Duration::ZERO
    }
}
