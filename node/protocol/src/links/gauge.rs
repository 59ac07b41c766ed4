//! A link's capacity in samples, as it is measured.
//!
//! Two things are measured: the bytes that a row takes, and the bytes a second that arrive while samples have to
//! wait. The capacity is the lesser of what is declared and what those allow.

use std::time::Duration;

use super::budget::{REFILL_SHARE, at_most_a_day};
use super::window::Delivery;
use crate::damper::Damper;
use crate::limits::{MAX_RATE, MIN_RATE};

/// The share of its budget that is planned for. The rest lets its queue empty.
pub(super) const PLANNED_SHARE: f64 = 0.98;
/// The same of a bandwidth that has been measured.
const MEASURED_SHARE: f64 = 0.95;
/// A capacity changes only by over this many times the rest that its share leaves: to rise, and to fall.
const MARGINS: (f64, f64) = (2.5, 1.0);

/// After a change by this share, the size of a row is measured anew.
const LARGE_CHANGE: f64 = 0.2;

/// The size of a row is measured over this long, and over this many rows at least.
const PERIOD: Duration = Duration::from_secs(5);
const PERIOD_ROWS: u64 = 16;
/// Earlier periods lose their weight over this many rows, and no period takes more than this share of it.
const MEMORY_ROWS: f64 = 500.0;
const MOST_WEIGHT: f64 = 0.3;
/// It counts only if the link has carried this share of its capacity, since few rows share few headers.
const BUSY_SHARE: f64 = 0.5;

/// A bandwidth is measured once samples have waited for this long, through this many receipts.
const BACKLOG: Duration = Duration::from_secs(4);
const BACKLOG_RECEIPTS: u32 = 4;

/// A slow link is tried again after this long at least, and after this share of the time that it has been slow.
const TRIAL_INTERVAL: Duration = Duration::from_secs(10);
const TRIAL_AGE_SHARE: u32 = 4;
/// A trial is this many frames of padding, each of this many seconds at the slow rate and within these sizes.
const TRIAL_FRAMES: u32 = 5;
const TRIAL_FRAME_SECONDS: f64 = 0.25;
const TRIAL_FRAME_BYTES: (f64, f64) = (400.0, 262_144.0);
/// A shaper may pass a short burst at any rate. So each time that a link proves slow again its trials are twice as
/// long, up to this many times.
const TRIAL_DOUBLINGS: u32 = 4;
/// The link has recovered if the trial is this many times faster.
const RECOVERY: f64 = 1.25;

/// A parcel grows to no more than this many frames, so that one which is cut short loses little.
const FRAMES_IN_A_PARCEL: f64 = 4.0;

/// What a link is declared to carry.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Declared {
    /// In samples a second.
    pub capacity: f64,
    /// In bytes a second.
    pub bandwidth: Option<f64>,
    /// What a row takes when it is not packed.
    pub row_bytes: f64,
}

/// The rows that have left since some time, and all bytes but those of planning and summaries.
#[derive(Clone, Copy, Default)]
struct Period {
    start: Duration,
    rows: u64,
    bytes: u64,
    /// A plan was being made. Its receipts would count as the rows' bytes, and a new capacity would begin it anew.
    has_planning: bool,
}

#[derive(Clone, Copy, Default)]
struct Measured {
    rows: f64,
    bytes: f64,
}

impl Measured {
    fn row_bytes(self) -> f64 {
        (self.bytes / self.rows).max(f64::MIN_POSITIVE)
    }

    fn followed_by(self, period: Period) -> Self {
        let kept = 1.0 - (period.rows as f64 / MEMORY_ROWS).min(MOST_WEIGHT);
        Self {
            rows: kept * self.rows + period.rows as f64,
            bytes: kept * self.bytes + period.bytes as f64,
        }
    }
}

/// A time in which samples have been waiting for a saturated link.
#[derive(Clone, Copy)]
struct Backlog {
    start: Duration,
    delivered_before: u64,
    receipts: u32,
}

/// A link that delivers less than it is declared to.
struct Slowness {
    /// In bytes a second.
    bandwidth: f64,
    since: Duration,
    next_trial_at: Duration,
}

/// A train of padding, whose receipts come as fast as the link can deliver.
struct Trial {
    frames_left: u32,
    /// The session's bytes with its first frame, and with its latest.
    first: u64,
    last: u64,
    /// When its first receipt came, and all bytes delivered by then.
    begun: Option<(Duration, u64)>,
}

