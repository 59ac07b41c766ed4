//! The wait between polls.

use std::time::Duration;

/// A small lab is often ready within a few of these.
const FIRST: Duration = Duration::from_millis(5);
/// The most by which a wait can outlast what it waits for.
const LONGEST: Duration = Duration::from_millis(500);

/// A wait that starts short, and grows by half each time.
pub(super) struct Backoff(Duration);

impl Backoff {
    pub fn new() -> Self {
        Self(FIRST)
    }

    pub async fn wait(&mut self) {
        tokio::time::sleep(self.0).await;
        self.0 = (self.0 * 3 / 2).min(LONGEST);
    }
}
