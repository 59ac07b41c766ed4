//! Taking up a change less and less readily, if it keeps coming back. Each one makes the network plan again.

use std::time::Duration;

/// How long a change must last once there has been one before. Each further one doubles this.
const FIRST_WAIT: Duration = Duration::from_secs(15);
/// The wait then is over a day.
const MAX_DOUBLINGS: u32 = 13;
/// The wait is halved once the change has not been wanted for this many times its length.
const CALM_WAITS: u32 = 8;

/// Damps the changes of one quantity in one direction. The way back needs no damping, since each return
/// follows such a change.
#[derive(Clone, Debug, Default)]
pub(crate) struct Damper {
    changes: u32,
    wanted_since: Option<Duration>,
    calm_since: Duration,
}

impl Damper {
    /// How long the next change must last.
    pub fn wait(&self) -> Duration {
        match self.changes.checked_sub(1) {
            Some(doublings) => FIRST_WAIT * (1 << doublings.min(MAX_DOUBLINGS)),
            None => Duration::ZERO,
        }
    }

    /// Notes whether the change `is_wanted` now, and returns whether to make it.
    pub fn allows(&mut self, is_wanted: bool, now: Duration) -> bool {
        while self.changes > 0 && now >= self.calm_since + CALM_WAITS * self.wait() {
            self.calm_since += CALM_WAITS * self.wait();
            self.changes -= 1;
        }
        if !is_wanted {
            self.wanted_since = None;
            return false;
        }
        self.calm_since = now;
        let is_due = now >= *self.wanted_since.get_or_insert(now) + self.wait();
        if is_due {
            self.note_change(now);
        }
        is_due
    }

    /// Counts a change that has been made without asking.
    pub fn note_change(&mut self, now: Duration) {
        self.changes = (self.changes + 1).min(MAX_DOUBLINGS + 1);
        (self.wanted_since, self.calm_since) = (None, now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which a change is made, if it is wanted for `on` seconds in every `period`.
    fn changes(on: u64, period: u64) -> Vec<u64> {
        let (mut damper, mut is_made, mut times) = (Damper::default(), false, Vec::new());
        for second in 0..100_000 {
            let is_on = second % period < on;
            is_made &= is_on;
            if damper.allows(is_on && !is_made, Duration::from_secs(second)) {
                is_made = true;
                times.push(second);
            }
        }
        times
    }

    #[test]
    fn a_change_that_keeps_coming_back_is_soon_passed_over() {
        assert_eq!(changes(10, 20), [0]);
        assert_eq!(changes(50, 100), [0, 115, 230]);
    }

    #[test]
    fn a_rare_change_is_always_made_at_once() {
        assert_eq!(changes(10, 25_000), [0, 25_000, 50_000, 75_000]);
    }
}