#[derive(Default)]
pub(crate) struct Gauge {
    declared: Declared,
    /// What plans are made with.
    pub capacity: f64,
    /// Weighted sums over busy periods, once there has been one.
    measured: Option<Measured>,
    period: Period,
    rises: Damper,
    falls: Damper,
    backlog: Option<Backlog>,
    slowness: Option<Slowness>,
    slowdowns: Damper,
    trial_doublings: u32,
    trial: Option<Trial>,
}

impl Gauge {
    pub(super) fn declare(&mut self, declared: Declared) {
        if std::mem::replace(&mut self.declared, declared) != declared {
            self.adopt();
        }
    }

    /// The bytes a second that the link has been found to deliver, if that is less than it is declared to.
    pub fn slow_bandwidth(&self) -> Option<f64> {
        self.slowness.as_ref().map(|slowness| slowness.bandwidth)
    }

    fn row_bytes(&self) -> f64 {
        self.measured
            .map_or(self.declared.row_bytes, Measured::row_bytes)
    }

    /// The most rows for one parcel, where a frame has this many bytes.
    pub fn rows_in_a_parcel(&self, frame_bytes: u64) -> u64 {
        (FRAMES_IN_A_PARCEL * frame_bytes as f64 / self.row_bytes()) as u64
    }

    /// What the link would carry if it were as declared.
    pub fn declared_capacity(&self) -> f64 {
        match (
            self.declared.bandwidth,
            self.measured.map(Measured::row_bytes),
        ) {
            (Some(bandwidth), Some(row_bytes)) => {
                (PLANNED_SHARE * REFILL_SHARE * bandwidth / row_bytes).clamp(MIN_RATE, MAX_RATE)
            }
            _ => self.declared.capacity,
        }
    }

    fn measured_capacity(&self) -> f64 {
        let slow = self
            .slow_bandwidth()
            .map(|bandwidth| (MEASURED_SHARE * bandwidth / self.row_bytes()).max(MIN_RATE));
        self.declared_capacity().min(slow.unwrap_or(MAX_RATE))
    }

    fn adopt(&mut self) {
        self.capacity = self.measured_capacity();
        if self.capacity >= self.declared_capacity() {
            (self.slowness, self.trial) = (None, None);
        }
    }

    /// Forgets what was being measured in a session that has ended.
    pub(super) fn interrupt(&mut self, now: Duration) {
        (self.backlog, self.trial) = (None, None);
        self.period = Period {
            start: now,
            ..Period::default()
        };
    }

    /// Notes `bytes` that have left, with these many `rows`.
    pub(super) fn note_sent(&mut self, bytes: u64, rows: u64) {
        self.period.bytes += bytes;
        self.period.rows += rows;
    }

    pub(super) fn note_planning(&mut self) {
        self.period.has_planning = true;
    }

    /// Ends a period, if it is long enough. Call it as rows leave.
    pub(super) fn review(&mut self, now: Duration) {
        let period @ Period {
            start, rows, bytes, ..
        } = self.period;
        if now < start + PERIOD || rows < PERIOD_ROWS {
            return;
        }
        self.period = Period {
            start: now,
            ..Period::default()
        };
        if period.has_planning {
            return;
        }
        let seconds = (now - start).as_secs_f64();
        let bandwidth = self
            .slow_bandwidth()
            .or(self.declared.bandwidth)
            .unwrap_or(f64::INFINITY);
        let load = (rows as f64 / self.capacity).max(bytes as f64 / bandwidth) / seconds;
        let is_busy = load >= BUSY_SHARE;
        if is_busy {
            self.measured = Some(self.measured.unwrap_or_default().followed_by(period));
        }
        let ratio = self.measured_capacity() / self.capacity;

        let rest = 1.0
            - if self.slowness.is_some() {
                MEASURED_SHARE
            } else {
                PLANNED_SHARE
            };
        // A new link finds its capacity in a few large steps. Until it has also fallen, those are no flapping.
        let is_climbing = is_busy
            && ratio > 1.0 + LARGE_CHANGE
            && self.falls.wait().is_zero()
            && self.slowdowns.wait().is_zero();
        let rises = is_climbing
            || self
                .rises
                .allows(is_busy && ratio > 1.0 + MARGINS.0 * rest, now);
        if self
            .falls
            .allows(is_busy && ratio < 1.0 - MARGINS.1 * rest, now)
            || rises
        {
            // At another rate, rows share their headers with more or fewer others.
            if (ratio - 1.0).abs() > LARGE_CHANGE {
                self.measured = Some(Measured::default().followed_by(period));
            }
            self.adopt();
        }
    }

