//! The bounded queues in which samples wait for a link or a learner.

use std::collections::VecDeque;

use dedn_proto::Batch;

/// What a queue holds before it drops: several seconds of a fast stream, and little enough for a
/// small machine to have one on every link.
const QUEUE_BYTES: usize = 4 << 20;

/// The batch itself, and the allocator's share of its five buffers.
const BATCH_OVERHEAD: usize = 256;

/// About what a batch takes in memory.
pub(super) fn weight(batch: &Batch) -> usize {
    let numbers = size_of_val(&*batch.sequences) + size_of_val(&*batch.marks);
    BATCH_OVERHEAD + batch.source.len() + batch.r#type.len() + numbers + batch.rows.len()
}

#[derive(Default)]
pub(super) struct Queue {
    batches: VecDeque<Batch>,
    bytes: usize,
    /// Samples in the queue.
    pub queued: u64,
    /// Samples that have been taken from it.
    pub taken: u64,
    /// Samples that have been lost.
    pub dropped: u64,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    /// Adds a batch or, if it does not fit, counts it as dropped.
    pub fn push(&mut self, batch: Batch) {
        let samples = batch.marks.len() as u64;
        if self.bytes + weight(&batch) > QUEUE_BYTES {
            self.dropped += samples;
            return;
        }
        self.bytes += weight(&batch);
        self.queued += samples;
        self.batches.push_back(batch);
    }

    /// The next batch, unless it weighs more than `room`.
    pub fn pop(&mut self, room: usize) -> Option<Batch> {
        let batch = self.batches.pop_front_if(|batch| weight(batch) <= room)?;
        self.bytes -= weight(&batch);
        self.queued -= batch.marks.len() as u64;
        self.taken += batch.marks.len() as u64;
        Some(batch)
    }

    pub fn drop_all(&mut self) {
        *self = Self {
            taken: self.taken,
            dropped: self.dropped + self.queued,
            ..Self::default()
        };
    }
}
