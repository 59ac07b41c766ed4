//! Whether a neighbour is alive.
//!
//! Any frame shows that it is. A node that has heard nothing for a while asks for a receipt. A released daemon gives
//! none, so with one of those each end sends heartbeats.

use std::time::Duration;

use dedn_proto::current::Frame;

use super::budget::at_most_a_day;
use super::options::LinkOptions;

/// Heartbeats in one timeout. A busy link may skip one, and a neighbour must still hear two.
const BEATS: u32 = 4;
/// A request for a receipt is given up on in this many steps, so that a node that was frozen reads what has come
/// before it takes the last.
const STEPS: u32 = 3;
/// No configuration has a longer timeout, so a neighbour that claims one is held to this.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(86_400);

/// What a request for a receipt and its answer take of each direction.
const KEEP_ALIVE_BYTES: f64 = 150.0;
/// The share of a bandwidth that those get by default, and the most that a link's own timeout can give them.
const USUAL_SHARE: f64 = 0.02;
const GREATEST_SHARE: f64 = 0.05;

/// Rounded up, so that [`BEATS`] of them are a whole timeout.
pub(crate) fn beat_interval(timeout: Duration) -> Duration {
    (timeout + Duration::from_nanos((BEATS - 1).into())) / BEATS
}

/// How long one end of a link waits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Patience {
    /// The least silence after which the neighbour is taken for dead.
    pub timeout: Duration,
    /// The silence after which it is asked for a receipt.
    pub keep_alive: Duration,
}

impl Patience {
    /// A link with a timeout of its own, or with little bandwidth, stays quiet for all of that time.
    pub fn of(node_timeout: Duration, options: &LinkOptions) -> Self {
        let affordable = |share: f64| {
            at_most_a_day(
                options
                    .bandwidth
                    .map_or(0.0, |bandwidth| KEEP_ALIVE_BYTES / (share * bandwidth)),
            )
        };
        let keep_alive = match options.timeout {
            Some(own) => own.max(affordable(GREATEST_SHARE)),
            None => (node_timeout / 2).max(affordable(USUAL_SHARE)),
        };
        Self {
            timeout: options.timeout.unwrap_or(node_timeout).max(keep_alive),
            keep_alive,
        }
    }
}

/// What a check has found.
#[derive(PartialEq, Eq)]
pub(super) enum Finding {
    Nothing,
    NeedsHeartbeat,
    NeedsReceipt,
    Dead,
}

#[derive(Default)]
pub(super) struct Liveness {
    pub own: Patience,
    peer: Patience,
    /// Both ends give receipts.
    pub has_receipts: bool,
    /// This end waits a little longer before it asks, so that the two seldom both do.
    pub defers: bool,
    pub heard_at: Duration,
    checked_at: Duration,
    /// How long the neighbour has been silent. No check adds more than its own interval, so a node that was itself
    /// starved or frozen does not blame its neighbours.
    silence: Duration,
    /// A message has gone out since the last check, and did the work of a heartbeat.
    pub spoke: bool,
}

impl Liveness {
    pub fn new(own: Patience, defers: bool, now: Duration) -> Self {
        Self {
            own,
            defers,
            heard_at: now,
            checked_at: now,
            ..Self::default()
        }
    }

    pub fn heard(&mut self, frame: &Frame, now: Duration) {
        (self.silence, self.heard_at) = (Duration::ZERO, now);
        if frame.timeout_millis > 0 {
            let [timeout, keep_alive] = [frame.timeout_millis, frame.keep_alive_millis]
                .map(|millis| Duration::from_millis(millis.into()).min(LONGEST_TIMEOUT));
            self.peer = Patience {
                timeout,
                keep_alive,
            };
        }
    }

    /// Where the two ends differ, the longer holds. The silence after which this end asks for a receipt, and that
    /// after which it gives up.
    fn limits(&self) -> (Duration, Duration) {
        let timeout = self.own.timeout.max(self.peer.timeout);
        let keep_alive = self.own.keep_alive.max(self.peer.keep_alive);
        let deferral = if self.defers {
            keep_alive / 10
        } else {
            Duration::ZERO
        };
        match self.has_receipts {
            true => (keep_alive + deferral, timeout.max(keep_alive * 5 / 4)),
            false => (Duration::ZERO, timeout),
        }
    }

    /// The time from which the next check counts, and how long after that it comes.
    fn interval(&self) -> (Duration, Duration) {
        let (quiet, limit) = self.limits();
        if !self.has_receipts {
            (self.checked_at, beat_interval(self.own.timeout))
        } else if self.silence.is_zero() {
            (self.heard_at, quiet)
        } else {
            (
                self.checked_at,
                (limit - quiet) / STEPS + Duration::from_nanos(1),
            )
        }
    }

    pub fn next_check(&self) -> Duration {
        let (start, interval) = self.interval();
        start + interval
    }

    pub fn check(&mut self, now: Duration) -> Finding {
        if now < self.next_check() {
            return Finding::Nothing;
        }
        let (was_heard, (_, interval)) = (self.silence.is_zero(), self.interval());
        self.silence += interval.min(now.saturating_sub(self.heard_at));
        self.checked_at = now;
        if self.silence >= self.limits().1 {
            Finding::Dead
        } else if self.has_receipts && was_heard {
            Finding::NeedsReceipt
        } else if !self.has_receipts && !std::mem::take(&mut self.spoke) {
            Finding::NeedsHeartbeat
        } else {
            Finding::Nothing
        }
    }
}