    /// Takes what receipts have shown. `has_backlog` says that samples wait for nothing but the link.
    pub(super) fn note_delivery(&mut self, delivery: &Delivery, has_backlog: bool, now: Duration) {
        self.follow_trial(delivery.total, now);
        if !(has_backlog && delivery.is_saturated) {
            self.backlog = None;
            return;
        }
        let backlog = self.backlog.get_or_insert(Backlog {
            start: now,
            delivered_before: delivery.total,
            receipts: 0,
        });
        backlog.receipts += 1;
        if now >= backlog.start + BACKLOG && backlog.receipts > BACKLOG_RECEIPTS {
            let bandwidth = (delivery.total - backlog.delivered_before) as f64
                / (now - backlog.start).as_secs_f64();
            self.backlog = None;
            self.slow_to(bandwidth, now);
        }
    }

    fn slow_to(&mut self, bandwidth: f64, now: Duration) {
        // Rows may take other bytes on a full link than they did, so the latest are the best guide.
        let measured = match self.slowness.is_none() && self.period.rows >= PERIOD_ROWS {
            true => Some(Measured::default().followed_by(self.period)),
            false => self.measured,
        };
        let row_bytes = measured.map_or(self.declared.row_bytes, Measured::row_bytes);
        // If only its rows have grown, that is for `review` to take up.
        let is_known = self
            .slow_bandwidth()
            .is_some_and(|known| bandwidth >= MEASURED_SHARE * known);
        if is_known || bandwidth >= self.capacity * row_bytes {
            return;
        }
        if self.slowness.is_none() {
            self.slowdowns.allows(false, now);
            let wait = self.slowdowns.wait();
            self.trial_doublings = if wait.is_zero() {
                0
            } else {
                (self.trial_doublings + 1).min(TRIAL_DOUBLINGS)
            };
            self.slowness = Some(Slowness {
                bandwidth,
                since: now,
                next_trial_at: now + TRIAL_INTERVAL + wait,
            });
            self.slowdowns.note_change(now);
        } else if let Some(slowness) = &mut self.slowness {
            // A trial has raised it too far, or the link has got worse.
            self.slowdowns.note_change(now);
            slowness.bandwidth = bandwidth;
            slowness.next_trial_at = slowness.next_trial_at.max(now + self.slowdowns.wait());
        }
        self.measured = measured;
        self.adopt();
    }

    /// When the next frame of padding is due.
    pub(super) fn padding_at(&self) -> Option<Duration> {
        match &self.trial {
            Some(trial) => (trial.frames_left > 0).then_some(Duration::ZERO),
            None => Some(self.slowness.as_ref()?.next_trial_at),
        }
    }

    /// The size of that frame, which will follow the session's first `sent` bytes.
    pub(super) fn take_padding(&mut self, sent: u64) -> usize {
        let (least, most) = TRIAL_FRAME_BYTES;
        let bytes =
            (TRIAL_FRAME_SECONDS * self.slow_bandwidth().unwrap_or(0.0)).clamp(least, most) as u64;
        let frames_left = TRIAL_FRAMES << self.trial_doublings;
        let trial = self.trial.get_or_insert(Trial {
            frames_left,
            first: sent + bytes,
            last: 0,
            begun: None,
        });
        (trial.frames_left, trial.last) = (trial.frames_left - 1, sent + bytes);
        bytes as usize
    }

    fn follow_trial(&mut self, delivered: u64, now: Duration) {
        let (Some(trial), Some(slowness)) = (&mut self.trial, &mut self.slowness) else {
            return;
        };
        if delivered < trial.first {
            return;
        }
        let (start, before) = *trial.begun.get_or_insert((now, delivered));
        if trial.frames_left > 0 || delivered < trial.last {
            return;
        }
        self.trial = None;
        let wait = TRIAL_INTERVAL.max((now - slowness.since) / TRIAL_AGE_SHARE);
        slowness.next_trial_at = now + at_most_a_day(wait.as_secs_f64());
        let bandwidth = match now > start {
            true => (delivered - before) as f64 / (now - start).as_secs_f64(),
            false => f64::INFINITY,
        };
        if bandwidth > RECOVERY * slowness.bandwidth {
            (slowness.bandwidth, slowness.next_trial_at) = (bandwidth, now + TRIAL_INTERVAL);
            self.adopt();
        }
    }
}
