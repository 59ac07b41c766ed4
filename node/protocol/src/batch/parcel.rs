//! Parcels: what a source sends to learners that acknowledge it.

use std::ops::Range;

use dedn_proto::current::{Question, SummaryPiece};

use super::{Address, Provenance, Rows};
use crate::name::AccountId;
use crate::numbers::Share;

/// Rows of a stream, or a piece of its summary, or neither, for the learners that are named in it. A node
/// passes on to each neighbour what is for the learners beyond it.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Parcel {
    pub(crate) address: Address,
    pub(crate) provenance: Provenance,
    /// The source's summaries cover the rows from this number on.
    pub(crate) sums_from: u64,
    /// Sorted by account. There is at least one.
    pub(crate) assignments: Vec<Assignment>,
    pub(crate) contents: Contents,
    /// The links that it has crossed.
    pub(crate) hops: u32,
}

#[derive(Clone, Debug)]
pub(crate) enum Contents {
    Nothing,
    /// At least one, with rising numbers.
    Rows {
        numbers: Vec<u64>,
        rows: Rows,
    },
    Piece(SummaryPiece),
}

/// What a parcel holds for one learner.
#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub account: AccountId,
    /// Of the rows with these numbers, all that are due to the learner are in the parcel, or are counted
    /// here. The parcel has no rows with other numbers.
    pub settles: Range<u64>,
    pub share: Share,
    /// The most samples a second that the source sends the learner by this tree.
    pub pace: f32,
    pub question: Option<Question>,
    /// Rows that the source no longer has.
    pub expired: u64,
    /// Rows that another true model had labelled.
    pub unfit: u64,
}

impl Contents {
    /// The rows whose numbers are `wanted`. Anything else stays as it is.
    pub fn select(&self, wanted: impl Fn(u64) -> bool) -> Self {
        let Self::Rows { numbers, rows } = self else {
            return self.clone();
        };
        let places = Vec::from_iter((0..numbers.len()).filter(|&place| wanted(numbers[place])));
        if places.is_empty() {
            return Self::Nothing;
        }
        Self::Rows {
            numbers: places.iter().map(|&place| numbers[place]).collect(),
            rows: rows.select(&places),
        }
    }

    pub fn numbers(&self) -> &[u64] {
        match self {
            Self::Rows { numbers, .. } => numbers,
            Self::Nothing | Self::Piece(_) => &[],
        }
    }
}

impl Parcel {
    /// What goes on to the learners of some of its `assignments`.
    pub(crate) fn part_for(&self, assignments: Vec<Assignment>) -> Self {
        let shares = assignments.iter().map(|assignment| assignment.share);
        let (share, series) = (shares.max().unwrap_or(Share::NONE), self.provenance.series);
        Self {
            address: self.address.clone(),
            contents: self.contents.select(|number| share.admits(series, number)),
            assignments,
            ..*self
        }
    }

    /// The same with its rows counted as unfit, and left out.
    pub(super) fn without_rows(mut self) -> Self {
        if let Contents::Rows { numbers, .. } = &self.contents {
            for assignment in &mut self.assignments {
                assignment.unfit += numbers.len() as u64;
            }
            self.contents = Contents::Nothing;
        }
        self
    }

    /// About what its contents and assignments take in memory.
    pub(super) fn bytes(&self) -> usize {
        let contents = match &self.contents {
            Contents::Nothing => 0,
            Contents::Rows { numbers, rows } => size_of_val(&**numbers) + rows.bytes(),
            Contents::Piece(piece) => piece.bytes.len(),
        };
        contents + size_of_val(&*self.assignments)
    }
}
