//! Which samples of a stream have been here.

use crate::batch::{Batch, Parcel, Provenance};
use crate::limits::{FAR_AHEAD, REMEMBERED_TREES};
use crate::name::TreeId;

/// Series remembered for each stream. A source has a new one only when its data set is replaced.
pub(crate) const MAX_SERIES: usize = 16;

/// Sequence numbers only rise along a tree, so one number for each tree stands for all that have
/// passed. A sample that is overtaken while a tree changes its way is lost, which is the price of
/// constant memory.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Ledger(pub(crate) Vec<Position>);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Position {
    pub(crate) series: u64,
    /// No sample has had this number or a later one.
    pub(crate) next: u64,
    /// Set while samples come by several trees, and so out of order.
    pub(crate) orders: Option<Orders>,
}

/// How far each tree has come in one run of the source. In one run, a sample takes only one tree.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Orders {
    pub(crate) incarnation: u64,
    /// Numbers under this may have come in another run, or by a tree that has been forgotten.
    pub(crate) floor: u64,
    /// Each with its next number. The one that was last heard of comes last.
    pub(crate) trees: Vec<(TreeId, u64)>,
}

impl Orders {
    /// Notes that `tree` has brought all of its samples before `next`. Returns its former place.
    fn advance(&mut self, tree: TreeId, next: u64) -> u64 {
        let place = self.trees.iter().rposition(|&(id, _)| id == tree);
        let unseen = place
            .map_or(0, |place| self.trees.remove(place).1)
            .max(self.floor);
        self.trees.push((tree, next.max(unseen)));
        if self.trees.len() > REMEMBERED_TREES {
            self.floor = self.floor.max(self.trees.remove(0).1);
        }
        unseen
    }
}

impl Ledger {
    /// From [`Ledger::positions`].
    pub fn new(positions: impl Iterator<Item = (u64, u64)>) -> Self {
        Self(
            positions
                .map(|(series, next)| Position {
                    series,
                    next,
                    orders: None,
                })
                .collect(),
        )
    }

    /// Each series, the oldest first, with its first sequence number that is still to come.
    pub fn positions(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0
            .iter()
            .map(|position| (position.series, position.next))
    }

    /// The first sequence number of `series` that is still to come.
    pub fn unseen(&self, series: u64) -> u64 {
        self.0
            .iter()
            .find(|position| position.series == series)
            .map_or(0, |position| position.next)
    }

    /// Notes that all of `series` before `next` have been seen.
    pub fn advance(&mut self, series: u64, next: u64) {
        let unseen = self.unseen(series);
        self.0.retain(|position| position.series != series);
        self.0.push(Position {
            series,
            next: next.max(unseen),
            orders: None,
        });
        if self.0.len() > MAX_SERIES {
            self.0.remove(0);
        }
    }

    /// Notes the rows of a parcel, so that no batch can bring them again.
    pub fn note_parcel(&mut self, parcel: &Parcel) {
        let series = parcel.provenance.series;
        if let Some(&last) = parcel.contents.numbers().last()
            && last >= self.unseen(series)
        {
            self.advance(series, last + 1);
        }
    }

    /// Notes the samples of a batch. Returns how many at its start had been seen before.
    pub fn enter(&mut self, batch: &Batch) -> usize {
        self.enter_numbers(&batch.provenance, batch.address.tree, &batch.sequences)
    }

    fn enter_numbers(&mut self, provenance: &Provenance, tree: TreeId, sequences: &[u64]) -> usize {
        let Some(&last) = sequences.last() else {
            return 0;
        };
        let duplicates = self.note(provenance, tree, sequences, last);
        let highest_possible = if provenance.length > 0 {
            provenance.length
        } else {
            last + FAR_AHEAD
        };
        if duplicates == 0 || self.unseen(provenance.series) <= highest_possible {
            return duplicates;
        }
        // A number that the source never used would shut the stream out for good.
        self.0
            .retain(|position| position.series != provenance.series);
        self.note(provenance, tree, sequences, last)
    }

    fn note(
        &mut self,
        provenance: &Provenance,
        tree: TreeId,
        sequences: &[u64],
        last: u64,
    ) -> usize {
        let mut unseen = self.unseen(provenance.series);
        let orders = (tree != 0).then(|| {
            let mut orders = self.take_orders(provenance);
            unseen = orders.advance(tree, last + 1);
            orders
        });
        self.advance(provenance.series, last + 1);
        if let Some(position) = self.0.last_mut() {
            position.orders = orders;
        }
        sequences.partition_point(|&sequence| sequence < unseen)
    }

    /// Those of this series and run. A new run may send again what any tree has brought.
    fn take_orders(&mut self, provenance: &Provenance) -> Orders {
        let floor = self.unseen(provenance.series);
        let position = self
            .0
            .iter_mut()
            .find(|position| position.series == provenance.series);
        position
            .and_then(|position| position.orders.take())
            .filter(|orders| orders.incarnation == provenance.incarnation)
            .unwrap_or(Orders {
                incarnation: provenance.incarnation,
                floor,
                trees: Vec::new(),
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of these samples the ledger has seen before.
    fn enter(ledger: &mut Ledger, incarnation: u64, tree: TreeId, sequences: &[u64]) -> usize {
        let provenance = Provenance {
            incarnation,
            ..Provenance::default()
        };
        ledger.enter_numbers(&provenance, tree, sequences)
    }

    #[test]
    fn each_tree_has_its_own_order_until_the_source_restarts() {
        let mut ledger = Ledger::default();
        assert_eq!(enter(&mut ledger, 1, 16, &[2, 7]), 0);
        assert_eq!(enter(&mut ledger, 1, 33, &[0, 1]), 0);
        assert_eq!(enter(&mut ledger, 1, 33, &[1, 3]), 1);
        assert_eq!(enter(&mut ledger, 2, 33, &[7, 8]), 1);
        assert_eq!(enter(&mut ledger, 0, 0, &[8, 9]), 1);
    }

    #[test]
    fn a_number_that_the_source_cannot_have_used_is_forgotten() {
        for tree in [0, 16] {
            let mut ledger = Ledger::default();
            enter(&mut ledger, 1, tree, &[1 << 59]);
            assert_eq!(enter(&mut ledger, 1, tree, &[5, 6]), 0);
            assert_eq!(enter(&mut ledger, 1, tree, &[6, 7]), 1);

            enter(&mut ledger, 1, tree, &[100]);
            let of_file = |length| Provenance {
                incarnation: 1,
                length,
                ..Provenance::default()
            };
            assert_eq!(ledger.enter_numbers(&of_file(101), tree, &[8]), 1);
            assert_eq!(ledger.enter_numbers(&of_file(100), tree, &[8]), 0);
        }
    }

    #[test]
    fn a_tree_that_is_forgotten_brings_nothing_twice() {
        let mut ledger = Ledger::default();
        for tree in 1..=100 {
            assert_eq!(enter(&mut ledger, 1, tree, &[tree]), 0);
        }
        assert!((1..=100).all(|tree| enter(&mut ledger, 1, tree, &[tree]) == 1));
    }
}
