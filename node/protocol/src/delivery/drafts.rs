//! Parcels that are due, and only lack their rows.

use std::ops::Range;

use dedn_proto::current::SummaryPiece;

use crate::batch::Assignment;
use crate::name::TreeId;
use crate::numbers::Share;

/// The most parcels in one order, so that making it holds up nothing else.
const MOST_PARCELS: usize = 256;

#[derive(Debug)]
pub(crate) struct Draft {
    pub tree: TreeId,
    /// Sorted by account.
    pub assignments: Vec<Assignment>,
    /// The places of its rows in [`Drafts::numbers`].
    pub places: Range<usize>,
    pub piece: Option<SummaryPiece>,
}

/// The parcels of one order.
#[derive(Debug, Default)]
pub(crate) struct Drafts {
    pub parcels: Vec<Draft>,
    /// Those of all their rows.
    pub numbers: Vec<u64>,
    /// The serial of the last parcel of the stream.
    pub(super) serial: u64,
}

impl Drafts {
    pub(super) fn after(serial: u64) -> Self {
        Self {
            serial,
            ..Self::default()
        }
    }

    /// The serial of the parcel that is being made.
    pub(super) fn next_serial(&self) -> u64 {
        self.serial + 1
    }

    /// The rows that it has room for, where `full` make a full batch.
    pub(super) fn room(&self, full: u64) -> u64 {
        match self.parcels.len() < MOST_PARCELS {
            true => full.saturating_sub(self.numbers.len() as u64),
            false => 0,
        }
    }

    /// Adds a parcel with the rows of `range` that any of the `assignments` admits, if there is one.
    pub(super) fn add(
        &mut self,
        tree: TreeId,
        mut assignments: Vec<Assignment>,
        (series, range): (u64, Range<u64>),
    ) -> Option<&mut Draft> {
        let share: Share = assignments.iter().map(|each| each.share).max()?;
        assignments.sort_by_key(|assignment| assignment.account);
        assignments.dedup_by_key(|assignment| assignment.account);
        let first = self.numbers.len();
        (self.numbers).extend(range.filter(|&number| share.admits(series, number)));
        self.serial += 1;
        self.parcels.push(Draft {
            tree,
            assignments,
            places: first..self.numbers.len(),
            piece: None,
        });
        self.parcels.last_mut()
    }

    /// Adds a parcel without rows.
    pub(super) fn add_bare(
        &mut self,
        tree: TreeId,
        assignments: Vec<Assignment>,
    ) -> Option<&mut Draft> {
        self.add(tree, assignments, (0, 0..0))
    }
}
