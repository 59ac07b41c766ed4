//! What travels down a stream's tree, as types that are known to be sound.
//!
//! The [`codec`] makes them from protobuf messages, and is the only way in from a neighbour or a file.

mod claims;
pub mod codec;
mod parcel;
mod rows;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use claims::{Cause, Claims, MAX_CLAIMS, count_under};
pub use parcel::Parcel;
pub(crate) use parcel::{Assignment, Contents};
pub use rows::{Row, Rows, RowsBuilder};

use dedn_model::Summary;

use crate::name::{Name, StreamId, TreeId};
use crate::numbers::Numbers;

/// The size at which a batch, or a shipment of several, is closed. The cost of a message is then
/// small beside that of its bytes.
pub(crate) const FULL_BATCH_BYTES: usize = 64 << 10;

/// A message's own size in memory, and the allocator's share of its buffers.
const OVERHEAD_BYTES: usize = 320;

/// One message of a stream.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum StreamMessage {
    /// Anything for learners that acknowledge it.
    Parcel(Parcel),
    /// Samples, where a released daemon is on one of the stream's paths.
    Batch(Batch),
    /// Word of such samples that are not coming.
    Statement(Statement),
}

/// All the rows that a stream's sums hold, in a size that does not grow with them.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct StreamSummary {
    /// How many they are.
    pub rows: u64,
    /// The numbers of those that have one. A row that came too fast to be sent has none.
    pub covers: Numbers,
    /// What a model takes in their place.
    pub contents: Summary,
}

/// The stream that a message is of, and the tree that it takes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    pub stream: StreamId,
    pub tree: TreeId,
}

/// What all the samples of a batch have in common.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Provenance {
    /// The data set that their sequence numbers count through.
    pub series: u64,
    /// The samples in that series, or 0 if it has no end.
    pub length: u64,
    pub noise_variance: f64,
    /// A fingerprint of the true model that has labelled them, or 0 if they are real.
    pub truth: u64,
    /// The run of the stream that has sent them, where the stream has several trees. Otherwise 0.
    pub incarnation: u64,
}

/// One or more samples of a stream, with rising sequence numbers.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Batch {
    pub(crate) address: Address,
    pub(crate) provenance: Provenance,
    pub(crate) sequences: Vec<u64>,
    /// A link passes the samples whose mark is under its level.
    pub(crate) marks: Vec<f64>,
    pub(crate) rows: Rows,
    pub(crate) claims: Claims,
}

/// Claims that travel without samples: those of samples that were dropped, or a quiet source's counts.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Statement {
    pub(crate) address: Address,
    /// There is at least one.
    pub(crate) claims: Claims,
    /// The links that it has crossed.
    pub(crate) hops: u32,
}

impl StreamMessage {
    pub(crate) fn address(&self) -> &Address {
        match self {
            Self::Batch(batch) => &batch.address,
            Self::Statement(statement) => &statement.address,
            Self::Parcel(parcel) => &parcel.address,
        }
    }

    pub(crate) fn claims(&self) -> &Claims {
        static NONE: Claims = Claims {
            count: 0,
            each: Vec::new(),
        };
        match self {
            Self::Batch(batch) => &batch.claims,
            Self::Statement(statement) => &statement.claims,
            Self::Parcel(_) => &NONE,
        }
    }

    /// The node that its stream starts at.
    pub fn source(&self) -> &Name {
        &self.address().stream.source
    }

    /// Its stream's type.
    pub fn kind(&self) -> &Name {
        &self.address().stream.kind
    }

    /// The rows of its samples, if it has any.
    pub fn rows(&self) -> Option<&Rows> {
        match self {
            Self::Batch(Batch { rows, .. })
            | Self::Parcel(Parcel {
                contents: Contents::Rows { rows, .. },
                ..
            }) => Some(rows),
            Self::Statement(_) | Self::Parcel(_) => None,
        }
    }

    /// How many samples it has.
    pub fn samples(&self) -> u64 {
        self.rows().map_or(0, |rows| rows.len() as u64)
    }

    /// The fingerprint of the true model that has labelled its samples, if they are drawn.
    pub fn truth(&self) -> Option<u64> {
        match self {
            Self::Batch(Batch { provenance, .. }) | Self::Parcel(Parcel { provenance, .. }) => {
                Some(provenance.truth).filter(|&truth| truth != 0)
            }
            Self::Statement(_) => None,
        }
    }

    /// About what it takes in memory. It takes less on the wire.
    pub(crate) fn bytes(&self) -> usize {
        let samples = match self {
            Self::Batch(batch) => {
                size_of_val(&*batch.sequences) + size_of_val(&*batch.marks) + batch.rows.bytes()
            }
            Self::Statement(_) => 0,
            Self::Parcel(parcel) => parcel.bytes(),
        };
        let names = self.source().len() + self.kind().len();
        OVERHEAD_BYTES + names + samples + size_of_val(&*self.claims().each)
    }

    /// What goes on with `claims`: the samples after the first `skip` whose mark is under `level`. Those
    /// that were due and do not pass are noted in their claims as lost.
    pub(crate) fn thin(&self, skip: usize, level: f64, mut claims: Claims) -> Option<Self> {
        let batch = match self {
            Self::Batch(batch) => batch,
            Self::Statement(statement) => {
                return Statement::of(&statement.address, claims, statement.hops)
                    .map(Self::Statement);
            }
            Self::Parcel(_) => return None,
        };
        claims.note_thinning(&batch.marks, skip, level);
        let passing = (skip..batch.marks.len()).filter(|&i| batch.marks[i] < level);
        match batch.select(&Vec::from_iter(passing)) {
            Some(thinned) => Some(Self::Batch(Batch { claims, ..thinned })),
            None => Statement::of(&batch.address, claims, 0).map(Self::Statement),
        }
    }

    /// Drops its samples for this `cause`, and gives the statement of that if it has any claim.
    pub(crate) fn drop_samples(self, cause: Cause) -> Option<Statement> {
        match self {
            Self::Batch(mut batch) => {
                batch.claims.note_drop(&batch.marks, cause);
                Statement::of(&batch.address, batch.claims, 0)
            }
            Self::Statement(statement) => Some(statement),
            // Its source will find out from the learner, and send it again.
            Self::Parcel(_) => None,
        }
    }

    /// What a learner is told in place of samples that are not for its model.
    pub fn without_samples(self) -> Option<Self> {
        match self {
            Self::Parcel(parcel) => Some(Self::Parcel(parcel.without_rows())),
            _ => self.drop_samples(Cause::Replan).map(Self::Statement),
        }
    }
}

impl Batch {
    /// The samples at these rising `places`, with no claims, if there are any.
    pub(crate) fn select(&self, places: &[usize]) -> Option<Self> {
        (!places.is_empty()).then(|| Self {
            address: self.address.clone(),
            provenance: self.provenance,
            sequences: places.iter().map(|&i| self.sequences[i]).collect(),
            marks: places.iter().map(|&i| self.marks[i]).collect(),
            rows: self.rows.select(places),
            claims: Claims::default(),
        })
    }
}

impl Statement {
    /// Gives `None` where there is no claim to make.
    pub(crate) fn of(address: &Address, claims: Claims, hops: u32) -> Option<Self> {
        (!claims.each.is_empty()).then(|| Self {
            address: address.clone(),
            claims,
            hops,
        })
    }
}
