//! The rows that a source has said are due to one learner, as read from its parcels.

use std::collections::{BTreeMap, BTreeSet};

use dedn_proto::current::{Assignment, Parcel};
use dedn_protocol::Numbers;

/// The mark of a row, as `peer.proto` defines it. It is written out again here so that the check does not
/// rest on the code that it checks.
fn mark(series: u64, number: u64) -> u64 {
    let mut z = number.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ series;
    for (shift, factor) in [(30, 0xbf58_476d_1ce4_e5b9), (27, 0x94d0_49bb_1331_11eb)] {
        z = (z ^ (z >> shift)).wrapping_mul(factor);
    }
    z >> 40
}

#[derive(Clone, Copy)]
pub(crate) struct DueRow {
    pub label: u64,
    /// The source has since forgotten the share that it chose, and may choose another.
    is_forgotten: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Due {
    /// By number.
    pub rows: BTreeMap<u64, DueRow>,
    /// The numbers that parcels have settled, and those of them that the source has forgotten.
    settled: Numbers,
    forgotten: Numbers,
    /// The rows that have left more than once.
    pub resent: u64,
}

impl Due {
    /// Notes a parcel as it leaves its source. Each row has its label as its tag.
    pub fn note(&mut self, parcel: &Parcel, assignment: &Assignment) {
        let settles = assignment.settles.unwrap_or_default();
        let settles = settles.start..settles.start + settles.length;
        let was_due =
            BTreeSet::from_iter(self.rows.range(settles.clone()).map(|(&number, _)| number));
        self.settled.add(settles.clone());
        if assignment.expired == 0 {
            self.rows
                .extract_if(settles, |_, row| row.is_forgotten)
                .count();
        }
        let mut number = parcel.first;
        for (place, tag) in parcel.tags.iter().enumerate() {
            let is_marked = mark(parcel.series, number) + u64::from(assignment.withheld) < 1 << 24;
            // The learner may have settled a forgotten number under a share that left its row out.
            if is_marked && (was_due.contains(&number) || !self.forgotten.contains(number)) {
                let row = DueRow {
                    label: tag.parse().unwrap_or(u64::MAX),
                    is_forgotten: false,
                };
                self.resent += u64::from(was_due.contains(&number));
                self.rows.insert(number, row);
            }
            number += 1 + parcel.gaps.get(place).copied().unwrap_or(0);
        }
    }

    pub fn knows_all_shares(&self) -> bool {
        !self.rows.values().any(|row| row.is_forgotten)
    }

    pub fn forget_shares(&mut self) {
        self.forgotten.clone_from(&self.settled);
        self.rows
            .values_mut()
            .for_each(|row| row.is_forgotten = true);
    }
}
