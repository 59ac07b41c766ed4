//! Parcels: what a source sends to learners that acknowledge it.

use std::ops::Range;

use dedn_proto::current::{Question, SummaryPiece};

use super::{Address, Provenance, Rows};
use crate::limits::MAX_COUNTER;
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

    /// Whether rows wait for the answer to one of its questions.
    pub(crate) fn is_urgent(&self) -> bool {
        let mut questions = self.assignments.iter().filter_map(|each| each.question);
        questions.any(|question| question.urgent)
    }

    /// Moves its questions, if it has any, to a parcel of their own.
    pub(crate) fn take_out_questions(&mut self) -> Option<Self> {
        let asking = |each: &mut Assignment| {
            Some(Assignment {
                question: Some(each.question.take()?),
                settles: 0..0,
                expired: 0,
                unfit: 0,
                ..*each
            })
        };
        let assignments = Vec::from_iter(self.assignments.iter_mut().filter_map(asking));
        (!assignments.is_empty()).then(|| Self {
            address: self.address.clone(),
            contents: Contents::Nothing,
            assignments,
            ..*self
        })
    }

    /// Takes in a `later` parcel with the same address, if one parcel can say all that both do. A question may
    /// always be asked later than it was.
    pub(crate) fn absorb(&mut self, later: &Self) -> bool {
        let series = |parcel: &Self| (parcel.provenance.series, parcel.sums_from);
        if series(self) != series(later) {
            return false;
        }
        if later.only_asks(self) {
            self.take_questions(later, true);
        } else if self.only_asks(later) {
            let questions = std::mem::replace(self, later.clone());
            self.take_questions(&questions, false);
        } else if self.is_continued_by(later) {
            self.append(later);
        } else {
            return false;
        }
        true
    }

    /// Whether it has nothing but questions, and those for learners of the `other`.
    fn only_asks(&self, other: &Self) -> bool {
        let is_bare =
            |each: &Assignment| each.settles.is_empty() && other.place_of(each.account).is_some();
        matches!(self.contents, Contents::Nothing) && self.assignments.iter().all(is_bare)
    }

    fn place_of(&self, account: AccountId) -> Option<usize> {
        self.assignments
            .binary_search_by_key(&account, |each| each.account)
            .ok()
    }

    /// Of two questions to one learner, the later is asked.
    fn take_questions(&mut self, other: &Self, are_later: bool) {
        for assignment in &other.assignments {
            if let (Some(place), Some(theirs)) =
                (self.place_of(assignment.account), assignment.question)
            {
                let kept = self.assignments[place].question.get_or_insert(theirs);
                let urgent = kept.urgent || theirs.urgent;
                *kept = Question {
                    urgent,
                    ..if are_later { theirs } else { *kept }
                };
            }
        }
    }

    /// Whether both are for the same learners, and the numbers of `later` go on where these end.
    fn is_continued_by(&self, later: &Self) -> bool {
        let is_piece = |parcel: &Self| matches!(parcel.contents, Contents::Piece(_));
        // Shares only tell a node which of the rows are for which learner.
        let shares_matter = self.assignments.len() > 1 && self.has_rows() && later.has_rows();
        let follows = |(a, b): (&Assignment, &Assignment)| {
            (a.account, a.settles.end) == (b.account, b.settles.start)
                && (a.share == b.share || !shares_matter)
        };
        !is_piece(self)
            && !is_piece(later)
            && self.provenance.truth == later.provenance.truth
            && self.assignments.len() == later.assignments.len()
            && self.assignments.iter().zip(&later.assignments).all(follows)
    }

    fn has_rows(&self) -> bool {
        matches!(self.contents, Contents::Rows { .. })
    }

    /// A live source's estimate of its noise moves with each row, and the later is the better.
    fn append(&mut self, later: &Self) {
        let had_rows = self.has_rows();
        match (&mut self.contents, &later.contents) {
            (
                Contents::Rows { numbers, rows },
                Contents::Rows {
                    numbers: more,
                    rows: more_rows,
                },
            ) => {
                numbers.extend(more);
                rows.append(more_rows);
            }
            (Contents::Nothing, more) => self.contents = more.clone(),
            _ => {}
        }
        for (assignment, next) in self.assignments.iter_mut().zip(&later.assignments) {
            assignment.settles.end = next.settles.end;
            if later.has_rows() {
                assignment.pace = next.pace;
                assignment.share = if had_rows {
                    assignment.share.max(next.share)
                } else {
                    next.share
                };
            }
            assignment.expired = (assignment.expired + next.expired).min(MAX_COUNTER - 1);
            assignment.unfit = (assignment.unfit + next.unfit).min(MAX_COUNTER - 1);
        }
        if later.has_rows() {
            self.provenance = later.provenance;
        }
        self.take_questions(later, true);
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
    pub(crate) fn bytes(&self) -> usize {
        let contents = match &self.contents {
            Contents::Nothing => 0,
            Contents::Rows { numbers, rows } => size_of_val(&**numbers) + rows.bytes(),
            Contents::Piece(piece) => piece.bytes.len(),
        };
        contents + size_of_val(&*self.assignments)
    }
}
