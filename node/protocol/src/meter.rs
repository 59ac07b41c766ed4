//! The recent rate of something that is counted.

use std::time::Duration;

/// A count, and its rate over the last one or two periods.
#[derive(Clone, Debug, Default)]
pub(crate) struct Meter {
    total: u64,
    /// The times at which the last two periods began, each with the total then.
    earlier: (Duration, u64),
    later: (Duration, u64),
    /// When the count last rose, or else when the meter started.
    pub last: Duration,
}

impl Meter {
    pub fn new(now: Duration) -> Self {
        Self {
            total: 0,
            earlier: (now, 0),
            later: (now, 0),
            last: now,
        }
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn add(&mut self, count: u64, period: Duration, now: Duration) {
        if count == 0 {
            return;
        }
        if now >= self.later.0 + period {
            // A long silence says nothing of the rate since.
            let start = self.later.0.max(now.saturating_sub(2 * period));
            let total = if self.last < start {
                self.total
            } else {
                self.later.1
            };
            self.earlier = (
                if self.last < start {
                    start
                } else {
                    self.later.0
                },
                total,
            );
            self.later = (now, self.total);
        }
        (self.total, self.last) = (self.total + count, now);
    }

    /// In counts a second. It is 0 after two periods without any.
    pub fn rate(&self, period: Duration, now: Duration) -> f64 {
        let (start, before) = if now >= self.later.0 + period {
            self.later
        } else {
            self.earlier
        };
        if now <= start || now >= self.last + 2 * period {
            return 0.0;
        }
        (self.total - before) as f64 / (now - start).as_secs_f64()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_a_change_of_rate_and_a_silence() {
        let (period, at) = (Duration::from_secs(10), Duration::from_secs);
        let mut meter = Meter::new(at(0));
        for (seconds, count) in [(0..100, 50), (100..125, 5), (500..525, 7)] {
            seconds
                .clone()
                .for_each(|second| meter.add(count, period, at(second)));
            assert_eq!(meter.rate(period, at(seconds.end)), count as f64);
            assert_eq!(meter.rate(period, at(seconds.end + 20)), 0.0);
        }
    }
}
