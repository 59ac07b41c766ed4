//! When a source sends which sample, and with what mark.
//!
//! A stream leaves its source as a Poisson process at its largest planned rate `R`, and each
//! sample has a mark uniform on `[0, R)`. Those with a mark under `r` are then a Poisson process at
//! rate `r`, and contain those under any lower rate: one copy on a link serves all paths below it.

use std::time::Duration;

use dedn_model::Rng;
use dedn_proto::current::{StreamState, StreamStatus};
use rand::RngExt;
use rand_distr::Exp1;

use crate::limits::{FAR_AHEAD, MAX_COUNTER};

/// Samples wait for the next multiple of this, so that they and those of other streams go together.
const FLUSH: f64 = 0.1;

/// A source that falls this many seconds behind gives the backlog up, and does not flood its links.
const MAX_LAG: f64 = 2.0;

/// A deadline is this many seconds late, so that rounding cannot make it early.
const DEADLINE_SLACK: f64 = 1e-6;

/// A live stream may burst this many rows at least, or jitter would thin a sensor that keeps its
/// rate exactly.
const LEAST_CREDIT: f64 = 2.0;

/// A stream resumes from no later number, which leaves it as many again to count through.
const LATEST_START: u64 = MAX_COUNTER / 2;

/// Where a stream's samples come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SupplyKind {
    /// They are made on demand.
    Endless,
    /// There are this many, numbered from 0.
    Rows(u64),
    /// They are handed to [`Node::offer_rows`](crate::Node::offer_rows).
    Live,
}

/// What a driver can supply for one of its node's streams.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Supply {
    /// Where the samples come from.
    pub kind: SupplyKind,
    /// The first sequence number not used in an earlier run.
    pub next: u64,
    /// Rows that were of no use.
    pub skipped: u64,
    /// Stop this many seconds after starting.
    pub seconds: Option<f64>,
}

impl Supply {
    pub(crate) fn with_room_to_count(self) -> Self {
        Self {
            next: self.next.min(LATEST_START),
            ..self
        }
    }
}

/// A sample that has its place in the stream, but no contents yet.
#[derive(Clone, Copy)]
pub(crate) struct Marked {
    pub sequence: u64,
    pub mark: f64,
}

/// Times are seconds since `start`, so that a run's samples do not depend on when it began.
pub(crate) struct Emitter {
    pub supply: Supply,
    pub series: u64,
    /// Names this run of the stream, in which no number goes in two batches.
    pub incarnation: u64,
    /// What its samples are sent with, where that is not what the plan was told.
    pub noise_variance: Option<f64>,
    rng: Rng,
    rate: f64,
    start: Option<Duration>,
    /// The time of the next sample.
    arrival: f64,
    /// The time that has been dealt with.
    done: f64,
    /// A live stream's token bucket.
    credit: f64,
    /// Orders that the driver has yet to fill.
    pub outstanding: usize,
    /// The first sequence number of the last order.
    pub ordered_from: u64,
    /// The sequence number after that of the last sample sent.
    pub sent_to: u64,
    pub emitted: u64,
    pub thinned: u64,
    /// The share of its samples that it leaves unmade, to make room for lost ones.
    pub yielded: f64,
}

