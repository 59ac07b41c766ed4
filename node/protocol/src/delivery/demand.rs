//! The rate that a live stream needs, by the rows that really come.

use std::time::Duration;

use crate::damper::Damper;
use crate::meter::Meter;

/// A stream's rate is measured over this long, or over the time that this many rows take at its declared rate.
const PERIOD: Duration = Duration::from_secs(20);
const PERIOD_ROWS: f64 = 16.0;
const LONGEST_PERIOD: f64 = 7.0 * 86_400.0;
/// It needs this many times that rate, these rows more in each period, and what sends its backlog in one.
const HEADROOM: f64 = 1.25;
const SPARE_ROWS: f64 = 4.0;
/// It asks for less only if it needs under this share of its planned rate.
const MARGIN: f64 = 0.6;
/// It asks for all again once rows are ahead of the lower rate by this share of a period.
const BURST_PERIODS: f64 = 0.5;
/// It counts as silent after this long without a row, and after this many of its usual gaps.
const SILENCE: Duration = Duration::from_secs(60);
const SILENT_GAPS: f64 = 10.0;

/// A rate under the declared one that a stream asks for.
struct Lowered {
    rate: f64,
    /// A token bucket for that rate.
    credit: f64,
    filled_at: Duration,
}

#[derive(Default)]
pub(crate) struct Demand {
    /// The declared rate.
    pub limit: f64,
    /// The log's count of rows when it was last looked at, and when that first was.
    counted: Option<u64>,
    started: Duration,
    arrivals: Meter,
    lowered: Option<Lowered>,
    lowerings: Damper,
}

impl Demand {
    fn period(&self) -> Duration {
        PERIOD.max(Duration::from_secs_f64(
            (PERIOD_ROWS / self.limit).min(LONGEST_PERIOD),
        ))
    }

    /// Notes that the stream has had `rows` in all its runs.
    pub fn observe(&mut self, rows: u64, now: Duration) {
        let Some(before) = self.counted.replace(rows) else {
            (self.started, self.arrivals) = (now, Meter::new(now));
            return;
        };
        let (new, period) = (rows.saturating_sub(before), self.period());
        self.arrivals.add(new, period, now);
        self.lowered.take_if(|lowered| {
            let elapsed = now.saturating_sub(std::mem::replace(&mut lowered.filled_at, now));
            lowered.credit = (lowered.credit + lowered.rate * elapsed.as_secs_f64())
                .min(burst(lowered.rate, period))
                - new as f64;
            lowered.credit < 0.0
        });
    }

    /// Asks for less, if the stream needs much less than its `planned` rate and others can use the rest. `waiting`
    /// rows have yet to be sent.
    pub fn review(&mut self, planned: f64, is_contended: bool, waiting: u64, now: Duration) {
        let period = self.period();
        let rate = HEADROOM * self.rate(now) + (SPARE_ROWS + waiting as f64) / period.as_secs_f64();
        let is_measured = self.counted.is_some() && now >= self.started + period;
        if self
            .lowerings
            .allows(is_measured && is_contended && rate < MARGIN * planned, now)
        {
            self.lowered = Some(Lowered {
                rate,
                credit: burst(rate, period),
                filled_at: now,
            });
        }
    }

    /// The rate that it asks for, if that is less than the declared one.
    pub fn lowered_rate(&self) -> Option<f64> {
        self.lowered
            .as_ref()
            .map(|lowered| lowered.rate)
            .filter(|&rate| rate < self.limit)
    }

    /// The rows a second that have come of late.
    pub fn rate(&self, now: Duration) -> f64 {
        self.arrivals.rate(self.period(), now)
    }

    /// The time since its last row, or else since the node started.
    pub fn silence(&self, now: Duration) -> Duration {
        now.saturating_sub(self.arrivals.last)
    }

    /// Whether that is much longer than is usual for it.
    pub fn is_silent(&self, now: Duration) -> bool {
        let active = self
            .arrivals
            .last
            .saturating_sub(self.started)
            .as_secs_f64();
        let gap = (active / self.arrivals.total().max(1) as f64).max(1.0 / self.limit);
        self.counted.is_some()
            && self.silence(now) >= SILENCE
            && self.silence(now).as_secs_f64() >= SILENT_GAPS * gap
    }
}

fn burst(rate: f64, period: Duration) -> f64 {
    SPARE_ROWS.max(BURST_PERIODS * rate * period.as_secs_f64())
}
