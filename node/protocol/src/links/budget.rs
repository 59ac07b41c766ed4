//! The bytes that a link has sent, and the token bucket that keeps them within its bandwidth.

use std::time::Duration;

use super::cost::FULL_SEGMENT;
use super::options::LinkOptions;
use crate::meter::Meter;

/// A bandwidth holds to 5% over any time of this many seconds, or of this many batches if that is longer.
const WINDOW_SECONDS: f64 = 600.0;
const WINDOW_BATCHES: f64 = 10.0;
/// The bucket fills at this share of the bandwidth, and holds at most this share of a window's bytes.
pub(super) const REFILL_SHARE: f64 = 0.95;
const DEPTH_SHARE: f64 = 0.09;
/// It is no deeper than it must be: for a handshake and a first plan, for a batch, and for this many seconds.
const STARTING_BYTES: f64 = 6000.0;
const DEPTH_SECONDS: f64 = 1.0;
/// The share of the bandwidth that pays for the full buckets with which a daemon starts.
const RESTART_SHARE: f64 = 0.04;
/// However thin a link is said to be, it is looked at again within a day.
const LONGEST_WAIT: f64 = 86_400.0;

/// The rate of its bytes is taken over this long, or over a batch.
const RATE_PERIOD: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Budget {
    /// Of all that has been sent. Its rate is taken over `rate_period`.
    meter: Meter,
    rate_period: Duration,
    bucket: Option<Bucket>,
}

#[derive(Clone, Copy)]
struct Bucket {
    /// In bytes a second.
    rate: f64,
    depth: f64,
    /// What cannot wait is sent on credit, so this may be negative.
    tokens: f64,
    filled_at: Duration,
}

impl Bucket {
    fn tokens(&self, now: Duration) -> f64 {
        let elapsed = now.saturating_sub(self.filled_at).as_secs_f64();
        (self.tokens + self.rate * elapsed).min(self.depth)
    }
}

/// `seconds` as a duration, up to a day.
pub(super) fn at_most_a_day(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds.clamp(0.0, LONGEST_WAIT))
}

fn depth(bandwidth: f64, batch: Duration) -> f64 {
    let batch = batch.as_secs_f64();
    let most = DEPTH_SHARE * bandwidth * WINDOW_SECONDS.max(WINDOW_BATCHES * batch);
    STARTING_BYTES
        .max(bandwidth * DEPTH_SECONDS.max(batch))
        .min(most)
}

impl LinkOptions {
    /// A node starts with a full budget for the link. This is how long the link takes to pay for that.
    pub fn restart_interval(&self) -> Duration {
        let seconds = self
            .bandwidth
            .map(|bandwidth| depth(bandwidth, self.batch) / (RESTART_SHARE * bandwidth));
        Duration::from_secs_f64(seconds.unwrap_or(0.0))
    }
}

impl Budget {
    /// A bucket that is new starts full.
    pub fn configure(&mut self, options: &LinkOptions, now: Duration) {
        let tokens = self.credit(now);
        self.rate_period = RATE_PERIOD.max(options.batch);
        self.bucket = options.bandwidth.map(|bandwidth| {
            let depth = depth(bandwidth, options.batch);
            Bucket {
                rate: REFILL_SHARE * bandwidth,
                depth,
                tokens: tokens.min(depth),
                filled_at: now,
            }
        });
    }

    pub fn spent(&self) -> u64 {
        self.meter.total()
    }

    /// In bytes a second, of late.
    pub fn rate(&self, now: Duration) -> f64 {
        self.meter.rate(self.rate_period, now)
    }

    /// The bytes that may leave now.
    pub fn credit(&self, now: Duration) -> f64 {
        self.bucket
            .map_or(f64::INFINITY, |bucket| bucket.tokens(now))
    }

    pub fn spend(&mut self, bytes: u64, now: Duration) {
        self.meter.add(bytes, self.rate_period, now);
        if let Some(bucket) = &mut self.bucket {
            (bucket.tokens, bucket.filled_at) =
                (bucket.tokens(now) - bytes as f64, now.max(bucket.filled_at));
        }
    }

    /// When `bytes` may leave, or else as many as the bucket holds.
    pub fn time_for(&self, bytes: f64, now: Duration) -> Duration {
        let Some(bucket) = self.bucket else {
            return now;
        };
        match bytes.min(bucket.depth) - bucket.tokens(now) {
            lack if lack > 0.0 => {
                now + at_most_a_day(lack / bucket.rate) + Duration::from_millis(1)
            }
            _ => now,
        }
    }

    /// The credit that a large frame waits for, so that it fills a packet.
    pub fn quantum(&self) -> f64 {
        self.bucket
            .map_or(0.0, |bucket| (bucket.depth / 2.0).min(FULL_SEGMENT as f64))
    }

    pub fn empty(&mut self, now: Duration) {
        if let Some(bucket) = &mut self.bucket {
            (bucket.tokens, bucket.filled_at) = (bucket.tokens(now).min(0.0), now);
        }
    }
}
