//! The bounded queues in which a stream's messages wait for a link or a learner.

use std::collections::{BTreeMap, VecDeque};

use crate::batch::{Cause, Statement, StreamMessage};
use crate::name::StreamId;

/// What a queue holds before it drops: several seconds of a fast stream, and little enough for a
/// small machine to have one on every link.
const QUEUE_BYTES: usize = 4 << 20;

/// The most counts whose losses a full queue can explain. Those of others show as gaps.
const MAX_LOSS_STATEMENTS: usize = 1024;

#[derive(Default)]
pub(super) struct Queue {
    messages: VecDeque<StreamMessage>,
    bytes: usize,
    /// For each stream and count, one statement of all that has been dropped since its last batch that fitted.
    losses: BTreeMap<(StreamId, u64), Statement>,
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
        Some(message)
    }

    pub fn pop(&mut self) -> Option<StreamMessage> {
        self.pop_if(|_| true)
    }

    pub fn drop_all(&mut self) {
        *self = Self {
            taken: self.taken,
            dropped: self.dropped + self.queued,
            ..Self::default()
        };
    }
}
