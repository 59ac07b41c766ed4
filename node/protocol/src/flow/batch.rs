//! Batches of samples: checking, thinning, and the bounded queues that they wait in.

use std::collections::VecDeque;

use dedn_model::{MAX_MAGNITUDE, MIN_NOISE_VARIANCE};
use dedn_proto::Batch;

use crate::violation::{MAX_COUNTER, require};
use crate::{MAX_RATE, Violation};

/// The size at which a batch, or a shipment of several, is closed.
pub(super) const FULL_BATCH_BYTES: usize = 64 << 10;

/// What a queue holds before it drops.
const QUEUE_BYTES: usize = 4 << 20;

pub(super) fn row_bytes(dimension: usize) -> usize {
    (dimension + 1) * size_of::<f64>()
}

/// Every node checks all of a batch before its ledger moves, so a bad one cannot shut out good ones.
pub(super) fn check(batch: &Batch, dimension: usize) -> Result<(), Violation> {
    let samples = batch.sequences.len();
    require(
        samples > 0 && batch.marks.len() == samples,
        "a batch with the wrong number of marks",
    )?;
    require(
        batch.rows.len() == samples * row_bytes(dimension),
        "a batch with rows of the wrong size",
    )?;
    // A Gaussian label is a sum of products, so it may be the square of what a file can hold. With
    // no early exit this loop is vectorised.
    let values = batch
        .rows
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f64::from_le_bytes(bytes));
    let bounded = values.fold(true, |all, value| {
        all & (value.abs() <= MAX_MAGNITUDE * MAX_MAGNITUDE)
    });
    require(bounded, "an impossible sample")?;
    let rising = batch.sequences.is_sorted_by(|a, b| a < b)
        && batch.sequences[samples - 1] < MAX_COUNTER - 1;
    require(rising, "impossible sequence numbers")?;
    require(
        batch
            .marks
            .iter()
            .all(|mark| (0.0..=MAX_RATE).contains(mark)),
        "an impossible mark",
    )?;
    require(
        (MIN_NOISE_VARIANCE..=MAX_MAGNITUDE).contains(&batch.noise_variance),
        "an impossible noise variance",
    )
}

/// The samples from place `first` on whose mark is under `level`. Where that is all of them, the
/// rows are shared and not copied.
pub(super) fn thin(batch: &Batch, first: usize, level: f64) -> Option<Batch> {
    let passing = || (first..batch.marks.len()).filter(|&i| batch.marks[i] < level);
    let count = passing().count();
    if count == 0 || count == batch.marks.len() {
        return (count > 0).then(|| batch.clone());
    }
    let width = batch.rows.len() / batch.marks.len();
    let mut rows = Vec::with_capacity(count * width);
    passing().for_each(|i| rows.extend_from_slice(&batch.rows[i * width..][..width]));
    Some(Batch {
        source: batch.source.clone(),
        r#type: batch.r#type.clone(),
        sequences: passing().map(|i| batch.sequences[i]).collect(),
        marks: passing().map(|i| batch.marks[i]).collect(),
        rows: rows.into(),
        ..*batch
    })
}

/// About what a batch takes in memory.
pub(super) fn weight(batch: &Batch) -> usize {
    256 + batch.source.len() + batch.r#type.len() + 16 * batch.marks.len() + batch.rows.len()
}

#[derive(Default)]
pub(super) struct Queue {
    batches: VecDeque<Batch>,
    bytes: usize,
    /// Samples in the queue, taken from it, and lost.
    pub queued: u64,
    pub taken: u64,
    pub dropped: u64,
}

impl Queue {
    /// Returns whether the queue was empty, so that its reader needs waking.
    pub fn push(&mut self, batch: Batch) -> bool {
        if self.bytes + weight(&batch) > QUEUE_BYTES {
            self.dropped += batch.marks.len() as u64;
            return false;
        }
        self.bytes += weight(&batch);
        self.queued += batch.marks.len() as u64;
        self.batches.push_back(batch);
        self.batches.len() == 1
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