impl Emitter {
    pub fn new(supply: Supply, series: u64, incarnation: u64, rng: Rng) -> Self {
        Self {
            supply,
            series,
            incarnation,
            noise_variance: None,
            rng,
            rate: 0.0,
            start: None,
            arrival: f64::INFINITY,
            done: 0.0,
            credit: f64::INFINITY,
            outstanding: 0,
            ordered_from: 0,
            sent_to: 0,
            emitted: 0,
            thinned: 0,
            yielded: 0.0,
        }
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    fn elapsed(&self, now: Duration) -> f64 {
        self.start
            .map_or(0.0, |start| now.saturating_sub(start).as_secs_f64())
    }

    fn end(&self) -> f64 {
        self.supply.seconds.unwrap_or(f64::INFINITY)
    }

    fn arrival_after(&mut self, time: f64) -> f64 {
        time + self.rng.sample::<f64, _>(Exp1) / self.rate
    }

    pub fn set_rate(&mut self, rate: f64, now: Duration) {
        let changed = rate != self.rate;
        self.rate = rate;
        if changed && rate > 0.0 {
            self.start = self.start.or(Some(now));
            // A Poisson process has no memory, so the wait can simply be drawn again.
            self.arrival = self.arrival_after(self.elapsed(now));
        }
    }

    /// Uses no sequence number under `next`.
    pub fn skip_to(&mut self, next: u64) {
        self.supply.next = self.supply.next.max(next.min(LATEST_START));
    }

    /// The samples in the series, or 0 if it has no end.
    pub fn length(&self) -> u64 {
        match self.supply.kind {
            SupplyKind::Rows(rows) => rows,
            SupplyKind::Endless | SupplyKind::Live => 0,
        }
    }

    /// Skips what other nodes say that they have seen, unless they cannot have. They then find that out
    /// from the next batch.
    pub fn catch_up(&mut self, unseen: u64) {
        let highest_possible = match self.supply.kind {
            SupplyKind::Rows(rows) => rows,
            // A source that has lost its state may be behind by any amount.
            SupplyKind::Endless | SupplyKind::Live => {
                LATEST_START.max(self.supply.next + FAR_AHEAD + 1)
            }
        };
        if unseen <= highest_possible {
            self.supply.next = self.supply.next.max(unseen);
        }
    }

    /// Takes up a change in the same series, such as more rows.
    pub fn resupply(&mut self, supply: Supply, now: Duration) {
        if self.state() != StreamState::Flowing && self.rate > 0.0 {
            self.arrival = self.arrival_after(self.elapsed(now));
        }
        self.supply = Supply {
            next: supply.next.max(self.supply.next),
            // A live stream's are counted here, and not by the driver.
            skipped: match supply.kind {
                SupplyKind::Live => supply.skipped.max(self.supply.skipped),
                SupplyKind::Endless | SupplyKind::Rows(_) => supply.skipped,
            },
            ..supply
        };
    }

    /// Whether it will have no more samples.
    pub fn has_ended(&self) -> bool {
        matches!(self.state(), StreamState::Exhausted | StreamState::Finished)
    }

    fn state(&self) -> StreamState {
        match self.supply.kind {
            _ if self.outstanding > 0 => StreamState::Flowing,
            SupplyKind::Rows(rows) if self.supply.next >= rows => StreamState::Exhausted,
            _ if self.done >= self.end() => StreamState::Finished,
            _ if self.rate > 0.0 => StreamState::Flowing,
            _ => StreamState::Idle,
        }
    }

    /// When [`Emitter::take`] next has something to do. `full` is the size of a full batch.
    pub fn deadline(&self, full: usize) -> Option<Duration> {
        let start = self
            .start
            .filter(|_| self.state() == StreamState::Flowing && self.outstanding == 0)?;
        let due = self.batch_end(full) + DEADLINE_SLACK;
        start.checked_add(Duration::try_from_secs_f64(due).ok()?)
    }

    /// The time up to which samples go together with the next.
    fn batch_end(&self, full: usize) -> f64 {
        let flush = (self.arrival / FLUSH).ceil() * FLUSH;
        match self.supply.kind {
            SupplyKind::Live => self.end(),
            _ => (flush.max(self.arrival))
                .min(self.arrival + full as f64 / self.rate)
                .min(self.end()),
        }
    }

    /// Up to `full` samples whose time has come. Which of them go together does not depend on `now`, so
    /// neither does the tree that each takes.
    pub fn take(&mut self, now: Duration, full: usize) -> Vec<Marked> {
        let mut due = Vec::new();
        if self.deadline(full).is_none_or(|deadline| deadline > now) {
            return due;
        }
        let (elapsed, until) = (self.elapsed(now), self.elapsed(now).min(self.end()));
        let rows = match self.supply.kind {
            SupplyKind::Endless => u64::MAX,
            SupplyKind::Rows(rows) => rows,
            SupplyKind::Live => {
                self.done = until;
                return due;
            }
        };
        if self.arrival < until && elapsed - self.arrival > MAX_LAG {
            self.thinned = self
                .thinned
                .saturating_add(((until - self.arrival) * self.rate).ceil() as u64);
            self.arrival = self.arrival_after(until);
        }
        let until = until.min(self.batch_end(full));
        while self.arrival <= until && due.len() < full && self.supply.next < rows {
            if !(self.yielded > 0.0 && self.rng.random_bool(self.yielded)) {
                due.push(self.next_sample());
            }
            self.arrival = self.arrival_after(self.arrival);
        }
        self.done = until.min(self.arrival);
        due
    }

    pub fn next_sample(&mut self) -> Marked {
        let sequence = self.supply.next;
        self.supply.next += 1;
        Marked {
            sequence,
            mark: self.rate * self.rng.random::<f64>(),
        }
    }

    /// How many live rows the planned rate allows now, in bursts of up to `burst` seconds' worth.
    pub fn room(&mut self, burst: f64, now: Duration) -> usize {
        if self.rate <= 0.0 || self.elapsed(now) >= self.end() {
            return 0;
        }
        let elapsed = self.elapsed(now).max(self.done);
        self.credit = (self.credit + (elapsed - self.done) * self.rate)
            .min((burst * self.rate).max(LEAST_CREDIT));
        self.done = elapsed;
        self.credit as usize
    }

    /// Which of `offered` live rows to send: a random choice of as many as there is room for.
    pub fn admit(&mut self, offered: usize, burst: f64, now: Duration) -> Vec<usize> {
        let allowed = self.room(burst, now).min(offered);
        self.credit -= allowed as f64;
        self.thinned += (offered - allowed) as u64;
        let mut chosen = rand::seq::index::sample(&mut self.rng, offered, allowed).into_vec();
        chosen.sort_unstable();
        chosen
    }

    pub fn status(&self) -> StreamStatus {
        StreamStatus {
            state: self.state().into(),
            emitted: self.emitted,
            rows: self.length(),
            skipped: self.supply.skipped,
            thinned: self.thinned,
            live: self.supply.kind == SupplyKind::Live,
            ..StreamStatus::default()
        }
    }
}
