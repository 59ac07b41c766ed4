//! How far a live stream's rows have been dealt with, and what has become of them.

use std::ops::Range;
use std::time::Duration;

use dedn_proto::current::Intake;

use super::bucket::Bucket;
use super::receiver::Receiver;
use super::thinning::Thinning;
use super::{Conditions, SumsExtent};
use crate::flow::Marked;
use crate::limits::MAX_COUNTER;
use crate::numbers::{Numbers, Share, length};

/// What a live stream's log holds.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogExtent {
    /// The numbers that it has given to rows. New ones are higher than all before.
    pub issued: Numbers,
    /// It has dropped the rows before this number.
    pub retained_from: u64,
    /// How far its sums go.
    pub sums: SumsExtent,
    /// The plan has yet to be told what the rows are worth, so a low rate is no reason to thin them.
    pub is_provisional: bool,
}

/// The boundary between the rows that have been sent or thinned, and those that wait. It follows the
/// fastest learner within reach.
#[derive(Default)]
pub(super) struct Frontier {
    /// The first number that waits. A new learner starts here.
    pub next: u64,
    /// What has become of the rows before it, in all runs.
    pub passed: Intake,
    /// The same in this run.
    pub sent: u64,
    pub thinned: u64,
    /// A node has had this number from an earlier run, and none after it.
    pub seen_to: u64,
    /// These two serve where the stream is sent in batches.
    bucket: Bucket,
    thinning: Thinning,
}

impl Frontier {
    /// The rows that wait.
    pub fn waiting(&self, issued: &Numbers) -> u64 {
        issued.count(self.next..MAX_COUNTER)
    }

    /// The log has dropped the rows before `retained_from`.
    pub fn expire(&mut self, retained_from: u64, issued: &Numbers) {
        self.passed.unreached += issued.count(self.next..retained_from);
        self.next = self.next.max(retained_from);
    }

    /// Moves on to `end`. Rows that have not been counted as they went were sent in an earlier run.
    fn advance(&mut self, end: u64, counted: u64, issued: &Numbers) {
        self.passed.sent += issued.count(self.next..end).saturating_sub(counted);
        self.next = self.next.max(end);
    }

    fn count(&mut self, series: u64, range: Range<u64>, share: Share) {
        let sent = share.count(series, range.clone());
        let thinned = length(&range) - sent;
        (self.sent, self.thinned) = (self.sent + sent, self.thinned + thinned);
        self.passed.sent += sent;
        self.passed.thinned += thinned;
    }

    /// Moves on to the first row whose share has yet to be chosen for the `fastest` learner.
    pub fn follow(&mut self, fastest: &Receiver, series: u64, issued: &Numbers) {
        let mut waiting = fastest.owed.waiting();
        let unchosen = waiting.find(|(range, share)| share.is_none() && range.end > self.next);
        let end = unchosen.map_or(issued.end(), |(range, _)| range.start);
        if end <= self.next {
            return;
        }
        let mut counted = 0;
        for (range, share) in fastest.owed.shares(self.next..end) {
            counted += length(&range);
            self.count(series, range, share);
        }
        self.advance(end, counted, issued);
    }

    /// The next rows that the stream's `rate` allows, where it is sent in batches, and the numbers that
    /// they were chosen from. With no rate they are all thinned, if that is `final`.
    pub fn take_batch(
        &mut self,
        (series, issued): (u64, &Numbers),
        (rate, is_final): (f64, bool),
        conditions: &Conditions,
    ) -> (Vec<Marked>, Range<u64>) {
        if self.seen_to > 0 && issued.contains(self.seen_to - 1) {
            self.advance(self.seen_to, 0, issued);
        }
        self.bucket.fill(rate, conditions.now);
        let waiting = issued.within(self.next..MAX_COUNTER).next();
        let Some(waiting) = waiting.filter(|_| rate > 0.0 || is_final) else {
            return (Vec::new(), 0..0);
        };
        let share = if rate > 0.0 {
            self.thinning.share
        } else {
            Share::NONE
        };
        let range = share.prefix(
            series,
            waiting,
            self.bucket.allowance().min(conditions.full),
        );
        let chosen = range.clone().filter(|&number| share.admits(series, number));
        let samples = Vec::from_iter(chosen.map(|number| Marked {
            sequence: number,
            mark: rate * share.place_of(series, number),
        }));
        self.bucket.spend(samples.len() as f64);
        self.count(series, range.clone(), share);
        self.next = range.end;
        if is_final {
            let waiting = (self.waiting(issued) as f64 * share.fraction()).ceil() as u64;
            self.thinning
                .observe(issued.count(0..MAX_COUNTER), waiting, rate, conditions.now);
        }
        (samples, range)
    }

    /// The stream is out of reach of all learners, or has just come within it.
    pub fn pause(&mut self, now: Duration) {
        self.thinning.pause();
        self.bucket = Bucket::new(now);
    }
}
