//! Telling a live feed that is too fast for a learner from one that has only come in a burst.

use std::time::Duration;

use crate::numbers::Share;

/// The rate of a feed is measured over this many seconds, or for a slow path over the time that
/// [`PERIOD_ROWS`] take, up to [`LONGEST_PERIOD`].
const PERIOD: f64 = 20.0;
const PERIOD_ROWS: f64 = 32.0;
/// The same once rows are thinned. Any error in the rate then leaves a part of the link idle.
const THINNED_PERIOD_ROWS: f64 = 128.0;
const LONGEST_PERIOD: f64 = 600.0;

/// The part of its pace that a thinned learner is sent. The rest absorbs the randomness of the marks.
const LOAD: f64 = 0.95;

/// Rows for this share of a period may wait by chance alone. Any more lower the load by as much.
const CHANCE_BACKLOG: f64 = 0.5;

/// The least that this falls to while it is behind. It then catches up in as long as it has been falling behind.
const CATCH_UP_LOAD: f64 = 0.5;

/// The share of a live stream's rows that one learner is sent.
///
/// It is all of them, however long they wait, until a learner has been behind for two periods and rows
/// have come faster than its pace throughout the second. The first is not counted, because it holds the
/// burst that the backlog began with. Periods then double while the backlog lasts, so a second burst
/// does not thin a long backlog.
#[derive(Clone, Debug)]
pub(super) struct Thinning {
    pub share: Share,
    /// The feed's rate in the period so far, or 0 if there is no period.
    rate: f64,
    period: Option<Period>,
}

#[derive(Clone, Copy, Debug)]
struct Period {
    start: Duration,
    seconds: f64,
    /// The stream's rows by its start.
    rows: u64,
    is_first: bool,
    has_caught_up: bool,
}

impl Default for Thinning {
    fn default() -> Self {
        Self {
            share: Share::ALL,
            rate: 0.0,
            period: None,
        }
    }
}

impl Thinning {
    /// The learner is out of reach, and that time says nothing of its pace.
    pub fn pause(&mut self) {
        (self.period, self.rate) = (None, 0.0);
    }

    /// The share that a learner with this `pace` has room for, of the rows that leave for one with the `other`.
    pub fn share_beside(&self, pace: f64, other: f64) -> Share {
        let rate = self.rate.min(other);
        match LOAD * rate > pace {
            true => Share::of(LOAD * pace / rate),
            false => Share::ALL,
        }
    }

    /// Notes that the stream has had `rows`, and that so many are `waiting` for a learner that can be sent
    /// `pace` a second.
    pub fn observe(&mut self, rows: u64, waiting: u64, pace: f64, now: Duration) {
        let (is_thinning, is_behind) = (self.share != Share::ALL, waiting > 0);
        if !is_thinning && !is_behind {
            return self.pause();
        }
        let period_rows = if is_thinning {
            THINNED_PERIOD_ROWS
        } else {
            PERIOD_ROWS
        };
        let next = Period {
            start: now,
            seconds: (period_rows / pace).clamp(PERIOD, LONGEST_PERIOD),
            rows,
            is_first: self.period.is_none(),
            has_caught_up: false,
        };
        let period = self.period.get_or_insert(next);
        period.has_caught_up |= !is_behind;
        let elapsed = now.saturating_sub(period.start).as_secs_f64();
        if elapsed <= 0.0 {
            return;
        }
        let rate = (rows - period.rows) as f64 / elapsed;
        self.rate = rate;
        if elapsed < period.seconds {
            return;
        }
        let load = if period.has_caught_up {
            LOAD
        } else {
            let excess = waiting as f64 / (pace * period.seconds) - CHANCE_BACKLOG;
            (LOAD - excess).clamp(CATCH_UP_LOAD, LOAD)
        };
        let ended = std::mem::replace(period, next);
        if !is_thinning && ended.is_first {
            return;
        }
        if rate > pace {
            self.share = Share::of(load * pace / rate);
        } else {
            self.share = Share::ALL;
            period.seconds = 2.0 * ended.seconds;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds a learner whose pace is 10, second by second. Gives the rows that were sent, and that wait.
    fn feed(rows_in: impl Fn(u64) -> u64, seconds: u64) -> (f64, f64) {
        let (mut thinning, mut rows, mut sent, mut waiting) = (Thinning::default(), 0, 0.0, 0.0);
        for second in 0..seconds {
            rows += rows_in(second);
            waiting += rows_in(second) as f64;
            let passed = f64::min(waiting, 10.0 / thinning.share.fraction());
            sent += passed * thinning.share.fraction();
            waiting -= passed;
            let due = (waiting * thinning.share.fraction()).ceil() as u64;
            thinning.observe(rows, due, 10.0, Duration::from_secs(second));
        }
        (sent, waiting)
    }

    #[test]
    fn bursts_are_worked_off_however_long_that_takes() {
        let rows_in = |second| match second {
            0 => 30_000,
            3000 => 1000,
            _ => 5,
        };
        assert_eq!(feed(rows_in, 7000), (31_000.0 + 5.0 * 6998.0, 0.0));
    }

    #[test]
    fn a_feed_that_stays_too_fast_is_thinned_and_its_rows_stay_fresh() {
        let (sent, waiting) = feed(|_| 200, 1000);
        assert!(
            sent > 9000.0 && waiting == 0.0,
            "{sent} sent, {waiting} wait"
        );
    }

    #[test]
    fn so_is_one_that_comes_in_bursts() {
        let rows_in = |second| if second % 60 == 0 { 3000 } else { 0 };
        let (sent, waiting) = feed(rows_in, 36_000);
        assert!(
            sent > 180_000.0 && waiting < 10_000.0,
            "{sent} sent, {waiting} wait"
        );
    }
}
