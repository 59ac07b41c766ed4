//! The bounded queues in which a stream's messages wait for a link or a learner.

use std::collections::{BTreeMap, VecDeque};

use dedn_proto::current::Shipment;

use crate::batch::{Cause, FULL_BATCH_BYTES, Parcel, Statement, StreamMessage, codec};
use crate::name::StreamId;

/// What a queue holds before it drops: several seconds of a fast stream, and little enough for a
/// small machine to have one on every link.
const QUEUE_BYTES: usize = 4 << 20;

/// The most counts whose losses a full queue can explain. Those of others show as gaps.
const MAX_LOSS_STATEMENTS: usize = 1024;

/// How far back a parcel looks for one of its own stream to join.
const JOINING_DEPTH: usize = 512;
/// And how many of those it tries.
const JOINING_PARCELS: usize = 3;

#[derive(Default)]
pub(crate) struct Queue {
    messages: VecDeque<StreamMessage>,
    bytes: usize,
    /// For each stream and count, one statement of all that has been dropped since its last batch that fitted.
    losses: BTreeMap<(StreamId, u64), Statement>,
    /// It has had an urgent question since it was last empty.
    is_urgent: bool,
    /// Samples in the queue.
    pub queued: u64,
    /// Samples that have been taken from it.
    pub taken: u64,
    /// Samples that it has dropped.
    pub dropped: u64,
}

fn loss_key(message: &StreamMessage) -> (StreamId, u64) {
    (message.address().stream.clone(), message.claims().count)
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.losses.is_empty()
    }

    /// About what its messages take in memory.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether its messages are not to wait for others, because of a question or because they are many.
    pub fn is_pressing(&self) -> bool {
        self.is_urgent || self.bytes >= QUEUE_BYTES / 8
    }

    /// As [`Self::push`], but a parcel joins an earlier one of its tree if it can, up to `most_rows` in all.
    pub fn join(&mut self, message: StreamMessage, most_rows: u64) {
        let StreamMessage::Parcel(mut parcel) = message else {
            return self.push(message, Cause::Congestion);
        };
        self.is_urgent |= parcel.is_urgent();
        if self.merge(&parcel, 0, most_rows) {
            return;
        }
        // Fresh rows and those that are sent again come in turns, so rows may continue an older parcel. A question
        // must not overtake the parcels between, or its answer would have them sent again.
        let questions = parcel.take_out_questions();
        if (1..JOINING_PARCELS).any(|skip| self.merge(&parcel, skip, most_rows)) {
            if let Some(questions) = questions {
                self.join(StreamMessage::Parcel(questions), most_rows);
            }
            return;
        }
        if let Some(questions) = questions {
            parcel.absorb(&questions);
        }
        self.push(StreamMessage::Parcel(parcel), Cause::Congestion);
    }

    /// Has a parcel of the same tree take in this one: the last, or the one that is `skip` before that.
    fn merge(&mut self, parcel: &Parcel, skip: usize, most_rows: u64) -> bool {
        let (rows, bytes) = (parcel.contents.numbers().len() as u64, parcel.bytes());
        if self.bytes + bytes > QUEUE_BYTES || (skip > 0 && rows == 0) {
            return false;
        }
        let recent = self.messages.iter_mut().rev().take(JOINING_DEPTH);
        let mut of_tree = recent.filter(|other| *other.address() == parcel.address);
        let Some(StreamMessage::Parcel(earlier)) = of_tree.nth(skip) else {
            return false;
        };
        let (rows_before, bytes_before) =
            (earlier.contents.numbers().len() as u64, earlier.bytes());
        let fits = rows_before + rows <= most_rows && bytes_before + bytes <= FULL_BATCH_BYTES;
        if !((fits || rows == 0) && earlier.absorb(parcel)) {
            return false;
        }
        self.bytes = self.bytes + earlier.bytes() - bytes_before;
        self.queued += rows;
        true
    }

    /// Adds a message. If it does not fit, its samples are dropped for this `cause`.
    pub fn push(&mut self, message: StreamMessage, cause: Cause) {
        if self.bytes + message.bytes() > QUEUE_BYTES {
            self.drop_samples(message, cause);
            return;
        }
        if !self.losses.is_empty()
            && let Some(statement) = self.losses.remove(&loss_key(&message))
        {
            self.append(StreamMessage::Statement(statement));
        }
        self.append(message);
    }

    fn drop_samples(&mut self, message: StreamMessage, cause: Cause) {
        self.dropped += message.samples();
        let key = loss_key(&message);
        let Some(statement) = message.drop_samples(cause) else {
            return;
        };
        if let Some(earlier) = self.losses.get_mut(&key) {
            earlier.claims.merge(&statement.claims);
        } else if self.losses.len() < MAX_LOSS_STATEMENTS {
            self.losses.insert(key, statement);
        }
    }

    fn append(&mut self, message: StreamMessage) {
        self.bytes += message.bytes();
        self.queued += message.samples();
        self.messages.push_back(message);
    }

    /// The next message, if it is `wanted`.
    pub fn pop_if(&mut self, wanted: impl FnOnce(&StreamMessage) -> bool) -> Option<StreamMessage> {
        if self.messages.is_empty()
            && let Some((_, statement)) = self.losses.pop_first()
        {
            self.append(StreamMessage::Statement(statement));
        }
        let message = self.messages.pop_front_if(|message| wanted(message))?;
        self.bytes -= message.bytes();
        self.queued -= message.samples();
        self.taken += message.samples();
        self.is_urgent &= !self.messages.is_empty();
        Some(message)
    }

    pub fn pop(&mut self) -> Option<StreamMessage> {
        self.pop_if(|_| true)
    }

    /// The next message, and as many more as make up `room` bytes in memory.
    pub fn pop_shipment(&mut self, mut room: usize) -> Option<Shipment> {
        let (mut shipment, first) = (Shipment::default(), self.pop()?);
        room = room.saturating_sub(first.bytes());
        codec::add_to_shipment(&mut shipment, first);
        while let Some(next) =
            self.pop_if(|next| next.bytes() <= room && codec::may_follow(&shipment, next))
        {
            room -= next.bytes();
            codec::add_to_shipment(&mut shipment, next);
        }
        Some(shipment)
    }

    pub fn drop_parcels(&mut self) {
        for message in std::mem::take(&mut self.messages) {
            if let StreamMessage::Parcel(_) = message {
                (self.bytes, self.queued) = (
                    self.bytes - message.bytes(),
                    self.queued - message.samples(),
                );
                self.dropped += message.samples();
            } else {
                self.messages.push_back(message);
            }
        }
        self.is_urgent = false;
    }

    pub fn drop_all(&mut self) {
        *self = Self {
            taken: self.taken,
            dropped: self.dropped + self.queued,
            ..Self::default()
        };
    }
}
