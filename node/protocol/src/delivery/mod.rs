//! Getting every row that is due to a learner there, once.
//!
//! A row has a number from the moment that it is taken in or made, and can be read or made again from it.
//! A source keeps an [`Outbox`] for each stream. That sends **parcels**, each of which settles a range of
//! numbers for some learners, and now and then asks each learner which numbers it has. Whatever a learner
//! lacks, and is not on its way, is sent again. `docs/delivery.md` states what that guarantees.

mod acknowledgement;
mod bucket;
mod demand;
mod drafts;
mod feed;
mod outbox;
mod owed;
mod receiver;
mod schedule;
mod sending;
mod summaries;
mod thinning;
mod traits;

use std::time::Duration;

use crate::numbers::Share;
pub use acknowledgement::Acknowledgement;
pub(crate) use acknowledgement::{MAX_RANGES, Room};
pub(crate) use bucket::Bucket;
pub(crate) use drafts::{Draft, Drafts};
pub use feed::LogExtent;
pub(crate) use outbox::Outbox;
use receiver::Receiver;
pub(crate) use sending::Work;
pub(crate) use summaries::SummaryOrder;
pub use summaries::SumsExtent;

/// What an outbox must know of its node at one moment.
pub(crate) struct Conditions {
    pub now: Duration,
    /// The rows in a full batch.
    pub full: u64,
    /// The size of a row.
    pub row_bytes: u64,
    /// The rows that take about as many bytes as a summary.
    pub summary_rows: f64,
    /// The stream will have no more rows.
    pub has_ended: bool,
    /// No better plan is being made.
    pub is_steady: bool,
}

/// How one stream's rows are shared out at one moment.
#[derive(Clone, Copy)]
struct Policy {
    series: u64,
    /// Rows before this number can no longer be sent.
    retained_from: u64,
    /// The stream's planned rate, if its rows are made at that rate. A live stream's come as they will.
    made_at: Option<f64>,
    /// The samples a second that new ones leave to lost rows and summaries, where the spare room is too
    /// little for those. It is half the rate of the fastest learner that is owed them.
    ceded: f64,
    /// Rows go in batches, so none that waits for one learner can be sent.
    sends_batches: bool,
    /// A learner with no rate will not be getting one.
    is_final: bool,
    /// What a learner is due of the rows that are made while it cannot take any. A recorded file's wait
    /// for it. Drawn samples are all alike, so it is due none of those.
    missed: Option<Share>,
}

impl Policy {
    /// The share that a learner gets of the rows for which none has been chosen, unless those are to wait.
    fn share(self, receiver: &Receiver) -> Option<Share> {
        match self.made_at {
            _ if receiver.rate() <= 0.0 => self.is_final.then_some(Share::NONE),
            Some(rate) => Some(Share::of(receiver.rate() / rate)),
            None => Some(receiver.thinning.share),
        }
    }

    /// About how many rows can be sent to a learner, from the number `from` on.
    fn rows_waiting(self, receiver: &Receiver, from: u64) -> u64 {
        let usual = self.share(receiver).unwrap_or(Share::NONE);
        match self.sends_batches {
            true => 0,
            false => receiver.owed.rows_waiting(from, usual),
        }
    }

    /// The part of a planned `rate` that is left for new samples. A link that the owed learner shares with a
    /// faster one must have the ceded room too, and a slower one must fit in what the owed learner keeps.
    fn kept(self, rate: f64) -> f64 {
        match rate > self.ceded {
            true => (rate - self.ceded).max(self.ceded) / rate,
            false => 1.0,
        }
    }
}
