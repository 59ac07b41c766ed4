//! How many bytes may be on their way over one link.
//!
//! A connection takes a megabyte before it pushes back, which on a thin link is a quarter of an hour. So frames ask
//! for receipts, and a node keeps only enough on the link to fill it. The rest waits in the node, where planning can
//! overtake it, and the receipts show what the link really delivers.

use std::collections::VecDeque;
use std::time::Duration;

use dedn_proto::current::ReceiptRequest;

use super::cost::FULL_SEGMENT;
use crate::violation::{Violation, require};

/// A window is at least this many frames, so that a full link gives several receipts in a round trip.
pub(super) const FRAMES: u64 = 4;
const FIRST_SIZE: u64 = FRAMES * FULL_SEGMENT;
const LEAST_SIZE: u64 = 2400;
const GREATEST_SIZE: u64 = 4 << 20;
/// It grows to at most this many times what has been seen to arrive.
const GROWTH: f64 = 4.0;
/// It holds what the link delivers in this many of its shortest round trips, and in this many seconds more.
const ROUND_TRIPS: f64 = 1.5;
const QUEUE_SECONDS: f64 = 0.3;
/// A link that has delivered nothing for this share of a round trip has run empty.
const IDLE_SHARE: f64 = 0.6;

/// A request that has yet to be answered.
struct Request {
    /// The bytes that had been sent with its frame, and those of them that had no receipt.
    sent: u64,
    in_flight: u64,
    /// `None` if the answer may wait.
    sent_at: Option<Duration>,
}

/// What receipts have shown.
pub(super) struct Delivery {
    /// All bytes that have arrived in the session.
    pub total: u64,
    /// The link has been busy since the receipts before, and more on the way would not have brought more.
    pub is_saturated: bool,
}

pub(super) struct Window {
    size: u64,
    pub sent: u64,
    received: u64,
    requests: VecDeque<Request>,
    answered_at: Duration,
    /// In seconds.
    shortest_round_trip: f64,
    /// Something has had to wait for it since it last grew.
    pub was_full: bool,
}

impl Default for Window {
    fn default() -> Self {
        Self {
            size: FIRST_SIZE,
            sent: 0,
            received: 0,
            requests: VecDeque::new(),
            answered_at: Duration::ZERO,
            shortest_round_trip: f64::INFINITY,
            was_full: false,
        }
    }
}

impl Window {
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn is_full(&self) -> bool {
        self.sent - self.received >= self.size
    }

    /// Small messages may go beyond the window, so that samples do not hold up a round.
    pub fn is_full_for_all(&self) -> bool {
        self.sent - self.received >= 2 * self.size
    }

    /// Whether it is full with no receipt to come, as it may be after it has shrunk.
    pub fn needs_request(&self) -> bool {
        self.is_full() && self.requests.is_empty()
    }

    /// Notes a frame, and gives what it is to ask for. One that `must_ask` wants a receipt at once.
    pub fn note_sent(&mut self, bytes: u64, must_ask: bool, now: Duration) -> ReceiptRequest {
        self.sent += bytes;
        let in_flight = self.sent - self.received;
        let unasked = self.sent - self.requests.back().map_or(self.received, |last| last.sent);
        let is_timed =
            must_ask || (2 * in_flight >= self.size && 2 * FRAMES * unasked >= self.size);
        if !is_timed && FRAMES * unasked < self.size {
            return ReceiptRequest::None;
        }
        self.requests.push_back(Request {
            sent: self.sent,
            in_flight,
            sent_at: is_timed.then_some(now),
        });
        if is_timed {
            ReceiptRequest::AtOnce
        } else {
            ReceiptRequest::Soon
        }
    }

    /// Takes `count` receipts.
    pub fn answer(&mut self, count: usize, now: Duration) -> Result<Delivery, Violation> {
        require(
            (1..=self.requests.len()).contains(&count),
            "a receipt for nothing",
        )?;
        let (previous, mut is_saturated) = (std::mem::replace(&mut self.answered_at, now), false);
        let last = self.requests.drain(..count).next_back();
        if let Some(request) = last {
            self.received = request.sent;
            if let Some(sent_at) = request.sent_at {
                let [round_trip, gap] = [sent_at, previous.max(sent_at)]
                    .map(|time| now.saturating_sub(time).as_secs_f64());
                is_saturated = self.adapt(request.in_flight as f64, round_trip, gap);
            }
        }
        Ok(Delivery {
            total: self.received,
            is_saturated,
        })
    }

    /// Sizes the window after a `round_trip` with so many bytes `in_flight`, of which the last `gap` brought no
    /// receipt. Returns whether the link is saturated.
    fn adapt(&mut self, in_flight: f64, round_trip: f64, gap: f64) -> bool {
        // Time in which nothing arrived was delay, or a neighbour that was busy, and no queue of this node's.
        let has_run_empty = gap > IDLE_SHARE * round_trip;
        self.shortest_round_trip = match has_run_empty {
            true => round_trip,
            false => self.shortest_round_trip.min(round_trip),
        };
        let target = ROUND_TRIPS * self.shortest_round_trip + QUEUE_SECONDS;
        let fitting = (in_flight * GROWTH.min(target / round_trip)) as u64;
        let before = self.size;
        if round_trip > target {
            self.size = self.size.min(fitting).max(LEAST_SIZE);
        } else if self.was_full && fitting > self.size {
            (self.size, self.was_full) = (fitting.min(GREATEST_SIZE), false);
        }
        !has_run_empty && 2 * self.size < 3 * before
    }

    /// Shrinks to what a link of this many bytes a second needs.
    pub fn fit_to(&mut self, bandwidth: f64) {
        self.size = self.size.min(bandwidth as u64).max(LEAST_SIZE);
    }
}
